"""Exercise at any time, by two corrections that give the grid's continuous limit.

Exercise at the grid's times alone loses Δt/4 of the rate at which waiting costs. Reflecting the continuation
value in the obstacle, instead of lifting it to the obstacle, gives just that back. And where the obstacle
jumps at a level, paths overshoot it between the times, so the level moves in by Broadie, Glasserman and Kou's
shift.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays import Array
from ...formula.clock import within_steps
from ...formula.expr import apply, substitute, var
from ...formula.forms import random_tests
from ...formula.program import Formula, Program
from ...paths.dynamics import Transition
from ...paths.exposures import volatility
from ...paths.grid import TimeGrid
from ...paths.state import State
from ...problem.model import Equation
from ..outcome import Outcome
from .stop import Exercise, Stop, stopped

_OVERSHOOT = 0.5826  # the mean, in deviations of one step
_CLEAR = 3.0  # deviations from a jump of the obstacle, within which the shift serves alone
_MIRROR = 0.97  # 1 is exact, but leaves a ripple undamped wherever exercise is certain


class StopAnyTime(Stop):
    def __init__(self, exercise: Exercise, equation: Equation, grid: TimeGrid) -> None:
        super().__init__(exercise)
        self._obstacles = {
            sense: _Obstacle(equation, grid, bound.with_expr(sense * bound.expr))
            for sense, bound in exercise.bounds.items()
        }

    def decided(self, outcome: Outcome, state: State, transition: Transition) -> Outcome:
        offered = self.exercise.values(state)
        if transition.start is None:
            return stopped(outcome, offered)
        mirrors = {}
        for sense, obstacle in self._obstacles.items():
            height, mirrors[sense] = obstacle.after_step(
                transition.k, transition.start, state, _signed(sense, offered[sense])
            )
            offered[sense] = _signed(sense, height)
        outcome = stopped(outcome, offered)
        value = outcome.value
        for sense, mirror in mirrors.items():
            gain = outcome.exercise_values[sense] - outcome.continuation
            (np.maximum if sense > 0 else np.minimum)(gain, 0, out=gain)
            gain *= mirror
            value = value + gain
        return replace(outcome, value=value)


def _signed(sense: int, values: Array) -> Array:
    return values if sense > 0 else -values


class _Obstacle:
    """A ceiling is one too, for -Y."""

    def __init__(self, equation: Equation, grid: TimeGrid, obstacle: Formula) -> None:
        self._obstacle = obstacle
        self._grid = grid
        self._paths = equation.paths
        expr = obstacle.expr
        self._within = self._obstacle.with_expr(within_steps(expr))
        tests = random_tests(expr)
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

    def after_step(self, k: int, earlier: State, before: State, height: Array) -> tuple[Array, Any]:
        """The exercise value after the step from `earlier`, and the share of its gain that is added."""
        is_break = k in self._grid.breaks or k == self._grid.steps
        mirror: Any = 0.0 if is_break else _MIRROR
        if is_break and self._within is not self._obstacle:
            for inside in self._grid.inside[k - 1 : min(k + 1, self._grid.steps)]:
                height = np.maximum(height, self._within(before.inside(inside)))
        for gap, speed, shifted in self._levels:
            deviation = speed(before) * self._grid.lengths[k - 1] ** 0.5
            for sign in (1, -1):
                height = np.fmax(height, shifted(before | {"#shift": sign * _OVERSHOOT * deviation})[0])
            is_clear = np.abs(gap(before)[0]) >= _CLEAR * deviation
            is_by_trade = height.ndim > 1 and is_clear.shape == height.shape
            mirror = np.where(is_clear if is_by_trade else np.atleast_2d(is_clear).all(axis=0), mirror, 0)
        if self._untouched:
            copies = height.shape[-1] // self._paths(earlier)
            past = {new: np.tile(earlier[old], copies) for new, old in self._earlier.items()}
            forestalled = self._untouched(before | past)[0]
            mirror = np.where(forestalled > height, 0, mirror)
            height = np.fmax(height, forestalled)
        return height, mirror
