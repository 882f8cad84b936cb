"""The entropic risk of a sold straddle on a Brownian motion, as a problem in Python.

sigbsde run problem=examples/straddle.py
"""

import numpy as np
from scipy.special import ndtr


def exact(t: float, x: np.ndarray, theta: float) -> np.ndarray:
    """log E[exp(θ·|X_1|) | X_t = x] / θ. It only scores the solvers, which never see it."""
    left = np.maximum(1 - t, 1e-30)
    up = np.exp(theta * x) * ndtr((theta * left + x) / np.sqrt(left))
    down = np.exp(-theta * x) * ndtr((theta * left - x) / np.sqrt(left))
    return theta * left / 2 + np.log(up + down) / theta


PROBLEM = {
    "T": 1,
    "params": {"theta": 0.5},
    "state": {"x": {"start": 0, "drift": 0, "diffusion": 1}},
    "terminal": lambda x: np.abs(x),
    "driver": lambda z, theta: theta / 2 * z**2,
    "exact": {"y": exact},
}
