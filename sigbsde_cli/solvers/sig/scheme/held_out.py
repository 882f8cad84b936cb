"""What given paths say of a fit that has not seen them. They have only their own outcomes to tell by."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....arrays import Array
from ....kernels.selection import selected_fit
from ....sampling.sampler import PathError, ValidationBatch
from ....validation.replay import Replay
from ..regression.basis import inverse_deviation
from ..regression.frame import tame
from ..regression.joint import is_mean
from .value_function import SigValueFunction

_SURE = 1.5  # standard errors by which a richer design must do better
_MOST_PATHS = 20_000  # for the features of the search for a bias


class HeldOut(NamedTuple):
    """[time, path], at 0 and a few later times."""

    y: Array
    missed: Array
    """The path's own outcome, less y."""
    weight: Array

    @classmethod
    def of(cls, batches: Sequence[ValidationBatch]) -> "HeldOut":
        return cls(*np.concatenate([_follow(batch)[0] for batch in batches], axis=-1))

    def beats(self, other: "HeldOut", needs_policy: bool) -> bool:
        """By a better rule of exercise, or else by a smaller squared error."""
        if needs_policy:
            gains = (self.y + self.missed - other.y - other.missed).mean(axis=0)
        else:
            gains = ((self.y - other.y) * (self.missed + other.missed))[1:].mean(axis=0)
        gains = (gains - (mean := np.average(gains, weights=self.weight[0]))) * self.weight[0] + mean
        return bool(gains.mean() > _SURE * gains.std() / len(gains) ** 0.5)


def _follow(batch: ValidationBatch, whole: SigValueFunction | None = None) -> tuple[Array, list[Array]]:
    """The fields of a `HeldOut`; and with `whole`, at each later time its Y and then all its variables."""
    model = batch.value_function.model
    places = [0, *model.grid.sampled]
    seen = []
    y, missed, weights = np.zeros((3, len(places), batch.paths))
    for path_step in Replay(batch, True).path_steps():
        here = path_step.here
        weights *= 1 - here.stops
        for row in (row for row, k in enumerate(places) if k == path_step.k):
            y[row] = model.reported(path_step.k, here.state, here.estimate.y)
            weights[row] = y[row] == here.estimate.y
            if whole and row:
                own = model.reported(path_step.k, here.state, whole.at(path_step.k, here.state).y)
                seen.append(np.vstack([own, whole.basis.read(path_step.k, here.state).values]))
        if path_step.step:
            missed += weights * path_step.step.weight_before * path_step.step.residual
            weights *= path_step.step.weight_before * path_step.step.weight_after
    return np.array([y, missed, np.broadcast_to(here.state.weight, y.shape)]), seen


def error_along_paths(whole: SigValueFunction, batches: Sequence[ValidationBatch], count: int) -> PathError:
    """The noise of a fit to all `count` paths, the shift of its mean, and what a richer basis finds."""
    chosen = batches[:: max(count // _MOST_PATHS, 1)]
    parts, seen = zip(*(_follow(batch, whole) for batch in chosen), strict=True)
    y, missed, weights = np.concatenate(parts, axis=-1)
    squares = []
    weight = weights[0] / weights[0].mean()
    for row, k in enumerate(whole.grid.sampled, start=1):
        features = np.hstack([each[row - 1] for each in seen])
        noise = np.mean((weight * missed[row]) ** 2) / count
        shift = max(np.mean(weight * missed[row]) ** 2 - noise, 0)
        if whole.basis.settings.joint:
            # The controls leave the drift's two coefficients. A fit to half the paths shows the rest, by
            # differing from the whole one by as much as that is off.
            noise += np.mean(weight * (y[row] - features[0]) ** 2) / 2
        else:
            noise *= int(is_mean(whole.steps[k].frame).sum())
        squares.append(noise + shift + _bias(features, missed[row] + y[row] - features[0], weight))
    size = float(np.sqrt(np.mean(weight * y[1:] ** 2))) or np.inf
    return PathError(np.mean(squares) ** 0.5 / size, size, 0, (weight * missed[0]).std() / count**0.5 / size)


def _bias(features: Array, missed: Array, weight: Array) -> float:
    """The square of what the features, and bumps along the fit's own Y, foretell of what it missed."""
    ranks = np.argsort(np.argsort(features[0])) * (8 / len(missed))
    mean = features.mean(axis=1, keepdims=True)
    standard = tame((features - mean) * inverse_deviation(features.std(axis=1, keepdims=True), mean))
    columns = np.vstack([standard, np.exp(-((ranks - np.arange(9)[:, None]) ** 2))])
    columns -= (columns @ weight)[:, None] / len(missed)
    columns = columns * np.sqrt(weight)
    missed = missed * np.sqrt(weight)
    covariance = columns @ columns.T / len(missed)
    moments = columns @ missed / len(missed)
    noisiest = ((columns * missed) ** 2).mean(axis=1) / covariance.diagonal().clip(1e-300)
    return float(moments @ selected_fit(covariance, moments, noisiest.max(), len(missed)))
