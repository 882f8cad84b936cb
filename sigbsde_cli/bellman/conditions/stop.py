"""Optimal stopping: the holder's exercise at an obstacle, and the issuer's at a ceiling."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...arrays import Array, spread
from ...errors import InputError
from ...formula.program import Formula, on_path
from ...paths.dynamics import Transition
from ...paths.grid import TimeGrid
from ...paths.state import State
from ...problem.model import Equation
from ..condition import Condition, Continuation
from ..outcome import Outcome


class Exercise:
    """The bounds of Y, by their sense: 1 for the obstacle, and -1 for the ceiling."""

    def __init__(self, equation: Equation, grid: TimeGrid, bounds: Mapping[int, Formula]) -> None:
        self.bounds = bounds
        self._equation = equation
        self._grid = grid

    def values(self, state: State) -> dict[int, Array]:
        """The exercise value of each side: [path], or [trade, path] where each trade has its own."""
        found = {sense: on_paths(self._equation, bound, state) for sense, bound in self.bounds.items()}
        if len(found) == 2 and (is_below := found[-1] < found[1] - 1e-9 * np.abs(found[1])).any():
            place = on_path(state, int(np.argwhere(is_below)[0, -1]))
            raise InputError(f"{self.bounds[-1].label} lies below the obstacle at {place}.")
        return found

    def clipped(self, state: State, y: Array) -> Array:
        return clip_to_bounds(self.values(state), y)

    def holds_after(self, k: int) -> bool:
        """Whether the bounds apply to the state after the events of time k."""
        if k in self._grid.events:
            return self._equation.is_continuous and k < self._grid.steps
        return bool(self._grid.dates[k])


class Stop(Condition):
    """Y(x) = min( max( continuation(x), obstacle(x) ), ceiling(x) )"""

    def __init__(self, exercise: Exercise) -> None:
        self.exercise = exercise

    def apply(self, state: State, continuation: Continuation) -> Outcome:
        return self.decided(continuation(state), state, continuation.transition)

    def decided(self, outcome: Outcome, state: State, transition: Transition) -> Outcome:
        return stopped(outcome, self.exercise.values(state))


def stopped(outcome: Outcome, offered: Mapping[int, Array]) -> Outcome:
    """With a chance to stop that comes first.

    A later one at the same time counts as far as this one allows.
    """
    later = {sense: clip_to_bounds(offered, x) for sense, x in outcome.exercise_values.items()}
    exercise_values = {**offered, **later}
    return replace(
        outcome, exercise_values=exercise_values, value=clip_to_bounds(exercise_values, outcome.continuation)
    )


def clip_to_bounds(exercise_values: Mapping[int, Array], y: Array) -> Array:
    for sense, exercise_value in exercise_values.items():
        y = np.maximum(y, exercise_value) if sense > 0 else np.minimum(y, exercise_value)
    return y


def on_paths(equation: Equation, bound: Formula, state: State) -> Array:
    trades = (bound.expr.size,) if bound.expr.size else ()
    return spread(bound(state), *trades, equation.paths(state))
