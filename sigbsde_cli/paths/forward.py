"""The forward process on a grid: states, path functionals and, if asked for, a signature."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array, Point, spread
from ..errors import InputError
from ..formula.expr import Expr, var
from ..formula.program import Formula, Program, is_finite
from ..kernels.elementary import normals
from ..problem.model import Equation
from ..signature import chen
from . import schemes

SIGNATURE = "#signature"
BROWNIAN = "#B"


@dataclass(frozen=True)
class Channels:
    """Asks for the signature, to this depth, of time and these formulas."""

    formulas: tuple[Expr, ...]
    depth: int

    @classmethod
    def brownian(cls, noise: int, depth: int) -> "Channels":
        return cls((var(BROWNIAN, noise),), depth)

    @cached_property
    def width(self) -> int:
        return 1 + sum(max(formula.size, 1) for formula in self.formulas)

    @cached_property
    def needs_brownian(self) -> bool:
        return any(BROWNIAN in formula.names for formula in self.formulas)

    @cached_property
    def program(self) -> Program:
        return Program(self.formulas)


class Tracker:
    """Adds to a point what depends on the path so far, for simulated and observed paths alike."""

    def __init__(self, equation: Equation, channels: Channels | None) -> None:
        self.equation, self.channels = equation, channels
        self._arguments = [Formula("the argument of", f.kind, f.argument) for f in equation.tracked]

    def extend(self, before: Point | None, point: Point, is_date: bool) -> Point:
        """Complete `point`, which follows `before` or starts the path."""
        paths = self.equation.paths(point)
        for functional, argument in zip(self.equation.tracked, self._arguments, strict=True):
            name, size = functional.name, functional.variable.size
            now = spread(argument(point), *((size, paths) if size else (paths,)))
            if functional.kind == "integral":
                area = (argument(before) + now) * ((point["t"] - before["t"]) / 2) if before else 0 * now
                point[name] = before[name] + area if before else area
            elif before:
                extreme = np.maximum if functional.kind == "running_max" else np.minimum
                point[name] = extreme(before[name], now) if is_date else before[name]
            else:
                point[name] = now
        if self.channels:
            point[SIGNATURE] = self._signature(self.channels, before, point, paths)
        return point

    def _signature(self, channels: Channels, before: Point | None, point: Point, paths: int) -> Array:
        if before is None:
            return chen.identity(channels.width, channels.depth, paths)
        moves = [
            new - old for new, old in zip(channels.program(point), channels.program(before), strict=True)
        ]
        signature = before[SIGNATURE].copy()
        chen.extend(signature, np.vstack([np.full(paths, point["t"] - before["t"]), *moves]), channels.depth)
        return signature


class Forward:
    """Steps paths along an even grid, by Euler's scheme or by the most accurate one that fits."""

    def __init__(
        self, equation: Equation, steps: int, euler: bool = False, channels: Channels | None = None
    ) -> None:
        self.equation, self.steps, self.channels = equation, steps, channels
        self.dt = equation.horizon / steps
        self.times = np.linspace(0, equation.horizon, steps + 1)
        formulas, extra = (
            (schemes.euler(equation, self.dt), 0) if euler else schemes.accurate(equation, self.dt)
        )
        self.draws = equation.noise + extra
        self._step, self._tracker = Program(formulas), Tracker(equation, channels)
        self._rows = {
            schemes.increment(on).value: slice(on.start, on.stop) if len(on) > 1 else on.start
            for state in equation.states
            for on in state.diffusion
        }

    def draw(self, rng: np.random.Generator, paths: int) -> Array:
        """The noise of one step: the Brownian increments, then the scheme's extra normals."""
        noise = normals(rng, self.draws, paths, self.dt**0.5)
        if self.draws > self.equation.noise:
            noise[self.equation.noise :] /= self.dt**0.5
        return noise

    def start(self, paths: int) -> Point:
        point: Point = {"t": 0.0}
        for state in self.equation.states:
            size = state.variable.size
            point[state.name] = spread(state.start.number, *((size, paths) if size else (paths,)))
        if self.channels and self.channels.needs_brownian:
            point[BROWNIAN] = np.zeros((self.equation.noise, paths))
        return self._tracker.extend(None, point, True)

    def advance(self, k: int, point: Point, noise: Array) -> Point:
        """The point after step k."""
        inputs = point | {name: noise[rows] for name, rows in self._rows.items()}
        inputs["#extra"] = noise[self.equation.noise :]
        after: Point = {"t": self.times[k + 1]}
        for state, value in zip(self.equation.states, self._step(inputs), strict=True):
            if not is_finite(value):
                self._blame(point, state.name, value)
            after[state.name] = spread(value, *point[state.name].shape)
        if BROWNIAN in point:
            after[BROWNIAN] = point[BROWNIAN] + noise[: self.equation.noise]
        return self._tracker.extend(point, after, self.equation.is_date(k + 1, self.steps))

    def _blame(self, point: Point, name: str, value: Array) -> None:
        (state,) = (state for state in self.equation.states if state.name == name)
        formulas = [state.drift, *state.diffusion.values()]
        for formula in formulas:
            formula(point)
        step = Formula(
            " with ".join(formula.label for formula in formulas) + ", in the step of", name, state.variable
        )
        raise InputError(step.complaint(value, point) + " If the dynamics are stiff, raise solver.N.")

    def sample(self, paths: int, seed: int) -> list[Point]:
        """Every point of a few paths."""
        rng = np.random.default_rng(seed)
        points = [self.start(paths)]
        for k in range(self.steps):
            points.append(self.advance(k, points[-1], self.draw(rng, paths)))
        return points
