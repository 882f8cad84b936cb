"""The constructs that cannot stand in one problem, each with its refusal."""

from ..errors import InputError
from .model import Equation

_NOT_ADDING = "credit: it needs values that add over trades, and cannot stand beside `hedge` or `uncertain`."
_BY_PERIODS = "risk: iterated_es() cannot stand beside {other}. An `obstacle` or a `ceiling` can."
_NOT_BY_TRADE = "{key}: its worst case does not add over trades, as a vector obstacle needs."
_NOTHING_TO_HEDGE = "hedge: it cannot stand beside a vector obstacle, whose measure leaves no risk to hedge."
_NOT_SWEPT = ("`delayed`", "`iterated_es`", "a kernel", "a vector obstacle", "choices", "scenarios")

_CLASHES: dict[str, dict[str, str]] = {
    "credit": dict.fromkeys(("a hedge", "uncertain parameters"), _NOT_ADDING),
    "capital": {
        "`iterated_es`": "capital: it cannot stand beside iterated_es(), whose Y holds capital already."
    },
    "feedback": dict.fromkeys(_NOT_SWEPT, "{key} cannot stand beside {other}."),
    "hedge": dict.fromkeys(("a vector obstacle", "choices by trade"), _NOTHING_TO_HEDGE),
    "iterated_es": dict.fromkeys(("a hedge", "choices", "uncertain parameters"), _BY_PERIODS),
    "sensitivities": {
        "`iterated_es`": "sensitivities: iterated_es() has none yet. Sweep over the param instead.",
        "controls, coupling or `expect`": (
            "sensitivities: an equation that is solved by iteration has none. Sweep over the param instead."
        ),
    },
    "uncertain": dict.fromkeys(("a vector obstacle", "choices by trade"), _NOT_BY_TRADE),
    "values": {"choices": "{key}: it cannot have choices, nor read a state that a choice sets."},
}
"""By what is added, and then by one of `Equation.constructs`."""


def refuse_clashes(added: str, equation: Equation, key: str = "") -> None:
    """`key` is how the file calls what is added."""
    constructs = equation.constructs
    for other, refusal in _CLASHES[added].items():
        if other in constructs:
            raise InputError(refusal.format(key=key, other=other))
