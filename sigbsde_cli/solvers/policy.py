"""The best options at one time: each is tried, and the fit says what going on from there is worth."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array, spread
from ..formula.expr import CLOCK
from ..formula.program import Formula
from ..paths.point import Point
from ..paths.source import Source
from ..problem.levels import rows_of
from .estimate import Estimate
from .hedging import Trader


class Policy:
    """A stage is one event of that time, or the options of one choice. Later choosers answer earlier ones."""

    def __init__(
        self,
        source: Source,
        k: int,
        estimate: Callable[[Point], Estimate],
        bounded: Callable[[Point, Array], Array],
        trader: Trader | None,
    ) -> None:
        self._source = source
        self._k = k
        self._stages = source.grid.stages.get(k, [])
        self._estimate = estimate
        self._bounded = bounded
        self._trader = trader
        self._table: Estimate | None = None

    def _table_for(self, point: Point) -> Estimate:
        """Where the paths stand at every level, one table of the fit serves all options that move no more."""
        base = point.base or point
        if self._table is None or not point.base:
            after = base.inside(self._source.grid.inside[self._k])
            self._table = self._estimate(
                self._source.at_every_level(self._k, self._source.tracker.revalued(after))
            )
        return self._table

    def estimate(self, point: Point) -> Estimate:
        """After all of the time's events."""
        if point.base is None:
            return self._estimate(point)
        found = self._table_for(point).take(self._source.places(self._k, point))
        levels = self._source.levels(self._k)
        if levels and levels.is_continuous:  # the nearest level's Z will do, since the step is settled
            found.y = self._between(self._table_for(point).y, point)
        return found

    def _between(self, table: Array, point: Point) -> Array:
        levels = self._source.levels(self._k)
        assert levels
        places, shares = levels.locate(point)
        origins = np.arange(len(places)) // (len(places) * levels.count // len(table))
        return np.einsum("mc,mc->m", table[places + origins[:, None] * levels.count], shares)

    def _traded(self, stage: int, point: Point, is_valued: bool) -> tuple[Array, Any]:
        """The best holdings, and their worth."""
        levels = self._source.levels(self._k)
        table = self._table_for(point).y
        assert levels and self._trader
        targets = self._trader.best(levels, table.reshape(-1, levels.count), point.base or point, point)
        if not is_valued:
            return targets, None
        after = self._source.through(stage, self._stages[stage], point, lambda *_: targets)
        return targets, after.cash_total + self._bounded(after, self._between(table, after))

    def _is_trade(self, stage: int) -> bool:
        option = self._source.equation.events[self._stages[stage][0]].option
        return bool(option and option.is_trade)

    def _worth(self, stage: int, point: Point) -> Array:
        """Of all that is paid from this time's first event on."""
        for number, (first, *others) in enumerate(self._stages[stage:], stage):
            if self._is_trade(number):
                return self._traded(number, point, is_valued=True)[1]
            if others or self._source.equation.events[first].option:
                return self._best(number, point)[1]
            point = self._source.happen(first, point, None)
        point = self._source.landed(self._k, point)
        if point.base is None:
            y = self._estimate(point).y
        else:
            table = self._table_for(point).y
            y = self._between(table, point) if self._trader else table[self._source.places(self._k, point)]
        return point.cash_total + self._bounded(point, y)

    def _tried(self, stage: int, point: Point) -> Iterator[tuple[Array, Array]]:
        """For each option: where it is open, and its worth."""
        numbers = self._stages[stage]
        for number, is_open in zip(numbers, self._source.open_options(numbers, point), strict=True):
            after = self._source.happen(number, point, None, where=is_open)
            if not is_open.any() or after.ended is not point.ended:
                yield is_open, after.cash_total + np.zeros(len(is_open))
            else:
                yield is_open, self._worth(stage + 1, after)

    def _is_plain(self, stage: int, point: Point) -> bool:
        """Whether this is the time's only choice and its last event, and moves no more than the levels."""
        equation = self._source.equation
        moved = {name for number in self._stages[stage] for name in equation.events[number].sets}
        is_alone = (
            not point.taken
            and stage == len(self._stages) - 1
            and not equation.bounds
            and not equation.values
            and not equation.hedge
        )
        return bool(point.base and equation.inventory and is_alone and moved <= equation.inventory.names)

    def _tabulated(self, stage: int, point: Point) -> Iterator[tuple[Array, Array]]:
        """The same as `_tried`, but what rests on the level alone or on the path alone is found just once."""
        source = self._source
        base = point.base
        levels = self._source.levels(self._k)
        assert base and levels and source.equation.inventory
        counted = source.equation.inventory.names
        paths = source.equation.paths(base)
        first = point.select(slice(count := source.equation.paths(point) // paths))
        table = self._table_for(point).y.reshape(paths, -1)

        def shaped(formula: Formula, where: Array | None = None) -> Array:
            if formula.expr.names <= counted | CLOCK:
                return np.atleast_2d(
                    formula(first, None if where is None else np.logical_or.reduce(where))
                ).sum(axis=0)
            if not formula.expr.names & counted and (where is None or where.any(axis=1).all()):
                return np.atleast_2d(formula(base)).sum(axis=0)[:, None]
            return (
                np.atleast_2d(formula(point, where if where is None else where.ravel()))
                .sum(axis=0)
                .reshape(paths, count)
            )

        for event in (source.equation.events[number] for number in self._stages[stage]):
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
            yield is_open.ravel(), np.broadcast_to(worth, is_open.shape).ravel() + point.cash_total

    def side(self, stage: int) -> int:
        option = self._source.equation.events[self._stages[stage][0]].option
        return option.side if option else 0

    def _best(self, stage: int, point: Point) -> tuple[Array, Array]:
        side = self.side(stage)
        paths = self._source.equation.paths(point)
        taken = np.full(paths, -1)
        best = np.full(paths, -np.inf)
        for place, (is_open, worth) in enumerate(
            (self._tabulated if self._is_plain(stage, point) else self._tried)(stage, point)
        ):
            worth = worth if side > 0 else -worth
            is_better = is_open & (worth > best)
            np.copyto(taken, place, where=is_better)
            np.copyto(best, worth, where=is_better)
        if (taken < 0).any():
            self._source.open_options(self._stages[stage], point)  # which says where none is open
        return taken, side * best

    def __call__(self, stage: int, point: Point) -> Array:
        """The place of the best option on each path. Of equal ones, the first."""
        return (self._traded(stage, point, False) if self._is_trade(stage) else self._best(stage, point))[0]

    def alternatives(self, side: int, point: Point, stage: int = 0) -> Iterator[tuple[Array, Point]]:
        """Every way through the time's events that this side could force, and where it is open."""
        if stage == len(self._stages):
            yield np.ones(self._source.equation.paths(point), bool), self._source.landed(self._k, point)
            return
        numbers = self._stages[stage]
        if self.side(stage) != side or self._is_trade(stage):
            yield from self.alternatives(side, self._source.through(stage, numbers, point, self), stage + 1)
            return
        for number, is_open in zip(numbers, self._source.open_options(numbers, point), strict=True):
            if is_open.any():
                after = replace(self._source.happen(number, point, None, where=is_open), taken={})
                yield from (
                    (is_open & still, end) for still, end in self.alternatives(side, after, stage + 1)
                )
