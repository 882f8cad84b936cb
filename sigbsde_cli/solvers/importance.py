"""Importance sampling by a defensive mixture of drifts."""

from typing import Any

import numpy as np

from ..arrays import Array


class Mixture:
    """The paths take turns: no drift, and each of `drifts` [noise, drift]. So the weights stay bounded."""

    def __init__(self, drifts: Array) -> None:
        self._drifts = np.pad(drifts, ((0, 0), (1, 0)))
        self._logarithms: Any = 0.0  # of each drift's likelihood so far, [drift, path]
        self.weight: Any = 1.0

    def drifted(self, db: Array, mean: Array | None, dt: float) -> Array:
        """Adds the drifts to increments with this mean, and gives the factor by which the weights change."""
        drifts = self._drifts
        db += drifts[:, np.arange(db.shape[1]) % drifts.shape[1]] * dt
        costs = np.square(drifts).sum(axis=0)[:, None] * (dt / 2)
        self._logarithms = self._logarithms + drifts.T @ (db if mean is None else db - mean) - costs
        before, self.weight = self.weight, 1 / np.exp(self._logarithms.clip(max=600)).mean(axis=0)
        return self.weight / before
