"""An equation on a grid, as the parts that the Bellman step joins. `assembly.assemble` makes one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from ..arrays import Array
from ..paths.dynamics import Dynamics
from ..paths.grid import TimeGrid
from ..paths.state import State
from ..problem.driver import Driver
from ..problem.model import Equation
from .condition import Condition
from .conditions.stop import Exercise
from .controls import Control, Holding
from .estimate import Estimate, Estimator
from .outcome import Outcome


@dataclass(frozen=True, eq=False)
class Model:
    dynamics: Dynamics
    driver: Driver
    """With the risk measure."""
    terminal: Callable[[State], Estimate]
    conditions: Sequence[Sequence[Condition]]
    """For each time of the grid, in the order in which they happen."""
    events: Sequence[Sequence[Condition]]
    """The same for a contract that nobody stops on arrival."""
    controls: Sequence[Control]
    exercise: Exercise
    """The obstacle and the ceiling of the whole, which may be none."""
    holding: Holding | None
    """The one of the controls that is a hedge."""
    cash_driver: Driver
    """What is paid over time and how it is discounted, whatever a hedge has made of `driver`."""

    @property
    def equation(self) -> Equation:
        return self.dynamics.equation

    @property
    def grid(self) -> TimeGrid:
        return self.dynamics.grid

    @property
    def is_exact(self) -> bool:
        """Whether the mean of the residuals is the whole error of Y0, and not just its first order."""
        return self.driver.is_exact and all(control.is_exact for control in self.controls)

    def estimate(self, at: Estimator, k: int, state: State) -> Estimate:
        """The value function at any time up to T."""
        return at(k, state) if k < self.grid.steps else self.terminal(state)

    def reported(self, k: int, state: State, continuation: Array) -> Array:
        """Y after the events of time k, given the continuation value there."""
        return self.exercise.clipped(state, continuation) if self.exercise.holds_after(k) else continuation

    def gains_in_driver(self, start: Outcome, end: Outcome) -> Any:
        return sum(control.gains_in_driver(start, end) for control in self.controls)
