"""Conditions that nobody decides: a payment, and a move of the state."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from ...paths.dynamics import Transition
from ...paths.events import Events
from ...paths.state import NOTHING, Payments, State
from ...problem.terms import Event
from ..condition import Condition, Continuation
from ..outcome import Outcome


class Transfer(Condition):
    """It happens whatever the value that follows."""

    @abstractmethod
    def happen(self, state: State, transition: Transition) -> tuple[State, Payments]: ...

    def apply(self, state: State, continuation: Continuation) -> Outcome:
        after, cash = self.happen(state, continuation.transition)
        return continuation(after).plus(cash)


@dataclass(frozen=True, eq=False)
class Pay(Transfer):
    """Y(x) = continuation(x) + cash(x)"""

    events: Events
    event: Event

    def happen(self, state: State, transition: Transition) -> tuple[State, Payments]:
        return state, self.events.payment(self.event, state)


@dataclass(frozen=True, eq=False)
class Set(Transfer):
    """Y(x) = continuation(g(x))"""

    events: Events
    event: Event

    def happen(self, state: State, transition: Transition) -> tuple[State, Payments]:
        return self.events.moved(self.event, state), NOTHING


@dataclass(frozen=True, eq=False)
class InTurn(Transfer):
    """Several of them. A time may have more than Python could nest."""

    transfers: Sequence[Transfer]

    def happen(self, state: State, transition: Transition) -> tuple[State, Payments]:
        cash = NOTHING
        for transfer in self.transfers:
            state, paid = transfer.happen(state, transition)
            cash = cash.plus(paid)
        return state, cash


@dataclass(frozen=True, eq=False)
class Forgo(Transfer):
    """Y0 is the value after today's plain events, so what they pay is taken off again."""

    events: Events

    def happen(self, state: State, transition: Transition) -> tuple[State, Payments]:
        after = state.onward()
        for first, *_ in self.events.stages(0):
            if first.is_plain:
                after = self.events.happen(first, after, None)
        return state, after.paid.negated()
