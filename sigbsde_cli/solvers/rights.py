"""A book whose trades are exercised one by one. A point says in `alive` which of them still run."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..paths.grid import TimeGrid
from ..paths.point import Payments, Point
from ..problem.model import Equation
from .estimate import Estimate
from .exercise import Exercise

EVERY_TRADE = -1
"""In place of an event's number, for payments [trade, path]."""


class Itemised(Estimate):
    """With each trade's value of going on, [trade, path]. By itself it is for T, where Z is 0."""

    def __init__(self, each: Array, alive: Array | None, noise: int) -> None:
        self.each = each
        self.alive = np.ones(each.shape) if alive is None else alive
        super().__init__(np.einsum("jm,jm->m", each, self.alive), np.zeros((noise, each.shape[1])))

    def of(self, alive: Array) -> "Itemised":
        """Of these trades alone."""
        return Itemised(self.each, alive, len(self.z))

    def take(self, paths: Array) -> "Itemised":
        return Itemised(self.each[:, paths], self.alive[:, paths], len(self.z))


class Rights:
    def __init__(self, equation: Equation, grid: TimeGrid) -> None:
        assert equation.book
        self._equation = equation
        self._grid = grid
        self._book = equation.book
        self.exercise = Exercise(equation, grid, equation.rights)

    def terminal(self, point: Point) -> Itemised:
        each = np.zeros((len(self._book.names), self._equation.paths(point)))
        for rows, loss in self._book.losses:
            each[rows.start : rows.stop] = loss(point)
        return self.unexercised(self._grid.steps, point, Itemised(each, point.alive, self._equation.noise))

    def unexercised(self, k: int, point: Point, found: Itemised) -> Itemised:
        """On paths that follow no exercise, Y is that of the trades as yet unexercised."""
        if point.alive is None and self.exercise.holds_after(k):
            found.y = self.exercise.clipped(point, found.each).sum(axis=0)
        return found

    def _by_trade(self, payments: Payments | None, shape: tuple[int, ...]) -> Any:
        if not payments:
            return 0.0
        found = np.zeros(shape)
        for number, paid in payments.by_event.items():
            event = self._equation.events[number]
            found[list((event.whole or event).trades)] += paid
        return found

    def exercised(
        self, k: int, earlier: Point, before: Point, point: Point, estimate: Estimate
    ) -> tuple[Point, Itemised, Array]:
        """The point and the estimate after the exercise of time k, and the book's value before it."""
        assert isinstance(estimate, Itemised)
        alive = estimate.alive
        shape = estimate.each.shape
        paid = cash = self._by_trade(point.cash if k else None, shape)
        value = going_on = estimate.each + cash
        goes_on = np.ones(shape, bool)
        if k and self._grid.dates[k] and len(self.exercise.bounds) == 2:
            self.exercise.require_room(before)
        for side, bound in self.exercise.bounds.items() if self._grid.dates[k] else ():
            floor, mirror = bound.on_arrival(k, earlier, before) if k else (bound.now(point), 0.0)
            if k and k in self._grid.events and self.exercise.holds_after(k):
                floor = np.maximum(floor, bound.now(point) + side * cash)
            gain = np.maximum(floor - side * going_on, 0)
            value = value + side * (1 + mirror) * gain
            paid = np.where(gain > 0, side * floor, paid)
            goes_on &= gain == 0
        own = alive * self._by_trade(point.paid, shape) if point.paid else None
        jumps = None if own is None else Payments(own.sum(axis=0), {EVERY_TRADE: own})
        after = replace(
            point,
            alive=alive * goes_on,
            cash=Payments((alive * paid).sum(axis=0), {EVERY_TRADE: alive * paid}),
            paid=jumps,
            before=replace(before, alive=alive),
        )
        return after, estimate.of(alive * goes_on), np.einsum("jm,jm->m", alive, value)
