"""A book whose trades are exercised one by one. The variable `ALIVE` says which of them still run."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...paths.grid import TimeGrid
from ...paths.state import ALIVE, NOTHING, Payments, State
from ...problem.model import Equation
from ..condition import Condition, Continuation
from ..estimate import Estimate
from ..outcome import Outcome
from .stop import Exercise, Stop


class Itemised(Estimate):
    """With each trade's continuation value, [trade, path]. By itself it is for T, where Z is 0."""

    def __init__(self, each: Array, alive: Array | None, noise: int) -> None:
        self.each = each
        self.alive = np.ones(each.shape) if alive is None else alive
        super().__init__(np.einsum("jm,jm->m", each, self.alive), np.zeros((noise, each.shape[1])))

    def of(self, alive: Array) -> "Itemised":
        """Of these trades alone."""
        return Itemised(self.each, alive, len(self.z))

    def take(self, paths: Array) -> "Itemised":
        return Itemised(self.each[:, paths], self.alive[:, paths], len(self.z))


class Trades:
    """The values of the trades of such a book."""

    def __init__(self, equation: Equation, grid: TimeGrid) -> None:
        assert equation.book
        self.exercise = Exercise(equation, grid, equation.trade_bounds)
        self._equation = equation
        self._book = equation.book
        self._last = grid.steps

    def terminal(self, state: State) -> Itemised:
        each = np.zeros((len(self._book.names), self._equation.paths(state)))
        for rows, loss in self._book.losses:
            each[rows.start : rows.stop] = loss(state)
        return self.unexercised(self._last, state, Itemised(each, state.get(ALIVE), self._equation.noise))

    def unexercised(self, k: int, state: State, found: Itemised) -> Itemised:
        """On paths that follow no exercise, Y is that of the trades as yet unexercised."""
        if ALIVE not in state.variables and self.exercise.holds_after(k):
            found.y = self.exercise.clipped(state, found.each).sum(axis=0)
        return found


@dataclass(frozen=True, eq=False)
class StopEachTrade(Condition):
    """What is exercised counts as paid, and the book goes on with the rest."""

    on_arrival: Stop
    after_events: Stop | None

    def apply(self, state: State, continuation: Continuation) -> Outcome:
        book = continuation(state)
        estimate = book.estimate
        assert isinstance(estimate, Itemised)
        cash = book.cash.of_each(*estimate.each.shape)
        each = Outcome(state, book.state, estimate, estimate.each, estimate.each)
        if self.after_events:
            each = self.after_events.decided(each, book.state, continuation.transition)
        each = each.plus(NOTHING if book.cash is NOTHING else Payments(cash, {}))
        each = self.on_arrival.decided(each, state, continuation.transition)
        alive = estimate.alive * (1 - each.stops)
        paid = estimate.alive * np.where(each.stops, each.settlement, cash)
        value = np.einsum("jm,jm->m", estimate.alive, each.value)
        return Outcome(
            before=state,
            state=book.state | {ALIVE: alive},
            estimate=estimate.of(alive),
            continuation=value,
            value=value,
            cash=Payments(paid.sum(axis=0), {tuple(range(len(paid))): paid}),
            z_before=estimate.z,
        )
