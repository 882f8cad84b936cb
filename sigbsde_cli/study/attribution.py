"""What a kept run adds to Y0: allocation, decisions, a hedge's price, capital, credit and sensitivities."""

from dataclasses import replace
from typing import Any

from ..analytics.allocation import allocate
from ..analytics.bands import bands
from ..analytics.capital import SolveErrors, capital
from ..analytics.credit import credit
from ..analytics.decisions import decisions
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


def attribution(
    job: Job, result: Result, level: RefinementLevel | None, nested: Nested, seed: int, threads: int
) -> dict[str, Any]:
    """Where the risk comes from, and what moves it."""
    found = dict[str, Any]()
    settings = job.settings
    solver = method(job.settings)
    bias = (level.bound - level.parts["sampling"]) / (level.size or 1) if level else 0.0
    replayed = int(min(max(2 * settings.M, _ATTRIBUTED), solver.affordable_paths(settings)))
    if result.equation.book and solver.generalises:

        def solve(equation: Equation) -> Result:
            return solver.solve_like(result, equation, settings, settings.N, seed + 1, Context(threads))

        found["allocation"] = allocate(result, solve, replayed, bias, seed, threads)
    if (result.equation.has_choices or result.equation.uncertain_parameters) and solver.generalises:
        paths = _DECIDING if result.equation.options else _DECIDING // 4
        table, found["maps"] = decisions(
            result, min(paths, 2**22 // result.grid.steps, replayed), seed, threads
        )
        found |= {"decisions": table} if result.equation.has_choices else {}
    if result.equation.hedge and level:
        alone = nested.given_to(unhedged(job.problem))
        found |= comparisons(level, alone, settings, seed, job.options.budget, threads)
        found["bands"] = bands(result, seed)
    if result.equation.feedback and result.equation.feedback.controls:
        found["policy"] = policy(result, seed)
    if result.equation.capital and level:
        found |= capital(result, errors_of(level), seed, threads)
    if result.equation.credit and level:
        found |= credit(result, errors_of(level), seed, threads)
        if shares := found.pop("shares", None):
            found["allocation"] |= shares
    if job.options.sensitivities:
        # As many replays as two runs cost: a fit costs about three of its own size, and an allocation four.
        paths = 2 * (
            3 * settings.M
            + result.facts.get("fresh_paths", 0)
            + (4 * replayed if result.equation.book else 0)
        )

        def nearby(equation: Equation) -> Equation:
            own = nested.again(equation)
            return (
                replace(own, inventory=result.equation.inventory)
                if isinstance(result.model.holding, DatedHolding)
                else own
            )

        found["sensitivities"] = sensitivities(
            job.problem, result, job.options.sensitivities, nearby, paths, bias, seed, threads
        )
    return found


def errors_of(level: RefinementLevel) -> SolveErrors:
    return SolveErrors(
        level.parts["sampling"],
        level.bound - level.parts["sampling"],
        level.along.error * level.along.size,
    )
