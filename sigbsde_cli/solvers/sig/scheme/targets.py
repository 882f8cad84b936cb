"""The targets of one backward step, on one block of training paths."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from ....arrays import Array, spread
from ....bellman.estimate import Estimate
from ....bellman.model import Model
from ....bellman.step import Step, one_step
from ....paths.dynamics import Transition
from ....paths.state import State
from ..regression.basis import Block
from ..regression.frame import Reading
from .value_function import SigValueFunction


@dataclass(frozen=True, eq=False)
class Slice:
    """A block of training paths at one time, with the value function on it. Arrays are [path]."""

    state: State
    estimate: Estimate
    deferred: Array | float = 0.0
    """The part of f·Δt/2 that the step from here left out, since its own Z was not yet known."""
    bending: Array | None = None
    """How far from linear that step was. It draws the knots."""
    primary: Array | None = None
    """The primary regression variable. There is none at T."""
    later_residuals: Array | float = 0.0
    """What the path's own outcome adds to the estimate, for Longstaff-Schwartz targets."""


class TrainingStep(NamedTuple):
    """A block of training paths from time k to the later one, which is solved."""

    state: State
    transition: Transition
    is_retaken: bool
    """Whether the paths did not take the model's own step, or took just one of its outcomes."""
    later: Slice


@dataclass(frozen=True, eq=False)
class Targets:
    """With an inventory, arrays [path] repeat each training path for every level."""

    values: Array
    """Y' + f'·Δt/2 + `Slice.deferred`, where Y' holds the step's jumps and the conditions at its end."""
    sample: TrainingStep
    state: State
    db: Array
    dt: float
    reading: Reading
    step: Step
    following: Estimate | None
    f_end: Any
    bending: Array | None
    later_residuals: Array | float

    def resampled(self, value_function: SigValueFunction, k: int, noise: Array) -> Self:
        """An inner sample: from the same state, on other noise."""
        step = value_function.step(k, self.state, noise)
        (f_end,) = step.driven(value_function.driver)
        values = self.values + (step.value - self.step.value) + self.dt / 2 * (f_end - self.f_end)
        following = _following(value_function.model, step)
        return replace(
            self, values=values, db=noise[: len(self.db)], step=step, following=following, f_end=f_end
        )

    def mean_of_levels(self, values: Any) -> Any:
        """The mean over the levels of the inventory."""
        if self.state.base is None or not np.ndim(values):
            return values
        return values.reshape(self.reading.values.shape[1], -1).mean(axis=1)

    @property
    def block(self) -> Block:
        values = self.mean_of_levels(self.values)
        residuals = self.mean_of_levels(self.later_residuals)
        return Block(self.sample.state, self.reading, values, residuals, self.bending)


def form_targets(value_function: SigValueFunction, k: int, sample: TrainingStep) -> Targets:
    model = value_function.model
    later = sample.later
    dt = model.grid.lengths[k]
    state = model.dynamics.at_every_level(k, sample.state)
    step, db = _training_step(value_function, k, sample, state)
    (f_end,) = step.driven(model.driver)
    return Targets(
        values=spread(step.value + dt / 2 * f_end + later.deferred, len(step.value)),
        sample=sample,
        state=state,
        db=db,
        dt=dt,
        reading=value_function.basis.read(k, sample.state),
        step=step,
        following=_following(model, step),
        f_end=f_end,
        bending=later.bending,
        later_residuals=_later_residuals(model, k, step, later),
    )


def _training_step(
    value_function: SigValueFunction, k: int, sample: TrainingStep, state: State
) -> tuple[Step, Array]:
    """The Bellman step from `state`, which is the sample's at every level, and its increments ΔB."""
    model = value_function.model
    dynamics = model.dynamics
    equation = model.equation
    transition = sample.transition
    levels = equation.paths(state) // equation.paths(sample.state)
    noise = np.repeat(transition.noise, levels, axis=1) if state.base else transition.noise
    known = None
    if dynamics.is_forked(k):
        return one_step(model, value_function.at, dynamics.outcomes(k, state, noise)), noise[: equation.noise]
    if sample.is_retaken:
        end = dynamics.outcomes(k, sample.state, transition.noise).end
    else:
        end = transition.end | {
            own.name: sample.later.state[own.name] for own in equation.uncertain_parameters
        }
        if k + 1 not in model.grid.events or not equation.has_controlled_state:
            known = sample.later.estimate  # these very paths went on from there
    transition = Transition(k + 1, state, dynamics.at_every_level(k, end), noise)
    return one_step(model, value_function.at, transition, known), noise[: equation.noise]


def _following(model: Model, step: Step) -> Estimate | None:
    return model.carried(step.outcome.estimate if step.chances is None else None)


def _later_residuals(model: Model, k: int, step: Step, later: Slice) -> Array | float:
    """Of each path at the level that it is taken to, unless it stops."""
    residuals = later.later_residuals
    if not np.ndim(residuals):
        return 0.0
    if step.outcome.state.base:
        residuals = np.take(residuals, model.dynamics.places(k + 1, step.outcome.state))
    return residuals * (1 - step.outcome.stops)
