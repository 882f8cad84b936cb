"""A block of paths over one backward step: before its regression, and after it."""

import math
from dataclasses import replace
from typing import Any, Self

import numpy as np

from ....arrays import Array, spread
from ....bellman.arrival import Ending
from ....bellman.estimate import Estimate
from ....paths.simulated import SimulatedDynamics
from ....paths.state import State
from ....problem.entropic import OUTLIER
from ....problem.measure import Increment
from ....records import record
from ..regression.basis import Block
from ..regression.frame import Reading
from ..regression.joint import Prediction, Regressors
from .baseline import anchored, tilted_values
from .value_function import SigFit


@record
class Slice:
    """A block of paths at one time, with the solution on it. Arrays are [path]."""

    state: State
    estimate: Estimate
    accrued: Array | float = 0.0  # what the step from here left out of its target
    bending: Array | None = None  # how far from linear that step was
    anchor: Array | None = None  # the primary variable; there is none at T
    missed: Array | float = 0.0  # what the fit misses of the path's own outcome, if it goes on from here


@record
class Step:
    """Before the regression. Arrays are [path], but for `db` [noise, path]."""

    state: State
    base: State  # the same, but that `state` repeats each of its paths for every level of an inventory
    db: Array
    dt: float
    reading: Reading
    ending: Ending
    following: Estimate | None
    f_end: Any
    target: Array  # Y' + f'·Δt/2
    bending: Array | None
    missed: Array | float  # what the later fits miss of the path's own outcome
    tilted: Array | None = None  # for an anchored fit: values whose entropic risk is Y

    @classmethod
    def before(cls, fit: SigFit, k: int, later: Slice, base: State, noise: Array) -> Self:
        rules = fit.rules
        dt = fit.grid.lengths[k]
        state = fit.dynamics.at_every_level(k, base)
        dynamics = fit.dynamics
        if state.base:
            noise = np.repeat(noise, fit.equation.paths(state) // fit.equation.paths(base), axis=1)
        is_retaken = dynamics.is_retaken(k, base) or any(dial.stepped for dial in fit.dials)
        if is_retaken and (dynamics.is_forked(k) or not state.base):
            ending = rules.ending(fit.at, k, state, noise)
        elif is_retaken:
            assert isinstance(dynamics, SimulatedDynamics)
            retaken = dynamics.advance(k, base, noise[:, :: len(noise.T) // fit.equation.paths(base)].copy())
            ending = rules.ending_at_every_level(fit.at, k, state, retaken)
        elif fit.equation.has_controlled_state and later.state.before:
            ending = rules.ending_at_every_level(fit.at, k, state, later.state)
        else:
            ending = rules.plain_ending(
                k, state, dynamics.at_every_level(k + 1, later.state), later.estimate, fit.at
            )
        (f_end,) = ending.driven(fit.driver)
        db = noise[: fit.equation.noise]
        reading = fit.basis.read(k, base)
        target = spread(ending.value + dt / 2 * f_end + later.accrued, len(ending.value))
        missed = later.missed
        if np.ndim(missed) and ending.arrival.state.base:
            missed = np.take(missed, dynamics.places(k + 1, ending.arrival.state))
        missed = missed * (1 - ending.arrival.stops) if fit.follows_outcomes else 0.0
        following: Estimate | None = later.estimate
        if fit.equation.has_controlled_state:
            following = ending.arrival.estimate if ending.chances is None and not fit.dials else None
        step = cls(state, base, db, dt, reading, ending, following, f_end, target, later.bending, missed)
        if not fit.is_anchored or reading.exposures is None:
            return step
        target = anchored(reading, db, dt) + (0 if later.anchor is None else later.estimate.y - later.anchor)
        tilted = tilted_values(rules, fit.at, k, state, noise, fit.guide(reading.exposures[0], dt))
        return replace(step, target=target, tilted=tilted)

    def again(self, fit: SigFit, k: int, noise: Array) -> Self:
        """From the same state, on other noise."""
        ending = fit.rules.ending(fit.at, k, self.state, noise)
        (f_end,) = ending.driven(fit.driver)
        is_alike = ending.chances is None and not fit.dials
        return replace(
            self,
            db=noise[: len(self.db)],
            ending=ending,
            following=ending.arrival.estimate if is_alike else None,
            f_end=f_end,
            target=self.target + (ending.value - self.ending.value) + self.dt / 2 * (f_end - self.f_end),
        )

    def on_base(self, values: Any) -> Any:
        """The mean over the levels."""
        return (
            values.reshape(self.reading.values.shape[1], -1).mean(axis=1)
            if self.state.base and np.ndim(values)
            else values
        )

    @property
    def block(self) -> Block:
        return Block(
            self.base, self.reading, self.on_base(self.target), self.on_base(self.missed), self.bending
        )


class Fitted:
    """After the regression.

    The target held f at the later step's own Z. The trapezoidal rule wants this step's Z carried to its end,
    which is known only now. What accrues from that is of order Δt², so it can join the next target instead.
    """

    def __init__(self, fit: SigFit, step: Step, regressors: Regressors, now: Prediction) -> None:
        self.fit = fit
        self.step = step
        self.regressors = regressors
        uses_z = fit.driver.uses_z
        self.now = now
        self.z_end = self.now.z_end(step.db, step.following) if uses_z else self.now.z
        self.f_end = step.ending.driven(fit.driver, self.z_end)[0] if uses_z else step.f_end
        self.accrued = step.dt / 2 * (self.f_end - step.f_end) if uses_z else 0.0

    def _bending(self) -> Array:
        return self.step.on_base(np.abs(self.step.target - self.now.fitted[0] - self.now.hedge(self.step.db)))

    def left(self, is_settled: bool = False) -> Array:
        """What the regression leaves."""
        left = self.step.target - self.now.fitted[0] - self.now.martingale(self.step.db)
        return left + self.accrued if is_settled else left

    def unexplained(self) -> float:
        return float(np.mean(self.left() ** 2))

    def again(self, k: int, noise: Array) -> "Fitted":
        return Fitted(self.fit, self.step.again(self.fit, k, noise), self.regressors, self.now)

    def settled(self) -> Step:
        """The step again, with what has accrued in its own target."""
        target = self.step.target + self.accrued
        return replace(self.step, f_end=self.f_end, target=target, bending=self._bending())

    def shortfall(self) -> Array:
        """For Newton's step on the measure's exact condition."""
        step = self.step
        now = self.now
        measure = self.fit.driver.measure
        if step.tilted is not None:
            theta = measure.aversion
            return np.expm1(np.minimum(theta * (step.tilted - now.y), math.log(OUTLIER))) / theta
        rise = step.ending.value - now.y
        change = rise + step.dt / 2 * (self.fit.driver(step.state, now.y, now.z) + self.f_end)
        increment = Increment(
            step.state, step.dt, step.db, None, now.z, self.z_end, rise, change, now.martingale
        )
        return measure.shortfall(increment, self.fit.dynamics.is_simulated)

    def missed(self) -> Array:
        """Of all that the path itself will bring; less the martingales, if they serve as controls."""
        is_controlled = self.fit.basis.settings.joint
        return self.step.missed + (self.left() if is_controlled else self.step.target - self.now.fitted[0])

    def slice(self, is_settled: bool, draws_knots: bool) -> Slice:
        step = self.step
        missed = 0.0
        if self.fit.follows_outcomes:
            _, f_y = self.fit.driver.with_slopes(step.state, self.now.y, self.now.z, 1)
            missed = self.missed() * (1 + step.dt * f_y)
        accrued = 0.0 if is_settled else self.accrued
        bending = self._bending() if draws_knots else None
        return Slice(step.base, self.now, accrued, bending, step.reading.values[0], missed)
