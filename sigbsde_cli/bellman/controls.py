"""What is chosen for the length of a step: the value of an uncertain parameter, or the holding of a hedge."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array, spread
from ..formula.program import Program, zero_where_undefined
from ..paths.dynamics import Transition
from ..paths.state import Payments, State
from ..problem.model import Equation
from .estimate import Estimate
from .outcome import Outcome


class Control:
    """The choice itself is made at the step's start. A control says what that adds over the step."""

    is_exact = True
    """Whether the residuals of validation paths show all of the error that it brings."""

    def charged(self, transition: Transition) -> Transition:
        """With what it pays on the way."""
        return transition

    def improved(self, values: Array, transition: Transition, outcome: Outcome) -> Array:
        """The step's values, with what a choice that could change within the step would add."""
        return values

    def carried(self, following: Estimate | None) -> Estimate | None:
        """The estimate at a step's end, if its Z is that of what was chosen for the step."""
        return following

    def gains_in_driver(self, start: Outcome, end: Outcome) -> Any:
        """Cash that it gains over a step, but that Y holds through the driver."""
        return 0.0


class UncertainParameters(Control):
    """A step holds them fixed, where the worst case would turn at once.

    What that misses grows from 0 to the regret at the step's end, so the trapezoidal rule adds half of it.
    """

    def improved(self, values: Array, transition: Transition, outcome: Outcome) -> Array:
        regret = outcome.estimate.regret
        if transition.start is None or not np.ndim(regret):
            return values
        dt = transition.end.t - transition.start.t
        return values + (dt / 2) * (1 - outcome.stops) * regret

    def carried(self, following: Estimate | None) -> None:
        """The next step's Z is that of other values."""


class Holding(Control):
    """The units of a hedge's instruments. Arrays are [instrument, path]."""

    def __init__(self, equation: Equation) -> None:
        assert equation.hedge
        self.hedge = equation.hedge
        self._paths = equation.paths
        self._prices = Program([own.price for own in self.hedge.instruments])

    @abstractmethod
    def held(self, state: State, estimate: Estimate) -> Array:
        """For the step from this state."""

    def prices(self, state: State) -> Array:
        return self._rows(self._prices(state), state)

    def gains(self, held: Array, start: State, end: State) -> Array:
        """[path]. `end` may hold several outcomes for each path."""
        later = self.prices(end).reshape(len(held), -1, held.shape[1])
        return np.einsum("im,iom->om", held, later - self.prices(start)[:, None]).ravel()

    def _rows(self, values: list[Any], state: State) -> Array:
        return zero_where_undefined(np.array([spread(x, self._paths(state)) for x in values]))


class DatedHolding(Holding):
    """It is a part of the state, which `Rebalance` moves on its dates."""

    is_exact = False

    def held(self, state: State, estimate: Estimate | None = None) -> Array:
        return self._rows([state[own.held.value] for own in self.hedge.instruments], state)

    def charged(self, transition: Transition) -> Transition:
        start = transition.start
        end = transition.end
        if start is None:
            return transition
        losses = Payments(-self.gains(self.held(start), start, end), {})
        return transition._replace(end=end.but(paid=end.paid.plus(losses)))


class ContinuousHolding(Holding):
    """It is a formula of Z, and the driver is already that of the best one."""

    @cached_property
    def _held(self) -> Program:
        return Program(self.hedge.holdings)

    def held(self, state: State, estimate: Estimate) -> Array:
        z = estimate.z[0] if len(estimate.z) == 1 else estimate.z
        return self._rows(self._held({**state, "y": estimate.y, "z": z}), state)

    def gains_in_driver(self, start: Outcome, end: Outcome) -> Any:
        """As if it traded once a step."""
        return self.gains(self.held(start.state, start.estimate), start.state, end.before)
