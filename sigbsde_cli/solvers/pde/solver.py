"""Finite differences for u_t + b·u_x + σ²·u_xx/2 + f(t, x, u, σ·u_x) = 0, with Y = u(t, X).

Central differences in x, and Alexander's L-stable two-stage scheme in t with Newton's method for the
driver: second order in both, and no ringing after a kink. Where the drift swamps the noise, differences
turn upwind and are of first order. It takes one scalar state and no path functionals.
"""

import math
from collections.abc import Mapping
from dataclasses import astuple, dataclass, replace
from typing import Annotated

import numpy as np
from scipy.linalg import lapack

from ...arrays import Array, Point, spread
from ...errors import DivergedError, InputError
from ...paths.forward import Forward
from ...paths.tape import FITTING, block_sizes, generator
from ...problem.driver import Driver
from ...problem.model import Equation, State
from ..fit import Context, Estimate, Fit
from ..limits import require_memory
from ..method import Knobs, Method, turned
from ..settings import Between, Count, Settings
from .mesh import Mesh, as_point, suited_mesh

_GAMMA = 1 - math.sqrt(0.5)
_NEWTON = 30
_GRADED = 24  # further steps just before T, where the solution is roughest
_SETTLED = 1e-3


@dataclass(frozen=True)
class PdeSettings(Settings):
    points: Annotated[int, Between(21, 100_001)]
    steps: Count


def applies(equation: Equation) -> bool:
    return equation.dimension == 1


def _state(equation: Equation) -> State:
    return next(state for state in equation.states if state.variable is equation.coordinates[0])


def _volatility(equation: Equation, point: Point, paths: int) -> Array:
    """[noise, path]"""
    sigma = np.zeros((equation.noise, paths))
    for on, formula in _state(equation).diffusion.items():
        sigma[on.start : on.stop] = formula(point)
    return sigma


class PdeFit(Fit):
    def __init__(self, equation: Equation, grid: Mesh, values: Array) -> None:
        super().__init__(Forward(equation, len(values)))
        self.grid, self.values, self._name = grid, values, _state(equation).name
        self._slopes = np.gradient(values, grid.x, axis=1)
        ends = grid.x[[0, -1], None] if _state(equation).variable.size else grid.x[[0, -1]]
        self.seen = {self._name: np.array([ends] * (len(values) + 1))}

    def _read(self, row: Array, cell: Array, share: Array) -> Array:
        left = row[cell]
        return left + share * (row[cell + 1] - left)

    def y(self, k: int, point: Point) -> Array:
        """Y alone, with the obstacle, at any step up to T."""
        if k == len(self.values):
            return self.equation.terminal_value(point)
        going_on = self._read(self.values[k], *self.grid.locate(point[self._name].ravel()))
        return self.equation.reflect(k, len(self.values), point, going_on)

    def at(self, k: int, point: Point) -> Estimate:
        cell, share = self.grid.locate(point[self._name].ravel())
        z = _volatility(self.equation, point, len(cell)) * self._read(self._slopes[k], cell, share.clip(0, 1))
        return Estimate(self._read(self.values[k], cell, share), z)

    def arrays(self) -> dict[str, Array]:
        return {"grid": np.array(astuple(self.grid), float), "values": self.values}


class _Stepper:
    def __init__(self, equation: Equation, x: Array) -> None:
        self.equation, self.state, self.driver, self.x = equation, _state(equation), Driver(equation), x
        gaps = np.diff(x)
        self.below, self.above = below, above = np.append(gaps[0], gaps), np.append(gaps, gaps[-1])
        both = below + above
        # Rows: the weights of the left neighbour, the point and the right neighbour.
        self.first = np.array([-above / below / both, (above - below) / above / below, below / above / both])
        self.second = 2 * np.array([1 / below / both, -1 / above / below, 1 / above / both])
        self.first[:, 0], self.first[:, -1] = np.array([0, -1, 1]) / gaps[0], np.array([-1, 1, 0]) / gaps[-1]
        self.second[:, [0, -1]] = 0  # the solution goes on as a straight line beyond the ends

    def terminal(self) -> Array:
        """The terminal value averaged over each point's cell, so that a kink between points counts."""
        reach = np.minimum(self.below, self.above)
        reach[[0, -1]] = 0
        places = (self.x + share * reach for share in (np.arange(32) - 15.5) / 32)
        points = (as_point(self.state, self.equation.horizon, x) for x in places)
        return np.mean([self.equation.terminal_value(point) for point in points], axis=0)

    def _implicit(self, t: float, known: Array, u: Array, h: float) -> Array:
        """Solve u = known + h·(Lu + f(u)), starting from the u that is given."""
        point, size = as_point(self.state, t, self.x), len(u)
        sigma = _volatility(self.equation, point, size)
        drift = np.ravel(self.state.drift(point))
        upwind = np.maximum(drift * self.above, -drift * self.below)
        generator = drift * self.first + np.maximum(np.square(sigma).sum(axis=0), upwind) / 2 * self.second
        for attempt in range(_NEWTON):
            f, f_y, f_z = self.driver.with_slopes(point, u, sigma * _apply(self.first, u), 2)
            residual = known - u + h * (_apply(generator, u) + f)
            if attempt and np.abs(residual).max() <= 1e-10 * np.abs(u).max():
                return u
            bands = -h * (generator + (sigma * f_z).sum(axis=0) * self.first)
            change = lapack.dgtsv(bands[0, 1:], 1 + bands[1] - h * f_y, bands[2, :-1], residual)[3]
            u = u + change
            if np.abs(change).max() <= 1e-8 * np.abs(u).max():
                return u
        raise DivergedError(f"Newton's method did not settle at t = {t:.4g}")

    def step(self, later: float, earlier: float, u: Array, depth: int = 0) -> Array:
        h = later - earlier
        try:
            stage = self._implicit(later - _GAMMA * h, u, u, _GAMMA * h)
            return self._implicit(earlier, u + (1 / _GAMMA - 1) * (stage - u), stage, _GAMMA * h)
        except DivergedError:
            if depth == 12:
                raise
        middle = later - h / 2
        return self.step(middle, earlier, self.step(later, middle, u, depth + 1), depth + 1)


def _apply(bands: Array, u: Array) -> Array:
    out = bands[1] * u
    out[1:] += bands[0, 1:] * u[:-1]
    out[:-1] += bands[2, :-1] * u[1:]
    return out


def _march(equation: Equation, grid: Mesh, stored: int, steps: int) -> PdeFit:
    stepper, times = _Stepper(equation, grid.x), np.linspace(0, equation.horizon, stored + 1)
    values, u = np.empty((stored, grid.points)), stepper.terminal()
    between = -(-steps // stored)
    for k in reversed(range(stored)):
        shares = (
            np.linspace(0, 1, between + 1)
            if k < stored - 1
            else np.linspace(0, 1, 3 * between + _GRADED) ** 3
        )
        clock = times[k + 1] - shares * (times[k + 1] - times[k])
        for later, earlier in zip(clock, [*clock[1:-1], times[k]], strict=False):
            u = stepper.step(later, earlier, u)
        values[k] = u
        u = spread(equation.reflect(k, stored, as_point(stepper.state, times[k], grid.x), u), len(u))
    fit = PdeFit(equation, grid, values)
    fit.y0, fit.z0 = fit.start()
    return fit


def tabulate(equation: Equation, settings: PdeSettings) -> PdeFit:
    """The solution on the grid, with a warning if a coarser grid disagrees."""
    grid = suited_mesh(equation, _state(equation), settings.points)
    fit = _march(equation, grid, settings.N, settings.steps)
    stored = settings.N if equation.obstacle else 1
    coarse = _march(equation, replace(grid, points=settings.points // 2 + 1), stored, settings.steps // 8 + 1)
    change = abs(fit.y0 - coarse.y0)
    typical = max(abs(fit.y0), abs(fit.z0).max() * math.sqrt(equation.horizon), 1e-12)
    if change > _SETTLED * typical:
        fit.warnings.append(
            f"The grid is too coarse: half as many points move Y0 by {change:.2g}. {Pde.remedy}"
        )
    return fit


class Pde(Method[PdeSettings]):
    settings = PdeSettings
    remedy = "Raise solver.steps and solver.points, or use solver=sig."

    def plan(self, equation: Equation, settings: PdeSettings) -> PdeSettings:
        if not applies(equation):
            raise InputError(
                f"solver=pde takes one scalar state and no path functionals; this problem depends on "
                f"{equation.dimension} numbers. Use solver=sig."
            )
        settings = replace(settings, N=equation.grid_steps(settings.N))
        require_memory(settings, self.memory(equation, settings), "Lower solver.points or solver.N.")
        return settings

    def memory(self, equation: Equation, settings: PdeSettings) -> float:
        return 8.0 * settings.points * (4 * settings.N + 100)

    def solve(self, equation: Equation, settings: PdeSettings, seed: int, context: Context) -> Fit:
        fit = tabulate(equation, settings)
        fit.sampling_error, forward = 0.0, fit.forward
        for block, paths in enumerate(block_sizes(equation, settings.M)):
            rng, point = generator(seed, FITTING, block), forward.start(paths)
            for k in range(settings.N):
                context.observe(k, block, point, fit.y(k, point), fit.at(k, point).z)
                point = forward.advance(k, point, forward.draw(rng, paths))
            context.observe(settings.N, block, point, fit.y(settings.N, point), None)
        return fit

    def restore(self, equation: Equation, settings: PdeSettings, arrays: Mapping[str, Array]) -> Fit:
        return PdeFit(equation, Mesh(*arrays["grid"]), arrays["values"])

    def knobs(self, settings: PdeSettings) -> Knobs:
        return Knobs(None, "steps", "points")

    def scaled(self, equation: Equation, settings: PdeSettings, key: str, factor: float) -> PdeSettings:
        if key == "points":
            return replace(settings, points=turned(settings.points, settings.points * factor, 21, 64_001))
        if key == "steps":
            dates = (
                max(int(settings.N * factor), 1) if equation.obstacle and not equation.dates else settings.N
            )
            return replace(
                settings, steps=turned(settings.steps, settings.steps * factor, 1, 64_000), N=dates
            )
        return super().scaled(equation, settings, key, factor)

    def fitted_paths(self, settings: PdeSettings) -> float:
        return math.inf


METHOD = Pde()
