"""The value function of `sig`: a frame and coefficients for each step."""

import operator
import threading
from collections.abc import Mapping
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import NamedTuple, Self

import numpy as np

from ....arrays import Array
from ....bellman.estimate import Estimate
from ....bellman.model import Model
from ....bellman.value_function import ValueFunction
from ....paths.state import State
from ....problem.driver import Driver
from ....problem.entropic import capped
from ..regression.basis import Basis
from ..regression.frame import Frame, Reading
from ..regression.joint import Prediction, Regressors, is_mean
from ..regression.stored import StepFit, packed, unpacked

STEEPEST_DRIFT = 1.0
"""Deviations a step. Where a book bends sharply within a step, a larger drift is a poor guide."""


class Stabilisation(NamedTuple):
    """How a fit treats the tails."""

    overdisperses: bool = False
    """Whether some training paths spread wider than the model's."""
    is_truncated: bool = False
    """Whether Y and Z are kept within what each step's targets allow."""
    smoothing: float = 1e-4
    """The least weight of roughness, as a multiple of `ridge`."""
    truncation: Array | None = None
    """The least and the most Y, and the most ‖Z‖."""


class Predictor:
    """Reads the regression of one step at any state."""

    def __init__(self, model: Model, basis: Basis, truncation: Array | None) -> None:
        self.basis = basis
        self.truncation = truncation
        self._levels = model.dynamics.levels
        # The driver that stands between the regression's mean and Y. A baseline holds it already.
        self._driver = Driver(model.equation.without_driver()) if basis.has_baseline else model.driver
        self._last = threading.local()

    def regressors(self, k: int, frame: Frame, reading: Reading, state: State) -> Regressors:
        dt = self.basis.grid.lengths[k]
        levels = self._levels(k)
        if levels is None:
            return Regressors(frame, reading, dt)
        from ..regression.levels import AtEveryLevel, AtOwnLevels  # compiled only for an inventory

        if state.base:
            return AtEveryLevel(frame, reading, dt, levels.count)
        return AtOwnLevels(frame, reading, dt, levels)

    def regressors_at(self, k: int, frame: Frame, state: State) -> Regressors:
        if state.base or self._levels(k) is None:
            return self.regressors(k, frame, self.basis.read(k, state.base or state), state)
        # Options that move only the inventory ask one after another for the same features.
        key = [frame, *(state[x.value] for x in self.basis.equation.coordinates)]
        last = self._last
        if not hasattr(last, "key") or not all(map(operator.is_, key, last.key)):
            last.regressors = self.regressors(k, frame, self.basis.read(k, state), state)
            last.key = key
        return last.regressors

    def predict(self, regressors: Regressors, coefficients: Array, state: State) -> Prediction:
        return regressors.predict(coefficients, self._driver, state, self.truncation)


@dataclass(frozen=True, eq=False)
class SigValueFunction(ValueFunction):
    predictor: Predictor
    steps: Mapping[int, StepFit]

    @property
    def basis(self) -> Basis:
        return self.predictor.basis

    def with_steps(self, steps: Mapping[int, StepFit]) -> Self:
        return replace(self, steps=MappingProxyType(dict(steps)))

    def at(self, k: int, state: State) -> Estimate:
        return self.regressed(k, state)

    def regressed(self, k: int, state: State) -> Estimate:
        """At the uncertain parameters that the state has, if there are any."""
        step = self.steps[k]
        regressors = self.predictor.regressors_at(k, step.frame, state)
        found = self.predictor.predict(regressors, step.coefficients, state)
        if self.basis.is_steep:  # terms of second order would only add noise
            return Estimate(found.y, self.guide(k, found.z))
        return found

    def discounted_means(self, k: int, state: State) -> Array:
        """[level, path]: Y at every level, under a driver that only discounts."""
        from ..regression.levels import means_of_many  # compiled only where it is needed

        frame, coefficients, _ = self.steps[k]
        dt = self.grid.lengths[k]
        regressors = Regressors(frame, self.basis.read(k, state, is_moving=False), dt)
        means = means_of_many(regressors, coefficients.reshape(len(coefficients), -1)[is_mean(frame)])
        if len(frame.span):
            means.clip(*frame.span, out=means)
        _, slope = self.driver.at_rest(state)
        return means / (1 - slope * dt / 2)

    def guide(self, k: int, z: Array) -> Array:
        """The Z by which Girsanov's drift is set."""
        if not self.basis.is_steep:
            return z
        return capped(z, self.driver.measure.aversion, self.grid.lengths[k], STEEPEST_DRIFT)

    def with_later_controls(self, k: int, state: State) -> State:
        """Training paths at time k, with the controls from which policy iteration starts."""
        return state

    @property
    def reads(self) -> set[str]:
        return super().reads | {name for formula in self.basis.variables.formulas for name in formula.names}

    @property
    def columns(self) -> float:
        """How many of the regression's columns are live on a path, in the root mean square over the steps."""
        counts = [step.frame.layout.live_columns for step in self.steps.values()]
        return float(np.sqrt(np.mean(np.square(counts))))

    def primary(self, k: int, state: State) -> tuple[str, Array]:
        if self.equation.dimension == 1:
            return super().primary(k, state)
        first = self.basis.variables.leading[0]
        return self.basis.variables.labels[first], self.basis.read(k, state).values[first]

    def arrays(self) -> dict[str, Array]:
        arrays = packed(self.steps) | self.basis.arrays() | self.dynamics.arrays()
        if self.predictor.truncation is not None:
            arrays["caps"] = self.predictor.truncation
        return arrays

    def restored(self, arrays: Mapping[str, Array]) -> Self:
        """With the steps that `arrays` gave."""
        return self.with_steps(unpacked(arrays))
