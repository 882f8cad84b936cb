"""One time step of the finite differences, and the events between steps."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays import Array, spread
from ...bellman.estimate import Estimate
from ...bellman.model import Model
from ...bellman.step import at_instant
from ...errors import DivergedError
from ...formula.clock import within_steps
from ...formula.expr import CLOCK
from ...kernels.jit import kernel
from ...paths.dynamics import Dynamics
from ...paths.state import State
from ...problem.driver import Driver
from ...problem.inventory_grid import rows_of
from ...problem.model import Equation
from ...problem.terms import Process
from .mesh import Mesh, as_state

_GAMMA = 1 - math.sqrt(0.5)
_NEWTON = 30
_HALVINGS = 12
_WITHIN_CELL = (np.arange(32) - 15.5) / 32


def only_process(equation: Equation) -> Process:
    return next(process for process in equation.processes if process.variable is equation.coordinates[0])


def level_of(dynamics: Dynamics, k: int, state: State) -> Any:
    levels = dynamics.levels(k)
    return levels.nearest_to(rows_of(levels.variables, state)) if levels else 0


def interpolated(table: Array, level: Any, cell: Array, share: Array) -> Array:
    left = table[level, cell]
    return left + share * (table[level, cell + 1] - left)


def diffusion_row(equation: Equation, state: State, paths: int) -> Array:
    """[noise, path]"""
    sigma = np.zeros((equation.noise, paths))
    for on, formula in only_process(equation).diffusion.items():
        sigma[on.start : on.stop] = formula(state)
    return sigma if equation.mixing is None else equation.mixing.T @ sigma


@kernel("void(f8[:, ::1], f8[::1], f8[::1])")
def _multiply(bands: Array, u: Array, out: Array) -> None:
    for i in range(len(u)):
        out[i] = bands[0, i] * u[max(i - 1, 0)] + bands[1, i] * u[i] + bands[2, i] * u[min(i + 1, len(u) - 1)]


def _times(bands: Array, u: Array) -> Array:
    """Rows of `bands`: the weights of the left neighbour, the point and the right neighbour."""
    _multiply(bands, u, out := np.empty(len(u)))
    return out


@kernel("void(f8[:, ::1], f8, f8[::1], f8[::1], f8[:, ::1], f8[::1], f8[::1])")
def _solve(
    bands: Array, h: float, f_y: Array, residual: Array, rooms: Array, upper: Array, out: Array
) -> None:
    """The change with (1 - h·(bands + f_y))·change = residual, by Thomas's rule.

    `rooms` are the ways from u to the obstacle and to the ceiling. Where the residual would pass one, the
    change is just that.
    """
    room = rooms[0]
    above = 0.0
    last = 0.0
    for i in range(len(room)):
        if not room[i] <= residual[i] <= rooms[1, i]:
            above = 0.0
            last = min(max(residual[i], room[i]), rooms[1, i])
        else:
            left = -h * bands[0, i]
            pivot = 1 / (1 - h * (bands[1, i] + f_y[i]) - left * above)
            above = -h * bands[2, i] * pivot
            last = (residual[i] - left * last) * pivot
        upper[i] = above
        out[i] = last
    for i in range(len(room) - 2, -1, -1):
        out[i] -= upper[i] * out[i + 1]


class Stepper:
    def __init__(self, equation: Equation, mesh: Mesh) -> None:
        self.equation = equation
        self.process = only_process(equation)
        self.driver = Driver(equation)
        self.mesh = mesh
        self.x = mesh.x
        gaps = np.diff(mesh.x)
        self.below = below = np.append(gaps[0], gaps)
        self.above = above = np.append(gaps, gaps[-1])
        both = below + above
        self.first = np.array([-above / below / both, (above - below) / above / below, below / above / both])
        self.second = 2 * np.array([1 / below / both, -1 / above / below, 1 / above / both])
        self.first[:, 0] = np.array([0, -1, 1]) / gaps[0]
        self.first[:, -1] = np.array([-1, 1, 0]) / gaps[-1]
        self.second[:, [0, -1]] = 0  # the solution goes on as a straight line beyond the ends
        bounds = equation.bounds if equation.is_continuous else {}
        self._bounds = {sense: bound.with_expr(within_steps(bound.expr)) for sense, bound in bounds.items()}
        formulas = [*self.process.coefficients, *self._bounds.values()]
        self._level: dict[str, Array] = {}
        self._is_timed = any(formula.expr.names & CLOCK for formula in formulas)
        self._kept: tuple[Array, Array, Array] | None = None

    def arrive(self, model: Model, k: int, u: Array | None) -> Array:
        """[level, point]: the value before the events of time k, from that after them, or else from T.

        It is averaged over each point's cell, so that a kink or a jump between points counts.
        """
        grid = model.grid
        dynamics = model.dynamics
        x = self.x[:, None]
        if u is None or k in grid.events:
            reach = np.minimum(self.below, self.above)
            reach[[0, -1]] = 0
            x = x + reach[:, None] * (
                _WITHIN_CELL[2::4] - 1 / 64 if self.equation.inventory else _WITHIN_CELL
            )
        elif not model.conditions[k]:
            return u
        start = dynamics.start(1).onward().select(np.zeros(x.size, np.intp))
        moved = as_state(self.process, grid.times[k], x.ravel(), grid.inside[k - 1])
        before = replace(dynamics.at_every_level(k - 1, start | moved), base=None)

        def at(k: int, state: State) -> Estimate:
            assert u is not None
            cell, share = self.mesh.locate(state[self.process.name].ravel())
            y = interpolated(u, level_of(dynamics, k, state), cell, share)
            return Estimate(y, np.empty((0, len(y))))

        y = at_instant(model, at, k, before).value
        return np.ascontiguousarray(y.reshape(*x.shape, -1).mean(axis=1).T)

    @staticmethod
    def _flat(value: Any, size: int) -> Array:
        return spread(value, 1, size)[0]

    def _coefficients(self, state: State) -> tuple[Array, Array, Array]:
        """The diffusion, the generator's bands and the bounds."""
        if self._kept is None or self._is_timed:
            sigma = diffusion_row(self.equation, state, len(self.x))
            drift = np.ravel(self.process.drift(state))
            upwind = np.maximum(drift * self.above, -drift * self.below)
            bands = drift * self.first + np.maximum(np.square(sigma).sum(axis=0), upwind) / 2 * self.second
            limits = (
                self._bounds[sense](state) if sense in self._bounds else -sense * np.inf for sense in (1, -1)
            )
            self._kept = sigma, bands, np.array([self._flat(limit, len(self.x)) for limit in limits])
        return self._kept

    def _implicit(self, state: State, known: Array, u: Array, h: float) -> Array:
        """Solve u = known + h·(Lu + f(u)) above the obstacle, starting from the u that is given."""
        state = state | self._level
        sigma, bands, limits = self._coefficients(state)
        size = np.abs(u).max()
        for attempt in range(
            _NEWTON + (len(u) // 4 if self._bounds else 0)
        ):  # exercise yields a point a pass
            z = sigma * _times(self.first, u) if self.driver.uses_z else sigma
            f, f_y, *f_z = self.driver.with_slopes(state, u, z, 2 if self.driver.uses_z else 1)
            residual = known - u + h * (_times(bands, u) + f)
            room = limits - u
            if attempt and np.abs(residual.clip(*room)).max() <= 1e-10 * size:
                return u
            linear = bands + (sigma * f_z[0]).sum(axis=0) * self.first if f_z else bands
            _solve(
                linear, h, spread(f_y, len(u)), residual, room, np.empty(len(u)), change := np.empty(len(u))
            )
            u = u + change
            if self.driver.is_linear and not self._bounds:
                return u
            if np.abs(change).max() <= 1e-8 * (size := np.abs(u).max()):
                return u
        raise DivergedError(f"Newton's method did not settle at t = {state.t:.4g}")

    def at_level(self, level: dict[str, Array]) -> None:
        """Of the inventory, for the steps that follow."""
        self._level = {name: np.repeat(x, len(self.x), axis=-1) for name, x in level.items()}
        self._kept = None if level else self._kept

    def step(self, later: float, earlier: float, u: Array, depth: int = 0) -> Array:
        h = later - earlier
        middle = (later + earlier) / 2
        try:
            stage = self._implicit(
                as_state(self.process, later - _GAMMA * h, self.x, middle), u, u, _GAMMA * h
            )
            known = u + (1 / _GAMMA - 1) * (stage - u)
            return self._implicit(as_state(self.process, earlier, self.x, middle), known, stage, _GAMMA * h)
        except DivergedError:
            if depth == _HALVINGS:
                raise
        return self.step(middle, earlier, self.step(later, middle, u, depth + 1), depth + 1)
