"""The last step of `sig`: Y0 corrected on fresh paths, which also bound its error on this grid."""

import math

import numpy as np

from ...errors import DivergedError
from ...paths.source import FRESH
from ...problem.model import Equation
from ..fit import FLOOR, NORMAL_95, Context
from ..residuals import in_detail, residuals, shift_of_y0
from ..tallies import Correction, Residuals
from .model import SigFit
from .settings import SigSettings

_MATTERS = 1e-3  # a relative standard error that is worth a second fit
_HUGE = 1e140  # its square is still a float
_FIRST = 4096  # paths of the first batch, from which the rest is planned
_FINE, _FAIR = (
    2e-4,
    5e-4,
)  # relative standard errors: one that is aimed at while paths are cheap, and one beyond
_WORTH_MORE = 1.3  # times the paths so far; a smaller gain is not worth another batch


def _is_wild(found: Residuals, noise: float, size: float) -> bool:
    """Whether one path, on which the fit ran away, makes most of a noise that matters."""
    squares = found.error**2
    return bool(squares.max() > squares.sum() / 2 and noise > _MATTERS * size)


def _paths_needed(equation: Equation, variance: float, aim: float | None, limit: int) -> float:
    """`variance` is one path's, relative to Y0.

    Where a contract has dates or barriers, more digits are sought.
    """
    if aim:
        return min(variance / aim**2, limit)
    is_contract = (
        len(equation.timing.marks)
        or equation.events
        or (equation.is_continuous and (equation.obstacle or equation.extremes))
    )
    return min(max(min(variance / _FINE**2, limit / (2 if is_contract else 12)), variance / _FAIR**2), limit)


def correct(fit: SigFit, settings: SigSettings, seed: int, context: Context, strict: bool) -> None:
    """Draw up to `fresh` times the paths of the fit, and move y0 by the error that they show.

    With `strict`, a fit that runs away on a single one of them counts as blown up.
    """
    assert settings.fresh is not None
    limit = math.ceil(settings.fresh * settings.M) or _FIRST // 4
    batches: list[Residuals] = []
    count, drawn, wanted = 0, 0, max(min(_FIRST, limit), 2)
    while drawn < wanted:
        trials = fit.trials(seed, FRESH, wanted - drawn, count)
        if batches:
            batches.append(residuals(trials, True, context))
        else:
            found, first = in_detail(trials, True, Context(context.threads))
            batches.append(found)
        found, count = Residuals.join(batches), count + len(trials)
        drawn, (error, noise) = len(found.error), shift_of_y0(found.error, fit.driver)
        if not abs(error) + noise < _HUGE:
            raise DivergedError("the fit overflowed on fresh paths")
        size = max(abs(fit.y0), FLOOR * float(first.unhedged.std()), 1 / _HUGE)
        needed = _paths_needed(fit.equation, drawn * min(noise / size, limit) ** 2, settings.aim, limit)
        if fit.is_steep and not settings.aim:  # its weights have a long tail, which a small sample hides
            needed = limit
        wanted = int(needed) if needed > _WORTH_MORE * drawn and fit.source.is_simulated else drawn
    if strict and _is_wild(found, noise, max(abs(fit.y0), first.terminal.std())):
        raise DivergedError("the fit ran away on a fresh path")

    fitted, estimate = fit.y0, float(found.start.mean()) + error
    if settings.fresh:
        start = fit.source.start(1)
        fit.y0 = float(fit.rules.reported(0, start, np.array([estimate]))[0])
        fit.facts["fresh_paths"], fit.facts["y0_correction"] = drawn, fit.y0 - fitted
        fit.sampling_error = noise
    errors = {"sampling": NORMAL_95 * noise + (0 if settings.fresh else abs(estimate - fitted))}
    errors["basis"], bounds = float(first.curvature.mean()), None
    if fit.equation.obstacle:
        most, its_noise = shift_of_y0(found.error + found.gap, fit.driver)
        errors["exercise"] = most - error
        bounds = estimate - 2 * noise, estimate + errors["exercise"] + 2 * its_noise
    fit.correction = Correction(drawn, errors, bounds, first)
