"""The states that only choices move, such as rights left or gas in store, and the levels that they can have.

Nothing simulates them. They are a further axis of the solution, with a value for each level.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from ..arrays import Array, Variables, nearest
from ..formula.expr import Expr

_SAME = 1e-9  # of a state's size: values that only round-off tells apart


def rows_of(variables: tuple[Expr, ...], point: Variables) -> Array:
    """[row, path], a row for each state or component."""
    return (
        np.vstack([point[x.value] for x in variables])
        if variables[1:]
        else np.atleast_2d(point[variables[0].value])
    )


def _distinct(values: Array) -> Array:
    ranked = np.unique(values)
    return ranked[np.diff(ranked, prepend=-np.inf) > _SAME * np.abs(ranked).max()]


@dataclass(frozen=True, eq=False)
class InventoryGrid:
    variables: tuple[Expr, ...]
    values: Array  # [row, level], in rising order
    is_continuous: ClassVar[bool] = False
    """Whether a path may also stand between them."""

    @classmethod
    def among(cls, variables: tuple[Expr, ...], values: Array) -> "InventoryGrid":
        """The distinct ones."""
        axes = [_distinct(row).round(12) + 0.0 for row in values]
        places = np.array([nearest(axis, row) for axis, row in zip(axes, values, strict=True)])
        places = np.unique(places, axis=1) if len(axes) > 1 else np.arange(len(axes[0]))[None]
        return cls(variables, np.array([axis[row] for axis, row in zip(axes, places, strict=True)]))

    @property
    def count(self) -> int:
        return self.values.shape[1]

    @cached_property
    def is_fractional(self) -> bool:
        return bool((self.values % 1).any())

    @cached_property
    def axes(self) -> list[Array]:
        """The values that each row takes."""
        return list(map(np.unique, self.values))

    def _codes(self, rows: Array) -> Array:
        codes = np.zeros(rows.shape[1])
        for axis, row in zip(self.axes, rows, strict=True):
            codes = codes * len(axis) + nearest(axis, row)
        return codes

    @cached_property
    def _own(self) -> Array:
        return self._codes(self.values)

    def nearest_to(self, rows: Array) -> Array:
        return nearest(self._own, self._codes(rows)) if len(rows) > 1 else nearest(self.axes[0], rows[0])

    def locate(self, point: Variables) -> tuple[Array, Array]:
        """Levels [path, count] and their weights, whose mean stands for each path's own."""
        places = self.nearest_to(rows_of(self.variables, point))[:, None]
        return places, np.ones(places.shape)

    def holds(self, rows: Array) -> Array:
        """Whether each of these is one of the levels."""
        size = np.abs(self.values).max(axis=1, keepdims=True) + 1e-300
        return (np.abs(self.values[:, self.nearest_to(rows)] - rows) <= 1e-6 * size).all(axis=0)

    def beside(self, values: Array) -> Array:
        """The levels [below or above, value], for a slope.

        With several rows they need not exist, and it is NaN.
        """
        axis = self.axes[0]
        if len(self.axes) > 1:
            return np.array([values, values])
        return axis[(nearest(axis, values) + np.array([[-1], [1]])).clip(0, len(axis) - 1)]

    def named(self, rows: Array) -> dict[str, Array]:
        """The reverse of `rows_of`."""
        parts = np.split(rows, np.cumsum([x.size or 1 for x in self.variables])[:-1])
        return {x.value: part if x.size else part[0] for x, part in zip(self.variables, parts, strict=True)}


@dataclass(frozen=True, eq=False)
class InterpolatedGrid(InventoryGrid):
    """Nodes of a box, between which Y is taken as straight. A path may stand anywhere in it."""

    is_fractional = False  # so it is not rounded to a node
    is_continuous: ClassVar[bool] = True

    @classmethod
    def on(cls, variables: tuple[Expr, ...], nodes: Sequence[Array]) -> Self:
        """Every combination of each row's own nodes."""
        return cls(variables, np.array([x.ravel() for x in np.meshgrid(*nodes, indexing="ij")]))

    def along(self, axis: Array, x: Array) -> tuple[Array, Array]:
        """The nodes [path, count] that stand for x on one axis, and their weights."""
        if len(axis) == 1:
            return np.zeros((len(x), 1), np.int64), np.ones((len(x), 1))
        below = (np.searchsorted(axis, x) - 1).clip(0, len(axis) - 2)
        share = (x - axis[below]) / (axis[below + 1] - axis[below])
        return np.column_stack([below, below + 1]), np.column_stack([1 - share, share])

    def locate(self, point: Variables) -> tuple[Array, Array]:
        rows = rows_of(self.variables, point)
        places, shares = self.along(self.axes[0], rows[0])
        for axis, x in zip(self.axes[1:], rows[1:], strict=True):
            near, own = self.along(axis, x)
            places = (places[:, :, None] * len(axis) + near[:, None]).reshape(len(x), -1)
            shares = (shares[:, :, None] * own[:, None]).reshape(len(x), -1)
        return places, shares

    def holds(self, rows: Array) -> Array:
        slack = 1e-6 * np.abs(self.values).max(axis=1, keepdims=True)
        return ((rows >= self.values[:, :1] - slack) & (rows <= self.values[:, -1:] + slack)).all(axis=0)


@dataclass(frozen=True, eq=False)
class AffineGrid(InventoryGrid):
    """For trades whose value is affine in states of their own, such as a fixing or the share still in force.

    The first variable counts the trades. Each has one level where its own states are 0, and one for each
    of them at 1. Those few give its value at any others exactly.
    """

    is_continuous: ClassVar[bool] = True

    @classmethod
    def of(cls, variables: tuple[Expr, ...], trades: int) -> "AffineGrid":
        corners = np.eye(len(variables))[1:]
        return cls(
            variables, np.vstack([np.repeat(np.arange(trades), len(variables)), np.tile(corners, trades)])
        )

    def nearest_to(self, rows: Array) -> Array:
        return rows[0].astype(np.int64) * len(rows)

    def locate(self, point: Variables) -> tuple[Array, Array]:
        rows = rows_of(self.variables, point)
        shares = rows.T.copy()
        shares[:, 0] = 1 - rows[1:].sum(axis=0)
        return self.nearest_to(rows)[:, None] + np.arange(len(rows)), shares


@dataclass(frozen=True, eq=False)
class Inventory:
    times: Array
    levels: tuple[InventoryGrid, ...]
    """At the start, and then after the events of each of `times`."""

    @property
    def variables(self) -> tuple[Expr, ...]:
        return self.levels[0].variables

    @cached_property
    def names(self) -> frozenset[str]:
        return frozenset(x.value for x in self.variables)

    @property
    def most(self) -> int:
        return max(levels.count for levels in self.levels)

    def after(self, t: float) -> InventoryGrid:
        return self.levels[int(np.searchsorted(self.times, t, "right"))]
