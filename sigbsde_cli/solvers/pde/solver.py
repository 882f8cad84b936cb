"""Finite differences for u_t + b·u_x + σ²·u_xx/2 + f(t, x, u, σ·u_x) = 0, with Y = u(t, X).

Central differences in x, and Alexander's L-stable two-stage scheme in t with Newton's method for the
driver: second order in both, and no ringing after a kink. Where the drift swamps the noise, differences
turn upwind and are of first order. It takes one scalar state, at each level of an inventory,
and no path functionals.
"""

import math
from collections.abc import Mapping
from dataclasses import astuple, dataclass, replace
from functools import cached_property
from typing import Annotated

import numpy as np

from ...arrays import Array
from ...bellman.assembly import assemble
from ...bellman.estimate import Estimate
from ...bellman.step import through_events
from ...bellman.value_function import ValueFunction
from ...errors import InputError
from ...paths.dynamics import Transition
from ...paths.grid import TimeGrid, grid_for
from ...paths.schemes import shapes
from ...paths.simulated import SimulatedDynamics
from ...paths.state import State
from ...paths.streams import FITTING, generator
from ...problem.model import Equation
from ...sampling.context import Context
from ...sampling.tape import block_sizes
from ...validation.result import Result, Training
from ..limits import require_memory
from ..method import Method, SizeKeys, turned
from ..settings import Between, Count, Settings
from .mesh import Mesh, pinned, suited_mesh
from .stepper import Stepper, diffusion_row, interpolated, level_of, only_process

_GRADED = 24  # further steps just before T and before an event, where the solution is roughest
_SETTLED = 1e-3


@dataclass(frozen=True)
class PdeSettings(Settings):
    points: Annotated[int, Between(21, 100_001)]
    steps: Count


def applies(equation: Equation) -> bool:
    return (
        equation.dimension == 1
        and equation.coordinates[0].value in shapes(equation)
        and set(equation.constructs) <= set(Pde.takes)
    )


@dataclass(frozen=True, eq=False)
class PdeValueFunction(ValueFunction):
    mesh: Mesh
    values: Array
    """[time, level, point]"""

    @cached_property
    def _name(self) -> str:
        return only_process(self.equation).name

    @cached_property
    def _slopes(self) -> Array:
        return np.gradient(self.values, self.mesh.x, axis=-1)

    @property
    def seen(self) -> dict[str, Array]:
        """The ends of the mesh, at each time."""
        ends = self.mesh.x[[0, -1]]
        if only_process(self.equation).variable.size:
            ends = ends[:, None]
        return {self._name: np.array([ends] * (len(self.values) + 1))}

    def y(self, k: int, state: State) -> Array:
        """Y alone, with the obstacle, at any step up to T."""
        if k == len(self.values):
            return self.model.reported(k, state, self.model.terminal(state).y)
        return self.model.reported(
            k,
            state,
            interpolated(
                self.values[k],
                level_of(self.dynamics, k, state),
                *self.mesh.locate(state[self._name].ravel()),
            ),
        )

    def at(self, k: int, state: State) -> Estimate:
        cell, share = self.mesh.locate(state[self._name].ravel())
        level = level_of(self.dynamics, k, state)
        z = diffusion_row(self.equation, state, len(cell)) * interpolated(
            self._slopes[k], level, cell, share.clip(0, 1)
        )
        y = interpolated(self.values[k], level, cell, share)
        if (
            self.equation.is_continuous
        ):  # on a bound, continuing is worth less to the side that may stop there
            for sense, bound in self.equation.bounds.items():
                is_on_it = len(self.equation.bounds) == 1 or np.isclose(y, bound(state))
                y = np.where(is_on_it, y - sense * 1e-12 * np.abs(y), y)
        return Estimate(y, z)

    def arrays(self) -> dict[str, Array]:
        return {
            "grid": np.array(astuple(self.mesh)[:-1], float),
            "pins": np.array(self.mesh.pins),
            "values": self.values,
        }


def _march(equation: Equation, grid: TimeGrid, mesh: Mesh, steps: int) -> Result:
    mesh = pinned(mesh, equation, only_process(equation))
    stepper = Stepper(equation, mesh)
    model = assemble(SimulatedDynamics(equation, grid))
    times = grid.times
    u = None
    values = np.zeros((grid.steps, equation.inventory.most if equation.inventory else 1, mesh.points))
    for k in reversed(range(grid.steps)):
        is_rough = u is None or (k + 1 in grid.breaks and len(grid.breaks) < _GRADED)
        u = stepper.arrive(model, k + 1, u).copy()
        levels = model.dynamics.levels(k)
        count = math.ceil(steps * max(grid.lengths[k] / equation.horizon, 1 / grid.steps) - 1e-6)
        shares = np.linspace(0, 1, 3 * count + _GRADED) ** 3 if is_rough else np.linspace(0, 1, count + 1)
        clock = times[k + 1] - shares * grid.lengths[k]
        for level in range(len(u)):
            stepper.at_level(levels.named(levels.values[:, level, None]) if levels else {})
            for later, earlier in zip(clock, [*clock[1:-1], times[k]], strict=False):
                u[level] = stepper.step(later, earlier, u[level])
        values[k, : len(u)] = u
    value_function = PdeValueFunction(model, mesh, values)
    return Result.of(value_function, training=Training(value_function.seen), sampling_error=0.0)


def tabulate(equation: Equation, settings: PdeSettings, grid: TimeGrid) -> Result:
    """The solution on the grid, with a warning if a coarser grid disagrees."""
    mesh = suited_mesh(equation, only_process(equation), settings.points)
    result = _march(equation, grid, mesh, settings.steps)
    sparse = grid_for(equation, 1) if equation.is_known_between_steps else grid
    coarse = _march(equation, sparse, replace(mesh, points=settings.points // 2 + 1), settings.steps // 8 + 1)
    change = abs(result.y0 - coarse.y0)
    typical = max(abs(result.y0), abs(result.z0).max() * math.sqrt(equation.horizon), 1e-12)
    if change > _SETTLED * typical:
        warning = f"The grid is too coarse: half as many points move Y0 by {change:.2g}. {Pde.remedy}"
        return replace(result, warnings=(warning,))
    return result


class Pde(Method[PdeSettings]):
    settings = PdeSettings
    takes = ("a ceiling", "choices")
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
        levels = equation.inventory.most if equation.inventory else 1
        return 8.0 * levels * settings.points * (4 * (settings.N + len(equation.timing.marks)) + 100)

    def solve(self, equation: Equation, settings: PdeSettings, seed: int, context: Context) -> Result:
        grid = grid_for(equation, settings.N)
        result = tabulate(equation, settings, grid)
        value_function = result.value_function
        assert isinstance(value_function, PdeValueFunction)
        dynamics = result.dynamics
        context.begin(grid)
        for block, paths in enumerate(block_sizes(equation, settings.M)):
            rng = generator(seed, FITTING, block)
            transition = Transition(0, None, dynamics.origin(paths))
            for k in range(grid.steps + 1):
                here = through_events(result.model, result.at, transition)
                goes_on = k < grid.steps
                context.observe(
                    k, block, here.state, value_function.y(k, here.state), here.z if goes_on else None
                )
                if goes_on:
                    transition = dynamics.transition(k, here.state, dynamics.draw(k, rng, paths))
        return result

    def restore(
        self, equation: Equation, settings: PdeSettings, grid: TimeGrid, arrays: Mapping[str, Array]
    ) -> ValueFunction:
        mesh = replace(Mesh(*arrays["grid"]), pins=tuple(arrays.get("pins", ())))
        values = arrays["values"].reshape(grid.steps, -1, len(mesh.x))  # formats 1 and 2 had no levels
        return PdeValueFunction(assemble(SimulatedDynamics(equation, grid)), mesh, values)

    def size_keys(self, settings: PdeSettings) -> SizeKeys:
        return SizeKeys(None, "steps", "points")

    def scaled(self, equation: Equation, settings: PdeSettings, key: str, factor: float) -> PdeSettings:
        if key == "points":
            return replace(settings, points=turned(settings.points, settings.points * factor, 21, 64_001))
        if key == "steps":
            return replace(settings, steps=turned(settings.steps, settings.steps * factor, 1, 64_000))
        return super().scaled(equation, settings, key, factor)

    def fitted_paths(self, settings: PdeSettings) -> float:
        return math.inf


METHOD = Pde()
