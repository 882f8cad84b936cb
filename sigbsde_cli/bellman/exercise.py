"""The obstacle and the ceiling on a grid, and two corrections that give its continuous limit.

Exercise at the grid's times alone loses Δt/4 of the rate at which waiting costs. Reflecting the value of
going on in the obstacle, instead of lifting it to the obstacle, gives just that back. And where the obstacle
jumps at a level, paths overshoot it between the times, so the level moves in by Broadie, Glasserman and Kou's
shift.
"""

from typing import Any

import numpy as np

from ..arrays import Array, spread
from ..errors import InputError
from ..formula.clock import within_steps
from ..formula.expr import apply, substitute, var
from ..formula.forms import random_tests
from ..formula.program import Formula, Program, on_path
from ..paths.exposures import volatility
from ..paths.grid import TimeGrid
from ..paths.state import State
from ..problem.model import Equation
from .touches import Touches

_OVERSHOOT = 0.5826  # the mean, in deviations of one step
_CLEAR = 3.0  # deviations from a jump of the obstacle, within which the shift serves alone
_MIRROR = 0.97  # 1 is exact, but leaves a ripple undamped wherever exercise is certain


class Bound:
    """An obstacle. A ceiling is one too, for -Y."""

    def __init__(self, equation: Equation, grid: TimeGrid, obstacle: Formula) -> None:
        self._obstacle = obstacle
        self._grid = grid
        self._is_continuous = equation.is_continuous
        self._paths = equation.paths
        expr = obstacle.expr
        self.touches = Touches(equation, obstacle)
        self._within = self._obstacle.with_expr(within_steps(expr))
        tests = random_tests(expr) if equation.is_continuous else []
        self._levels = []
        for test in tests:
            gap = test.args[0] - test.args[1]
            if speed := volatility(equation, gap):
                moved = apply(test.op, gap + var("#shift", test.size), 0)
                self._levels.append((Program([gap]), speed, Program([substitute(expr, {test: moved})])))
        # A barrier that was touched within a step could have been forestalled by exercise.
        earlier = {f.variable: var(f"#earlier:{f.name}", f.variable.size) for f in equation.extremes}
        untouched = substitute(expr, {test: substitute(test, earlier) for test in tests})
        self._untouched = None if untouched is expr else Program([untouched])
        self._earlier = {new.value: old.value for old, new in earlier.items()}

    def now(self, state: State) -> Array:
        size = self._obstacle.expr.size
        return spread(self._obstacle(state), *[size] * bool(size), self._paths(state))

    def on_arrival(self, k: int, earlier: State, before: State) -> tuple[Array, Any]:
        """What exercise gives after the step from `earlier`, and the share of its gain that is added."""
        floor = self.now(before)
        is_break = k in self._grid.breaks or k == self._grid.steps
        if not self._is_continuous:
            return floor, 0.0
        mirror: Any = 0.0 if is_break else _MIRROR
        if is_break and self._within is not self._obstacle:
            for inside in self._grid.inside[k - 1 : min(k + 1, self._grid.steps)]:
                floor = np.maximum(floor, self._within(before.inside(inside)))
        for gap, speed, shifted in self._levels:
            deviation = speed(before) * self._grid.lengths[k - 1] ** 0.5
            for sign in (1, -1):
                floor = np.fmax(floor, shifted(before | {"#shift": sign * _OVERSHOOT * deviation})[0])
            is_clear = np.abs(gap(before)[0]) >= _CLEAR * deviation
            mirror = mirror * (is_clear if floor.ndim > 1 else np.atleast_2d(is_clear).all(axis=0))
        if self._untouched:
            copies = floor.shape[-1] // self._paths(earlier)
            past = {new: np.tile(earlier[old], copies) for new, old in self._earlier.items()}
            forestalled = self._untouched(before | past)[0]
            mirror = mirror * ~(forestalled > floor)
            floor = np.fmax(floor, forestalled)
        return floor, mirror


class Exercise:
    def __init__(self, equation: Equation, grid: TimeGrid, bounds: dict[int, Formula]) -> None:
        self._equation = equation
        self._grid = grid
        self._formulas = bounds
        self.bounds = {side: Bound(equation, grid, f.with_expr(side * f.expr)) for side, f in bounds.items()}
        """By their side: 1 for the obstacle, and -1 for the ceiling."""

    def now(self, state: State) -> dict[int, Array]:
        found = {side: bound.now(state) for side, bound in self.bounds.items()}
        if len(found) == 2:
            self.require_room(state)
        return found

    def require_room(self, state: State) -> None:
        floor = self.bounds[1].now(state)
        ceiling = -self.bounds[-1].now(state)
        if (is_below := ceiling < floor - 1e-9 * np.abs(floor)).any():
            place = on_path(state, int(np.argwhere(is_below)[0, -1]))
            raise InputError(f"{self._formulas[-1].label} lies below the obstacle at {place}.")

    def clipped(self, state: State, y: Array) -> Array:
        for side, floor in self.now(state).items():
            y = np.maximum(y, floor) if side > 0 else np.minimum(y, -floor)
        return y

    def holds_after(self, k: int) -> bool:
        """Whether the bounds apply to the state after the events of time k."""
        if k in self._grid.events:
            return self._equation.is_continuous and k < self._grid.steps
        return bool(self._grid.dates[k])
