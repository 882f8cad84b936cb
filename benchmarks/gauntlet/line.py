"""Finite differences on a line: the independent answer to every problem that reduces to one state."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.linalg import solve_banded

from sigbsde_cli.arrays import Array

NAMES = {
    name: getattr(np, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh", "abs", "clip", "where")
}
NAMES |= {"max": np.maximum, "min": np.minimum, "sum": lambda x: x}  # a sum over one component


def formula(text: str | Callable) -> Callable:
    """One of this package's own formulas, as a function of t, x, y and z."""
    if callable(text):
        return text
    code = compile(text.replace("^", "**"), text, "eval")
    return lambda t, x, y=0, z=0: eval(code, NAMES, {"t": t, "x": x, "y": y, "z": z}) + 0.0 * x


@dataclass(frozen=True)
class Line:
    """u_t + drift·u_x + diffusion²·u_xx/2 + driver(u, diffusion·u_x) = 0, with a row of u for each level."""

    T: float
    mesh: Callable  # from [0, 1] onto the states
    drift: str
    diffusion: str
    terminal: str | Callable
    driver: str | Callable = "0"
    obstacle: str | None = None  # looks all the time
    stops: Mapping[float, Callable] = field(default_factory=dict)  # (x, u after) -> u before
    others: tuple[str, ...] = ()  # further diffusions, of which the worst holds at each moment
    lean: str = "0"  # by how much the drift may differ, for the worse

    def solved(self, size: int = 300) -> "Solved":
        return Solved(*(self._march(size * k, k * k) for k in (1, 2)))

    def _march(self, cells: int, refinement: int) -> tuple:
        """Implicit Euler, in steps that are short just before each stop, where u has kinks."""
        edges = np.linspace(0, 1, cells + 1)
        x, fine = (
            self.mesh(edges),
            self.mesh(np.clip(edges[:, None] + np.linspace(-0.5, 0.5, 201) / cells, 0, 1)),
        )
        last = self.terminal(fine) if callable(self.terminal) else formula(self.terminal)(self.T, fine)[None]
        drift, lean, driver = formula(self.drift), formula(self.lean), formula(self.driver)
        floor = formula(self.obstacle) if self.obstacle else None
        diffusions = [formula(text) for text in (self.diffusion, *self.others)]
        scale = _ColeHopf(driver)
        driver = formula("0") if scale.theta else driver
        u, ends, pieces = scale.mean(last), sorted({0, self.T, *self.stops}, reverse=True), []
        for end, start in pairwise(ends):
            if end in self.stops:
                u = self.stops[end](fine.ravel(), np.array([np.interp(fine.ravel(), x, row) for row in u]))
                u = scale.mean(u.reshape(-1, *fine.shape))
            count = refinement * max(round(160 * (end - start) / self.T), 6)
            times, values = end - (end - start) * np.linspace(0, 1, count + 1) ** 1.5, [u]
            for later, t in pairwise(times):
                middle = (t + later) / 2
                sigmas = np.array([sigma(middle, x) for sigma in diffusions])
                u = np.array(
                    [
                        _step(
                            row,
                            x,
                            later - t,
                            middle,
                            drift(middle, x) + lean(middle, x) * np.sign(np.gradient(row)),
                            sigmas,
                            driver,
                        )
                        for row in scale.there(u)
                    ]
                )
                u = scale.back(u)
                values.append(u := np.maximum(u, floor(t, x)) if floor else u)
            pieces.append((times[::-1], np.array(values[::-1])))
        return x, pieces[::-1]


class _ColeHopf:
    """Under the driver θ·z²/2, exp(θ·u) solves a linear equation.

    In u itself, both a cell's mean and the differences across a jump are off by the first order of the mesh,
    which Richardson's rule does not remove: by 0.4% for a digital payoff.
    """

    def __init__(self, driver: Callable) -> None:
        z = np.array([1e-3, -1e9])
        thetas = 2 * driver(0, np.ones(2), 1, z) / z**2
        self.theta = thetas[0] if np.isclose(thetas[0], thetas[1], rtol=1e-9, atol=0) else 0.0

    def there(self, u: Array) -> Array:
        return np.exp(self.theta * u) if self.theta else u

    def back(self, v: Array) -> Array:
        return np.log(v) / self.theta if self.theta else v

    def mean(self, u: Array) -> Array:
        return self.back(self.there(u).mean(axis=-1))


def _step(
    later: Array, x: Array, dt: float, t: float, drift: Array, sigmas: Array, driver: Callable
) -> Array:
    """By Newton's method. At both ends u is a straight line, and only a drift inwards counts."""
    below, above = np.diff(x, prepend=2 * x[0] - x[1]), np.diff(x, append=2 * x[-1] - x[-2])
    first = np.array([-above / below, above / below - below / above, below / above]) / (below + above)
    second = 2 * np.array([1 / below, -1 / below - 1 / above, 1 / above]) / (below + above)
    first[:, 0], first[:, -1] = np.array([0, -1, 1]) / above[0], np.array([-1, 1, 0]) / below[-1]
    second[:, [0, -1]], u = 0, later
    for _ in range(2):
        near = np.array([np.roll(u, 1), u, np.roll(u, -1)])
        sigma = np.where((second * near).sum(0) > 0, sigmas.max(0), sigmas.min(0))
        z = sigma * (first * near).sum(0)
        f, h = driver(t, x, u, z), 1e-7 * (np.abs(u).max() + 1e-30)
        f_y, f_z = (driver(t, x, u + h, z) - f) / h, (driver(t, x, u, z + h) - f) / h
        speed = drift + f_z * sigma
        speed[0], speed[-1] = max(speed[0], 0), min(speed[-1], 0)
        low, middle, high = -dt * (speed * first + sigma**2 / 2 * second)
        bands = np.array([np.roll(high, 1), 1 + middle - dt * f_y, np.roll(low, -1)])
        u = solve_banded((1, 1), bands, later + dt * (f - f_y * u - f_z * z), check_finite=False)
    return u


class Solved:
    """Richardson's limit of two marches. A value at a stop is the one after it."""

    def __init__(self, coarse: tuple, fine: tuple) -> None:
        self._marches = coarse, fine

    def __call__(self, t: float, x: Any, level: Any = 0) -> Any:
        coarse, fine = self._both(t, x, level)
        return fine + (fine - coarse) / 3

    def doubt(self, x: Any, level: Any = 0) -> Any:
        coarse, fine = self._both(0, x, level)
        return np.abs(fine - coarse) / 6

    def _both(self, t: float, x: Any, level: Any) -> Iterator[Any]:
        level = np.broadcast_to(np.rint(level).astype(int), np.shape(x))
        for mesh, pieces in self._marches:
            times, values = next(piece for piece in pieces if t < piece[0][-1] - 1e-9)
            k = np.clip(np.searchsorted(times, t), 1, len(times) - 1)
            share = (t - times[k - 1]) / (times[k] - times[k - 1])
            rows = np.array(
                [np.interp(x, mesh, row) for row in (1 - share) * values[k - 1] + share * values[k]]
            )
            yield np.take_along_axis(rows, level[None], 0)[0]
