"""The value function: what every solver fits."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..paths.dynamics import Dynamics
from ..paths.grid import TimeGrid
from ..paths.state import State
from ..problem.driver import Driver
from ..problem.model import Equation
from .estimate import Estimate
from .model import Model
from .outcome import Outcome
from .step import Step, at_instant, one_step


@dataclass(frozen=True, eq=False)
class ValueFunction(ABC):
    """Y and Z as functions of the state, at each time of a grid. It is whole and frozen once it is fitted."""

    model: Model

    @abstractmethod
    def at(self, k: int, state: State) -> Estimate:
        """The continuation value and Z of paths that have passed the conditions of time k < N."""

    def y_at(self, k: int, state: State) -> Estimate:
        """For those who need no Z. It may then be 0, where that saves much work."""
        return self.at(k, state)

    @abstractmethod
    def arrays(self) -> dict[str, Array]:
        """All that its solver needs to restore it, beside the equation and the settings."""

    @property
    def equation(self) -> Equation:
        return self.model.equation

    @property
    def grid(self) -> TimeGrid:
        return self.model.grid

    @property
    def dynamics(self) -> Dynamics:
        return self.model.dynamics

    @property
    def driver(self) -> Driver:
        return self.model.driver

    @property
    def reads(self) -> set[str]:
        """The variables that `at` looks at."""
        return {variable.value for variable in self.equation.variables} & self.equation.needed

    def primary(self, k: int, state: State) -> tuple[str, Array]:
        """The name and the values of what Y mostly depends on."""
        first = self.equation.coordinates[0]
        name = f"{first.value}[0]" if first.size else first.value
        return name, np.atleast_2d(state[first.value])[0]

    def today(self) -> tuple[float, Array]:
        """Y0 and Z0, before any correction."""
        outcome = self.at_origin(self.dynamics.origin(1))
        return float(outcome.value[0]), outcome.estimate.z[:, 0]

    def at_origin(self, origin: State) -> Outcome:
        return at_instant(self.model, self.at, 0, origin)

    def step(self, k: int, state: State, noise: Array) -> Step:
        """Step k from this state, on this noise."""
        return one_step(self.model, self.at, self.dynamics.outcomes(k, state, noise))
