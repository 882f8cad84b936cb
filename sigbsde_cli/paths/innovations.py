"""What stands for the Brownian increments on given paths: each variable's change, less what the past
foretold, scaled to unit variance a year and made independent of the earlier variables'."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..kernels.selection import selected_fit
from ..problem.correlation import lower_factor

_LEAST_SCALE = 0.25  # of the mean one
_NONE = 1e-7  # a innovation below this share of the variable's change or size is round-off


@dataclass(frozen=True, eq=False)
class Innovations:
    """Of one step. `mean` and `scale` are [variable, 1 + feature]."""

    mean: Array
    scale: Array
    floor: Array
    lower: Array
    """The lower factor of the scaled innovations' correlation."""

    @classmethod
    def fitted(cls, features: Array, changes: Array, dt: float, weights: Array | None) -> "Innovations":
        shares = np.ones(features.shape[1]) if weights is None else weights.copy()
        shares /= shares.sum() or 1
        centre = features @ shares
        count = round(1 / float(shares @ shares or 1))
        centred = features - centre[:, None]
        weighted = centred * shares
        covariance = weighted @ centred.T
        covariance *= np.outer(*[np.sqrt(covariance.diagonal()) > 1e-12 * np.abs(centre)] * 2)

        def deviation(rows: Array) -> Array:
            return np.sqrt((rows - (rows @ shares)[:, None]) ** 2 @ shares)

        def regression(targets: Array) -> Array:
            means = targets @ shares
            variances = deviation(targets) ** 2
            moments = weighted @ (targets - means[:, None]).T
            slopes = np.array(
                [selected_fit(covariance, moments[:, j], x, count) for j, x in enumerate(variances)]
            )
            return np.column_stack([means - slopes @ centre, slopes])

        mean = regression(changes)
        left = changes - _affine(mean, features)
        is_moved = deviation(left) > _NONE * (np.abs(changes) @ shares + np.abs(centre[: len(left)]))
        scale = regression(np.abs(left))
        floor = _LEAST_SCALE * (np.abs(left) @ shares)[:, None] + 1e-300
        deviations = np.maximum(_affine(scale, features), floor)
        for j in np.flatnonzero(is_moved).tolist():
            mean[j] = _reweighted(mean[j], j, features, changes[j], np.sqrt(shares) / deviations[j])
        scaled = np.where(is_moved[:, None], (changes - _affine(mean, features)) / deviations, 0)
        size = np.where(is_moved, deviation(scaled), np.inf)[:, None]
        correlation = (scaled / size * shares) @ (scaled / size).T
        unit = np.where(is_moved[:, None], size / dt**0.5, 0)
        return cls(mean, scale * unit, floor * unit, lower_factor(correlation))

    @cached_property
    def _inverse(self) -> Array:
        return np.linalg.pinv(self.lower, rcond=1e-6)

    def deviations(self, features: Array) -> Array:
        """Of each variable, for a year."""
        return np.maximum(_affine(self.scale, features), self.floor)

    def __call__(self, features: Array, changes: Array) -> Array:
        deviations = self.deviations(features)
        return self._inverse @ (
            (changes - _affine(self.mean, features)) / (deviations + np.where(self.floor == 0, 1, 1e-300))
        )


def _reweighted(mean: Array, own: int, features: Array, change: Array, weights: Array) -> Array:
    """By weighted least squares on the chosen features, and always on the variable's own level.

    Growth or mean reversion may be lost in the noise of each step, and still add up over all of them.
    """
    used = np.union1d(np.flatnonzero(mean[1:]), ([own] if np.ptp(features[own]) else [])).astype(int)
    centre = features[used].mean(axis=1)
    design = np.vstack([np.ones(len(change)), features[used] - centre[:, None]]) * weights
    norms = np.linalg.norm(design, axis=1, keepdims=True).clip(1e-300)
    design /= norms
    slopes = np.linalg.lstsq(design @ design.T, design @ (change * weights))[0] / norms[:, 0]
    out = np.zeros(len(mean))
    out[0] = slopes[0] - slopes[1:] @ centre
    out[1 + used] = slopes[1:]
    return out


def _affine(weights: Array, features: Array) -> Array:
    out = weights[:, 1:] @ features
    out += weights[:, :1]
    return out
