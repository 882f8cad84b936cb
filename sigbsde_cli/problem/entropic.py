"""All that is special about an entropic driver, θ‖z‖²/2 + g with g linear in z.

The trapezoidal rule fails for it where θ times the change of Y in a step is not small, as at a jump. But it
has an exact one-step condition, E[exp(θ·(Y' - C + ∫g dt))] = 1, which holds for any law of the step. C is the
continuation value at its start.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..arrays import Array, Variables, dot, squared
from ..errors import InputError
from ..formula.calculus import affine, gradient, sum_over
from ..formula.expr import ZERO, Expr, apply, is_zero, item, ordered
from ..formula.operations import COMPARISONS
from ..formula.program import Program
from .measure import MAX_DRIFT, Increment, Measure, Residual

_KINKED = ("max", "min", "amax", "amin", "abs", "sign", "floor", "where", *COMPARISONS)
OUTLIER = 30  # the most that one path may say in a Newton step, times θ
_ROUGH = (1e-5, 2e-3)  # θ² times the variance that a regression leaves, from which each Newton step is taken


def _quadratic_part(driver: Expr, z: Expr) -> Expr:
    """θ(t, x), if a driver with this slope in z is entropic; else 0."""
    if any(node.op in _KINKED and "z" in node.names for node in ordered([driver])):
        return ZERO
    slope = gradient(driver, z)
    if (line := affine(slope, z)) and not line[1].size and "y" not in line[1].names:
        return line[1]  # which saves a derivative for each component
    second = {item(gradient(item(slope, j), z), j) for j in range(max(z.size, 1))}
    across = gradient(sum_over(slope, z.size), z)  # the same, unless components mix
    is_plain = second == {item(across, j) for j in range(max(z.size, 1))} and len(second) == 1
    return second.pop() if is_plain and not across.names & {"y", "z"} else ZERO


def measure_of(driver: Expr, z: Expr) -> Measure:
    """For a driver that the file spells out."""
    return Quadratic((_quadratic_part(driver, z),)).checked() if "z" in driver.names else Measure()


def log_likelihood(theta: Any, z: Array, db: Array, dt: float) -> Array:
    """Of a normal ΔB with the drift θ·Z, against one without."""
    return theta * (dot(z, db) - theta * dt / 2 * squared(z))


def capped(z: Array, theta: Any, dt: float, most: float = MAX_DRIFT) -> Array:
    """Z, so that θ·Z is a drift of at most this many deviations a step. The weights are exact for any."""
    size = theta**2 * dt * squared(z)
    return z if size.max() <= most**2 else z / np.maximum(np.sqrt(size) / most, 1)


def _bounded(gain: Array) -> Array:
    return np.nan_to_num(gain).clip(-OUTLIER, OUTLIER)


class Quadratic(Measure):
    """A driver whose part of second order in z is θ‖z‖²/2."""

    arity = 1
    is_exact = True

    def checked(self) -> Measure:
        return Measure() if is_zero(self.arguments[0]) else self

    def scaled(self, scale: float) -> Self:
        return self.mapped(lambda theta: scale * theta)

    @property
    def aversion(self) -> float:
        return self.arguments[0].value if self.arguments[0].op == "const" else 0.0

    @cached_property
    def _theta(self) -> Program:
        return Program(self.arguments)

    def theta(self, point: Variables) -> Any:
        """Never quite 0."""
        return self.aversion or self._theta(point)[0] + 1e-100

    def kept_by_a_hedge(
        self,
        prices: list[Expr],
        slopes: list[Expr],
        z_orthogonal: Expr,
        is_bent: bool,
        at_the_start: Callable[[Expr], Array],
    ) -> list[Expr]:
        if (at_the_start(self.arguments[0]) <= 0).any():
            raise InputError("hedge: it gains without bound, since the measure rewards risk.")
        return [-(price + slope) / self.arguments[0] for price, slope in zip(prices, slopes, strict=True)]

    def drift(self, point: Variables, z: Array, f_z: Any, dt: float) -> Array:
        theta = self.theta(point)
        return super().drift(point, z, f_z + theta * (capped(z, theta, dt) - z), dt)

    @staticmethod
    def _exponent(theta: Any, step: Increment) -> Array:
        """θ·(Y' - C + ∫g dt)"""
        return theta * (step.change - theta * step.dt / 4 * (squared(step.z) + squared(step.z_end)))

    def residual(self, step: Increment) -> Residual:
        """The fit's terms of second order, centred on the drift, have mean 0 and take noise out."""
        theta = self.theta(step.point)
        z = capped(step.z, theta, step.dt)
        gain = np.expm1(self._exponent(theta, step) - log_likelihood(theta, z, step.db, step.dt))
        centred = step.db - theta * step.dt * z
        value = gain / theta - (step.martingale(centred) - dot(step.z, centred))
        return Residual(value, value, 1 + gain if self.aversion else 1.0)

    def weighted_residual(self, step: Increment) -> Residual:
        gain = np.expm1(self._exponent(theta := self.theta(step.point), step))
        return Residual(gain / theta, gain / theta - step.martingale(step.db), 1 + gain)

    def shift(self, mean: float, noise: float) -> tuple[float, float]:
        """The residuals move exp(θ·Y0)."""
        growth = max(1 + self.aversion * mean, 1e-300)
        return math.log(growth) / self.aversion if self.aversion else mean, noise / growth

    def newton_steps(self, point: Variables, residual_variance: Callable[[], float]) -> int:
        roughness = float(np.mean(self.theta(point) ** 2)) * residual_variance()
        return sum(roughness > least for least in _ROUGH)

    def weighted_newton_residual(self, step: Increment) -> Array:
        theta = self.theta(step.point)
        return _bounded(theta * self.weighted_residual(step).value) / theta

    def newton_residual(self, step: Increment) -> Array:
        theta = self.theta(step.point)
        weight = np.exp(log_likelihood(theta, capped(step.z, theta, step.dt), step.db, step.dt))
        # Where the drift θ·Z moves a path by several deviations, the few paths that land there tell
        # nothing. The power makes the cut sharp, at about one and a half.
        trust = 1 / (1 + (theta**2 * step.dt * squared(step.z) / 2) ** 4)
        return trust * _bounded(theta * self.residual(step).value * weight) / theta


class Entropic(Quadratic):
    """`entropic(θ)`: log E[exp(θ·loss)] / θ, for jumps too. A normal loss has mean + θ·variance/2."""

    charges_jumps = True

    def driver(self, y: Expr, z: Expr) -> Expr:
        return self.arguments[0] / 2 * apply("sum", z**2)

    def hedged(self) -> Measure:
        return _OfJumps(self.arguments)

    def mix(self, point: Variables, values: Array, chances: Array) -> tuple[Array, Array]:
        theta = self.theta(point)
        exponents = np.where(chances > 0, theta * (values - values[0]), -np.inf)
        peak = exponents.max(axis=0)
        gains = chances * np.expm1(exponents - peak)  # as a difference from 1, since θ may be tiny
        weighted = chances * np.exp(exponents - peak)
        mass = weighted.sum(axis=0)
        logarithm = np.where(mass > 0.5, np.log1p(np.maximum(gains.sum(axis=0), -0.6)), np.log(mass))
        return values[0] + (peak + logarithm) / theta, weighted / mass


class _OfJumps(Measure):
    """Entropic for jumps alone. Its driver is any."""

    arity = 1
    charges_jumps = True

    def scaled(self, scale: float) -> Self:
        return self.mapped(lambda theta: scale * theta)

    def mix(self, point: Variables, values: Array, chances: Array) -> tuple[Array, Array]:
        return Entropic(self.arguments).mix(point, values, chances)
