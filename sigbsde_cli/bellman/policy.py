"""The best options at one time: each is tried, and the fit says what going on from there is worth."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array, spread
from ..formula.expr import CLOCK
from ..formula.program import Formula
from ..paths.dynamics import Dynamics
from ..paths.state import State
from ..problem.inventory_grid import rows_of
from .estimate import Estimate
from .hedging import Trader


class Policy:
    """A stage is one event of that time, or the options of one choice. Later choosers answer earlier ones."""

    def __init__(
        self,
        dynamics: Dynamics,
        k: int,
        estimate: Callable[[State], Estimate],
        bounded: Callable[[State, Array], Array],
        trader: Trader | None,
    ) -> None:
        self._dynamics = dynamics
        self._k = k
        self._stages = dynamics.grid.stages.get(k, [])
        self._estimate = estimate
        self._bounded = bounded
        self._trader = trader
        self._table: Estimate | None = None

    def _table_for(self, state: State) -> Estimate:
        """Where the paths stand at every level, one table of the fit serves all options that move no more."""
        base = state.base or state
        if self._table is None or not state.base:
            after = base.inside(self._dynamics.grid.inside[self._k])
            self._table = self._estimate(
                self._dynamics.at_every_level(self._k, self._dynamics.tracker.revalued(after))
            )
        return self._table

    def estimate(self, state: State) -> Estimate:
        """After all of the time's events."""
        if state.base is None:
            return self._estimate(state)
        found = self._table_for(state).take(self._dynamics.places(self._k, state))
        levels = self._dynamics.levels(self._k)
        if levels and levels.is_continuous:  # the nearest level's Z will do, since the step is settled
            found.y = self._between(self._table_for(state).y, state)
        return found

    def _between(self, table: Array, state: State) -> Array:
        levels = self._dynamics.levels(self._k)
        assert levels
        places, shares = levels.locate(state)
        origins = np.arange(len(places)) // (len(places) * levels.count // len(table))
        return np.einsum("mc,mc->m", table[places + origins[:, None] * levels.count], shares)

    def _traded(self, stage: int, state: State, is_valued: bool) -> tuple[Array, Any]:
        """The best holdings, and their worth."""
        levels = self._dynamics.levels(self._k)
        table = self._table_for(state).y
        assert levels and self._trader
        targets = self._trader.best(levels, table.reshape(-1, levels.count), state.base or state, state)
        if not is_valued:
            return targets, None
        after = self._dynamics.through(stage, self._stages[stage], state, lambda *_: targets)
        return targets, after.cash_total + self._bounded(after, self._between(table, after))

    def _is_trade(self, stage: int) -> bool:
        option = self._dynamics.equation.events[self._stages[stage][0]].option
        return bool(option and option.is_trade)

    def _worth(self, stage: int, state: State) -> Array:
        """Of all that is paid from this time's first event on."""
        for number, (first, *others) in enumerate(self._stages[stage:], stage):
            if self._is_trade(number):
                return self._traded(number, state, is_valued=True)[1]
            if others or self._dynamics.equation.events[first].option:
                return self._best(number, state)[1]
            state = self._dynamics.happen(first, state, None)
        state = self._dynamics.landed(self._k, state)
        if state.base is None:
            y = self._estimate(state).y
        else:
            table = self._table_for(state).y
            y = self._between(table, state) if self._trader else table[self._dynamics.places(self._k, state)]
        return state.cash_total + self._bounded(state, y)

    def _tried(self, stage: int, state: State) -> Iterator[tuple[Array, Array]]:
        """For each option: where it is open, and its worth."""
        numbers = self._stages[stage]
        for number, is_open in zip(numbers, self._dynamics.open_options(numbers, state), strict=True):
            after = self._dynamics.happen(number, state, None, where=is_open)
            if not is_open.any() or after.ended is not state.ended:
                yield is_open, after.cash_total + np.zeros(len(is_open))
            else:
                yield is_open, self._worth(stage + 1, after)

    def _is_plain(self, stage: int, state: State) -> bool:
        """Whether this is the time's only choice and its last event, and moves no more than the levels."""
        equation = self._dynamics.equation
        moved = {name for number in self._stages[stage] for name in equation.events[number].sets}
        is_alone = (
            not state.taken
            and stage == len(self._stages) - 1
            and not equation.bounds
            and not equation.values
            and not equation.hedge
        )
        return bool(state.base and equation.inventory and is_alone and moved <= equation.inventory.names)

    def _tabulated(self, stage: int, state: State) -> Iterator[tuple[Array, Array]]:
        """The same as `_tried`, but what rests on the level alone or on the path alone is found just once."""
        dynamics = self._dynamics
        base = state.base
        levels = self._dynamics.levels(self._k)
        assert base and levels and dynamics.equation.inventory
        counted = dynamics.equation.inventory.names
        paths = dynamics.equation.paths(base)
        first = state.select(slice(count := dynamics.equation.paths(state) // paths))
        table = self._table_for(state).y.reshape(paths, -1)

        def shaped(formula: Formula, where: Array | None = None) -> Array:
            if formula.expr.names <= counted | CLOCK:
                return np.atleast_2d(
                    formula(first, None if where is None else np.logical_or.reduce(where))
                ).sum(axis=0)
            if not formula.expr.names & counted and (where is None or where.any(axis=1).all()):
                return np.atleast_2d(formula(base)).sum(axis=0)[:, None]
            return (
                np.atleast_2d(formula(state, where if where is None else where.ravel()))
                .sum(axis=0)
                .reshape(paths, count)
            )

        for event in (dynamics.equation.events[number] for number in self._stages[stage]):
            assert event.option
            test = event.option.condition
            is_open = np.broadcast_to(shaped(test) != 0 if test else True, (paths, count))
            after = first | {
                name: spread(f(first, np.logical_or.reduce(is_open), first[name]), *first[name].shape)
                for name, f in event.sets.items()
            }
            y = (
                0.0
                if event.option.ends
                else table.take(levels.nearest_to(rows_of(levels.variables, after)), axis=1)
            )
            worth = y + (shaped(event.pay, is_open) if event.pay else 0.0)
            yield is_open.ravel(), np.broadcast_to(worth, is_open.shape).ravel() + state.cash_total

    def side(self, stage: int) -> int:
        option = self._dynamics.equation.events[self._stages[stage][0]].option
        return option.sense if option else 0

    def _best(self, stage: int, state: State) -> tuple[Array, Array]:
        side = self.side(stage)
        paths = self._dynamics.equation.paths(state)
        taken = np.full(paths, -1)
        best = np.full(paths, -np.inf)
        for place, (is_open, worth) in enumerate(
            (self._tabulated if self._is_plain(stage, state) else self._tried)(stage, state)
        ):
            worth = worth if side > 0 else -worth
            is_better = is_open & (worth > best)
            np.copyto(taken, place, where=is_better)
            np.copyto(best, worth, where=is_better)
        if (taken < 0).any():
            self._dynamics.open_options(self._stages[stage], state)  # which says where none is open
        return taken, side * best

    def __call__(self, stage: int, state: State) -> Array:
        """The place of the best option on each path. Of equal ones, the first."""
        return (self._traded(stage, state, False) if self._is_trade(stage) else self._best(stage, state))[0]

    def alternatives(self, side: int, state: State, stage: int = 0) -> Iterator[tuple[Array, State]]:
        """Every way through the time's events that this side could force, and where it is open."""
        if stage == len(self._stages):
            yield np.ones(self._dynamics.equation.paths(state), bool), self._dynamics.landed(self._k, state)
            return
        numbers = self._stages[stage]
        if self.side(stage) != side or self._is_trade(stage):
            yield from self.alternatives(side, self._dynamics.through(stage, numbers, state, self), stage + 1)
            return
        for number, is_open in zip(numbers, self._dynamics.open_options(numbers, state), strict=True):
            if is_open.any():
                after = replace(self._dynamics.happen(number, state, None, where=is_open), taken={})
                yield from (
                    (is_open & still, end) for still, end in self.alternatives(side, after, stage + 1)
                )
