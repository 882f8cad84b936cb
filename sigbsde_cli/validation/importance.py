"""Importance sampling by a defensive mixture of drifts."""

from typing import Any

import numpy as np

from ..arrays import Array

_FAR = 1.5  # deviations


def pareto_shape(top: Array) -> float:
    """Hill's estimate, from the largest values in rising order. Moments are infinite from its inverse on."""
    return float(np.log(top[1:] / top[0]).mean())


def drifts_towards(ends: Array, mass: Array) -> Array:
    """[noise, drift]: the mean of `ends`, in deviations, on each side where `mass` lies far out."""
    side = np.linalg.eigh((ends * mass) @ ends.T)[1][:, -1] @ ends > 0
    means = [ends @ m / m.sum() for m in (mass * side, mass * ~side) if m.sum() > 0.01 * mass.sum()]
    return np.array([mean for mean in means if np.linalg.norm(mean) > _FAR]).reshape(-1, len(ends)).T


class Mixture:
    """The paths take turns: no drift, and each of `drifts` [noise, drift]. So the weights stay bounded."""

    def __init__(self, drifts: Array, until: Array | None = None) -> None:
        """`until` holds the time at which each drift ends, if any does."""
        self._drifts = np.pad(drifts, ((0, 0), (1, 0)))
        self._until = np.inf if until is None else np.append(0, until)
        self._logarithms: Any = 0.0  # of each drift's likelihood so far, [drift, path]
        self.weight: Any = 1.0

    def drifted(self, db: Array, mean: Array | None, dt: float, t: float = 0.0) -> Array:
        """Adds the drifts to increments with this mean, and gives the factor by which the weights change."""
        drifts = np.where(t < self._until, self._drifts, 0)
        db += drifts[:, np.arange(db.shape[1]) % drifts.shape[1]] * dt
        costs = np.square(drifts).sum(axis=0)[:, None] * (dt / 2)
        self._logarithms = self._logarithms + drifts.T @ (db if mean is None else db - mean) - costs
        before = self.weight
        self.weight = 1 / np.exp(self._logarithms.clip(max=600)).mean(axis=0)
        return self.weight / before
