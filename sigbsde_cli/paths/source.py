"""Where paths come from. A solver needs no more of them than this."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Self

import numpy as np

from ..arrays import Array, spread
from ..problem.model import STRUCK, Equation
from ..signature.words import word_count
from .grid import TimeGrid
from .point import Payments, Point
from .tracker import BROWNIAN, Channels, Tracker

FITTING, FRESH, CHECKING, TRAINING, ATTRIBUTING, BOUNDING, LOSING = range(7)  # the streams of one seed
FEW_MOTIONS = 3
"""Up to this many are used one by one."""


def generator(seed: int, stream: int, block: int = 0) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64([seed, stream, block]))


class Source(ABC):
    """Paths on a grid. The point at a time is the one after that time's events."""

    is_simulated: bool
    """Whether the noise is ours to draw: normal, of a known mean, and free to be tilted."""
    draws: int
    """The rows of a step's noise. The Brownian increments come first."""

    def __init__(self, equation: Equation, grid: TimeGrid, channels: Channels | None, itemised: bool) -> None:
        self.equation, self.grid, self.channels = equation, grid, channels
        self.tracker = Tracker(equation, grid, channels, itemised)

    @property
    def width(self) -> int:
        """The numbers that a point holds for each path."""
        return self.equation.width + (
            word_count(self.channels.width, self.channels.depth) if self.channels else 0
        )

    def start(self, paths: int, states: Mapping[str, Array] | None = None) -> Point:
        """`states` replaces the problem's own starts."""
        point = Point({"t": 0.0, "#inside": self.grid.inside[0]})
        for state in self.equation.states:
            size, start = state.variable.size, (states or {}).get(state.name, state.start.number)
            point[state.name] = spread(start, *((size, paths) if size else (paths,)))
        if self.channels and self.channels.needs_brownian:
            point[BROWNIAN] = np.zeros((self.equation.noise, paths))
        return self.land(0, self.tracker.extend(None, self.remember(None, point), 0))

    def remember(self, before: Point | None, point: Point) -> Point:
        """Adds the source's own memory of the past to a point that was given, on the grid's next time."""
        return point

    def scaled(self, point: Point) -> Point:
        """Adds how fast its variables move, where that is learned and no formula says it."""
        return point

    @abstractmethod
    def step(self, k: int, point: Point, rng: np.random.Generator) -> tuple[Point, Array]:
        """The point after step k, and the noise that led there."""

    def is_retaken(self, k: int, point: Point) -> bool:
        """Whether a regression must take step k anew, since `step` does not give its outcomes."""
        return False

    @abstractmethod
    def itemised(self, equation: Equation) -> Self:
        """The same paths for a variant of the equation, on which each trade keeps its own fixings."""

    def start_of(self, paths: int, rows: Array | None) -> Point:
        """The start of these among the given paths; simulated ones are all alike."""
        return self.start(paths)

    def first_of_sample(self, paths: int, explore: bool = False) -> Point:
        return replace(self.start(paths), explores=np.ones(paths, bool) if explore else None)

    def sample(self, paths: int, seed: int, explore: bool = False) -> list[Point]:
        """Every point of a few paths."""
        rng = np.random.default_rng(seed)
        points = [self.first_of_sample(paths, explore)]
        for k in range(self.grid.steps):
            points.append(self.step(k, points[-1], rng)[0])
        return points

    def land(
        self, k: int, before: Point, rng: np.random.Generator | None = None, scores: Array | None = None
    ) -> Point:
        """The point after the events of time k. `scores` decide the first draw among them."""
        point, is_revalued = (
            before,
            bool(self.equation.values) and (k in self.grid.breaks or k == self.grid.steps),
        )
        for number in self.grid.events.get(k, ()):
            point = self.happen(number, point, rng, scores)
            scores = None if self.equation.events[number].draws else scores
        point = replace(
            point.inside(self.grid.inside[k]), before=before if k in self.grid.events or is_revalued else None
        )
        return self.tracker.revalued(point) if is_revalued else point

    def before(self, k: int, point: Point) -> Point:
        """The point as the step before time k left it."""
        return point.before or point.inside(self.grid.inside[max(k - 1, 0)])

    def happen(
        self,
        number: int,
        point: Point,
        rng: np.random.Generator | None,
        scores: Array | None = None,
        struck: Array | None = None,
    ) -> Point:
        """The point after one event. Without `rng`, its draws take their medians.

        With `struck` [component, path], it stands for the whole vector of events that it begins.
        """
        event, paths = self.equation.events[number], self.equation.paths(point)
        inputs, after = point.variables | {STRUCK: struck}, point.copy()
        event = event.whole if event.whole and struck is not None else event
        for draw in event.draws:
            own = scores if scores is not None else rng.standard_normal(paths) if rng else np.zeros(paths)
            inputs[draw.variable.value], scores = draw(point, own), None
        if event.pay:
            paid, earlier = np.atleast_2d(event.pay(inputs)), point.paid if event.rate else point.cash
            total, by_event = earlier or (0.0, {})
            if self.equation.book:
                by_trade = by_event.get(number, 0) + (paid if event.trades[1:] else paid.sum(axis=0))
                by_event = by_event | {number: spread(by_trade, len(event.trades), paths)}
            both = Payments(spread(total + paid.sum(axis=0), paths), by_event)
            after = replace(after, paid=both) if event.rate else replace(after, cash=both)
        for name, formula in event.sets.items():
            after[name] = spread(formula(inputs), *point[name].shape)
        if not event.sets:
            return after
        after = self.tracker.extend(point, after)
        return self.tracker.revalued(after) if event.rate else after
