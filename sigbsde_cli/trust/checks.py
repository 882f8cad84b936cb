"""A fitted solution tried on paths that it has not seen."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..analytics.losses import whole_life
from ..arrays import Array
from ..errors import DivergedError
from ..paths.streams import CHECKING
from ..sampling.context import Context, Observer
from ..solvers import sizing
from ..solvers.method import method
from ..solvers.settings import Settings
from ..validation.residuals import in_detail, shift_of_y0
from ..validation.result import Result, Validation
from ..validation.tallies import PathTotals, Residuals
from .bound import scale_of
from .tails import tail_warnings

_PATHS = 4096
_POOR_HEDGE = 0.4  # of the unhedged deviation
_POOR_Y0 = 0.01  # of Y0
_FEW = 30
_STIFF = 2e-3


@dataclass(frozen=True, eq=False)
class Checked:
    figures: dict[str, Any]
    """For the summary."""
    caveats: list[str]
    """The warnings that make Y0 and its bar unreliable."""
    warnings: list[str] = field(default_factory=list)


def check(settings: Settings, result: Result, seed: int, observer: Observer | None, threads: int) -> Checked:
    solver = method(settings)
    if not solver.generalises:
        return Checked({}, [])
    paths = solver.fitted_paths(settings)
    validation = result.validation if solver.bounds_itself else None
    try:
        found, plain, weighted = _replayed(result, validation, seed, observer, threads)
    except DivergedError as error:
        caveat = f"The fit is poor, and Y0 unreliable: it blows up out of sample ({error}). {solver.remedy}"
        return Checked({}, [caveat])
    figures = _hedging_errors(result, plain)
    figures["loss"], figures["loss_histogram"] = whole_life(result, plain, seed, threads)
    caveats = tail_warnings(result, plain, paths)
    if found is None:
        bounds = validation and validation.bounds
        warnings = []
    else:
        bounds = _bounds(result, found) if result.equation.has_choices else None
        caveats += _few_paths(paths, weighted, scale_of(result.y0, plain))
        warnings = _poor_fit(settings, result, found, plain, weighted)
    if bounds:
        figures["y0_lower"], figures["y0_upper"] = bounds
    return Checked(figures, caveats, warnings)


def _replayed(
    result: Result, validation: Validation | None, seed: int, observer: Observer | None, threads: int
) -> tuple[Residuals | None, PathTotals, PathTotals]:
    """The residuals, unless a validation has them; and tallies under the plain law and Girsanov's."""
    if validation and not validation.has_drifted and not observer:
        return None, validation.first, validation.first
    batches = result.batches(seed, CHECKING, _PATHS // 4 if sizing.is_wide(result.equation) else _PATHS)
    found, plain = in_detail(batches, False, Context(threads, observer or Context.observe))
    if validation:
        return None, plain, validation.first
    if not result.changes_measure:
        return found, plain, plain
    found, weighted = in_detail(batches, True, Context(threads), result.variance_reduction)
    return found, plain, weighted


def _hedging_errors(result: Result, plain: PathTotals) -> dict[str, Any]:
    swing = float(plain.unhedged.std())
    # The premium of jumps is no error.
    error = float(plain.hedge.std()) if result.equation.jumps else _rms(plain.hedge * plain.weight**0.5)
    is_random = swing > 1e-9 * scale_of(result.y0, plain)
    return {"hedging_error": error, "hedging_error_relative": error / swing if is_random else None}


def _few_paths(paths: float, weighted: PathTotals, size: float) -> list[str]:
    effective = paths * math.exp(-weighted.drift_variance.mean())
    if not (effective < _FEW < paths and _rms(weighted.residual_sum) > _POOR_Y0 * size):
        return []
    return [
        f"A few paths carry Y0: the driver shifts the weight to a tail that about "
        f"{effective:.0f} of the {paths:,} training paths reach. Raise solver.M."
    ]


def _bounds(result: Result, found: Residuals) -> tuple[float, float]:
    (least, noise), (most, its_noise) = (
        shift_of_y0(x, result.driver) for x in (found.error, found.error + found.gap)
    )
    return found.start.mean() + least - 2 * noise, found.start.mean() + most + 2 * its_noise


def _poor_fit(
    settings: Settings, result: Result, found: Residuals, plain: PathTotals, weighted: PathTotals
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
    left = min(_rms(plain.residual_sum), _rms(weighted.residual_sum))
    if is_comparable and not abs(estimate - result.y0) - 3 * noise <= _POOR_Y0 * size:
        warnings.append(
            f"The fit is poor: out-of-sample paths put Y0 near {estimate:.5g}, "
            f"not at {result.y0:.5g}. {remedy}"
        )
    elif is_comparable and swing > 1e-9 * size and not left <= _POOR_HEDGE * swing + 0.1 * _POOR_Y0 * size:
        warnings.append(
            f"The fit is poor: out of sample it leaves {_rms(plain.residual_sum) / swing:.0%} of the "
            f"unhedged deviation, so Y and Z along a path are rough. {remedy}"
        )
    coarse = (
        sizing.fastest_rate(equation) * result.grid.lengths.max() > 1 or plain.discount_error.mean() > _STIFF
    )
    if coarse and paths < math.inf:
        warnings.append(
            "The time step is long for how fast a state or the discount changes, so Y0 may be biased. "
            "Raise solver.N."
        )
    return warnings


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
