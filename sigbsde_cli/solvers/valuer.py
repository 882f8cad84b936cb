"""A fit read at any time, as the valuation that another equation's formulas name."""

from dataclasses import dataclass, replace

from ..arrays import Array
from ..bellman.step import at_instant
from ..paths.state import State
from ..problem.model import Equation
from ..validation.result import Result


@dataclass(frozen=True, eq=False)
class Valuer:
    """Between two times of its grid it goes straight from one to the next."""

    result: Result
    shift: float = 0.0

    def __call__(self, state: State) -> tuple[Array, Array]:
        """Y as yet unexercised, and Z. A state is before its time's events while `#inside` lies behind it."""
        grid = self.result.grid
        exercise = self.result.model.exercise
        state = state.onward()
        (k,) = grid.places([state.t])
        if grid.is_at(k, state.t):
            y, z = self._arriving(k, state) if k and state["#inside"] < state.t else self._leaving(k, state)
        else:
            y, z = self._leaving(k - 1, state)
            y_later, z_later = self._arriving(k, state)
            share = (state.t - grid.times[k - 1]) / grid.lengths[k - 1]
            y = y + share * (y_later - y)
            z = z + share * (z_later - z)
        if self.result.equation.is_continuous:
            y = exercise.clipped(state, y)
        return y + self.shift, z

    def _as_at(self, k: int, state: State, inside: int) -> State:
        moved = state | {"t": self.result.grid.times[k], "#inside": self.result.grid.inside[inside]}
        return self.result.dynamics.scaled(moved)

    def _arriving(self, k: int, state: State) -> tuple[Array, Array]:
        outcome = at_instant(self.result.model, self.result.at, k, self._as_at(k, state, k - 1))
        return outcome.value, outcome.z

    def _leaving(self, k: int, state: State) -> tuple[Array, Array]:
        if (
            k == 0
        ):  # where all training paths stand at the start, so the next time says what another state adds
            y, z = self._arriving(1, state)
            usual, _ = self._arriving(1, self.result.dynamics.start(1))
            return self.result.y0 + (y - usual), z
        state = self._as_at(k, state, k)
        found = self.result.model.estimate(self.result.at, k, state)
        return found.y if k < self.result.grid.steps else self.result.model.reported(
            k, state, found.y
        ), found.z


def valued(equation: Equation, valuers: dict[str, Valuer]) -> Equation:
    """The equation, with its valuations solved."""
    values = tuple(replace(value, worth=valuers[value.name]) for value in equation.values)
    parts = tuple(replace(part, equation=valued(part.equation, valuers)) for part in equation.sub_books)
    return replace(equation, values=values, sub_books=parts) if values else equation
