"""Means over a normal law, and its steps on a lattice."""

from math import log, sqrt

import numpy as np
from scipy import stats
from scipy.special import ndtr

from sigbsde_cli.arrays import Array

U = np.linspace(-12, 12, 2_400_001)


def normal_mean(values: Array, count: int = 1) -> float:
    """Of a function, given on U, of the largest of `count` standard normals."""
    return float(np.trapezoid(values * count * stats.norm.pdf(U) * ndtr(U) ** (count - 1), U))


def cole_hopf(theta: float, loss: Array, count: int = 1) -> float:
    """The Cole-Hopf transform."""
    return log(normal_mean(np.exp(theta * loss), count)) / theta


def stock(start: float, drift: float, sigma: float, horizon: float) -> Array:
    return start * np.exp((drift - sigma**2 / 2) * horizon + sigma * sqrt(horizon) * U)


def lattice_step(h: float, mean: float, deviation: float) -> Array:
    """A normal law on a lattice of spacing h, centred on its middle entry."""
    reach = int((abs(mean) + 9 * deviation) / h)
    return h * stats.norm.pdf(h * np.arange(-reach, reach + 1), mean, deviation)
