"""The best options at one time: each is tried, and the fit says what going on from there is worth."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..paths.point import Point
from ..paths.source import Source
from .estimate import Estimate


class Policy:
    """A stage is one event of that time, or the options of one choice. Later choosers answer earlier ones."""

    def __init__(
        self,
        source: Source,
        k: int,
        estimate: Callable[[Point], Estimate],
        bounded: Callable[[Point, Array], Array],
    ) -> None:
        self._source, self._k, self._stages = source, k, source.grid.stages.get(k, [])
        self._estimate, self._bounded = estimate, bounded
        self._table: Estimate | None = None

    def _from_table(self, point: Point) -> tuple[Estimate, Array]:
        """Where the paths stand at every level, one table of the fit serves all options that move no more."""
        assert point.base
        if self._table is None:
            after = point.base.inside(self._source.grid.inside[self._k])
            self._table = self._estimate(
                self._source.at_every_level(self._k, self._source.tracker.revalued(after))
            )
        return self._table, self._source.places(self._k, point)

    def estimate(self, point: Point) -> Estimate:
        """After all of the time's events."""
        if point.base is None:
            return self._estimate(point)
        table, places = self._from_table(point)
        return table.take(places)

    def _worth(self, stage: int, point: Point) -> Array:
        """Of all that is paid from this time's first event on."""
        for number, (first, *others) in enumerate(self._stages[stage:], stage):
            if others or self._source.equation.events[first].option:
                return self._best(number, point)[1]
            point = self._source.happen(first, point, None)
        point = self._source.landed(self._k, point)
        if point.base is None:
            y = self._estimate(point).y
        else:
            table, places = self._from_table(point)
            y = table.y[places]
        return point.cash_total + self._bounded(point, y)

    def tried(self, stage: int, point: Point) -> Iterator[tuple[Array, Point, Array]]:
        """For each option: where it is open, the point after it, and its worth."""
        numbers = self._stages[stage]
        for number, is_open in zip(numbers, self._source.open_options(numbers, point), strict=True):
            after = self._source.happen(number, point, None, where=is_open)
            if not is_open.any() or after.ended is not point.ended:
                yield is_open, after, after.cash_total + np.zeros(len(is_open))
            else:
                yield is_open, after, self._worth(stage + 1, after)

    def side(self, stage: int) -> int:
        option = self._source.equation.events[self._stages[stage][0]].option
        return option.side if option else 0

    def _best(self, stage: int, point: Point) -> tuple[Array, Array]:
        side, paths = self.side(stage), self._source.equation.paths(point)
        taken, best = np.full(paths, -1), np.full(paths, -np.inf)
        for place, (is_open, _, worth) in enumerate(self.tried(stage, point)):
            is_better = is_open & (side * worth > best)
            taken, best = np.where(is_better, place, taken), np.where(is_better, side * worth, best)
        return taken, side * best

    def __call__(self, stage: int, point: Point) -> Array:
        """The place of the best option on each path. Of equal ones, the first."""
        return self._best(stage, point)[0]

    def alternatives(self, side: int, point: Point, stage: int = 0) -> Iterator[tuple[Array, Point]]:
        """Every way through the time's events that this side could force, and where it is open."""
        if stage == len(self._stages):
            yield np.ones(self._source.equation.paths(point), bool), self._source.landed(self._k, point)
            return
        numbers = self._stages[stage]
        if self.side(stage) != side:
            yield from self.alternatives(side, self._source.through(stage, numbers, point, self), stage + 1)
            return
        for number, is_open in zip(numbers, self._source.open_options(numbers, point), strict=True):
            if is_open.any():
                after = replace(self._source.happen(number, point, None, where=is_open), taken={})
                yield from (
                    (is_open & still, end) for still, end in self.alternatives(side, after, stage + 1)
                )
