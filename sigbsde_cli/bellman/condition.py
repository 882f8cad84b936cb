"""The interface of all that can happen at a time of the grid."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..paths.dynamics import Transition
from ..paths.state import State
from .estimate import Estimate
from .lookup import Lookup
from .outcome import Outcome


class Condition(ABC):
    """Maps a continuation value to an outcome.

    A time has a list of conditions, in the order in which they happen. Each one moves the state if it
    wants to, asks `continuation` what follows from there, and says what that is worth just before itself:

        pay:    continuation(x) + cash(x)
        set:    continuation(g(x))
        stop:   max(continuation(x), obstacle(x))

    Build the outcome with `Outcome.plus` for a payment and `Outcome.ended_on` for an end, so that its cash
    and its values agree. `assembly.py` makes the lists.
    """

    @abstractmethod
    def apply(self, state: State, continuation: Continuation) -> Outcome: ...


class Continuation(NamedTuple):
    """All that follows a condition: the later conditions of its time, and then the value function."""

    conditions: Sequence[Condition]
    lookup: Lookup
    transition: Transition
    """How the paths came to this time."""
    known: Estimate | None = None
    """The value function at the end of the list, on training paths that `Events.by_chance` led there."""
    girsanov: bool = False
    """Whether paths go on from a draw under the measure's own weights."""
    forced: Mapping[Condition, int] = MappingProxyType({})
    """Options that are taken in place of the best ones, wherever they are open."""
    is_trial: bool = False
    """Whether only Y is wanted."""

    def __call__(self, state: State) -> Outcome:
        if self.conditions:
            return self.conditions[0].apply(state, self._replace(conditions=self.conditions[1:]))
        state = self.lookup.dynamics.events.landed(self.transition.k, state)
        if self.is_trial:
            return Outcome.of(state, Estimate(self.lookup.y(state), np.empty((0, 0))))
        return Outcome.of(state, self.known or self.lookup(state))

    def trial(self, state: State) -> Array:
        """Y from a state that an option would lead to."""
        return self._replace(is_trial=True)(state).value

    def elsewhere(self, state: State) -> Array:
        """Y from other states than the transition's own."""
        return Continuation(self.conditions, self.lookup, Transition.instant(self.transition.k, state))(
            state
        ).value
