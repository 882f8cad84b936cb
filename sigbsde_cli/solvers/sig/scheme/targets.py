"""The targets of one backward step, on one block of training paths."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from ....arrays import Array, spread
from ....bellman.arrival import Ending
from ....bellman.estimate import Estimate
from ....bellman.rules import Rules
from ....paths.simulated import SimulatedDynamics
from ....paths.state import State
from ..regression.basis import Block
from ..regression.frame import Reading
from .value_function import SigValueFunction


@dataclass(frozen=True, eq=False)
class Slice:
    """A block of training paths at one time, with the value function on it. Arrays are [path]."""

    state: State
    estimate: Estimate
    accrued: Array | float = 0.0
    """What the step from here left out of its targets."""
    bending: Array | None = None
    """How far from linear that step was. It draws the knots."""
    primary: Array | None = None
    """The primary regression variable. There is none at T."""
    later_residuals: Array | float = 0.0
    """What the path's own outcome adds to the estimate, for Longstaff-Schwartz targets."""


class TrainingStep(NamedTuple):
    """A block of training paths from time k to the later one, which is solved."""

    state: State
    noise: Array
    later: Slice


@dataclass(frozen=True, eq=False)
class Targets:
    """With an inventory, arrays [path] repeat each training path for every level."""

    values: Array
    """Y' + f'·Δt/2, where Y' holds the step's jumps and the conditions at its end."""
    sample: TrainingStep
    state: State
    db: Array
    dt: float
    reading: Reading
    step: Ending
    following: Estimate | None
    f_end: Any
    bending: Array | None
    later_residuals: Array | float

    def resampled(self, value_function: SigValueFunction, k: int, noise: Array) -> Self:
        """An inner sample: from the same state, on other noise."""
        step = value_function.rules.ending(value_function.at, k, self.state, noise)
        (f_end,) = step.driven(value_function.driver)
        values = self.values + (step.value - self.step.value) + self.dt / 2 * (f_end - self.f_end)
        following = _following(value_function.rules, step)
        return replace(
            self, values=values, db=noise[: len(self.db)], step=step, following=following, f_end=f_end
        )

    def over_levels(self, values: Any) -> Any:
        """The mean over the levels of the inventory."""
        if self.state.base is None or not np.ndim(values):
            return values
        return values.reshape(self.reading.values.shape[1], -1).mean(axis=1)

    @property
    def block(self) -> Block:
        values = self.over_levels(self.values)
        residuals = self.over_levels(self.later_residuals)
        return Block(self.sample.state, self.reading, values, residuals, self.bending)


def form_targets(value_function: SigValueFunction, k: int, sample: TrainingStep) -> Targets:
    rules = value_function.rules
    later = sample.later
    dt = rules.grid.lengths[k]
    state = rules.dynamics.at_every_level(k, sample.state)
    step, db = _training_step(value_function, k, sample, state)
    (f_end,) = step.driven(rules.driver)
    return Targets(
        values=spread(step.value + dt / 2 * f_end + later.accrued, len(step.value)),
        sample=sample,
        state=state,
        db=db,
        dt=dt,
        reading=value_function.basis.read(k, sample.state),
        step=step,
        following=_following(rules, step) if rules.equation.has_controlled_state else later.estimate,
        f_end=f_end,
        bending=later.bending,
        later_residuals=_later_residuals(rules, k, step, later),
    )


def _training_step(
    value_function: SigValueFunction, k: int, sample: TrainingStep, state: State
) -> tuple[Ending, Array]:
    base, noise, later = sample
    rules = value_function.rules
    dynamics = rules.dynamics
    at = value_function.at
    if state.base:
        noise = np.repeat(noise, rules.equation.paths(state) // rules.equation.paths(base), axis=1)
    uncertain = {own.name for own in rules.equation.uncertain_parameters}
    coefficients = (f for process in rules.equation.processes for f in process.coefficients)
    is_retaken = dynamics.is_retaken(k, base) or any(f.expr.names & uncertain for f in coefficients)
    if is_retaken and (dynamics.is_forked(k) or not state.base):
        step = rules.ending(at, k, state, noise)
    elif is_retaken:
        assert isinstance(dynamics, SimulatedDynamics)
        step = rules.ending_at_every_level(at, k, state, dynamics.advance(k, base, sample.noise))
    elif rules.equation.has_controlled_state and later.state.before:
        step = rules.ending_at_every_level(at, k, state, later.state)
    else:
        step = rules.plain_ending(k, state, dynamics.at_every_level(k + 1, later.state), later.estimate, at)
    return step, noise[: rules.equation.noise]


def _following(rules: Rules, step: Ending) -> Estimate | None:
    return step.arrival.estimate if step.chances is None and not rules.equation.uncertain_parameters else None


def _later_residuals(rules: Rules, k: int, step: Ending, later: Slice) -> Array | float:
    """Of each path at the level that it is taken to, unless it stops."""
    residuals = later.later_residuals
    if not np.ndim(residuals):
        return 0.0
    if step.arrival.state.base:
        residuals = np.take(residuals, rules.dynamics.places(k + 1, step.arrival.state))
    return residuals * (1 - step.arrival.stops)
