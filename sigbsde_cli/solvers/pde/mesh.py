"""The grid of `pde`: wide enough for all but the rarest paths, and finest where they start."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import Array, Point, spread
from ...formula.expr import apply, total
from ...formula.program import Program
from ...paths.forward import Forward
from ...paths.schemes import shape
from ...problem.model import Equation, State
from ..sizing import pilot_steps

_REACH = 2.5  # times the range of the pilot paths, which makes about nine standard deviations
_PILOT = 4096


@dataclass(frozen=True)
class Mesh:
    """Points that are even in arcsinh((w - centre) / scale), where w is the state or its logarithm."""

    low: float
    high: float
    centre: float
    scale: float
    logarithmic: bool
    points: int

    def _stretched(self, w: Array | float) -> Array:
        return np.arcsinh((w - self.centre) / self.scale)

    @cached_property
    def _even(self) -> Array:
        return np.linspace(self._stretched(self.low), self._stretched(self.high), int(self.points))

    @cached_property
    def x(self) -> Array:
        w = np.clip(self.centre + self.scale * np.sinh(self._even), self.low, self.high)
        return np.exp(w) if self.logarithmic else w

    def locate(self, x: Array) -> tuple[Array, Array]:
        """The cell of each x and its share of the way across, which leaves [0, 1] beyond the ends."""
        w = np.log(np.maximum(x, 1e-300)) if self.logarithmic else x
        place = (self._stretched(w) - self._even[0]) / (self._even[1] - self._even[0])
        cell = np.clip(place, 0, len(self.x) - 2).astype(np.intp)
        left = self.x[cell]
        return cell, (x - left) / (self.x[cell + 1] - left)


def as_point(state: State, t: float, x: Array) -> Point:
    return {"t": t, state.name: x[None] if state.variable.size else x}


def suited_mesh(equation: Equation, state: State, points: int) -> Mesh:
    pilot = Forward(equation, pilot_steps(equation, 2000)).sample(_PILOT, 0)
    values = np.array([point[state.name].ravel() for point in pilot])
    logarithmic = shape(state).logarithmic and bool(values.min() > 1e-100)
    w = np.log(values) if logarithmic else values
    start, deviation = w[0, 0], max(w.std(axis=1).max(), np.ptp(w) / 20) or abs(w[0, 0]) or 1.0

    variance = total(apply("sum", sigma.expr**2) for sigma in state.diffusion.values())
    formulas = Program([variance, state.drift.expr, *equation.payoffs])

    def is_open(at: float) -> bool:
        """Whether every formula has a value there, and noise can carry a path on."""
        x = np.full(1, np.exp(at) if logarithmic else at)
        rest = {"y": np.zeros(1), "z": np.zeros((equation.noise, 1) if equation.noise > 1 else 1)}
        found = [formulas(as_point(state, t, x) | rest) for t in np.linspace(0, equation.horizon, 4)]
        finite = all(np.isfinite(spread(value, 1, 1)).all() for row in found for value in row)
        return finite and any(np.any(row[0]) for row in found)

    def edge(seen: float, side: int) -> tuple[float, bool]:
        """The end of the grid, and whether the state itself ends there."""
        wanted = seen + side * max((_REACH - 1) * abs(seen - start), 4 * deviation)
        if is_open(wanted):
            return wanted, False
        for _ in range(40):
            middle = (seen + wanted) / 2
            seen, wanted = (middle, wanted) if is_open(middle) else (seen, middle)
        return seen, True

    (low, floored), (high, _) = edge(w.min(), -1), edge(w.max(), 1)
    if not high - low > 1e-6 * deviation:  # the state never moves
        low, high = start - 1e-3 * deviation, start + 1e-3 * deviation
    if floored and start - low < 4 * deviation:  # paths come close to the floor, where the solution bends
        return Mesh(low, high, low, deviation / 20, logarithmic, points)
    return Mesh(low, high, start, deviation, logarithmic, points)
