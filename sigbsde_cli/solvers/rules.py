"""How a step ends: its jumps, then the bounds, then that time's events. Every solver shares these rules."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array, spread
from ..paths.forward import Forward, chance_generator
from ..paths.point import Payments, Point
from ..paths.source import CHECKING, Source, generator
from ..problem.driver import Driver
from ..problem.model import Equation
from .arrival import Arrival, Ending, one_each
from .estimate import Estimate
from .exercise import Exercise
from .hedging import Trader
from .policy import Policy
from .rights import Rights
from .touches import Touch

Estimator = Callable[[int, Point], Estimate]


def blind(equation: Equation) -> Estimator:
    """For paths whose way does not depend on the solution."""

    def nothing(k: int, point: Point) -> Estimate:
        paths = equation.paths(point)
        return Estimate(np.zeros(paths), np.zeros((equation.noise, paths)))

    return nothing


class Rules:
    def __init__(self, source: Source, driver: Driver | None = None) -> None:
        self.source = source
        self.grid = source.grid
        self.equation = source.equation
        self.driver = driver or Driver(self.equation)
        self.exercise = (
            Exercise(self.equation, self.grid, self.equation.bounds) if self.equation.bounds else None
        )
        hedge = self.equation.hedge
        self.trader = Trader(self.equation) if hedge else None
        self.is_traded_on_dates = bool(hedge and hedge.times)
        self.paying = (
            Driver(replace(self.equation, driver=hedge.driver)) if hedge and not hedge.times else self.driver
        )
        """The driver that says what is paid and how it is discounted, whatever a hedge has made of it."""
        self.rights = Rights(self.equation, self.grid) if self.equation.rights else None

    def terminal(self, point: Point) -> Estimate:
        if self.rights:
            return self.rights.terminal(point)
        paths = self.equation.paths(point)
        return Estimate(spread(self.equation.terminal(point), paths), np.zeros((self.equation.noise, paths)))

    def reported(self, k: int, point: Point, going_on: Array) -> Array:
        """Y after the events of time k, given the value of going on from there."""
        if k == 0 and k not in self.grid.choices:
            return self.opening(point, Estimate(going_on, np.empty(0))).value
        return self._bounded(k, point, going_on)

    def _bounded(self, k: int, point: Point, going_on: Array) -> Array:
        if self.exercise and self.exercise.holds_after(k):
            return self.exercise.clipped(point, going_on)
        return going_on

    def going_on(self, k: int, point: Point, y: Array) -> Array:
        """What the events of time k paid, and what is left of the contract after them."""
        y = self._bounded(k, point, y)
        return point.cash_total + (y if point.ended is None else np.where(point.ended, 0, y))

    def policy(self, at: Estimator, k: int) -> Policy:
        return Policy(
            self.source,
            k,
            partial(self.estimate, at, k),
            partial(self._bounded, k),
            self.trader if self.is_traded_on_dates else None,
        )

    def chooser(self, at: Estimator, k: int) -> Policy | None:
        return self.policy(at, k) if k in self.grid.choices else None

    def start(self, at: Estimator, point: Point) -> Arrival:
        """From the point of `Source.start`. What today's choices pay is a part of Y0."""
        if self.rights:
            return self._by_trade(0, point, point, at(0, point))
        if 0 not in self.grid.choices:
            return self.opening(point, at(0, point))
        assert point.before
        before = replace(point.before, rows=point.rows, weights=point.weights)
        chosen = self.source.land(0, before, choose=self.policy(at, 0))
        return self.opening(chosen, at(0, chosen))

    def opening(self, point: Point, estimate: Estimate) -> Arrival:
        """At time 0. What today's plain events pay is no part of Y0."""
        going_on = estimate.y
        settled = point.cash_total
        if 0 in self.grid.choices:
            assert point.before
            settled = self.source.land(0, point.before, choose=self._abstaining).cash_total
            going_on = self.going_on(0, point, estimate.y) - settled
        floors: dict[int, Array] = {}
        if self.exercise and self.grid.dates[0]:
            found = self.exercise.now(self.source.before(0, point))
            floors = {side: floor - side * settled for side, floor in found.items()}
            for side, floor in (
                self.exercise.now(point).items()
                if self.exercise.holds_after(0) and 0 not in self.grid.choices
                else ()
            ):
                floors[side] = np.maximum(floors[side], floor)
        value = going_on
        for side, floor in floors.items():
            value = side * np.maximum(side * value, floor)
        return Arrival(point | estimate.controls, estimate, point, going_on, floors, value)

    def _abstaining(self, stage: int, point: Point) -> Array:
        return np.full(self.equation.paths(point), -1)

    def arrive(
        self,
        k: int,
        earlier: Point,
        point: Point,
        estimate: Estimate,
        at: Estimator | None,
        drawn: Array | None = None,
    ) -> Arrival:
        """At time k > 0. `drawn` is the value before the events, if they have several outcomes."""
        if self.rights:
            return self._by_trade(k, earlier, point, estimate)
        before = self.source.before(k, point)
        cash = point.cash
        if self.trader and self.is_traded_on_dates:
            gains = self.trader.gains(self.trader.held(earlier, estimate), earlier, before)
            point = replace(
                point, paid=Payments(point.paid_total - gains, point.paid.by_event if point.paid else {})
            )
        point = point | estimate.controls if estimate.controls else point
        value = going_on = drawn if drawn is not None else estimate.y + cash.total if cash else estimate.y
        if point.ended is not None:
            value = going_on = np.where(point.ended, point.cash_total, going_on)
        if not self.exercise or not self.grid.dates[k]:
            return Arrival(point, estimate, before, going_on, {}, going_on)
        floors = {}
        touch = None
        if len(self.exercise.bounds) == 2:
            self.exercise.require_room(before)
        for side, bound in self.exercise.bounds.items():
            floor, mirror = bound.on_arrival(k, earlier, before)
            if k in self.grid.events and drawn is None and self.exercise.holds_after(k):
                later = np.maximum(floor, bound.now(point) + side * point.cash_total)
                floor = later if point.ended is None else np.where(point.ended, floor, later)
            gain = np.maximum(floor - (going_on if side > 0 else -going_on), 0)
            floors[side] = floor
            value = value + side * (1 + mirror) * gain
            if at and bound.touches.kinks:
                own = bound.touches(earlier, before, partial(self._signed, at, k, side))
                left, paid = (1 - touch.chance, touch.paid) if touch else (1.0, 0.0)
                touch = Touch(1 - left * (1 - own.chance), paid + left * side * own.paid)
        return Arrival(point, estimate, before, going_on, floors, value, touch)

    def gains(self, here: Arrival, there: Arrival) -> Any:
        """Of a hedge that trades all the time, if it does so once a step. The driver stands for them."""
        if not self.trader or self.is_traded_on_dates:
            return 0.0
        return self.trader.gains(self.trader.held(here.point, here.estimate), here.point, there.before)

    def _by_trade(self, k: int, earlier: Point, point: Point, estimate: Estimate) -> Arrival:
        """What is exercised counts as paid, and the book goes on with the rest."""
        assert self.rights
        before = self.source.before(k, point)
        point, estimate, value = self.rights.exercised(k, earlier, before, point, estimate)
        return Arrival(point, estimate, before, value, {}, value)

    def _signed(self, at: Estimator, k: int, side: int, before: Point) -> Array:
        return side * self.before_events(at, k, before)[0]

    def estimate(self, at: Estimator, k: int, point: Point) -> Estimate:
        return at(k, point) if k < self.grid.steps else self.terminal(point)

    def before_events(self, at: Estimator, k: int, before: Point) -> tuple[Array, Array]:
        """Y and Z just before the events of time k, on paths that no step has brought there."""
        source = self.source
        point, chances = (
            source.landings(k, before, generator(0, CHECKING), self.chooser(at, k))
            if isinstance(source, Forward)
            else (source.land(k, before, choose=self.chooser(at, k)), None)
        )
        found = self.estimate(at, k, point)
        y = self.going_on(k, point, found.y)
        z = found.z
        if chances is not None:
            y = self.mix(before, y, chances)[0]
            z = (z.reshape(len(z), *chances.shape) * chances).sum(axis=1)
        return self.exercise.clipped(before, y) if self.exercise and self.grid.dates[k] else y, z

    def plain_ending(
        self, k: int, point: Point, later: Point, estimate: Estimate, at: Estimator | None = None
    ) -> Ending:
        """Of step k from `point`, where it has one outcome."""
        arrival = self.arrive(k + 1, point, later, estimate, at)
        value = self._regretted(k, arrival, estimate.regret)
        return Ending(arrival, value + arrival.point.paid_total if self.is_traded_on_dates else value)

    def _regretted(self, k: int, arrival: Arrival, regret: Array | float) -> Array:
        """Step k holds its params, where the worst case turns at once.

        What that misses grows from 0 to the regret at the step's end, so the trapezoidal rule adds it.
        """
        if not np.ndim(regret):
            return arrival.worth
        return arrival.worth + (self.grid.lengths[k] / 2) * (1 - arrival.stops) * regret

    def ending_at_every_level(self, at: Estimator, k: int, point: Point, later: Point) -> Ending:
        """Of a step that was taken to `later`, where the events at its end happen anew."""
        before = self.source.at_every_level(k, replace(self.source.before(k + 1, later), paid=later.paid))
        later = self.source.land(k + 1, before, choose=(policy := self.policy(at, k + 1)))
        return self.plain_ending(k, point, later, policy.estimate(later), at)

    def ending(self, at: Estimator, k: int, point: Point, noise: Array, tilted: bool = False) -> Ending:
        """Of step k from `point`, on this noise."""
        assert isinstance(self.source, Forward)
        if self.source.is_forked(k):
            return self._forked_ending(at, k, point, noise, tilted)
        later = self.source.advance(k, point, noise, self.chooser(at, k + 1))
        return self.plain_ending(k, point, later, self.estimate(at, k + 1, later), at)

    def _forked_ending(
        self, at: Estimator, k: int, point: Point, noise: Array, tilted: bool = False
    ) -> Ending:
        """Dated draws come after the choice to exercise, so they are averaged first."""
        assert isinstance(self.source, Forward)
        rng = chance_generator(noise, 1)
        drawn = None
        before, chances = self.source.outcomes(k, point, noise, rng)
        later, of_draws = self.source.landings(k + 1, before, rng, self.chooser(at, k + 1))
        estimate = self.estimate(at, k + 1, later)
        regret = estimate.regret if of_draws is None else 0.0  # a draw at the end leaves no time to turn
        if of_draws is not None:
            drawn, weights = self.mix(before, estimate.y + later.cash_total, of_draws)
            paths = one_each(weights if tilted else of_draws, rng.random)
            later = replace(later | estimate.controls, before=self.source.before(k + 1, later))
            later = later.select(paths)
            estimate = estimate.take(paths)
        arrival = self.arrive(k + 1, point, later, estimate, at, drawn)
        values = self._regretted(k, arrival, regret) + arrival.point.paid_total
        if chances is None:
            return Ending(arrival, values)
        value, weights = self.mix(point, values, chances)
        return Ending(arrival, value, chances, weights)

    def mix(self, point: Point, values: Array, chances: Array) -> tuple[Array, Array]:
        return self.driver.measure.mix(point, values.reshape(chances.shape), chances)
