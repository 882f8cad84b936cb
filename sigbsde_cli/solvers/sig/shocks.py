"""The noise terms of the joint regression: 1, the step's shocks u, and their products less their means.

With few Brownian motions the shocks are ΔB/√Δt. With many, they are the martingale increments of a few
indices. Either way each term but the first has conditional mean 0, so it takes noise out without bias.
"""

import itertools
from functools import cache

import numpy as np

from ...arrays import Array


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
