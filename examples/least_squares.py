"""Plain least-squares Monte Carlo, as a solver of one's own.

sigbsde run problem=entropic solver=examples/least_squares.py solver.degree=4
"""

from collections.abc import Callable
from typing import Any

import numpy as np

DEFAULTS = {"M": 8192, "N": 50, "degree": 3}


def fit(paths: Any, seed: int, M: int, N: int, degree: int) -> Callable[[Any], Any]:
    def inputs(some: Any, k: int) -> np.ndarray:
        return np.column_stack([values[:, k] for values in (some.state | some.past).values()])

    def basis(some: Any, k: int) -> np.ndarray:
        """1, and the powers of each state and path functional, scaled as on the training paths."""
        seen = inputs(paths, k)
        x = (inputs(some, k) - seen.mean(axis=0)) / np.where(np.ptp(seen, axis=0), seen.std(axis=0), np.inf)
        return np.column_stack([np.ones(len(x)), *(x**power for power in range(1, degree + 1))])

    def step(some: Any, k: int) -> tuple[np.ndarray, np.ndarray]:
        mean, z = (basis(some, k) @ own for own in weights[k])
        y = mean + some.driver(k, mean, z) * (some.t[k + 1] - some.t[k])
        return exercised(some, k, y), z

    def exercised(some: Any, k: int, y: np.ndarray) -> np.ndarray:
        return y if (floor := some.obstacle(k)) is None else np.maximum(y, floor)

    weights = {}
    later = exercised(paths, N, paths.terminal)
    for k in reversed(range(N)):
        columns = basis(paths, k)
        of_mean = np.linalg.lstsq(columns, later)[0]
        # Z = E[Y'·ΔB]/Δt. Taking the mean out of Y' first leaves less noise.
        products = (later - columns @ of_mean)[:, None] * paths.dB[:, k] / (paths.t[k + 1] - paths.t[k])
        weights[k] = of_mean, np.linalg.lstsq(columns, products)[0]
        later, _ = step(paths, k)
    at_the_end = np.linalg.lstsq(basis(paths, N), paths.terminal)[0]

    def predict(other: Any) -> tuple[np.ndarray, np.ndarray]:
        y, z = zip(*(step(other, k) for k in range(N)), strict=True)
        return np.column_stack([*y, basis(other, N) @ at_the_end]), np.stack(z, axis=1)

    return predict
