"""One time step of the finite differences, and the events between steps."""

import math
from typing import Any

import numpy as np

from ...arrays import Array, spread
from ...errors import DivergedError
from ...formula.clock import within_steps
from ...formula.expr import CLOCK
from ...kernels.jit import kernel
from ...paths.grid import TimeGrid
from ...paths.point import Point
from ...problem.driver import Driver
from ...problem.model import Equation, State
from .mesh import Mesh, as_point

_GAMMA = 1 - math.sqrt(0.5)
_NEWTON = 30
_HALVINGS = 12
_WITHIN_CELL = (np.arange(32) - 15.5) / 32


def only_state(equation: Equation) -> State:
    return next(state for state in equation.states if state.variable is equation.coordinates[0])


def diffusion_row(equation: Equation, point: Point, paths: int) -> Array:
    """[noise, path]"""
    sigma = np.zeros((equation.noise, paths))
    for on, formula in only_state(equation).diffusion.items():
        sigma[on.start : on.stop] = formula(point)
    return sigma if equation.mixing is None else equation.mixing.T @ sigma


@kernel("f8[::1](f8[:, ::1], f8[::1])")
def _times(bands: Array, u: Array) -> Array:
    """Rows of `bands`: the weights of the left neighbour, the point and the right neighbour."""
    out = np.empty(len(u))
    for i in range(len(u)):
        out[i] = bands[0, i] * u[max(i - 1, 0)] + bands[1, i] * u[i] + bands[2, i] * u[min(i + 1, len(u) - 1)]
    return out


@kernel("f8[::1](f8[:, ::1], f8, f8[::1], f8[::1], f8[::1])")
def _solve(bands: Array, h: float, f_y: Array, residual: Array, room: Array) -> Array:
    """The change with (1 - h·(bands + f_y))·change = residual, by Thomas's rule.

    Where the obstacle, which lies `room` above u, asks for more than the residual, the change is just that.
    """
    upper, out, above, last = np.empty(len(room)), np.empty(len(room)), 0.0, 0.0
    for i in range(len(room)):
        if room[i] > residual[i]:
            above, last = 0.0, room[i]
        else:
            left = -h * bands[0, i]
            pivot = 1 / (1 - h * (bands[1, i] + f_y[i]) - left * above)
            above, last = -h * bands[2, i] * pivot, (residual[i] - left * last) * pivot
        upper[i], out[i] = above, last
    for i in range(len(room) - 2, -1, -1):
        out[i] -= upper[i] * out[i + 1]
    return out


class Stepper:
    def __init__(self, equation: Equation, mesh: Mesh) -> None:
        self.equation, self.state, self.driver = equation, only_state(equation), Driver(equation)
        self.mesh, self.x, gaps = mesh, mesh.x, np.diff(mesh.x)
        self.below, self.above = below, above = np.append(gaps[0], gaps), np.append(gaps, gaps[-1])
        both = below + above
        self.first = np.array([-above / below / both, (above - below) / above / below, below / above / both])
        self.second = 2 * np.array([1 / below / both, -1 / above / below, 1 / above / both])
        self.first[:, 0], self.first[:, -1] = np.array([0, -1, 1]) / gaps[0], np.array([-1, 1, 0]) / gaps[-1]
        self.second[:, [0, -1]] = 0  # the solution goes on as a straight line beyond the ends
        obstacle = equation.obstacle if equation.is_continuous else None
        self._obstacle = obstacle and obstacle.with_expr(within_steps(obstacle.expr))
        formulas = [*self.state.coefficients, *filter(None, [self._obstacle])]
        self._is_timed = any(formula.expr.names & CLOCK for formula in formulas)
        self._kept: tuple[Array, Array, Array] | None = None

    def arrive(self, grid: TimeGrid, k: int, u: Array | None) -> Array:
        """The value before the events of time k, from that after them; None stands for the terminal value.

        It is averaged over each point's cell, so that a kink or a jump between points counts.
        """
        if u is not None and k not in grid.events:
            return self._floored(grid, k, self.x, u)
        reach = np.minimum(self.below, self.above)
        reach[[0, -1]] = 0
        before = x = (self.x + _WITHIN_CELL[:, None] * reach).ravel()
        cash: Any = 0.0
        for event in (self.equation.events[number] for number in grid.events.get(k, ())):
            point = as_point(self.state, grid.times[k], x)
            cash = cash + (np.atleast_2d(event.pay(point)).sum(axis=0) if event.pay else 0)
            x = self._flat(event.sets[self.state.name](point), len(x)) if self.state.name in event.sets else x
        if u is None:
            after = self._flat(self.equation.terminal(as_point(self.state, grid.times[k], x)), len(x))
        else:
            cell, share = self.mesh.locate(x)
            after = u[cell] + share * (u[cell + 1] - u[cell])
        return self._floored(grid, k, before, cash + after).reshape(len(_WITHIN_CELL), -1).mean(axis=0)

    def _floored(self, grid: TimeGrid, k: int, x: Array, u: Array) -> Array:
        if not self.equation.obstacle or not grid.dates[k]:
            return u
        return np.maximum(
            u, self._flat(self.equation.obstacle(as_point(self.state, grid.times[k], x)), len(x))
        )

    @staticmethod
    def _flat(value: Any, size: int) -> Array:
        return spread(value, 1, size)[0]

    def _coefficients(self, point: Point) -> tuple[Array, Array, Array]:
        """The diffusion, the generator's bands and the obstacle."""
        if self._kept is None or self._is_timed:
            sigma, drift = diffusion_row(self.equation, point, len(self.x)), np.ravel(self.state.drift(point))
            upwind = np.maximum(drift * self.above, -drift * self.below)
            bands = drift * self.first + np.maximum(np.square(sigma).sum(axis=0), upwind) / 2 * self.second
            self._kept = (
                sigma,
                bands,
                self._flat(self._obstacle(point) if self._obstacle else -np.inf, len(self.x)),
            )
        return self._kept

    def _implicit(self, point: Point, known: Array, u: Array, h: float) -> Array:
        """Solve u = known + h·(Lu + f(u)) above the obstacle, starting from the u that is given."""
        sigma, bands, floor = self._coefficients(point)
        size = np.abs(u).max()
        for attempt in range(_NEWTON + len(u) // 4 * bool(self._obstacle)):  # exercise yields a point a pass
            z = sigma * _times(self.first, u) if self.driver.uses_z else sigma
            f, f_y, *f_z = self.driver.with_slopes(point, u, z, 1 + self.driver.uses_z)
            residual, room = known - u + h * (_times(bands, u) + f), floor - u
            if attempt and np.abs(np.maximum(residual, room)).max() <= 1e-10 * size:
                return u
            linear = bands + (sigma * f_z[0]).sum(axis=0) * self.first if f_z else bands
            change = _solve(linear, h, spread(f_y, len(u)), residual, room)
            u = u + change
            if self.driver.is_linear and not self._obstacle:
                return u
            if np.abs(change).max() <= 1e-8 * (size := np.abs(u).max()):
                return u
        raise DivergedError(f"Newton's method did not settle at t = {point.t:.4g}")

    def step(self, later: float, earlier: float, u: Array, depth: int = 0) -> Array:
        h, middle = later - earlier, (later + earlier) / 2
        try:
            stage = self._implicit(as_point(self.state, later - _GAMMA * h, self.x, middle), u, u, _GAMMA * h)
            known = u + (1 / _GAMMA - 1) * (stage - u)
            return self._implicit(as_point(self.state, earlier, self.x, middle), known, stage, _GAMMA * h)
        except DivergedError:
            if depth == _HALVINGS:
                raise
        return self.step(middle, earlier, self.step(later, middle, u, depth + 1), depth + 1)
