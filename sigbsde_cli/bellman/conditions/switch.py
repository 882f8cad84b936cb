"""A choice among options, each of which may pay, move the state or end the contract."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays import Array, spread
from ...formula.expr import CLOCK
from ...formula.program import Formula
from ...paths.events import Events
from ...paths.state import State
from ...problem.terms import Event
from ..condition import Condition, Continuation
from ..outcome import Choice, Outcome


class Switch(Condition):
    """Y(x) = best over the open options a of  cash_a(x) + continuation(g_a(x))

    A later choice of the same time is a part of the continuation, so its chooser answers this one.
    """

    def __init__(self, events: Events, options: Sequence[Event]) -> None:
        self.events = events
        self.options = options
        self.sense = options[0].option.sense

    def apply(self, state: State, continuation: Continuation) -> Outcome:
        if self in continuation.forced:
            taken = self._forced(state, continuation.forced[self])
        else:
            taken = self._best(state, continuation)
        if state.ended is not None:
            taken = np.where(state.ended, -1, taken)
        after, cash = self.events.take_each(self.options, state, taken)
        outcome = continuation(after).ended_on(after.ended).plus(cash)
        return replace(outcome, choices=(Choice(self.options, taken), *outcome.choices))

    def tried(self, state: State, continuation: Continuation) -> Iterator[tuple[Array, Any]]:
        """For each option: where it is open, and what it is worth."""
        for option, is_open in zip(self.options, self.events.open_options(self.options, state), strict=True):
            if not is_open.any():
                yield is_open, 0.0
                continue
            after, cash = self.events.take(option, state, is_open)
            yield is_open, cash.total if option.ends else cash.total + continuation.trial(after)

    def _best(self, state: State, continuation: Continuation) -> Array:
        """The place of the best option on each path. Of equal ones, the first."""
        paths = self.events.paths(state)
        taken = np.full(paths, -1)
        best = np.full(paths, -np.inf)
        for place, (is_open, worth) in enumerate(self.tried(state, continuation)):
            worth = worth if self.sense > 0 else -worth
            is_better = is_open & (worth > best)
            np.copyto(taken, place, where=is_better)
            np.copyto(best, worth, where=is_better)
        if (taken < 0).any():
            self.events.open_options(self.options, state)  # which says where none is open
        return taken

    def _forced(self, state: State, place: int) -> Array:
        """Where that option is closed, the first that is open."""
        is_open = np.array(self.events.open_options(self.options, state))
        return np.where(is_open[place], place, is_open.argmax(axis=0))


class LevelSwitch(Switch):
    """A time's last condition, whose options move only the inventory.

    On paths that stand at every level, what rests on the level alone or on the path alone is found just once.
    """

    def tried(self, state: State, continuation: Continuation) -> Iterator[tuple[Array, Any]]:
        if state.base is None:
            yield from super().tried(state, continuation)
            return
        levels = continuation.lookup.levels
        wide = _ByLevel(state, state.base, self.events.paths, {x.value for x in levels.variables})
        table = continuation.lookup.table(state).y.reshape(wide.shape[0], -1)
        first = wide.first
        for event in self.options:
            test = event.option.condition
            is_open = np.broadcast_to(wide.value_of(test) != 0 if test else True, wide.shape)
            anywhere = np.logical_or.reduce(is_open)
            moved = {
                name: spread(f(first, anywhere, first[name]), *first[name].shape)
                for name, f in event.sets.items()
            }
            worth: Any = 0.0
            if not event.ends:
                places, shares = levels.locate(first | moved)
                worth = table.take(places[:, 0], axis=1) * shares[:, 0]
                for place, share in zip(places.T[1:], shares.T[1:], strict=True):
                    worth += table.take(place, axis=1) * share
            if event.pay:
                worth = worth + wide.value_of(event.pay, is_open)
            yield is_open.ravel(), np.broadcast_to(worth, wide.shape).ravel()


class _ByLevel:
    """Paths at every level, seen as [path, level]."""

    def __init__(self, state: State, base: State, paths: Callable[[State], int], inventory: set[str]) -> None:
        self.shape = (paths(base), paths(state) // paths(base))
        self.first = state.select(slice(self.shape[1]))
        """The first path, at every level."""
        self._state = state
        self._base = base
        self._inventory = inventory

    def value_of(self, formula: Formula, where: Array | None = None) -> Array:
        """It broadcasts to [path, level]."""
        names = formula.expr.names
        if names <= self._inventory | CLOCK:
            return _total(formula(self.first, None if where is None else np.logical_or.reduce(where)))
        if not names & self._inventory and (where is None or where.any(axis=1).all()):
            return _total(formula(self._base))[:, None]
        return _total(formula(self._state, None if where is None else where.ravel())).reshape(self.shape)


def _total(values: Any) -> Array:
    return np.atleast_2d(values).sum(axis=0)
