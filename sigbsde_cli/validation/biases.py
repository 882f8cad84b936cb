"""The biases that validation paths cannot take out of Y0: a nonlinear driver's, and those of the policy."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..paths.streams import BOUNDING
from ..sampling.context import Context
from ..sampling.processes import parallel_map
from ..sampling.sampler import ValidationBatch
from ..sampling.tape import block_sizes
from .beam import CANDIDATES, beam_search
from .branching import BRANCHES, Branching
from .confidence import NORMAL_95
from .importance import pareto_shape
from .residuals import shift_of_y0, summed
from .result import Result
from .tallies import Residuals

_BEAM_PATHS = 256
_FEW_BRANCHES = 8
_MANY_BRANCHES = 64
_WIDE_GAP = 3e-3  # of Y0: a duality gap that is worth a second look
_WIDE_CURVATURE = 1e-3  # the same for a nonlinear driver's bias
_BEYOND_SECOND_ORDER = 1.5  # at a kink of the driver, the measured term is not all of the bias
_HEAVIEST = 0.8  # the largest shape that a Pareto tail is given; at 1 it has no mean


class Evidence(NamedTuple):
    """What the paths that corrected Y0 have shown already."""

    residuals: Residuals
    curvature: Array
    size: float
    """Of Y0."""


class Biases(NamedTuple):
    bounds: dict[str, float]
    """Parts of the error bar, by name."""
    duality_gaps: dict[int, float] | None = None
    """Where anyone decides: what a better policy could gain, by the sense of its owner."""
    paths: int = 0
    """What they took."""
    trade_values: Array | None = None


Bounder = Callable[[Result, Evidence, int, Context], Biases]


def unmeasured(result: Result, evidence: Evidence, seed: int, context: Context) -> Biases:
    """For a run that only serves a comparison."""
    return Biases({})


def measured(result: Result, evidence: Evidence, seed: int, context: Context) -> Biases:
    """From the paths at hand.

    A bound that they leave wide is narrowed with inner samples, if there are any.
    """
    can_branch = result.sampler.inner_samples(BRANCHES) > 1
    curvature, gaps = _on_paths(result, evidence.residuals, evidence.curvature)
    paths = 0
    if not all(control.is_exact for control in result.model.controls):
        # A better hedge gains at most what the driver charges for the error of Z, which only branches show.
        curvature = math.inf if can_branch else abs(evidence.residuals.error.mean())
    if can_branch and (curvature > _WIDE_CURVATURE * evidence.size or _is_wide(gaps, evidence)):
        count = max(min(result.settings.M, 4 * len(evidence.residuals.error)) // BRANCHES, 128)
        finer, narrower = _on_paths(result, *_on_branches(result, count, seed, context))
        curvature = min(finer, curvature)
        gaps = {sense: min(narrower[sense], gap) for sense, gap in gaps.items()}
        paths = count * BRANCHES
    if not result.driver.is_exact:
        curvature *= _BEYOND_SECOND_ORDER
    if result.training.has_heavy_weights:
        curvature += 2 * _unseen(np.sign(result.driver.measure.aversion) * evidence.residuals.error)
    of_options, more = gaps_of_options(result, evidence, seed, context)
    return Biases({"basis": curvature}, gaps | of_options or None, paths + more)


def gaps_of_options(
    result: Result, evidence: Evidence, seed: int, context: Context
) -> tuple[dict[int, float], int]:
    gaps: dict[int, float] = {}
    paths = 0
    for branches in sorted(
        {result.sampler.inner_samples(wanted) for wanted in (_FEW_BRANCHES, _MANY_BRANCHES)}
    ):
        if not gaps or _is_wide(gaps, evidence):
            gaps, more = _by_beam(result, branches, seed, context)
            paths += more
    return gaps, paths


def _is_wide(gaps: dict[int, float], evidence: Evidence) -> bool:
    return any(gap > _WIDE_GAP * evidence.size for gap in gaps.values())


def _on_paths(result: Result, found: Residuals, curvature: Array) -> tuple[float, dict[int, float]]:
    """What a nonlinear driver makes of the fit's errors, and the duality gaps of exercise."""
    bound = float(abs(curvature.mean()) + 2 * curvature.std() / len(curvature) ** 0.5)
    gaps = {}
    for sense in result.model.sides.stopping:
        best = found.error + sense * (found.gap if sense > 0 else found.gap_below)
        gaps[sense] = _gain(result, sense, found.error, best)
    return bound, gaps


def _gain(result: Result, sense: int, own: Array, best: Array) -> float:
    most, _ = shift_of_y0(best, result.driver)
    value, _ = shift_of_y0(own, result.driver)
    return sense * (most - value) + float((best - own).std()) / len(own) ** 0.5


def _unseen(weights: Array) -> float:
    """The part of the mean that lies beyond a sample of this size, by Hill's upper bound on a Pareto tail.

    Where the variance is infinite, most samples fall short by about this, and their standard error hides it.
    """
    count = math.isqrt(len(weights)) // 2 + 1
    top = np.sort(weights)[-count - 1 :] - np.median(weights)
    if top[0] <= 0:
        return 0.0
    shape = min(pareto_shape(top) * (1 + NORMAL_95 / count**0.5), _HEAVIEST)
    return float(top[0]) * count**shape / (1 - shape) / len(weights)


def _by_beam(result: Result, branches: int, seed: int, context: Context) -> tuple[dict[int, float], int]:
    """The duality gap of each side that has a choice, and the paths that this took."""
    equation = result.equation
    copies = CANDIDATES * branches
    largest = block_sizes(equation, _BEAM_PATHS * copies)[0] // copies
    batches = result.batches(seed, BOUNDING, _BEAM_PATHS, first=2**10, largest=max(largest, 16))
    senses = result.model.sides.switching
    gaps = {}
    for sense in senses:
        search = partial(beam_search, sense=sense, branches=branches)
        own, best = np.hstack(parallel_map(search, batches, context.threads))
        gaps[sense] = _gain(result, sense, own, best)
    return gaps, len(senses) * copies * sum(batch.paths for batch in batches)


def _on_branches(result: Result, paths: int, seed: int, context: Context) -> tuple[Residuals, Array]:
    def run(batch: ValidationBatch) -> tuple[Residuals, Array]:
        replay = Branching(batch)
        return summed(replay.path_steps(), result.equation.bounds), replay.curvature

    largest = block_sizes(result.equation, paths * BRANCHES)[0] // BRANCHES
    batches = result.batches(seed, BOUNDING, paths, largest=max(largest, 16))
    found, curvatures = zip(*parallel_map(run, batches, context.threads), strict=True)
    return Residuals.join(found), np.concatenate(curvatures)
