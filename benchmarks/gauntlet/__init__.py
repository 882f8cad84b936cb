"""Random problems with independent answers, and a judge of what the command makes of them."""

from . import capital, choices, contracts, controls, families

FAMILIES = {
    family.__name__: family
    for family in (
        *(families.one_state, families.sums, families.basket, families.baskets, families.made_to_measure),
        *(families.counters, families.heston, families.loans, families.scenarios),
        *(
            contracts.barriers,
            contracts.fixings,
            contracts.jumps,
            contracts.rates,
            contracts.books,
            contracts.kernels,
            contracts.exchanges,
        ),
        capital.capital,
        choices.choices,
        *(controls.uncertain, controls.hedged),
    )
}
