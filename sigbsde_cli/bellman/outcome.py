"""What the conditions of one time make of some paths."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..paths.state import NOTHING, Payments, State, mapped
from ..problem.terms import Event
from .estimate import Estimate


class Choice(NamedTuple):
    options: Sequence[Event]
    taken: Array
    """[path]: the place of the option that is taken, or -1 where the contract has ended.

    It is [trade, path] where each trade chooses for itself.
    """


class Touch(NamedTuple):
    """A stop within the step that led here. Both are [path]."""

    chance: Array
    paid: Array
    """Times that chance."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """Arrays are [path]. A sense is 1 for whoever wants Y large, and -1 for whoever wants it small."""

    before: State
    """The paths before the conditions."""
    state: State
    """And after them."""
    estimate: Estimate
    """The value function at `state`. At T it is the terminal value, with Z = 0."""
    continuation: Array
    """Y before the conditions if nobody stops now: `cash`, plus `estimate.y` unless the contract ends."""
    value: Array
    """Y before the conditions."""
    cash: Payments = NOTHING
    """What the conditions pay if nobody stops."""
    exercise_values: Mapping[int, Array] = field(default_factory=dict)
    """What stopping gives, by the sense of who may stop now."""
    choices: tuple[Choice, ...] = ()
    touch: Touch | None = None
    estimate_before: Estimate | None = None
    """It has the Z before the conditions, where that is not the one after them."""

    @classmethod
    def of(cls, state: State, estimate: Estimate) -> "Outcome":
        """Of paths that have no condition left to pass."""
        after = state | estimate.controls if estimate.controls else state
        return cls(state, after, estimate, estimate.y, estimate.y)

    def plus(self, cash: Payments) -> "Outcome":
        """With a payment that comes first, and so is made whoever stops afterwards."""
        if cash is NOTHING:
            return self
        return replace(
            self,
            cash=cash.plus(self.cash),
            continuation=self.continuation + cash.total,
            value=self.value + cash.total,
            exercise_values={sense: x + cash.total for sense, x in self.exercise_values.items()},
        )

    def ended_on(self, ended: Array | None) -> "Outcome":
        """Worth nothing where a condition has ended the contract.

        It must have set `State.ended` there too.
        """
        if ended is None:
            return self
        return replace(
            self,
            continuation=np.where(ended, 0, self.continuation),
            value=np.where(ended, 0, self.value),
            exercise_values={
                sense: np.where(ended, -sense * np.inf, x) for sense, x in self.exercise_values.items()
            },
        )

    def exercised(self, sense: int) -> Any:
        """Where the side of this sense stops."""
        if sense not in self.exercise_values:
            return np.False_
        exercise_value = self.exercise_values[sense]
        return exercise_value > self.continuation if sense > 0 else exercise_value < self.continuation

    @property
    def is_ended(self) -> Any:
        """Where a condition other than a stop ends the contract."""
        if self.state.ended is None:
            return np.False_
        return self.state.ended & ~(self.exercised(1) | self.exercised(-1))

    @property
    def untouched(self) -> Any:
        return 1.0 if self.touch is None else 1 - self.touch.chance

    @cached_property
    def stops(self) -> Any:
        """The chance that the contract ends now. Only a touch makes it other than 0 or 1."""
        ends = (self.exercised(1) | self.exercised(-1) | self.is_ended).astype(float)
        return ends if self.touch is None else 1 - self.untouched * (1 - ends)

    @property
    def settlement(self) -> Any:
        """What ending pays, times its chance."""
        paid: Any = 0.0 if self.state.ended is None else np.where(self.is_ended, self.continuation, 0)
        for sense, exercise_value in self.exercise_values.items():
            paid = paid + np.where(self.exercised(sense), exercise_value, 0)
        return self._with_touch(paid)

    @property
    def worth(self) -> Array:
        """`value`, with what was paid and what may have happened on the way here."""
        value = self._with_touch(self.value)
        return value if self.before.paid is NOTHING else value + self.before.paid.total

    def _with_touch(self, value: Any) -> Any:
        return value if self.touch is None else self.touch.paid + self.untouched * value

    @property
    def z(self) -> Array:
        return (self.estimate_before or self.estimate).z

    def take(self, paths: Array) -> "Outcome":
        """The same for some of its paths, which may repeat."""
        return Outcome(
            before=self.before.select(paths),
            state=self.state.select(paths),
            estimate=self.estimate.take(paths),
            continuation=self.continuation[paths],
            value=self.value[paths],
            cash=mapped(lambda x: x.take(paths, axis=-1), self.cash),
            exercise_values={sense: x[paths] for sense, x in self.exercise_values.items()},
            choices=tuple(Choice(options, taken[..., paths]) for options, taken in self.choices),
            touch=self.touch and Touch(self.touch.chance[paths], self.touch.paid[paths]),
        )
