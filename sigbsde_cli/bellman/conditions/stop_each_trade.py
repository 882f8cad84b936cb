"""A book whose trades are exercised one by one. The variable `ALIVE` says which of them still run."""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from ...arrays import Array
from ...paths.state import ALIVE, NOTHING, Payments, State
from ...problem.model import Equation
from ..condition import Condition, Continuation
from ..estimate import Estimate
from ..outcome import Outcome
from .stop import Exercise, Stop


class Itemised(Estimate):
    """With each trade's continuation value, [trade, path]. By itself it is for T, where Z is 0."""

    def __init__(self, each: Array, alive: Array | None, noise: int) -> None:
        """Without `alive`, all trades are."""
        self.each = each
        self.alive = alive
        self.noise = noise
        self.y = each.sum(axis=0) if alive is None else np.einsum("jm,jm->m", each, alive)

    @cached_property
    def z(self) -> Array:  # type: ignore[override]
        return np.zeros((self.noise, len(self.y)))

    @property
    def remaining(self) -> Array:
        """[trade, path], with 0 for what has been exercised."""
        return self.each if self.alive is None else self.each * self.alive

    def martingales(self, db: Array) -> Array:
        """[trade, path]: `martingale`, for each trade."""
        return np.zeros(self.each.shape)

    def of(self, alive: Array) -> "Itemised":
        """Of these trades alone."""
        return Itemised(self.each, alive, self.noise)

    def take(self, paths: Array) -> "Itemised":
        return Itemised(self.each[:, paths], None if self.alive is None else self.alive[:, paths], self.noise)


def itemised_terminal(equation: Equation, state: State) -> Itemised:
    assert equation.book
    each = np.zeros((len(equation.book.names), equation.paths(state)))
    for rows, loss in equation.book.losses:
        each[rows.start : rows.stop] = loss(state)
    return Itemised(each, state.get(ALIVE), equation.noise)


def unexercised(exercise: Exercise, k: int, found: Itemised, state: State) -> Itemised:
    """On paths that follow no exercise, Y is that of the trades as yet unexercised."""
    if exercise.bounds and found.alive is None and exercise.holds_after(k):
        found.y = exercise.clipped(state, found.each).sum(axis=0)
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
        cash = None if book.cash is NOTHING else book.cash.of_each(*estimate.each.shape)
        each = Outcome(state, book.state, estimate, estimate.each, estimate.each)
        if self.after_events:
            each = self.after_events.decided(each, book.state, continuation.transition)
        each = each.plus(NOTHING if cash is None else Payments(cash, {}))
        each = self.on_arrival.decided(each, state, continuation.transition)
        running = np.ones(estimate.each.shape) if estimate.alive is None else estimate.alive
        alive = running
        payments = []
        for sense, exercise_value in each.exercise_values.items():
            exercised = alive * each.exercised(sense)
            alive = alive - exercised
            payments.append(exercised * exercise_value)
        if cash is not None:
            payments.append(alive * cash)
        paid = reduce(np.add, payments)
        value = np.einsum("jm,jm->m", running, each.value)
        return Outcome(
            before=state,
            state=book.state | {ALIVE: alive},
            estimate=estimate.of(alive),
            continuation=value,
            value=value,
            cash=Payments(paid.sum(axis=0), {tuple(range(len(paid))): paid}),
            choices=book.choices,
            estimate_before=estimate,
        )
