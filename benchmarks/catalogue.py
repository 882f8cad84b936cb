"""Every problem with a known Y0, by group, and the relative error that a default run should stay within."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from sigbsde_cli import load_problem
from sigbsde_cli.files import shipped
from sigbsde_cli.paths.grid import even_grid
from sigbsde_cli.paths.simulated import SimulatedDynamics

from .answers import ANSWERS, PROBLEMS
from .contracts import CONTRACTS

_BUILT_IN = {"autocall": "dated", "stop_loss": "jumps", "desk": "books", "rough_call": "memory"}
_BUILT_IN |= dict.fromkeys(("merton_portfolio", "liquidation", "bender_zhang", "systemic_risk"), "equations")
_AIMS = {
    0.0005: ["hjb_100", "barenblatt"],
    0.001: [
        *("ambiguous", "bergman_spread", "short_call", "asian_geometric", "lookback", "bermudan_put"),
        *("dividend_day", "earnings_day", "forward_start", "two_exercise_dates", "late_average"),
        *("american_put", "cash_dividends", "monthly_average", "autocall", "merton_call", "desk", "one_name"),
        *(
            "real_world_calls",
            "loans",
            "guarantee",
            "convertible",
            "callable_puttable",
            "americans",
            "spread",
            "rate",
        ),
    ],
    0.0015: ["best_of_20"],
    0.003: [
        "hpw_bounded",
        "crash_put",
        "stop_loss",
        "strong_aversion",
        "counterparty",
        "game_put",
        "butterfly",
        "two_stocks",
        "ten_stocks",
    ],
    0.005: [
        *("default_risk_100", "bergman_100", "rough_call"),
        *("best_of_three", "geometric_basket", "basket_ambiguity", "book_of_calls", "sabr_cap"),
    ],
    0.01: ["unbounded_8"],
    0.015: ["sabr_floor"],
    0.02: ["far_put"],
}
_USUAL_AIM = 0.002


@dataclass(frozen=True)
class Case:
    name: str
    group: str
    source: str
    """What `problem=` takes."""

    @property
    def aim(self) -> float:
        return next((aim for aim, names in _AIMS.items() if self.name in names), _USUAL_AIM)

    @cached_property
    def y0(self) -> float:
        if self.name in (computed := ANSWERS | CONTRACTS):
            return float(computed[self.name][1]())
        problem = load_problem(self.source)
        if problem.exact_y:
            return float(
                problem.exact_y(SimulatedDynamics(problem.equation, even_grid(problem.equation, 1)).start(1))[
                    0
                ]
            )
        assert problem.reference_y0 is not None
        return problem.reference_y0


CASES = {name: Case(name, _BUILT_IN.get(name, "classic"), name) for name in shipped("problem")} | {
    path.stem: Case(path.stem, "further" if path.parent == PROBLEMS else path.parent.name, str(path))
    for path in sorted(PROBLEMS.rglob("*.yaml"))
    if path.parent.name != "memory" and path.stem not in ("basket_swing", "heston_hedge")
}
GROUPS = (
    "classic",
    "further",
    "dated",
    "jumps",
    "books",
    "memory",
    "hard",
    "capital",
    "choices",
    "uncertain",
    "hedged",
    "equations",
)


def chosen(names: Sequence[str]) -> list[Case]:
    """By their own names, or by their groups'."""
    return list(
        dict.fromkeys(case for name in names for case in CASES.values() if name in (case.name, case.group))
    )
