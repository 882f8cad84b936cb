"""The mesh of `pde`: wide enough for all but the rarest paths, and finest where they start."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...arrays import Array, nearest, spread
from ...bellman.conditions.stop_at_kink import peaks
from ...formula.expr import Expr, apply, total
from ...formula.forms import random_tests
from ...formula.program import Program
from ...kernels.elementary import log
from ...paths.schemes import shapes
from ...paths.state import State
from ...problem.model import Equation
from ...problem.terms import Process
from ..sizing import pilot

_REACH = 2.5  # times the range of the pilot paths, which makes about nine standard deviations
_PILOT = 4096


@dataclass(frozen=True, eq=False)
class Mesh:
    """Points that are even in arcsinh((w - centre) / scale), where w is the state or its logarithm."""

    low: float
    high: float
    centre: float
    scale: float
    logarithmic: bool
    points: int
    pins: tuple[float, ...] = ()
    """Where the obstacle jumps. The nearest points are moved there."""

    def _stretched(self, w: Array | float) -> Array:
        return np.arcsinh((w - self.centre) / self.scale)

    @cached_property
    def _even(self) -> Array:
        return np.linspace(self._stretched(self.low), self._stretched(self.high), int(self.points))

    @cached_property
    def x(self) -> Array:
        w = np.clip(self.centre + self.scale * np.sinh(self._even), self.low, self.high)
        x = np.exp(w) if self.logarithmic else w
        x[nearest(x, np.array(self.pins))] = self.pins
        return x

    def locate(self, x: Array) -> tuple[Array, Array]:
        """The cell of each x and its share of the way across, which leaves [0, 1] beyond the ends."""
        w = ((log(np.maximum(x, 1e-300)) if self.logarithmic else x) - self.centre) / self.scale
        stretched = np.copysign(log(np.abs(w) + np.sqrt(w * w + 1)), w)  # NumPy's arcsinh takes far longer
        place = (stretched - self._even[0]) / (self._even[1] - self._even[0])
        cell = place.clip(0, len(self.x) - 2).astype(np.intp)
        left = self.x[cell]
        return cell, (x - left) / (self.x[cell + 1] - left)


def as_state(process: Process, t: float, x: Array, inside: float | None = None) -> State:
    value = x[None] if process.variable.size else x
    return State({"t": t, "#inside": t if inside is None else inside, process.name: value})


def suited_mesh(equation: Equation, process: Process, points: int) -> Mesh:
    paths = pilot(equation, 2000).sample(_PILOT, 0)
    values = np.array([state[process.name].ravel() for state in paths])
    logarithmic = shapes(equation)[process.name].logarithmic and bool(values.min() > 1e-100)
    w = np.log(values) if logarithmic else values
    start = w[0, 0]
    deviation = max(w.std(axis=1).max(), np.ptp(w) / 20) or abs(w[0, 0]) or 1.0

    variance = total(apply("sum", sigma.expr**2) for sigma in process.diffusion.values())
    formulas = Program([variance, process.drift.expr, *equation.payoffs])

    edges = np.union1d([0, equation.horizon], equation.timing.breaks[:50])
    times = np.append(
        np.linspace(0, equation.horizon, 4),
        (edges[1:] + edges[:-1])[: (len(edges) if len(edges) > 2 else 0)] / 2,
    )

    def is_open(at: float) -> bool:
        """Whether every formula has a value there, and noise can carry a path on."""
        x = np.full(1, np.exp(at) if logarithmic else at)
        rest = {"y": np.zeros(1), "z": np.zeros((equation.noise, 1) if equation.noise > 1 else 1)}
        rest |= paths[0].select(slice(1)).variables if equation.inventory else {}
        found = [formulas(rest | as_state(process, t, x).variables) for t in times]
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

    low, floored = edge(w.min(), -1)
    high, _ = edge(w.max(), 1)
    if not high - low > 1e-6 * deviation:  # the state never moves
        low = start - 1e-3 * deviation
        high = start + 1e-3 * deviation
    if floored and start - low < 4 * deviation:  # paths come close to the floor, where the solution bends
        return Mesh(low, high, low, deviation / 20, logarithmic, points)
    return Mesh(low, high, start, deviation, logarithmic, points)


def pinned(mesh: Mesh, equation: Equation, process: Process) -> Mesh:
    """With a point on each level at which a continuous bound jumps, on its tighter side, or has a peak."""
    if not equation.bounds or equation.inventory or not equation.is_continuous:
        return mesh

    def along(expr: Expr, x: Array) -> Array:
        return np.ravel(spread(Program([expr])(as_state(process, equation.horizon / 2, x))[0], 1, len(x)))

    pins = []
    bounds = [sense * bound.expr for sense, bound in equation.bounds.items()]
    for bound, test in (
        (x, test) for x in bounds for test in (*random_tests(x), *(apply("gt", gap, 0) for gap in peaks(x)))
    ):
        for cell in np.flatnonzero(np.diff(along(test, mesh.x[1:-1])))[:8] + 1:
            ends = mesh.x[cell : cell + 2].copy()
            for _ in range(50):
                first, middle = along(test, np.array([ends[0], ends.mean()]))
                ends[int(first != middle)] = ends.mean()
            pins.append(float(ends[along(bound, ends).argmax()]))
    return replace(mesh, pins=tuple(pins))
