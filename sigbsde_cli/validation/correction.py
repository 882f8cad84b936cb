"""Y0 corrected on out-of-sample paths, which also bound its error on this grid."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import DivergedError
from ..paths.streams import FRESH
from ..sampling.context import Context
from . import biases
from .confidence import LEAST_SIZE, NORMAL_95
from .inner_samples import VarianceReduction, neyman_allocation
from .residuals import in_detail, residuals, shift_of_y0
from .result import Result, Validation
from .tallies import PathTotals, Residuals
from .z0 import z0_error

FIRST_BATCH = 4096
"""Paths, from which the rest are planned."""
_FINE = 2.5e-4  # the relative standard error that is aimed at while paths are cheap
_FAIR = 5e-4  # and beyond
_CHEAP = 0.2  # the share of the allowed paths that count as cheap
_MATTERS = 1e-3  # a relative standard error that is worth a second fit
_HUGE = 1e140  # its square is still a float
_WORTH_MORE = 1.3  # times the paths so far; a smaller gain is not worth another batch
_HOPELESS = 4  # times the paths that are allowed
_CARRYING = 12  # paths that must carry the variance in effect, or it is too often underestimated


class Effort(NamedTuple):
    """How many validation paths may be drawn."""

    training_paths: int
    fresh: float
    """The most, as a multiple of the training paths. At 0, a few measure the error and leave Y0 as it is."""
    aim: float | None
    """The relative standard error at which to stop."""
    may_refine: bool
    """Whether a larger fit will follow if this one proves too rough."""
    first: int = FIRST_BATCH
    """The paths of the first batch."""


def validate(
    result: Result,
    effort: Effort,
    seed: int,
    context: Context,
    bound_biases: biases.Bounder,
    is_last_attempt: bool,
) -> Validation:
    """Replays the value function on new paths. The mean of their weighted residuals is the error of its Y0.

    Raises DivergedError where the value function runs away on them.
    """
    enough = FIRST_BATCH * ((effort.aim or _FINE) * result.y0) ** 2
    variances = result.training.variances
    inner_samples = None if variances is None else neyman_allocation(variances, enough)
    reduction = VarianceReduction(inner_samples, result.training.importance)
    found, first = _sampled(result, effort, reduction, seed, context)
    error, noise = shift_of_y0(found.error, result.driver)
    if not is_last_attempt and _has_outlier(result, found, noise, first):
        raise DivergedError("the fit ran away on an out-of-sample path")
    y0 = float(found.start.mean()) + error
    bias = bound_biases(result, biases.Evidence(found, first.curvature, abs(y0)), seed, context)
    uncorrected = 0 if effort.fresh else abs(y0 - result.y0)
    errors = {"sampling": NORMAL_95 * noise + uncorrected} | bias.bounds | dict(result.training.errors)
    interval = None
    if bias.duality_gaps is not None:
        above = bias.duality_gaps.get(1, 0)
        below = bias.duality_gaps.get(-1, 0)
        errors["exercise"] = max(above, below)
        interval = (y0 - below - 2 * noise, y0 + above + 2 * noise)
    paths = len(found.error)
    return Validation(
        y0=_after_exercise(result, y0),
        standard_error=noise,
        errors=errors,
        bounds=interval,
        paths=paths,
        replayed=round(paths * reduction.cost) + bias.paths,
        variance_reduction=reduction,
        first=first,
        has_drifted=result.changes_measure and result.dynamics.random_rows > 0,
        z0_error=z0_error(found.error, first),
        trade_values=bias.trade_values,
    )


def corrected(result: Result, validation: Validation) -> Result:
    """The result with the Y0 of its validation."""
    facts = {"fresh_paths": validation.paths, "y0_correction": validation.y0 - result.y0}
    return replace(
        result,
        y0=validation.y0,
        sampling_error=validation.standard_error,
        facts={**result.facts, **facts},
    )


def _after_exercise(result: Result, y0: float) -> float:
    today = result.value_function.at_origin(result.dynamics.origin(1))
    for sense, exercise_value in today.exercise_values.items():
        y0 = sense * max(sense * y0, sense * float(exercise_value[0]))
    return y0


def _sampled(
    result: Result, effort: Effort, reduction: VarianceReduction, seed: int, context: Context
) -> tuple[Residuals, PathTotals]:
    """In batches, until the standard error meets its aim. The first batch is also tallied in detail."""
    limit = math.ceil(effort.fresh * effort.training_paths / reduction.cost) or FIRST_BATCH // 4
    batches = result.batches(seed, FRESH, max(min(effort.first, limit), 2))
    found, first = in_detail(batches, True, Context(context.threads), reduction)
    blocks = len(batches)
    tallies = [found]
    size = max(abs(result.y0), LEAST_SIZE * float(first.unhedged.std()), 1 / _HUGE)
    reach = min(max(result.training.reach, np.abs(first.loss).max(), 1 / _HUGE), _HUGE)
    while True:
        found = Residuals.join(tallies).controlled()
        drawn = len(found.error)
        error, noise = shift_of_y0(found.error, result.driver)
        if not abs(error) + noise < reach:
            raise DivergedError(
                f"the fit ran away on out-of-sample paths, and left Y0 uncertain by {noise:.2g}"
            )
        needed = int(_paths_needed(result, effort, found.error, noise / size, limit))
        if needed <= _WORTH_MORE * drawn:
            return found, first
        if not (batches := result.further_batches(seed, FRESH, needed - drawn, blocks)):
            return found, first
        tallies.append(residuals(batches, context, reduction))
        blocks += len(batches)


def _paths_needed(result: Result, effort: Effort, errors: Array, noise: float, limit: int) -> float:
    """`noise` is the standard error so far, relative to Y0."""
    variance = len(errors) * min(noise, _HUGE) ** 2
    if effort.aim:
        return min(variance / effort.aim**2, limit)
    if result.training.has_heavy_weights:  # a small sample hides their tail
        return limit
    if effort.may_refine and variance / _FAIR**2 > _HOPELESS * limit:
        return limit / _HOPELESS  # a larger fit will follow, and needs the work more
    squares = np.square((errors - errors.mean()) / (np.ptp(errors) or 1))
    steady = len(errors) * _CARRYING * (squares @ squares) / squares.sum() ** 2 if noise > 1e-6 else 0
    cheap = min(max(variance / _FINE**2, steady), _CHEAP * limit)
    return min(max(cheap, variance / _FAIR**2), limit)


def _has_outlier(result: Result, found: Residuals, noise: float, first: PathTotals) -> bool:
    """Whether one path makes most of a noise that matters.

    An exact measure's weights can let one path run away. But a jump may stand out by right.
    """
    if not result.driver.measure.is_exact or result.equation.jumps:
        return False
    squares = found.error**2
    size = max(abs(result.y0), first.terminal.std())
    return bool(squares.max() > squares.sum() / 2 and noise > _MATTERS * size)
