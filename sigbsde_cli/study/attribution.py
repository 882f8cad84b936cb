"""What a kept run adds to Y0: allocation, decisions, a hedge's price, capital, credit and sensitivities."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from ..analytics.allocation import allocate
from ..analytics.bands import bands
from ..analytics.capital import SolveErrors, capital
from ..analytics.credit import credit
from ..analytics.decisions import decisions, decisions_by_trade
from ..analytics.policy import policy
from ..analytics.sensitivities import sensitivities
from ..bellman.controls import DatedHolding
from ..problem.model import Equation
from ..problem.schema import unhedged
from ..sampling.context import Context
from ..solvers.method import method
from ..trust.bound import RefinementLevel
from ..validation.result import Result
from .hedged import comparisons
from .job import Job
from .nested import Nested

_ATTRIBUTED = 8192  # paths, at least
_DECIDING = 8192  # and at most
_OF_TRADES = 1024  # where each trade decides for itself
_DECISIONS = 2**22  # that are held: paths times steps


@dataclass(frozen=True, eq=False)
class Kept:
    """The run whose results are kept."""

    job: Job
    result: Result
    level: RefinementLevel | None
    nested: Nested
    seed: int
    threads: int

    @property
    def bias(self) -> float:
        """The share of Y0 that its error holds beside sampling."""
        level = self.level
        return (level.bound - level.parts["sampling"]) / (level.size or 1) if level else 0.0

    @property
    def paths(self) -> int:
        """Of one replay."""
        settings = self.job.settings
        return int(min(max(2 * settings.M, _ATTRIBUTED), method(settings).affordable_paths(settings)))


def _allocation(run: Kept) -> dict[str, Any]:
    settings = run.job.settings

    def solve(equation: Equation) -> Result:
        context = Context(run.threads)
        return method(settings).solve_like(run.result, equation, settings, settings.N, run.seed + 1, context)

    return {"allocation": allocate(run.result, solve, run.paths, run.bias, run.seed, run.threads)}


def _decisions(run: Kept) -> dict[str, Any]:
    wanted = _DECIDING if run.result.model.sides.switching else _DECIDING // 4
    paths = min(wanted, _DECISIONS // run.result.grid.steps, run.paths)
    table, maps = decisions(run.result, paths, run.seed, run.threads)
    return {"maps": maps, "decisions": table}


def _worst_cases(run: Kept) -> dict[str, Any]:
    return {"maps": _decisions(run)["maps"]}


def _decisions_by_trade(run: Kept) -> dict[str, Any]:
    paths = run.result.affordable(min(run.paths, _OF_TRADES), _OF_TRADES // 2)
    return {"maps": [], "decisions": decisions_by_trade(run.result, paths, run.seed, run.threads)}


def _hedge(run: Kept) -> dict[str, Any]:
    assert run.level
    alone = run.nested.given_to(unhedged(run.job.problem))
    found = comparisons(run.level, alone, run.job.settings, run.seed, run.job.options.budget, run.threads)
    return found | {"bands": bands(run.result, run.seed)}


def _policy(run: Kept) -> dict[str, Any]:
    return {"policy": policy(run.result, run.seed)}


def _capital(run: Kept) -> dict[str, Any]:
    assert run.level
    return capital(run.result, errors_of(run.level), run.seed, run.threads)


def _credit(run: Kept) -> dict[str, Any]:
    assert run.level
    return credit(run.result, errors_of(run.level), run.seed, run.threads)


def _sensitivities(run: Kept) -> dict[str, Any]:
    result = run.result
    names = run.job.options.sensitivities
    # As many replays as two runs cost: a fit costs about three of its own size, and an allocation four.
    of_allocation = 4 * run.paths if result.equation.book else 0
    paths = 2 * (3 * run.job.settings.M + result.facts.get("fresh_paths", 0) + of_allocation)

    def nearby(equation: Equation) -> Equation:
        own = run.nested.again(equation)
        if isinstance(result.model.holding, DatedHolding):
            return replace(own, inventory=result.equation.inventory)
        return own

    found = sensitivities(run.job.problem, result, names, nearby, paths, run.bias, run.seed, run.threads)
    return {"sensitivities": found}


def _analytics_for(run: Kept) -> list[Callable[[Kept], dict[str, Any]]]:
    equation = run.result.equation
    is_wanted = {
        _allocation: equation.book,
        _decisions: equation.has_choices and not equation.has_rights_by_trade,
        _decisions_by_trade: equation.has_rights_by_trade,
        _worst_cases: equation.uncertain_parameters and not equation.has_choices,
        _hedge: equation.hedge and run.level,
        _policy: equation.feedback and equation.feedback.controls,
        _capital: equation.capital and run.level,
        _credit: equation.credit and run.level,
        _sensitivities: run.job.options.sensitivities,
    }
    return [analytic for analytic in is_wanted if is_wanted[analytic]]


def attribution(run: Kept) -> dict[str, Any]:
    """Where the risk comes from, and what moves it."""
    found = dict[str, Any]()
    if not method(run.job.settings).generalises:
        return found
    for analytic in _analytics_for(run):
        found |= analytic(run)
    if shares := found.pop("shares", None):
        found["allocation"] |= shares
    return found


def errors_of(level: RefinementLevel) -> SolveErrors:
    return SolveErrors(
        level.parts["sampling"],
        level.bound - level.parts["sampling"],
        level.along.error * level.along.size,
    )
