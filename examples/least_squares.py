"""Plain least-squares Monte Carlo, as a solver of one's own.

sigbsde run problem=entropic solver=examples/least_squares.py solver.degree=4
"""

from typing import Any

import numpy as np

DEFAULTS = {"M": 8192, "N": 50, "degree": 3}


def basis(paths: Any, k: int, degree: int) -> np.ndarray:
    """1, and the powers of each state and path functional at step k, as [path, column]."""
    x = np.column_stack([values[:, k] for values in (paths.state | paths.past).values()])
    x = x[:, np.ptp(x, axis=0) > 0]
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    return np.column_stack([np.ones(len(x)), *(x**power for power in range(1, degree + 1))])


def solve(paths: Any, seed: int, M: int, N: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    y, z = np.empty((M, N + 1)), np.empty(paths.dB.shape)
    y[:, N] = paths.terminal
    for k in reversed(range(N + 1)):
        if k < N:
            dt, columns = paths.t[k + 1] - paths.t[k], basis(paths, k, degree)
            mean = columns @ np.linalg.lstsq(columns, y[:, k + 1])[0]
            # Z = E[Y'·ΔB]/Δt. Taking the mean out of Y' first leaves less noise.
            products = (y[:, k + 1] - mean)[:, None] * paths.dB[:, k] / dt
            z[:, k] = columns @ np.linalg.lstsq(columns, products)[0]
            y[:, k] = mean + paths.driver(k, mean, z[:, k]) * dt
        if (floor := paths.obstacle(k)) is not None:
            y[:, k] = np.maximum(y[:, k], floor)
    return y, z
