"""A fitted solution tried on paths that it has not seen."""

import math
from dataclasses import field
from typing import Any

import numpy as np

from ..analytics.losses import whole_life
from ..arrays import Array
from ..errors import DivergedError
from ..paths.streams import CHECKING
from ..records import record
from ..sampling.context import Context, Observer
from ..solvers import sizing
from ..solvers.method import method
from ..solvers.settings import Settings
from ..validation.residuals import in_detail, shift_of_y0
from ..validation.result import Result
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


def check(settings: Settings, result: Result, seed: int, observer: Observer | None, threads: int) -> Checked:
    solver = method(settings)
    context = Context(threads)
    if not solver.generalises:
        return Checked({}, [])
    validation = result.validation if solver.bounds_itself else None
    paths = solver.fitted_paths(settings)
    batches = result.batches(seed, CHECKING, _PATHS // 4 if sizing.is_wide(result.equation) else _PATHS)
    is_tilted = (
        result.driver.uses_z or result.driver.measure.charges_jumps or result.training.importance is not None
    )
    try:
        if validation and not (is_tilted and result.dynamics.is_simulated) and not observer:
            plain = validation.first
        else:
            found, plain = in_detail(batches, False, Context(threads, observer or context.observe))
        if validation:
            weighted = validation.first
        else:
            found, weighted = (
                in_detail(batches, True, context, result.variance_reduction) if is_tilted else (found, plain)
            )
    except DivergedError as error:
        return Checked(
            {}, [f"The fit is poor, and Y0 in doubt: it blows up on fresh paths ({error}). {solver.remedy}"]
        )

    swing = float(plain.unhedged.std())
    size = scale_of(result.y0, plain)
    missed = (
        float(plain.hedge.std()) if result.equation.jumps else _rms(plain.hedge * plain.weight**0.5)
    )  # their premium is no error
    figures: dict[str, Any] = {
        "hedging_error": missed,
        "hedging_error_relative": missed / swing if swing > 1e-9 * size else None,
    }
    figures["loss"], figures["loss_histogram"] = whole_life(result, plain, seed, threads)
    if result.equation.has_choices:
        figures["y0_lower"], figures["y0_upper"] = (
            validation.bounds if validation and validation.bounds else _bounds(result, found)
        )
    caveats = tail_warnings(result, plain, paths)
    effective = paths * math.exp(-weighted.tilt.mean())
    if effective < _FEW < paths and _rms(weighted.plain) > _POOR_Y0 * size and not validation:
        caveats.append(
            f"A few paths carry Y0: the driver shifts the weight to a tail that about "
            f"{effective:.0f} of the {paths:,} fitted paths reach. Raise solver.M."
        )
    return Checked(
        figures, caveats, [] if validation else _poor_fit(settings, result, found, plain, weighted)
    )


def _bounds(result: Result, found: Residuals) -> tuple[float, float]:
    (least, noise), (most, its_noise) = (
        shift_of_y0(x, result.driver) for x in (found.error, found.error + found.gap)
    )
    return found.start.mean() + least - 2 * noise, found.start.mean() + most + 2 * its_noise


def _poor_fit(
    settings: Settings, result: Result, found: Residuals, plain: Hedging, weighted: Hedging
) -> list[str]:
    """For a method that does not measure its own errors."""
    equation = result.equation
    remedy = method(settings).remedy
    paths = method(settings).fitted_paths(settings)
    swing = float(plain.unhedged.std())
    size = scale_of(result.y0, plain)
    warnings = []
    shift, noise = shift_of_y0(found.error, result.driver)
    estimate = float(found.start.mean()) + shift
    # These paths exercise at the grid's times, which is less than a method without paths allows itself.
    is_comparable = paths < math.inf or not (equation.obstacle and equation.is_continuous)
    left = min(_rms(plain.plain), _rms(weighted.plain))
    if is_comparable and not abs(estimate - result.y0) - 3 * noise <= _POOR_Y0 * size:
        warnings.append(
            f"The fit is poor: fresh paths put Y0 near {estimate:.5g}, not at {result.y0:.5g}. {remedy}"
        )
    elif is_comparable and swing > 1e-9 * size and not left <= _POOR_HEDGE * swing + 0.1 * _POOR_Y0 * size:
        warnings.append(
            f"The fit is poor: on fresh paths it leaves {_rms(plain.plain) / swing:.0%} of the unhedged "
            f"deviation, so Y and Z along a path are rough. {remedy}"
        )
    coarse = sizing.fastest_rate(equation) * result.grid.lengths.max() > 1 or plain.stiffness.mean() > _STIFF
    if coarse and paths < math.inf:
        warnings.append(
            "The time step is long for how fast a state or the discount changes, so Y0 may be biased. "
            "Raise solver.N."
        )
    return warnings


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
