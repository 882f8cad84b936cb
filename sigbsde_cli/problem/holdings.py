"""The holdings of a hedge on dates, as levels between which Y is a parabola."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array, Variables, nearest
from ..formula.expr import Expr
from .inventory_grid import InventoryGrid, rows_of


class Holdings(InventoryGrid):
    is_fractional = False  # they may lie anywhere, and so are not rounded to a level
    is_continuous = True

    @classmethod
    def on(cls, variables: tuple[Expr, ...], nodes: Sequence[Array]) -> "Holdings":
        """Every combination of each instrument's own nodes."""
        return cls(variables, np.array([x.ravel() for x in np.meshgrid(*nodes, indexing="ij")]))

    def locate(self, point: Variables) -> tuple[Array, Array]:
        rows = rows_of(self.variables, point)
        places = np.zeros((rows.shape[1], 1), np.int64)
        shares = np.ones((rows.shape[1], 1))
        for axis, x in zip(self.axes, rows, strict=True):
            near = nearest(axis, x).clip(1, len(axis) - 2)[:, None] + np.array([-1, 0, 1])
            a, b, c = axis[near.T]
            own = np.column_stack(
                [(x - b) * (x - c) / (a - c), (x - a) * (x - c) / (c - b), (x - a) * (x - b)]
            )
            own /= np.column_stack([a - b, a - b, (c - a) * (c - b)])
            places = (places[:, :, None] * len(axis) + near[:, None]).reshape(len(x), -1)
            shares = (shares[:, :, None] * own[:, None]).reshape(len(x), -1)
        return places, shares

    def holds(self, rows: Array) -> Array:
        return np.ones(rows.shape[1], bool)
