"""What a fitted step leaves unexplained, path by path.

By the trapezoidal rule the residual is r = Y' - Y + ∫f dt - martingale. That rule fails for a driver
θ‖z‖²/2 + g where θ times the change of Y in a step is not small, as at a jump. For such a driver the exact
condition is E[exp(θ·(Y' - Y + ∫g dt))] = 1, which is used here.
"""

from typing import Any

import numpy as np

from ..arrays import Array
from .fit import Estimate


def squared(z: Array) -> Array:
    return np.einsum("nm,nm->m", z, z)


def exponential_residual(
    here: Estimate, change: Array, z_end: Array, db: Array, theta: Any, dt: float
) -> tuple[Array, Array]:
    """A residual whose mean is 0 for the true Y when ΔB has the drift θ·Z, and the path's growth factor.

    `change` is Y' - Y + ∫f dt by the trapezoidal rule. The fit's terms of second order have mean 0 under
    that drift once they are centred on it, so they take noise out.
    """
    gain = np.expm1(theta * (change + theta * dt / 4 * (squared(here.z) - squared(z_end)) - here.hedge(db)))
    centred = db - theta * dt * here.z
    return gain / theta - (here.martingale(centred) - here.hedge(centred)), 1 + gain


def likelihood(here: Estimate, db: Array, theta: Any, dt: float) -> Array:
    """The weight that gives ΔB the drift θ·Z."""
    return np.exp(theta * (here.hedge(db) - theta * dt / 2 * squared(here.z)))
