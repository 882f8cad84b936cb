"""The biases that fresh paths cannot take out of Y0: a nonlinear driver's, and those of the decisions."""

import math
from functools import partial

import numpy as np

from ....arrays import Array
from ....paths.dynamics import BOUNDING
from ....problem.sub_books import TRADE
from ....sampling.context import Context
from ....sampling.tape import block_sizes
from ....validation import foresight
from ....validation.branching import BRANCHES, Branching
from ....validation.confidence import NORMAL_95
from ....validation.importance import pareto_shape
from ....validation.replay import Replay
from ....validation.residuals import shift_of_y0, summed
from ....validation.result import Fit, ValidationBatch
from ....validation.tallies import Residuals
from ..sub_books import BookFit

_FORESEEN = 256  # paths
_FEW_BRANCHES = 8
_MANY_BRANCHES = 64
_A_TRADE = 12
_A_PART = 96  # paths, at least
_GAPS = {1: "above", -1: "below"}
_WIDE = {"above": 3e-3, "below": 3e-3, "basis": 1e-3}  # of Y0: a bound that is worth a second look
_HEAVIEST = 0.8  # the largest shape that a Pareto tail is given; at 1 it has no mean


def _biases(fit: Fit, found: Residuals, curvature: Array) -> dict[str, float]:
    """What a nonlinear driver makes of the fit's errors, and by duality what a better exercise could add."""
    errors = {"basis": float(abs(curvature.mean()) + 2 * curvature.std() / len(curvature) ** 0.5)}
    for side in () if fit.equation.options else fit.equation.bounds:
        errors[_GAPS[side]] = _gain(
            fit, side, found.error, found.error + side * (found.gap if side > 0 else found.gap_below)
        )
    return errors


def _gain(fit: Fit, side: int, own: Array, best: Array) -> float:
    most, value = (shift_of_y0(x, fit.driver)[0] for x in (best, own))
    return side * (most - value) + float((best - own).std()) / len(own) ** 0.5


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


def _with_foresight(fit: Fit, branches: int, seed: int, context: Context) -> tuple[dict[str, float], int]:
    """The dual gap of each side that has a choice, and the paths that this took."""
    copies = foresight.CANDIDATES * (branches if fit.dynamics.is_simulated else 1)
    largest = block_sizes(fit.equation, _FORESEEN * copies)[0] // copies
    batches = fit.batches(seed, BOUNDING, _FORESEEN, first=2**10, largest=max(largest, 16))
    sides = {option.sense for option in fit.equation.options} | fit.equation.bounds.keys()
    errors = {}
    with context.mapper(len(batches)) as each:
        for side in sorted(sides):
            errors[_GAPS[side]] = _gain(
                fit,
                side,
                *np.hstack(each(partial(foresight.foreseen, side=side, branches=branches), batches)),
            )
    return errors, len(sides) * copies * sum(batch.paths for batch in batches)


def _on_branches(fit: Fit, paths: int, seed: int, context: Context) -> dict[str, float]:
    def run(batch: ValidationBatch) -> tuple[Residuals, Array]:
        replay = Branching(batch)
        return summed(replay.path_steps(), fit.equation.bounds), replay.curvature

    largest = block_sizes(fit.equation, paths * BRANCHES)[0] // BRANCHES
    batches = fit.batches(seed, BOUNDING, paths, largest=max(largest, 16))
    with context.mapper(len(batches)) as each:
        found, curvatures = zip(*each(run, batches), strict=True)
    return _biases(fit, Residuals.join(found), np.concatenate(curvatures))


def _of_parts(fit: BookFit, seed: int, context: Context) -> tuple[dict[str, float], int]:
    """The paths of each part take turns over its trades, which also gives each trade's value."""

    def run(number: int) -> tuple[Array, Array]:
        own = fit.fits[number]
        count = len(fit.equation.sub_books[number].trades)
        paths = count * max(_A_TRADE, _A_PART // count)
        found = []
        turns = []
        for batch in own.batches(seed + number, BOUNDING, paths, largest=512):
            turns.append(np.arange(batch.paths) % count)
            batch = batch._replace(starts={TRADE.value: turns[-1] * 1.0})
            replay = Branching(batch) if own.dynamics.is_simulated else Replay(batch, True)
            found.append(summed(replay.path_steps(), own.equation.bounds))
        x = Residuals.join(found)
        turn = np.hstack(turns)
        parts = np.array([x.start + x.error, x.gap, x.gap_below])
        return tuple(
            np.transpose(
                [
                    (y.mean(axis=1), y.var(axis=1, ddof=1) / y.shape[1])
                    for y in (parts[:, turn == j] for j in range(count))
                ],
                (1, 2, 0),
            )
        )

    with context.mapper(len(fit.fits)) as each:
        means, variances = np.concatenate(each(run, range(len(fit.fits))), axis=-1)
    order = np.argsort([j for part in fit.equation.sub_books for j in part.trades])
    fit.of_trades = np.array([means[0], np.sqrt(variances[0]) + (means[1] + means[2]) / 2])[:, order]
    gaps = means[1:].sum(axis=1) + np.sqrt(variances[1:].sum(axis=1))
    return {"above": float(gaps[0]), "below": float(gaps[1])}, _A_TRADE * BRANCHES


def biases(
    fit: Fit, found: Residuals, curvature: Array, size: float, seed: int, context: Context
) -> tuple[dict[str, float], int]:
    """Bounds on them, and the further paths that it took. `above` and `below` are the two dual gaps."""
    errors = _biases(fit, found, curvature)
    paths = 0
    if (
        fit.rules.is_traded_on_dates
    ):  # a better hedge gains at most what the driver charges for the error of Z
        errors["basis"] = math.inf if fit.dynamics.is_simulated else abs(found.error.mean())
    if fit.dynamics.is_simulated and any(x > _WIDE[key] * size for key, x in errors.items()):
        branched = max(min(fit.settings.M, 4 * len(found.error)) // BRANCHES, 128)
        errors = {key: min(x, errors[key]) for key, x in _on_branches(fit, branched, seed, context).items()}
        paths = branched * BRANCHES
    if fit.is_steep:  # the fit's errors give the paths' weights a long tail
        errors["basis"] += 2 * _unseen(np.sign(fit.driver.measure.aversion) * found.error)
    gaps = dict[str, float]()
    more = 0
    if isinstance(fit, BookFit):
        gaps, more = _of_parts(fit, seed, context)
    elif fit.equation.options:
        gaps, more = _with_foresight(fit, _FEW_BRANCHES, seed, context)
        if fit.dynamics.is_simulated and max(gaps.values()) > _WIDE["above"] * size:
            gaps, again = _with_foresight(fit, _MANY_BRANCHES, seed, context)
            more += again
    return errors | gaps, paths + more
