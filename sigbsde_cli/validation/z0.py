"""A 95% bound on the error of Z0, from the first step of the paths that correct Y0."""

import numpy as np

from ..arrays import Array
from .confidence import NORMAL_95
from .tallies import PathTotals

_ROUGH = 1.5  # Z may go as √t, and the first step's mean is then off by 1.4 times its change to the next


def z0_error(residuals: Array, first: PathTotals) -> Array:
    """[noise]. What the fit misses of Z over the first step is the residuals' covariance with its noise.

    To that comes how far Z at time 0 may lie from its mean over that step.
    """
    paths = first.weight.size
    products = (residuals[:paths] - residuals[:paths].mean()) * first.first_noise
    missed = np.abs(products.mean(axis=-1)) + NORMAL_95 * products.std(axis=-1) / paths**0.5
    return missed + _ROUGH * np.abs(np.average(first.first_change, axis=-1, weights=first.weight))
