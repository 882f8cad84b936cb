"""A fitted solution tried on paths that it has not seen."""

import math
from dataclasses import field
from typing import Any

import numpy as np

from ..analytics.losses import whole_life
from ..arrays import Array
from ..errors import DivergedError
from ..paths.dynamics import CHECKING
from ..records import record
from ..sampling.context import Context, Observer
from ..solvers import sizing
from ..solvers.method import method
from ..solvers.settings import Settings
from ..validation.residuals import in_detail, shift_of_y0
from ..validation.result import Fit
from ..validation.tallies import Hedging, Residuals
from .bound import scale_of
from .tails import tail_warnings

_PATHS = 4096
_POOR_HEDGE = 0.4  # of the unhedged deviation
_POOR_Y0 = 0.01  # of Y0
_FEW = 30
_STIFF = 2e-3


@record
class Checked:
    figures: dict[str, Any]
    """For the summary."""
    caveats: list[str]
    """The warnings that put Y0 and its bar in doubt."""
    warnings: list[str] = field(default_factory=list)


def check(settings: Settings, fit: Fit, seed: int, observer: Observer | None, threads: int) -> Checked:
    solver = method(settings)
    context = Context(threads)
    if not solver.generalises:
        return Checked({}, [])
    correction = fit.correction if solver.bounds_itself else None
    paths = solver.fitted_paths(settings)
    batches = fit.batches(seed, CHECKING, _PATHS // 4 if sizing.is_wide(fit.equation) else _PATHS)
    is_tilted = fit.driver.uses_z or fit.driver.measure.charges_jumps or fit.importance is not None
    try:
        if correction and not (is_tilted and fit.dynamics.is_simulated) and not observer:
            plain = correction.first
        else:
            found, plain = in_detail(batches, False, Context(threads, observer or context.observe))
        if correction:
            weighted = correction.first
        else:
            found, weighted = in_detail(batches, True, context) if is_tilted else (found, plain)
    except DivergedError as error:
        return Checked(
            {}, [f"The fit is poor, and Y0 in doubt: it blows up on fresh paths ({error}). {solver.remedy}"]
        )

    swing = float(plain.unhedged.std())
    size = scale_of(fit.y0, plain)
    missed = (
        float(plain.hedge.std()) if fit.equation.jumps else _rms(plain.hedge * plain.weight**0.5)
    )  # their premium is no error
    figures: dict[str, Any] = {
        "hedging_error": missed,
        "hedging_error_relative": missed / swing if swing > 1e-9 * size else None,
    }
    figures["loss"], figures["loss_histogram"] = whole_life(fit, plain, seed, threads)
    if fit.equation.has_choices:
        figures["y0_lower"], figures["y0_upper"] = (
            correction.bounds if correction and correction.bounds else _bounds(fit, found)
        )
    caveats = tail_warnings(fit, plain, paths)
    effective = paths * math.exp(-weighted.tilt.mean())
    if effective < _FEW < paths and _rms(weighted.plain) > _POOR_Y0 * size and not correction:
        caveats.append(
            f"A few paths carry Y0: the driver shifts the weight to a tail that about "
            f"{effective:.0f} of the {paths:,} fitted paths reach. Raise solver.M."
        )
    return Checked(figures, caveats, [] if correction else _poor_fit(settings, fit, found, plain, weighted))


def _bounds(fit: Fit, found: Residuals) -> tuple[float, float]:
    (least, noise), (most, its_noise) = (
        shift_of_y0(x, fit.driver) for x in (found.error, found.error + found.gap)
    )
    return found.start.mean() + least - 2 * noise, found.start.mean() + most + 2 * its_noise


def _poor_fit(settings: Settings, fit: Fit, found: Residuals, plain: Hedging, weighted: Hedging) -> list[str]:
    """For a method that does not measure its own errors."""
    equation = fit.equation
    remedy = method(settings).remedy
    paths = method(settings).fitted_paths(settings)
    swing = float(plain.unhedged.std())
    size = scale_of(fit.y0, plain)
    warnings = []
    shift, noise = shift_of_y0(found.error, fit.driver)
    estimate = float(found.start.mean()) + shift
    # These paths exercise at the grid's times, which is less than a method without paths allows itself.
    is_comparable = paths < math.inf or not (equation.obstacle and equation.is_continuous)
    left = min(_rms(plain.plain), _rms(weighted.plain))
    if is_comparable and not abs(estimate - fit.y0) - 3 * noise <= _POOR_Y0 * size:
        warnings.append(
            f"The fit is poor: fresh paths put Y0 near {estimate:.5g}, not at {fit.y0:.5g}. {remedy}"
        )
    elif is_comparable and swing > 1e-9 * size and not left <= _POOR_HEDGE * swing + 0.1 * _POOR_Y0 * size:
        warnings.append(
            f"The fit is poor: on fresh paths it leaves {_rms(plain.plain) / swing:.0%} of the unhedged "
            f"deviation, so Y and Z along a path are rough. {remedy}"
        )
    coarse = sizing.fastest_rate(equation) * fit.grid.lengths.max() > 1 or plain.stiffness.mean() > _STIFF
    if coarse and paths < math.inf:
        warnings.append(
            "The time step is long for how fast a state or the discount changes, so Y0 may be biased. "
            "Raise solver.N."
        )
    return warnings


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
