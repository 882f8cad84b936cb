"""A book whose trades are exercised one by one. A state says in `alive` which of them still run."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..paths.grid import TimeGrid
from ..paths.state import Payments, State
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
        self.exercise = Exercise(equation, grid, equation.trade_bounds)

    def terminal(self, state: State) -> Itemised:
        each = np.zeros((len(self._book.names), self._equation.paths(state)))
        for rows, loss in self._book.losses:
            each[rows.start : rows.stop] = loss(state)
        return self.unexercised(self._grid.steps, state, Itemised(each, state.alive, self._equation.noise))

    def unexercised(self, k: int, state: State, found: Itemised) -> Itemised:
        """On paths that follow no exercise, Y is that of the trades as yet unexercised."""
        if state.alive is None and self.exercise.holds_after(k):
            found.y = self.exercise.clipped(state, found.each).sum(axis=0)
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
        self, k: int, earlier: State, before: State, state: State, estimate: Estimate
    ) -> tuple[State, Itemised, Array]:
        """The state and the estimate after the exercise of time k, and the book's value before it."""
        assert isinstance(estimate, Itemised)
        alive = estimate.alive
        shape = estimate.each.shape
        paid = cash = self._by_trade(state.cash if k else None, shape)
        value = continuation = estimate.each + cash
        goes_on = np.ones(shape, bool)
        if k and self._grid.dates[k] and len(self.exercise.bounds) == 2:
            self.exercise.require_room(before)
        for side, bound in self.exercise.bounds.items() if self._grid.dates[k] else ():
            floor, mirror = bound.on_arrival(k, earlier, before) if k else (bound.now(state), 0.0)
            if k and k in self._grid.events and self.exercise.holds_after(k):
                floor = np.maximum(floor, bound.now(state) + side * cash)
            gain = np.maximum(floor - side * continuation, 0)
            value = value + side * (1 + mirror) * gain
            paid = np.where(gain > 0, side * floor, paid)
            goes_on &= gain == 0
        own = alive * self._by_trade(state.paid, shape) if state.paid else None
        jumps = None if own is None else Payments(own.sum(axis=0), {EVERY_TRADE: own})
        after = replace(
            state,
            alive=alive * goes_on,
            cash=Payments((alive * paid).sum(axis=0), {EVERY_TRADE: alive * paid}),
            paid=jumps,
            before=replace(before, alive=alive),
        )
        return after, estimate.of(alive * goes_on), np.einsum("jm,jm->m", alive, value)
