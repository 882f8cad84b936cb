"""Solve, measure, add what is lacking and solve again, until the aims are met or the budget is spent.

The budget is counted in work and not in time, so a seed fixes every number.
"""

import logging
import math
from collections.abc import Callable
from typing import NamedTuple

from ..errors import DivergedError, InputError
from ..problem.model import Equation
from ..sampling.context import Context
from ..solvers.method import method
from ..solvers.settings import Settings
from .bound import RefinementLevel, bounded, size_keys_of

log = logging.getLogger(__name__)

_LEVELS = 10
# Without a tolerance, as shares of Y's size. Together they keep Y0 within 0.2%, and its bar within 1%.
_AIMS = {"sampling": 1.5e-3, "time_step": 5e-3, "basis": 2e-3, "exercise": 3e-3, "policy": 4e-3}
_STEP_BIAS = 6e-4
_ALONG = 7e-3
_WORSE = 1.5
# Of the last refinement level's shortfall: a larger basis did not help, so a still larger one will not.
_STUCK = 0.85


class Shortfall(NamedTuple):
    """By what factor the error that each size governs exceeds its aim."""

    paths: float
    steps: float
    basis: float


def _shortfall(level: RefinementLevel, tolerance: float | None) -> Shortfall:
    along = (
        level.along.error / max(_ALONG, 2 * (tolerance or 0)) if method(level.settings).bounds_itself else 0
    )
    if tolerance:  # each part is allowed a third, and a bias that hides in the noise needs paths first
        third = tolerance * level.size / 3 or math.inf
        over = {key: part / third for key, part in level.parts.items()}
        over = {key: x * (level.bound > 3 * third and x >= over["sampling"]) for key, x in over.items()}
        along *= method(level.settings).may_refine(level.settings)
        over["sampling"] = max(over["sampling"], 1.01 * (level.bound > 3 * third and max(over.values()) <= 1))
    else:
        size = level.size_of_y or math.inf
        over = {key: part / size / _AIMS[key] for key, part in level.parts.items()}
        over["time_step"] = max(over["time_step"], level.step_bias / size / _STEP_BIAS)
    # Where most of the error along paths is a shift of their mean, the backward steps have added it up.
    # Not so with an obstacle, where each step's maximum lifts the noise.
    is_shifted = abs(level.result.facts.get("y0_correction", 0)) > level.along.error * level.along.size / 2
    is_shifted = is_shifted and not level.result.equation.needs_policy
    over["time_step"] = max(over["time_step"], along * is_shifted)
    if not method(level.settings).is_exact_in_time(level.result.equation):
        # Twice the steps halve the residuals' variance, so they cost no more than twice the paths.
        over["time_step"] = max(over["time_step"], min(over["sampling"] / 2, 2) * (not tolerance))
    gap = over.get("exercise", 0)  # it closes with the basis, and in the end with the steps too
    steps = max(over["time_step"], gap * bool(tolerance))
    return Shortfall(over["sampling"], steps, max(over["basis"], over.get("policy", 0), gap, along))


def _raised(equation: Equation, level: RefinementLevel, lack: Shortfall, budget: float) -> Settings | None:
    """The next sizes, as far as the budget allows."""
    solver = method(level.settings)
    size_keys = size_keys_of(level.settings)
    for bold in (True, False):
        settings = level.settings
        if lack.steps > 1:
            factor = (4 if bold and lack.steps > 4 else 2) * (
                level.result.grid.steps / settings.N if size_keys.steps == "N" else 1
            )
            settings = solver.scaled(equation, settings, size_keys.steps, factor)
        if lack.basis > 1:
            settings = solver.scaled(equation, settings, size_keys.basis, 1.5 if solver.bounds_itself else 2)
        if size_keys.paths and (most := max(lack.paths, lack.basis)) > 1:
            settings = solver.scaled(equation, settings, size_keys.paths, 4 if bold and most > 1.4 else 2)
        if found := solver.within(equation, settings, level.result, budget):
            return found
    return None


def _badness(level: RefinementLevel, tolerance: float | None) -> float:
    if tolerance:
        return max(level.bound, tolerance * level.size) * (1 + min(level.along.error, 1) / 100)
    return math.hypot(level.bound / (level.size_of_y or math.inf), level.along.error)


def refine(
    equation: Equation,
    settings: Settings,
    seed: int,
    tolerance: float | None,
    budget: float,
    new_context: Callable[[], Context],
) -> RefinementLevel:
    """The first refinement level that meets the aims, or else the best one within the budget and
    the memory.
    """
    solver = method(settings)
    size_keys = size_keys_of(settings)
    failure = None
    best: RefinementLevel | None = None
    before = math.inf
    if not (tolerance or solver.may_refine(settings)):
        return bounded(equation, settings, seed, None, new_context())
    for _ in range(_LEVELS):
        try:
            level = bounded(equation, settings, seed, tolerance, new_context())
        except DivergedError as error:
            failure = error
            budget = budget - 2 * solver.work(equation, settings)
            finer = solver.scaled(equation, settings, size_keys.steps, 2)
            larger = solver.within(equation, solver.scaled(equation, finer, "M", 2), None, budget)
            following = larger or solver.within(equation, finer, None, budget)
        else:
            lack = _shortfall(level, tolerance)
            budget = budget - level.work
            if (max(lack) > 1 or best or tolerance) and not equation.scenarios and level.context.is_watched:
                sizes = ", ".join(f"{key}={getattr(settings, key)}" for key in size_keys if key)
                figures = level.result.y0, level.bound, 100 * level.along.error
                log.info("%s: Y0 = %.7g ± %.2g, Y along paths within %.2g%%", sizes, *figures)
            if max(lack) <= 1:
                return level
            # The measures are noisy, and larger sizes seldom do worse.
            is_worse = best is not None and _badness(level, tolerance) > (
                1 if tolerance else _WORSE
            ) * _badness(best, tolerance)
            best = best if is_worse else level
            is_stuck = not tolerance and max(lack.paths, lack.steps) <= 1 and lack.basis > _STUCK * before
            following = None if is_stuck else _raised(equation, level, lack, budget)
            before = lack.basis
        try:
            if following is None or (following := solver.plan(equation, following)) == settings:
                break
        except InputError:  # beyond the memory
            break
        settings = following
    if best is None:
        raise failure or DivergedError("no level of the refinement ended well")
    return best
