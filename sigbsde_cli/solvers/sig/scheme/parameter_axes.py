"""The values of each uncertain parameter that the search for the worst case tries."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ....arrays import Array, spread, squared
from ....formula.expr import apply, const, total
from ....paths.exposures import Exposures
from ....paths.state import State
from ....problem.driver import Driver
from ....problem.model import Equation
from ....problem.terms import UncertainParameter
from ... import sizing

_FEW = 3  # values, where the effect of a parameter is a parabola
_MORE_STEPS = 9  # else: those for which the step is taken
_MANY = 33  # and those for which the driver is read
_BENT = 1e-3  # of its range, what a parabola may miss of that effect
_PROBED_STATES = 16
_PROBED_VALUES = 7


class ParameterAxis(NamedTuple):
    """One component of an uncertain parameter."""

    parameter: UncertainParameter
    row: int
    tried: int = 0
    """How many values."""
    stepped: int = 0
    """For how many of them the step is taken; 0 if the dynamics do not read it."""

    @property
    def name(self) -> str:
        return self.parameter.name

    @property
    def low(self) -> float:
        return self.parameter.low[self.row]

    @property
    def high(self) -> float:
        return self.parameter.high[self.row]

    def across(self, state: State, count: int) -> Iterator[State]:
        """The state with this component at so many even values, from its low bound to its high one."""
        for share in np.linspace(0, 1, count):
            values = state[self.name].copy()
            np.atleast_2d(values)[self.row] = self.low + share * (self.high - self.low)
            yield state | {self.name: values}


@lru_cache(maxsize=4)
def axes_of(equation: Equation) -> tuple[ParameterAxis, ...]:
    """How many values each needs is measured: on the drift, the variance and the driver, at some states."""
    pilot = sizing.pilot_paths(equation)
    state = pilot[len(pilot) // 2].select(slice(_PROBED_STATES))
    rng = np.random.default_rng(0)
    driver = Driver(equation)
    processes = equation.processes
    blend = total(
        apply("sum", const(rng.uniform(0.5, 1, x.variable.size or None)) * x.variable) for x in processes
    )
    exposures = Exposures(equation, [blend], [total(apply("sum", x.drift.expr) for x in processes)])
    y = rng.normal(size=_PROBED_STATES)
    moving = {name for process in processes for f in process.coefficients for name in f.expr.names}

    def effects(moved: State) -> Array:
        (_, drift), (z,) = exposures(moved)
        f = driver(moved, y, y * z if z.any() else np.ones_like(z))
        return np.array([spread(x, _PROBED_STATES) for x in (drift, squared(z), f)])

    def sized(axis: ParameterAxis) -> ParameterAxis:
        values = np.array([effects(moved) for moved in axis.across(state, _PROBED_VALUES)])
        allowed = _BENT * np.ptp(values, axis=0) + 1e-12 * np.abs(values[0])
        is_bent = np.abs(np.diff(values, 3, axis=0)).max(axis=0) > allowed
        stepped = _MORE_STEPS if is_bent[:2].any() else _FEW
        return axis._replace(
            tried=_MANY if is_bent.any() else _FEW, stepped=stepped if axis.name in moving else 0
        )

    return tuple(
        sized(ParameterAxis(parameter, row))
        for parameter in equation.uncertain_parameters
        for row in np.flatnonzero(parameter.high > parameter.low).tolist()
    )
