"""All that is special about an entropic driver, θ‖z‖²/2 + g with g linear in z.

The trapezoidal rule fails for it where θ times the change of Y in a step is not small, as at a jump. But it
has an exact one-step condition, E[exp(θ·(Y' - Y + ∫g dt))] = 1, which holds for any law of the step.
"""

import math
from typing import Any

import numpy as np

from ..arrays import Array, Point
from ..formula.calculus import affine, gradient, sum_over
from ..formula.expr import ZERO, Expr, item, ordered
from ..formula.operations import COMPARISONS
from ..formula.program import Program

_KINKED = ("max", "min", "amax", "amin", "abs", "sign", "floor", "where", *COMPARISONS)


def quadratic_part(driver: Expr, slope: Expr, z: Expr) -> Expr:
    """θ(t, x), if a driver with this slope in z is entropic; else 0."""
    if any(node.op in _KINKED and "z" in node.names for node in ordered([driver])):
        return ZERO
    if (line := affine(slope, z)) and not line[1].size and "y" not in line[1].names:
        return line[1]  # which saves a derivative for each component
    second = {item(gradient(item(slope, j), z), j) for j in range(max(z.size, 1))}
    across = gradient(sum_over(slope, z.size), z)  # the same, unless components mix
    is_plain = second == {item(across, j) for j in range(max(z.size, 1))} and len(second) == 1
    return second.pop() if is_plain and not across.names & {"y", "z"} else ZERO


def squared(z: Array) -> Array:
    return np.einsum("nm,nm->m", z, z)


class Entropic:
    def __init__(self, theta: Expr, charges_jumps: bool) -> None:
        self._theta, self.charges_jumps = Program([theta]), charges_jumps
        self.constant: float = theta.value if theta.op == "const" else 0.0

    def theta(self, point: Point) -> Any:
        """Never quite 0."""
        return self.constant or self._theta(point)[0] + 1e-100

    @staticmethod
    def exponent(theta: Any, change: Array, z: Array, z_end: Array, dt: float) -> Array:
        """θ·(Y' - Y + ∫g dt), from a `change` that holds all of ∫f dt by the trapezoidal rule."""
        return theta * (change - theta * dt / 4 * (squared(z) + squared(z_end)))

    @staticmethod
    def tilt(theta: Any, z: Array, db: Array, dt: float) -> Array:
        """The logarithm of the weight that gives a normal ΔB the drift θ·Z."""
        return theta * (np.einsum("nm,nm->m", z, db) - theta * dt / 2 * squared(z))

    @staticmethod
    def mix(theta: Any, values: Array, chances: Array) -> tuple[Array, Array]:
        """The risk of outcomes [outcome, path] with these chances, and the chances tilted by it."""
        exponents = np.where(chances > 0, theta * (values - values[0]), -np.inf)
        peak = exponents.max(axis=0)
        gains = chances * np.expm1(exponents - peak)  # as a difference from 1, since θ may be tiny
        tilted = chances * np.exp(exponents - peak)
        mass = tilted.sum(axis=0)
        logarithm = np.where(mass > 0.5, np.log1p(np.maximum(gains.sum(axis=0), -0.6)), np.log(mass))
        return values[0] + (peak + logarithm) / theta, tilted / mass

    @staticmethod
    def steepest(theta: float, dt: float) -> float:
        """The ‖Z‖ at which the drift θ·Z moves a path by one deviation a step. Beyond it no fit is stable."""
        return 1 / (abs(theta) * dt**0.5)

    def shift(self, mean: float, noise: float) -> tuple[float, float]:
        """What a mean of weighted residuals, which move exp(θ·Y0), adds to Y0, and its standard error."""
        if not self.constant:
            return mean, noise
        growth = max(1 + self.constant * mean, 1e-300)
        return math.log(growth) / self.constant, noise / growth
