"""The holdings of a hedge on dates, as levels between which Y is a parabola."""

import numpy as np

from ..arrays import Array, nearest
from .inventory_grid import InterpolatedGrid


class Holdings(InterpolatedGrid):
    def along(self, axis: Array, x: Array) -> tuple[Array, Array]:
        near = nearest(axis, x).clip(1, len(axis) - 2)[:, None] + np.array([-1, 0, 1])
        a, b, c = axis[near.T]
        own = np.column_stack([(x - b) * (x - c) / (a - c), (x - a) * (x - c) / (c - b), (x - a) * (x - b)])
        return near, own / np.column_stack([a - b, a - b, (c - a) * (c - b)])

    def holds(self, rows: Array) -> Array:
        return np.ones(rows.shape[1], bool)
