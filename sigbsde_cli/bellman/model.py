"""An equation on a grid, as the parts that the Bellman step joins. `assembly.assemble` makes one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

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


class Sides(NamedTuple):
    """The senses of those who decide for the whole contract, by how the duality gap of each is found."""

    stopping: tuple[int, ...] = ()
    """From the residuals of one replay, since nothing but a stop is ever decided."""
    switching: tuple[int, ...] = ()
    """By a search over the ways to decide."""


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
    guide: Callable[[Estimator], Estimator]
    """Gives as much of a value function as the way of a path depends on. That is all of it, or nothing."""
    sides: Sides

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

    def carried(self, following: Estimate | None) -> Estimate | None:
        """See `Control.carried`."""
        for control in self.controls:
            following = control.carried(following)
        return following

    def gains_in_driver(self, start: Outcome, end: Outcome) -> Any:
        return sum(control.gains_in_driver(start, end) for control in self.controls)
