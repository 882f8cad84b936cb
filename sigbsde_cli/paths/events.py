"""What an event does to a state: what it draws, pays and sets.

The conditions of `bellman` are made of these. So is `by_chance`, for paths that no value function steers.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from ..arrays import Array, spread
from ..errors import InputError
from ..formula.program import on_path
from ..problem.inventory_grid import InventoryGrid, rows_of
from ..problem.model import Equation
from ..problem.terms import Chooser, Event
from .grid import TimeGrid
from .state import ALIVE, NOTHING, Payments, State
from .streams import CHECKING, FITTING, generator
from .tracker import Tracker


class Events:
    def __init__(self, equation: Equation, grid: TimeGrid, tracker: Tracker) -> None:
        self._equation = equation
        self._grid = grid
        self._tracker = tracker
        self.paths = equation.paths
        self._inventory = equation.inventory.names if equation.inventory else frozenset()
        # Draws, and the holdings that a hedge trades to, are variables only while their event lasts.
        self._passing = {draw.variable.value for event in equation.events for draw in event.draws}
        self._passing |= {name for event in equation.events for name in event.targets}

    def stages(self, k: int) -> list[list[Event]]:
        """Those of time k, in their order. The options of a choice stand together."""
        return [[self._equation.events[number] for number in stage] for stage in self._grid.stages.get(k, ())]

    def levels(self, k: int) -> InventoryGrid | None:
        """Of the inventory, after the events of time k."""
        inventory = self._equation.inventory
        return inventory.after(self._grid.just_after(k)) if inventory else None

    def drawn(
        self, event: Event, state: State, rng: np.random.Generator | None, scores: Array | None = None
    ) -> State:
        """With the event's draws as variables.

        Normal `scores` decide the first. Without `rng`, all are medians.
        """
        paths = self.paths(state)
        values = {}
        for draw in event.draws:
            if scores is None:
                scores = rng.standard_normal(paths) if rng else np.zeros(paths)
            values[draw.variable.value] = draw(state, scores)
            scores = None
        return state | values

    def payment(self, event: Event, state: State, where: Array | None = None) -> Payments:
        """With `where`, on those paths alone."""
        if not event.pay:
            return NOTHING
        paths = self.paths(state)
        paid = np.atleast_2d(event.pay(state.variables, _running(state, where)))
        if ALIVE in state.variables:
            paid = paid * state[ALIVE][list(event.trades)]
        total = spread(paid.sum(axis=0), paths)
        if not self._equation.book:
            return Payments(total, {})
        return Payments(
            total, {event.trades: spread(paid if event.trades[1:] else total, len(event.trades), paths)}
        )

    def moved(self, event: Event, state: State, where: Array | None = None) -> State:
        """The state after the event's `set`."""
        if not event.sets:
            return state
        where = _running(state, where)
        after = state.copy()
        for name, formula in event.sets.items():
            if event.rows and where is None:
                after[name] = state[name].copy()
                after[name][list(event.rows)] = event.sets_of_rows[name](state.variables)
            else:
                after[name] = spread(formula(state.variables, where, state[name]), *state[name].shape)
        if event.sets.keys() <= self._inventory:
            return after
        after = self._tracker.extend(state, after.but(base=None))
        return self._tracker.revalued(after) if event.rate else after

    def happen(
        self, event: Event, state: State, rng: np.random.Generator | None, scores: Array | None = None
    ) -> State:
        """The state after all of a plain event. Its payment joins `State.paid`."""
        state = self.drawn(event, state, rng, scores)
        return self.moved(event, state).but(paid=state.paid.plus(self.payment(event, state)))

    def open_options(self, options: Sequence[Event], state: State) -> list[Array]:
        """[path], for each. There must be one on every path."""
        paths = self.paths(state)
        found = [np.broadcast_to(event.option.is_open(state), paths) for event in options]
        has_one = reduce(np.logical_or, found if state.ended is None else [*found, state.ended])
        if not has_one.all():
            place = on_path(state, int(has_one.argmin()))
            raise InputError(f"{options[0].title}: no option is open at {place}. Add one that does nothing.")
        return found

    def take(self, option: Event, state: State, where: Array) -> tuple[State, Payments]:
        """The state after an option is taken on some paths, and what that pays."""
        after = self.moved(option, state, where)
        if option.ends:
            after = after.but(ended=where if state.ended is None else where | state.ended)
        return after, self.payment(option, state, where)

    def take_each(self, options: Sequence[Event], state: State, taken: Array) -> tuple[State, Payments]:
        """`taken` [path] is the place of each path's option, or -1 for none."""
        cash = NOTHING
        for place in np.flatnonzero(np.bincount(taken + 1)[1:]).tolist():
            state, paid = self.take(options[place], state, taken == place)
            cash = cash.plus(paid)
        return state, cash

    def landed(self, k: int, state: State) -> State:
        """A state that the last event of time k has left, made ready for the next step."""
        grid = self._grid
        state = state.inside(grid.inside[k])
        if k in grid.events:
            state = state.without(self._passing)
            levels = self.levels(k)
            if levels and levels.is_fractional:  # round-off adds up
                state |= levels.named(levels.values[:, levels.nearest_to(rows_of(levels.variables, state))])
        if self._equation.values and (k in grid.breaks or k == grid.steps):
            return self._tracker.revalued(state)
        return state

    def by_chance(
        self, k: int, state: State, rng: np.random.Generator | None = None, scores: Array | None = None
    ) -> State:
        """The state after time k. Options are taken at random, so the paths go wherever a choice can lead."""
        for number, stage in enumerate(self.stages(k)):
            first = stage[0]
            if first.is_plain:
                state = self.happen(first, state, rng, scores)
                scores = None if first.draws else scores
            elif first.option.chooser is Chooser.SIDE:
                state, cash = self.take_each(stage, state, self._random_options(k, number, stage, state))
                state = state.but(paid=state.paid.plus(cash))
        return self.landed(k, state)

    def _random_options(self, k: int, stage: int, options: list[Event], state: State) -> Array:
        """Some paths keep to one place among the open options, and others waver. None ends the contract."""
        goes_on = [[not event.ends] for event in options]
        counts = (np.array(self.open_options(options, state)) & goes_on).cumsum(axis=0)
        habit, wavering = generator(0, FITTING).random((counts.shape[1], 2)).T
        whim, mood = generator(k, CHECKING, stage).random((counts.shape[1], 2)).T
        place = (counts <= np.where(mood < 1.5 * wavering - 0.5, whim, habit) * counts[-1]).sum(axis=0)
        return np.where(counts[-1] > 0, place, -1)


def _running(state: State, where: Array | None) -> Array | None:
    """Those of these paths whose contract has not ended; None for all paths."""
    if state.ended is not None:
        where = ~state.ended if where is None else where & ~state.ended
    return None if where is None or where.all() else where
