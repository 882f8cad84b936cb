"""How a step ends: its jumps, then the bounds, then that time's events. Every solver shares these rules."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array, spread
from ..paths.dynamics import CHECKING, Dynamics, generator
from ..paths.simulated import SimulatedDynamics, chance_generator
from ..paths.state import Payments, State
from ..problem.driver import Driver
from ..problem.model import Equation
from .arrival import Arrival, Ending, one_each
from .estimate import Estimate
from .exercise import Exercise
from .hedging import Trader
from .policy import Policy
from .rights import Rights
from .touches import Touch

Estimator = Callable[[int, State], Estimate]


def blind(equation: Equation) -> Estimator:
    """For paths whose way does not depend on the solution."""

    def nothing(k: int, state: State) -> Estimate:
        paths = equation.paths(state)
        return Estimate(np.zeros(paths), np.zeros((equation.noise, paths)))

    return nothing


class Rules:
    def __init__(self, dynamics: Dynamics, driver: Driver | None = None) -> None:
        self.dynamics = dynamics
        self.grid = dynamics.grid
        self.equation = dynamics.equation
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
        self.rights = Rights(self.equation, self.grid) if self.equation.trade_bounds else None

    def terminal(self, state: State) -> Estimate:
        if self.rights:
            return self.rights.terminal(state)
        paths = self.equation.paths(state)
        return Estimate(spread(self.equation.terminal(state), paths), np.zeros((self.equation.noise, paths)))

    def reported(self, k: int, state: State, continuation: Array) -> Array:
        """Y after the events of time k, given the value of going on from there."""
        if k == 0 and k not in self.grid.choices:
            return self.opening(state, Estimate(continuation, np.empty(0))).value
        return self._bounded(k, state, continuation)

    def _bounded(self, k: int, state: State, continuation: Array) -> Array:
        if self.exercise and self.exercise.holds_after(k):
            return self.exercise.clipped(state, continuation)
        return continuation

    def continuation(self, k: int, state: State, y: Array) -> Array:
        """What the events of time k paid, and what is left of the contract after them."""
        y = self._bounded(k, state, y)
        return state.cash_total + (y if state.ended is None else np.where(state.ended, 0, y))

    def policy(self, at: Estimator, k: int) -> Policy:
        return Policy(
            self.dynamics,
            k,
            partial(self.estimate, at, k),
            partial(self._bounded, k),
            self.trader if self.is_traded_on_dates else None,
        )

    def chooser(self, at: Estimator, k: int) -> Policy | None:
        return self.policy(at, k) if k in self.grid.choices else None

    def start(self, at: Estimator, state: State) -> Arrival:
        """From the state of `Source.start`. What today's choices pay is a part of Y0."""
        if self.rights:
            return self._by_trade(0, state, state, at(0, state))
        if 0 not in self.grid.choices:
            return self.opening(state, at(0, state))
        assert state.before
        before = replace(state.before, rows=state.rows, weights=state.weights)
        chosen = self.dynamics.land(0, before, choose=self.policy(at, 0))
        return self.opening(chosen, at(0, chosen))

    def opening(self, state: State, estimate: Estimate) -> Arrival:
        """At time 0. What today's plain events pay is no part of Y0."""
        continuation = estimate.y
        settled = state.cash_total
        if 0 in self.grid.choices:
            assert state.before
            settled = self.dynamics.land(0, state.before, choose=self._abstaining).cash_total
            continuation = self.continuation(0, state, estimate.y) - settled
        floors: dict[int, Array] = {}
        if self.exercise and self.grid.dates[0]:
            found = self.exercise.now(self.dynamics.before(0, state))
            floors = {side: floor - side * settled for side, floor in found.items()}
            for side, floor in (
                self.exercise.now(state).items()
                if self.exercise.holds_after(0) and 0 not in self.grid.choices
                else ()
            ):
                floors[side] = np.maximum(floors[side], floor)
        value = continuation
        for side, floor in floors.items():
            value = side * np.maximum(side * value, floor)
        return Arrival(state | estimate.controls, estimate, state, continuation, floors, value)

    def _abstaining(self, stage: int, state: State) -> Array:
        return np.full(self.equation.paths(state), -1)

    def arrive(
        self,
        k: int,
        earlier: State,
        state: State,
        estimate: Estimate,
        at: Estimator | None,
        drawn: Array | None = None,
    ) -> Arrival:
        """At time k > 0. `drawn` is the value before the events, if they have several outcomes."""
        if self.rights:
            return self._by_trade(k, earlier, state, estimate)
        before = self.dynamics.before(k, state)
        cash = state.cash
        if self.trader and self.is_traded_on_dates:
            gains = self.trader.gains(self.trader.held(earlier, estimate), earlier, before)
            state = replace(
                state, paid=Payments(state.paid_total - gains, state.paid.by_event if state.paid else {})
            )
        state = state | estimate.controls if estimate.controls else state
        value = continuation = drawn if drawn is not None else estimate.y + cash.total if cash else estimate.y
        if state.ended is not None:
            value = continuation = np.where(state.ended, state.cash_total, continuation)
        if not self.exercise or not self.grid.dates[k]:
            return Arrival(state, estimate, before, continuation, {}, continuation)
        floors = {}
        touch = None
        if len(self.exercise.bounds) == 2:
            self.exercise.require_room(before)
        for side, bound in self.exercise.bounds.items():
            floor, mirror = bound.on_arrival(k, earlier, before)
            if k in self.grid.events and drawn is None and self.exercise.holds_after(k):
                later = np.maximum(floor, bound.now(state) + side * state.cash_total)
                floor = later if state.ended is None else np.where(state.ended, floor, later)
            gain = np.maximum(floor - (continuation if side > 0 else -continuation), 0)
            floors[side] = floor
            value = value + side * (1 + mirror) * gain
            if at and bound.touches.kinks:
                own = bound.touches(earlier, before, partial(self._signed, at, k, side))
                left, paid = (1 - touch.chance, touch.paid) if touch else (1.0, 0.0)
                touch = Touch(1 - left * (1 - own.chance), paid + left * side * own.paid)
        return Arrival(state, estimate, before, continuation, floors, value, touch)

    def gains(self, here: Arrival, there: Arrival) -> Any:
        """Of a hedge that trades all the time, if it does so once a step. The driver stands for them."""
        if not self.trader or self.is_traded_on_dates:
            return 0.0
        return self.trader.gains(self.trader.held(here.state, here.estimate), here.state, there.before)

    def _by_trade(self, k: int, earlier: State, state: State, estimate: Estimate) -> Arrival:
        """What is exercised counts as paid, and the book goes on with the rest."""
        assert self.rights
        before = self.dynamics.before(k, state)
        state, estimate, value = self.rights.exercised(k, earlier, before, state, estimate)
        return Arrival(state, estimate, before, value, {}, value)

    def _signed(self, at: Estimator, k: int, side: int, before: State) -> Array:
        return side * self.before_events(at, k, before)[0]

    def estimate(self, at: Estimator, k: int, state: State) -> Estimate:
        return at(k, state) if k < self.grid.steps else self.terminal(state)

    def before_events(self, at: Estimator, k: int, before: State) -> tuple[Array, Array]:
        """Y and Z just before the events of time k, on paths that no step has brought there."""
        dynamics = self.dynamics
        state, chances = (
            dynamics.landings(k, before, generator(0, CHECKING), self.chooser(at, k))
            if isinstance(dynamics, SimulatedDynamics)
            else (dynamics.land(k, before, choose=self.chooser(at, k)), None)
        )
        found = self.estimate(at, k, state)
        y = self.continuation(k, state, found.y)
        z = found.z
        if chances is not None:
            y = self.mix(before, y, chances)[0]
            z = (z.reshape(len(z), *chances.shape) * chances).sum(axis=1)
        return self.exercise.clipped(before, y) if self.exercise and self.grid.dates[k] else y, z

    def plain_ending(
        self, k: int, state: State, later: State, estimate: Estimate, at: Estimator | None = None
    ) -> Ending:
        """Of step k from `state`, where it has one outcome."""
        arrival = self.arrive(k + 1, state, later, estimate, at)
        value = self._regretted(k, arrival, estimate.regret)
        return Ending(arrival, value + arrival.state.paid_total if self.is_traded_on_dates else value)

    def _regretted(self, k: int, arrival: Arrival, regret: Array | float) -> Array:
        """Step k holds its params, where the worst case turns at once.

        What that misses grows from 0 to the regret at the step's end, so the trapezoidal rule adds it.
        """
        if not np.ndim(regret):
            return arrival.worth
        return arrival.worth + (self.grid.lengths[k] / 2) * (1 - arrival.stops) * regret

    def ending_at_every_level(self, at: Estimator, k: int, state: State, later: State) -> Ending:
        """Of a step that was taken to `later`, where the events at its end happen anew."""
        before = self.dynamics.at_every_level(k, replace(self.dynamics.before(k + 1, later), paid=later.paid))
        later = self.dynamics.land(k + 1, before, choose=(policy := self.policy(at, k + 1)))
        return self.plain_ending(k, state, later, policy.estimate(later), at)

    def ending(self, at: Estimator, k: int, state: State, noise: Array, tilted: bool = False) -> Ending:
        """Of step k from `state`, on this noise."""
        assert isinstance(self.dynamics, SimulatedDynamics)
        if self.dynamics.is_forked(k):
            return self._forked_ending(at, k, state, noise, tilted)
        later = self.dynamics.advance(k, state, noise, self.chooser(at, k + 1))
        return self.plain_ending(k, state, later, self.estimate(at, k + 1, later), at)

    def _forked_ending(
        self, at: Estimator, k: int, state: State, noise: Array, tilted: bool = False
    ) -> Ending:
        """Dated draws come after the choice to exercise, so they are averaged first."""
        assert isinstance(self.dynamics, SimulatedDynamics)
        rng = chance_generator(noise, 1)
        drawn = None
        before, chances = self.dynamics.outcomes(k, state, noise, rng)
        later, of_draws = self.dynamics.landings(k + 1, before, rng, self.chooser(at, k + 1))
        estimate = self.estimate(at, k + 1, later)
        regret = estimate.regret if of_draws is None else 0.0  # a draw at the end leaves no time to turn
        if of_draws is not None:
            drawn, weights = self.mix(before, estimate.y + later.cash_total, of_draws)
            paths = one_each(weights if tilted else of_draws, rng.random)
            later = replace(later | estimate.controls, before=self.dynamics.before(k + 1, later))
            later = later.select(paths)
            estimate = estimate.take(paths)
        arrival = self.arrive(k + 1, state, later, estimate, at, drawn)
        values = self._regretted(k, arrival, regret) + arrival.state.paid_total
        if chances is None:
            return Ending(arrival, values)
        value, weights = self.mix(state, values, chances)
        return Ending(arrival, value, chances, weights)

    def mix(self, state: State, values: Array, chances: Array) -> tuple[Array, Array]:
        return self.driver.measure.mix(state, values.reshape(chances.shape), chances)
