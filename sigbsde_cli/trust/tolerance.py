"""Refinement until a 95% bound on the whole error of Y0 meets a tolerance. It uses no reference.

A method that bounds itself takes one run a rung. For any other, independent runs give the sampling error,
and each bias is bounded by what halving its knob changes, which holds if the error at least halves in turn.
The parts are added, and the largest ones say what the next rung raises.
"""

import itertools
import logging
import math
from dataclasses import dataclass

import numpy as np

from ..errors import DivergedError, InputError
from ..paths.grid import grid_for
from ..paths.source import CHECKING
from ..problem.model import Equation
from ..solvers.fit import NORMAL_95, Context, Fit
from ..solvers.method import Knobs, method
from ..solvers.residuals import in_detail
from ..solvers.settings import Settings
from .bound import ROUND_OFF, error_parts, scale_of

log = logging.getLogger(__name__)

_FINE, _COARSE = 3, 2  # runs on a rung, and for each coarser setting
_RUNGS = 10
_RUNG_SEEDS = 2**48  # beyond the seeds of runs


@dataclass(frozen=True)
class Rung:
    settings: Settings
    fit: Fit
    parts: dict[str, float]
    size: float
    """What the tolerance is a share of."""

    @property
    def bound(self) -> float:
        return sum(self.parts.values())


def half_width(values: list[float], errors: list[float | None]) -> float | None:
    """Half the 95% interval of the mean of independent values, whose standard errors may be known."""
    count, known = len(values), [error for error in errors if error is not None]
    scatter = float(np.std(values, ddof=1)) if count > 1 else 0.0
    if len(known) == count:
        return NORMAL_95 * max(scatter, math.sqrt(np.mean(np.square(known)))) / math.sqrt(count)
    if count < 2:
        return None

    from scipy.special import stdtrit

    return float(stdtrit(count - 1, 0.975)) * scatter / math.sqrt(count)


def knobs_of(settings: Settings) -> Knobs:
    knobs = method(settings).knobs(settings)
    if knobs is None:
        raise InputError(
            f"tolerance: refinement cannot bound the optimiser's error in solver={settings.name}. "
            "Use solver=sig, or runs=5 for the sampling error alone."
        )
    return knobs


def _work(equation: Equation, settings: Settings) -> float:
    """Of one rung, in path steps of a one-state problem."""
    paths, steps, basis = knobs_of(settings)
    weight = 1 if equation.dimension == 1 else 6 + equation.width / 2
    return (_FINE + 2 * _COARSE) * weight * getattr(settings, paths or basis) * getattr(settings, steps)


def bounded(equation: Equation, settings: Settings, seed: int, context: Context) -> Rung:
    """One solve with its error. `context` observes the fit that is returned."""
    fit = method(settings).solve(equation, settings, seed, context)
    if method(settings).bounds_itself:
        assert fit.correction
        return Rung(
            settings,
            fit,
            error_parts(fit, settings, seed, context.threads),
            scale_of(fit.y0, fit.correction.first),
        )
    return _by_halving(fit, settings, seed, Context(context.threads))


def _by_halving(fit: Fit, settings: Settings, seed: int, context: Context) -> Rung:
    equation, solver, knobs = fit.equation, method(settings), knobs_of(settings)
    seeds = itertools.count(seed + _RUNG_SEEDS)

    def sample(at: Settings, runs: int) -> list[Fit]:
        return [solver.solve(equation, at, next(seeds), context) for _ in range(runs)]

    def mean(fits: list[Fit]) -> float:
        return float(np.mean([each.y0 for each in fits]))

    fits = [fit, *sample(settings, _FINE - 1 if knobs.paths else 0)]
    noise = half_width([each.y0 for each in fits], [each.sampling_error for each in fits]) or 0.0
    fit.y0, fit.sampling_error = mean(fits), noise / NORMAL_95

    def bias(key: str | None) -> float:
        if key is None:
            return 0.0
        other, factor = solver.scaled(equation, settings, key, 0.5), 1
        if other == settings or (key == "N" and grid_for(equation, other.N).steps > 0.75 * fit.grid.steps):
            # Nothing lies below: a finer setting shows half of the error instead.
            other, factor = (
                solver.scaled(
                    equation, settings, key, 2 * (fit.grid.steps / settings.N if key == "N" else 1)
                ),
                2,
            )
        return factor * abs(fit.y0 - mean(sample(other, _COARSE if knobs.paths else 1))) + noise / 2

    _, fresh = in_detail(fit.trials(next(seeds), CHECKING, 4096), True, context)
    size = scale_of(fit.y0, fresh)
    parts = {
        "sampling": noise + max(bias(knobs.paths) - noise, 0) + ROUND_OFF * size,
        "time_step": bias(knobs.steps),
        "basis": bias(knobs.basis),
    }
    if equation.obstacle and fit.correction:  # no rule of exercise gains more than the dual gap
        parts["basis"] = max(parts["basis"], fit.correction.errors["exercise"])
    return Rung(settings, fit, parts, size)


def _raised(equation: Equation, rung: Rung, target: float) -> Settings:
    """Each part is allowed a third of the target. A bias that hides in the noise needs paths first."""
    settings, share, parts = rung.settings, target / 3, rung.parts
    solver, knobs, noise = method(settings), knobs_of(settings), parts["sampling"]
    exercise = parts.get(
        "exercise", 0
    )  # the dual gap closes as the martingale gets finer, in time and in space
    for key, part in ((knobs.steps, parts["time_step"] + exercise), (knobs.basis, parts["basis"] + exercise)):
        if part > max(share, noise):
            factor = 4 if key == knobs.steps and part > 8 * share else 2
            settings = solver.scaled(
                equation, settings, key, factor * (rung.fit.grid.steps / settings.N if key == "N" else 1)
            )
    if knobs.paths and (noise > share or settings == rung.settings or parts["basis"] + exercise > share):
        settings = solver.scaled(equation, settings, knobs.paths, 4 if noise > 3 * share else 2)
    return settings


def refine(
    equation: Equation, settings: Settings, seed: int, tolerance: float, budget: float, context: Context
) -> Rung:
    """The first rung that meets the tolerance, or else the best one within the budget and the memory."""
    solver, knobs, rungs, failure = method(settings), knobs_of(settings), list[Rung](), None
    for number in range(_RUNGS):
        budget -= _work(equation, settings)
        if number and budget < 0:
            break
        try:
            rungs.append(rung := bounded(equation, settings, seed, context))
        except DivergedError as error:
            failure, following = (
                error,
                solver.scaled(equation, solver.scaled(equation, settings, knobs.steps, 2), "M", 2),
            )
        else:
            failure, target = None, tolerance * rung.size
            sizes = ", ".join(f"{key}={getattr(settings, key)}" for key in knobs if key)
            log.info("%s: Y0 = %.7g ± %.2g, wanted ± %.2g", sizes, rung.fit.y0, rung.bound, target)
            if rung.bound <= target:
                return rung
            following = _raised(equation, rung, target)
        try:
            if (following := solver.plan(equation, following)) == settings:
                break
        except InputError:
            break
        settings = following
    if not rungs:
        raise failure or DivergedError("no rung of the refinement ended well")
    best = min(rungs, key=lambda rung: rung.bound)
    return best if best is rungs[-1] and not failure else bounded(equation, best.settings, seed, context)
