"""The last step of `sig`: Y0 corrected on fresh paths, which also bound its error on this grid."""

import math

import numpy as np

from ....arrays import Array
from ....errors import DivergedError
from ....paths.dynamics import FRESH
from ....problem.model import Equation
from ....sampling.context import Context
from ....validation.confidence import LEAST_SIZE, NORMAL_95
from ....validation.inner_samples import repeats_for
from ....validation.residuals import in_detail, residuals, shift_of_y0
from ....validation.result import Fit
from ....validation.tallies import Correction, Hedging, Residuals
from ..settings import SigSettings
from .gaps import biases

_MATTERS = 1e-3  # a relative standard error that is worth a second fit
_HUGE = 1e140  # its square is still a float
_FIRST = 4096  # paths of the first batch, from which the rest is planned
_FINE = 2.5e-4  # the relative standard error that is aimed at while paths are cheap
_FAIR = 5e-4  # and beyond
_WORTH_MORE = 1.3  # times the paths so far; a smaller gain is not worth another batch
_HOPELESS = 4  # times the fresh paths that are allowed
_CARRYING = 12  # paths that must carry the variance in effect, or it is too often underestimated


def _has_outlier(found: Residuals, noise: float, size: float) -> bool:
    """Whether one path, on which the fit ran away, makes most of a noise that matters."""
    squares = found.error**2
    return bool(squares.max() > squares.sum() / 2 and noise > _MATTERS * size)


def _paths_needed(equation: Equation, errors: Array, noise: float, aim: float | None, limit: int) -> float:
    """`noise` is their standard error, relative to Y0. Where a contract has dates, more digits are sought."""
    variance = len(errors) * min(noise, limit) ** 2
    if aim:
        return min(variance / aim**2, limit)
    is_contract = (
        len(equation.timing.marks)
        or equation.events
        or (equation.is_continuous and (equation.limits or equation.extremes))
    )
    squares = np.square((errors - errors.mean()) / (np.ptp(errors) or 1))
    steady = len(errors) * _CARRYING * (squares @ squares) / squares.sum() ** 2 if noise > 1e-6 else 0
    cheap = min(max(variance / _FINE**2, steady), limit / (2 if is_contract else 12))
    return min(max(cheap, variance / _FAIR**2), limit)


def _fresh(fit: Fit, settings: SigSettings, seed: int, context: Context) -> tuple[Residuals, Hedging]:
    """In batches, until the standard error meets its aim."""
    assert settings.fresh is not None
    fit.repeats = repeats_for(fit.variances, _FIRST * ((settings.aim or _FINE) * fit.y0) ** 2)
    limit = math.ceil(settings.fresh * settings.M / fit.repeats.mean()) or _FIRST // 4
    batches = fit.batches(seed, FRESH, max(min(_FIRST, limit), 2))
    found, first = in_detail(batches, True, Context(context.threads))
    blocks = len(batches)
    tallies = [found]
    size = max(abs(fit.y0), LEAST_SIZE * float(first.unhedged.std()), 1 / _HUGE)
    may_redo = settings.refine and not settings.aim
    while True:
        found = Residuals.join(tallies).controlled()
        drawn = len(found.error)
        error, noise = shift_of_y0(found.error, fit.driver)
        if not abs(error) + noise < min(max(fit.reach, np.abs(first.loss).max(), 1 / _HUGE), _HUGE):
            raise DivergedError(f"the fit ran away on fresh paths, and left Y0 in doubt by {noise:.2g}")
        needed = _paths_needed(fit.equation, found.error, noise / size, settings.aim, limit)
        if may_redo and drawn * (noise / size / _FAIR) ** 2 > _HOPELESS * limit:
            needed = limit / _HOPELESS  # a larger fit will follow, and needs the work more
        if fit.is_steep and not settings.aim:  # its weights have a long tail, which a small sample hides
            needed = limit
        if int(needed) <= _WORTH_MORE * drawn or not fit.dynamics.is_simulated:
            return found, first
        batches = fit.batches(seed, FRESH, int(needed) - drawn, blocks)
        tallies.append(residuals(batches, context))
        blocks += len(batches)


def correct(fit: Fit, seed: int, context: Context, is_capped: bool, wants_biases: bool) -> Correction:
    """Draws up to `fresh` times the paths of the fit, and moves y0 by the error that they show."""
    settings = fit.settings
    # An exact measure's weights can let one path run away. But a jump may stand out by right.
    strict = fit.driver.measure.is_exact and not is_capped and not fit.equation.jumps
    found, first = _fresh(fit, settings, seed, context)
    error, noise = shift_of_y0(found.error, fit.driver)
    if strict and _has_outlier(found, noise, max(abs(fit.y0), first.terminal.std())):
        raise DivergedError("the fit ran away on a fresh path")

    fitted = fit.y0
    estimate = float(found.start.mean()) + error
    drawn = len(found.error)
    if settings.fresh:
        start = fit.rules.start(fit.at, fit.dynamics.start(1))
        fit.y0 = estimate
        for side, floor in start.floors.items():
            fit.y0 = side * max(side * fit.y0, float(floor[0]))
        fit.facts["fresh_paths"] = drawn
        fit.facts["y0_correction"] = fit.y0 - fitted
        fit.sampling_error = noise
    errors, further = (
        biases(fit, found, first.curvature, abs(estimate), seed, context) if wants_biases else ({}, 0)
    )
    errors = {"sampling": NORMAL_95 * noise + (0 if settings.fresh else abs(estimate - fitted))} | errors
    above = errors.pop("above", 0)
    below = errors.pop("below", 0)
    bounds = None
    errors |= {"policy": fit.policy_error} if fit.equation.uncertain_parameters else {}
    if fit.equation.has_choices:
        errors["exercise"] = max(above, below)
        bounds = (estimate - below - 2 * noise, estimate + above + 2 * noise)
    return Correction(drawn, round(drawn * fit.repeats.mean()) + further, errors, bounds, first)
