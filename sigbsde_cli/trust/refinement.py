"""Solve, measure, add what is lacking and solve again, until the aims are met or the budget is spent.

The budget is counted in work and not in time, so a seed fixes every number.
"""

import contextlib
import logging
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from ..errors import DivergedError, InputError
from ..problem.model import Equation
from ..sampling.context import Context
from ..solvers.method import method
from ..solvers.settings import Settings
from .bound import RefinementLevel, size_keys_of, solve_with_error_bar

log = logging.getLogger(__name__)

_LEVELS = 10
# Without a tolerance, as shares of Y's size. Together they keep Y0 within 0.2%, and its bar within 1%.
_AIMS = {"sampling": 1.5e-3, "time_step": 5e-3, "basis": 2e-3, "exercise": 3e-3, "policy": 4e-3}
_STEP_BIAS = 6e-4
_ALONG = 7e-3
_WORSE = 1.5
_RUNAWAY = 4.0  # times the earlier level's bar: a large error along paths must not hide that Y0 got worse
# Of the last refinement level's shortfall: a larger basis did not help, so a still larger one will not.
_STUCK = 0.85


class Excess(NamedTuple):
    """By what factor the error that each size governs exceeds its aim."""

    paths: float
    steps: float
    basis: float


def _excess(level: RefinementLevel, tolerance: float | None) -> Excess:
    solver = method(level.settings)
    result = level.result
    over = _over_tolerance(level, tolerance) if tolerance else _over_aims(level)
    along = 0.0
    if solver.bounds_itself and (not tolerance or solver.may_refine(level.settings)):
        along = level.along.error / max(_ALONG, 2 * (tolerance or 0))
    steps = over["time_step"]
    # Where most of the error along paths is a shift of their mean, the backward steps have added it up.
    # Not so with an obstacle, where each step's maximum lifts the noise.
    is_shifted = abs(result.facts.get("y0_correction", 0)) > level.along.error * level.along.size / 2
    if is_shifted and not result.equation.needs_policy:
        steps = max(steps, along)
    gap = over.get("exercise", 0)
    if tolerance:  # the gap closes with the basis, and in the end with the steps too
        steps = max(steps, gap)
    elif not solver.is_exact_in_time(result.equation):
        # Twice the steps halve the residuals' variance, so they cost no more than twice the paths.
        steps = max(steps, min(over["sampling"] / 2, 2))
    return Excess(over["sampling"], steps, max(over["basis"], over.get("policy", 0), gap, along))


def _over_aims(level: RefinementLevel) -> dict[str, float]:
    size = level.size_of_y or math.inf
    over = {key: part / size / _AIMS[key] for key, part in level.parts.items()}
    over["time_step"] = max(over["time_step"], level.step_bias / size / _STEP_BIAS)
    return over


def _over_tolerance(level: RefinementLevel, tolerance: float) -> dict[str, float]:
    """Each part is allowed a third, and a bias that hides in the noise needs paths first."""
    third = tolerance * level.size / 3 or math.inf
    if level.bound <= 3 * third:
        return dict.fromkeys(level.parts, 0.0)
    noise = level.parts["sampling"]
    over = {key: part / third if part >= noise else 0.0 for key, part in level.parts.items()}
    if max(over.values()) <= 1:
        over["sampling"] = 1.01
    return over


def _raised(equation: Equation, level: RefinementLevel, excess: Excess, budget: float) -> Settings | None:
    """The next sizes, as far as the budget allows."""
    solver = method(level.settings)
    size_keys = size_keys_of(level.settings)
    for bold in (True, False):
        settings = level.settings
        if excess.steps > 1:
            factor = (4 if bold and excess.steps > 4 else 2) * (
                level.result.grid.steps / settings.N if size_keys.steps == "N" else 1
            )
            settings = solver.scaled(equation, settings, size_keys.steps, factor)
        if excess.basis > 1:
            settings = solver.scaled(equation, settings, size_keys.basis, 1.5 if solver.bounds_itself else 2)
        if size_keys.paths and (most := max(excess.paths, excess.basis)) > 1:
            settings = solver.scaled(equation, settings, size_keys.paths, 4 if bold and most > 1.4 else 2)
        if found := solver.within(equation, settings, level.result, budget):
            return found
    return None


def _badness(level: RefinementLevel, tolerance: float | None) -> float:
    if tolerance:
        return max(level.bound, tolerance * level.size) * (1 + min(level.along.error, 1) / 100)
    return math.hypot(_relative_bar(level), level.along.error)


def _relative_bar(level: RefinementLevel) -> float:
    return level.bound / (level.size_of_y or math.inf)


def refine(
    equation: Equation,
    settings: Settings,
    seed: int,
    tolerance: float | None,
    budget: float,
    new_context: Callable[[], Context],
    is_hopeless: Callable[[RefinementLevel], bool] = lambda level: False,
) -> RefinementLevel:
    """The first level that meets the aims, or else the best one within the budget and the memory."""
    solver = method(settings)
    if not (tolerance or solver.may_refine(settings)):
        return solve_with_error_bar(equation, settings, seed, None, new_context())
    failure = DivergedError("no level of the refinement ended well")
    best: RefinementLevel | None = None
    before = math.inf
    for _ in range(_LEVELS):
        try:
            level = solve_with_error_bar(equation, settings, seed, tolerance, new_context())
        except MemoryError:
            if best is None:
                raise
            return _out_of_memory(best, settings)
        except DivergedError as error:
            failure = error
            budget -= 2 * solver.work(equation, settings)
            following = _after_blow_up(equation, settings, budget)
        else:
            excess = _excess(level, tolerance)
            budget -= level.work
            is_done = _is_done(excess, before, tolerance) or is_hopeless(level)
            following = None if is_done else _raised(equation, level, excess, budget)
            if any((following, best, tolerance)):
                _announce(level)
            if max(excess) <= 1:
                return level
            best = _better(level, best, tolerance)
            before = excess.basis if excess.basis > 1 else math.inf
        following = _planned(equation, following) or settings
        if following == settings:
            break
        settings = following
    if best is None:
        raise failure
    return best


def _after_blow_up(equation: Equation, settings: Settings, budget: float) -> Settings | None:
    solver = method(settings)
    finer = solver.scaled(equation, settings, size_keys_of(settings).steps, 2)
    larger = solver.scaled(equation, finer, "M", 2)
    return solver.within(equation, larger, None, budget) or solver.within(equation, finer, None, budget)


def _is_done(excess: Excess, before: float, tolerance: float | None) -> bool:
    """Whether the aims are met, or only the basis lacks and a larger one did not help."""
    if max(excess) <= 1:
        return True
    return not tolerance and max(excess.paths, excess.steps) <= 1 and excess.basis > _STUCK * before


def _better(level: RefinementLevel, best: RefinementLevel | None, tolerance: float | None) -> RefinementLevel:
    """The measures are noisy, and larger sizes seldom do worse, so the later level is preferred."""
    if best is None:
        return level
    is_worse = _badness(level, tolerance) > (1 if tolerance else _WORSE) * _badness(best, tolerance)
    has_run_away = _relative_bar(level) > _RUNAWAY * max(_relative_bar(best), _AIMS["sampling"])
    return best if is_worse or has_run_away else level


def _planned(equation: Equation, settings: Settings | None) -> Settings | None:
    """None beyond the memory."""
    with contextlib.suppress(InputError):
        return settings and method(settings).plan(equation, settings)
    return None


def _out_of_memory(best: RefinementLevel, tried: Settings) -> RefinementLevel:
    warning = (
        f"Refinement ran out of memory at {_sizes(tried)}, so this is the result at {_sizes(best.settings)}. "
        "With more memory it would go on."
    )
    return replace(best, result=replace(best.result, warnings=(*best.result.warnings, warning)))


def _sizes(settings: Settings) -> str:
    return ", ".join(f"{key}={getattr(settings, key)}" for key in size_keys_of(settings) if key)


def _announce(level: RefinementLevel) -> None:
    if level.context.is_watched:
        figures = level.result.y0, level.bound, 100 * level.along.error
        log.info("%s: Y0 = %.7g ± %.2g, Y along paths within %.2g%%", _sizes(level.settings), *figures)
