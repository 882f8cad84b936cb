"""The holdings of a hedge on dates, as levels between which Y is a parabola."""

import numpy as np

from ..arrays import Array
from .inventory_grid import InterpolatedGrid


class Holdings(InterpolatedGrid):
    def along(self, axis: Array, x: Array) -> tuple[Array, Array]:
        from ..kernels.parabolas import lagrange  # compiled only for a hedge on dates

        near = np.empty((len(x), 3), np.int64)
        weights = np.empty((len(x), 3))
        lagrange(np.array(axis, float), np.array(x, float), near, weights)
        return near, weights

    def holds(self, rows: Array) -> Array:
        return np.ones(rows.shape[1], bool)
