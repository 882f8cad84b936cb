"""Paths as they arrive at a time of the grid, and all the outcomes of a step."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array, dot
from ..paths.state import State
from ..paths.strata import choose
from ..problem.driver import Driver
from ..records import record
from .estimate import Estimate
from .touches import Touch


@record
class Arrival:
    """Some paths at one time of the grid."""

    state: State
    estimate: Estimate
    """The fit after the time's events. At T it is the terminal value, with Z = 0."""
    before: State
    continuation: Array
    """The value before the events, without exercise."""
    floors: dict[int, Array]
    """What exercise gives each side that may do so now: the obstacle for 1, minus the ceiling for -1."""
    value: Array
    touch: Touch | None = None

    @classmethod
    def going_on_from(cls, state: State, estimate: Estimate) -> "Arrival":
        """Of paths that stand after the time's events, and have not exercised."""
        return cls(state | estimate.controls, estimate, state, estimate.y, {}, estimate.y)

    def exercised(self, side: int) -> Any:
        """Where the fitted rule of this side exercises."""
        return side in self.floors and self.floors[side] > side * self.continuation

    @property
    def is_ended(self) -> Any:
        """Where an option ends it."""
        return self.state.ended is not None and self.state.ended & ~(
            self.exercised(1) | self.exercised(-1) | np.False_
        )

    @property
    def untouched(self) -> Any:
        return 1.0 if self.touch is None else 1 - self.touch.chance

    @cached_property
    def stops(self) -> Any:
        """The chance that the fitted rules end the contract now. Only a touch makes it other than 0 or 1."""
        ends = 1.0 * (self.exercised(1) | self.exercised(-1) | self.is_ended)
        return ends if self.touch is None else 1 - self.untouched * (1 - ends)

    @property
    def settlement(self) -> Any:
        """What ending pays, times its chance."""
        paid = sum(side * floor * self.exercised(side) for side, floor in self.floors.items())
        paid = paid + self.continuation * self.is_ended if self.state.ended is not None else paid
        return paid if self.touch is None else self.touch.paid + self.untouched * paid

    @property
    def worth(self) -> Array:
        """`value`, with what may have happened on the way."""
        return self.value if self.touch is None else self.touch.paid + self.untouched * self.value

    def take(self, paths: Array) -> "Arrival":
        return Arrival(
            self.state.select(paths),
            self.estimate.take(paths),
            self.before.select(paths),
            self.continuation[paths],
            {side: floor[paths] for side, floor in self.floors.items()},
            self.value[paths],
            self.touch and Touch(*(x[paths] for x in self.touch)),
        )


@record
class Ending:
    """All outcomes of one step, side by side."""

    arrival: Arrival
    value: Array
    """Of them together, with what jumps pay: their mean, or their risk if the measure charges for jumps."""
    chances: Array | None = None
    tilted: Array | None = None

    def mean(self, values: Any) -> Any:
        if self.chances is None or not np.ndim(values):
            return values
        return dot(self.chances, values.reshape(self.chances.shape))

    def mean_z(self) -> Array:
        z = self.arrival.estimate.z
        return z if self.chances is None else np.array([self.mean(row) for row in z])

    def driven(self, driver: Driver, z: Array | None = None, slopes: int = 0) -> list[Any]:
        """The mean of f, and of its slope in y if asked for. Z is each outcome's own unless it is given."""
        if z is not None and self.chances is not None:
            z = np.tile(z, len(self.chances))
        at = self.arrival
        return list(
            map(self.mean, driver.with_slopes(at.before, at.value, at.estimate.z if z is None else z, slopes))
        )

    def followed(self, uniform: Callable[[int], Array], tilted: bool) -> Arrival:
        """One outcome for each path."""
        chances = self.tilted if tilted else self.chances
        return self.arrival if chances is None else self.arrival.take(one_each(chances, uniform))


def one_each(chances: Array, uniform: Callable[[int], Array]) -> Array:
    return choose(chances, uniform) * chances.shape[1] + np.arange(chances.shape[1])
