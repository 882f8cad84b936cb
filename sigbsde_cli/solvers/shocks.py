"""The noise terms of the joint regression: 1, the step's shocks u, and their products less their means.

With few Brownian motions the shocks are ΔB/√Δt. With many, they are the martingale increments of a few
indices. Either way each term but the first has conditional mean 0, so it takes noise out without bias.
"""

import itertools
from functools import cache

import numpy as np

from ..arrays import Array, Point
from ..problem.calculus import gradient, sum_over
from ..problem.expr import Expr, is_zero
from ..problem.model import Equation
from ..problem.program import Program, zero_where_undefined


@cache
def products(shocks: int) -> list[tuple[int, int]]:
    return list(itertools.combinations_with_replacement(range(shocks), 2))


def noise_terms(u: Array, covariance: Array | None) -> Array:
    """[term, path]. No covariance means that the shocks are independent standard normals."""
    terms = np.empty((1 + len(u) + len(products(len(u))), u.shape[1]))
    terms[0], terms[1 : 1 + len(u)] = 1, u
    for term, (i, j) in zip(terms[1 + len(u) :], products(len(u)), strict=True):
        np.multiply(u[i], u[j], out=term)
        term -= float(i == j) if covariance is None else covariance[i, j]
    return terms


def slopes_after(fitted: Array, u: Array) -> Array:
    """The derivative of fitted · noise_terms(u) in each shock."""
    slopes = fitted[1 : 1 + len(u)].copy()
    for term, (i, j) in zip(fitted[1 + len(u) :], products(len(u)), strict=True):
        slopes[i] += term * u[j]
        slopes[j] += term * u[i]
    return slopes


class Exposures:
    """σᵀ∇ of each index: how it moves with each Brownian motion."""

    def __init__(self, equation: Equation, indices: tuple[Expr, ...], also: Expr) -> None:
        self._equation, self._count = equation, len(indices)
        parts: dict[tuple[int, range], Expr] = {}
        for (j, index), state in itertools.product(enumerate(indices), equation.states):
            slope = gradient(index, state.variable)
            for on, sigma in state.diffusion.items():
                part = slope * sigma.expr
                if not is_zero(part):
                    part = part if len(on) > 1 else sum_over(part, state.variable.size)
                    parts[j, on] = parts[j, on] + part if (j, on) in parts else part
        self._places = list(parts)
        self._program = Program([*indices, also, *parts.values()])

    def __call__(self, point: Point) -> tuple[list[Array], Array]:
        """The values of the indices and of `also`, which share their work, and [index, noise, path]."""
        values = self._program(point)
        exposures = np.zeros((self._count, self._equation.noise, self._equation.paths(point)))
        for (j, on), value in zip(self._places, values[self._count + 1 :], strict=True):
            exposures[j, on.start : on.stop] = value
        return values[: self._count + 1], zero_where_undefined(exposures)
