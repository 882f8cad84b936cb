"""The worst values of the uncertain params, over one step.

Each param in turn takes a few values across its bounds, the others staying as they were a step later. The
step is taken for each on the same noise and on its mirror image, and what Y gains by it is regressed. So the
work grows with the number of params and not with their corners. A parabola finds a worst value within.
"""

from collections.abc import Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from ....arrays import Array, Variables, spread, squared
from ....bellman.rules import Estimator, Rules
from ....formula.expr import apply, const, total
from ....paths.exposures import Exposures
from ....paths.state import State
from ....problem.driver import Driver
from ....problem.model import Equation
from ....problem.terms import UncertainParameter
from ... import sizing

_FEW = 3  # values, where the effect of a param is a parabola
_MORE_STEPS = 9
_MANY = 33  # else: those for which the step is taken, and those for which the driver is read
_BENT = 1e-3  # of its range, what a parabola may miss of that effect


class Dial(NamedTuple):
    """One component of an uncertain param."""

    of: UncertainParameter
    row: int
    tried: int  # how many values
    stepped: int  # for how many of them the step is taken; 0 if the states' dynamics do not read it

    def turned(self, state: State, share: Array | float) -> State:
        """To this share of the way from its low bound to its high one."""
        values = state[self.of.name].copy()
        np.atleast_2d(values)[self.row] = (
            self.of.low[self.row] + share * (self.of.high - self.of.low)[self.row]
        )
        return state | {self.of.name: values}


@lru_cache(maxsize=4)
def dials_of(equation: Equation) -> list[Dial]:
    """How many values each needs is measured: on the drift, the variance and the driver, at some states."""
    pilot = sizing.pilot_paths(equation)
    rng = np.random.default_rng(0)
    driver = Driver(equation)
    state = pilot[len(pilot) // 2].select(slice(16))
    blend = total(
        apply("sum", const(rng.uniform(0.5, 1, s.variable.size or None)) * s.variable)
        for s in equation.processes
    )
    exposures = Exposures(equation, [blend], [total(apply("sum", s.drift.expr) for s in equation.processes)])
    y = rng.normal(size=16)
    moving = {name for process in equation.processes for f in process.coefficients for name in f.expr.names}

    def effects(state: State) -> Array:
        (_, drift), (z,) = exposures(state)
        return np.array([spread(x, 16) for x in (drift, squared(z), driver(state, y, y * z + (not z.any())))])

    def sized(dial: Dial) -> Dial:
        values = np.array([effects(dial.turned(state, share)) for share in np.linspace(0, 1, 7)])
        is_bent = np.abs(np.diff(values, 3, axis=0)).max(axis=0) > _BENT * np.ptp(
            values, axis=0
        ) + 1e-12 * np.abs(values[0])
        stepped = (_MORE_STEPS if is_bent[:2].any() else _FEW) * (dial.of.name in moving)
        return dial._replace(tried=_MANY if is_bent.any() else _FEW, stepped=stepped)

    return [
        sized(Dial(own, row, 0, 0))
        for own in equation.uncertain_parameters
        for row in np.flatnonzero(own.high > own.low).tolist()
    ]


def gains(
    dials: Sequence[Dial], rules: Rules, at: Estimator, fitted: Estimator, k: int, state: State, noise: Array
) -> Array:
    """[path, value that is tried], from the first of each dial.

    `fitted` is the step's own fit, at the params that a state has.
    """
    mirrored = noise.copy()
    driver = rules.driver
    usual = fitted(k, state)
    mirrored[: rules.equation.noise] *= -1

    def later(dial: Dial, share: float) -> Array:
        up, down = (rules.ending(at, k, dial.turned(state, share), x).value for x in (noise, mirrored))
        return (up + down) / 2

    def driven(dial: Dial, share: float) -> Array:
        turned = dial.turned(state, share)
        z = fitted(k, turned).z if dial.stepped and driver.uses_z else usual.z
        return spread(rules.grid.lengths[k] * driver(turned, usual.y, z), len(usual.y))

    columns = []
    for dial in dials:
        worth = np.array([driven(dial, share) for share in np.linspace(0, 1, dial.tried)])
        if dial.stepped:
            worth += _between(dial.stepped, dial.tried) @ [
                later(dial, x) for x in np.linspace(0, 1, dial.stepped)
            ]
        columns.append((worth[1:] - worth[0]).T)
    return np.ascontiguousarray(np.hstack(columns))


@cache
def _between(known: int, wanted: int) -> Array:
    """[wanted, known]: the weights of a cubic spline through even values."""
    if known == wanted:
        return np.eye(known)
    from scipy.interpolate import CubicSpline

    return CubicSpline(np.linspace(0, 1, known), np.eye(known))(np.linspace(0, 1, wanted))


def worst(dials: Sequence[Dial], fitted: Array, held: Variables) -> tuple[dict[str, Array], Array]:
    """The params at which the fitted gains [value, path] are largest, and what they gain over the `held`."""
    from .peak import peak

    paths = fitted.shape[1]
    first = 0
    found = {dial.of.name: dial.of.between(np.zeros((1, paths))) for dial in dials}
    regret = np.zeros(paths)
    for dial in dials:
        own = dial.of.name
        low = dial.of.low[dial.row]
        high = dial.of.high[dial.row]
        values = np.atleast_2d(found[own])[dial.row]
        values[:] = np.atleast_2d(held[own])[dial.row] if own in held else np.nan
        peak(fitted[first : (first := first + dial.tried - 1)], low, high, values, regret)
    return found, regret
