"""A choice that each of some trades of a book makes for itself."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...formula.program import on_path
from ...paths.events import Events
from ...paths.state import Payments, State
from ...problem.terms import Event
from ..condition import Condition, Continuation
from ..outcome import Choice, Outcome
from .stop_each_trade import Itemised


@dataclass(frozen=True, eq=False)
class SwitchEachTrade(Condition):
    """Y_j(x) = best over the open options a of  cash_aj(x) + continuation_j(g_a(x))

    A trade reads only its own entries of what the options set, so all trades can try an option at once.
    """

    events: Events
    options: Sequence[Event]

    def apply(self, state: State, continuation: Continuation) -> Outcome:
        first = self.options[0]
        moved = [self.events.moved(option, state) for option in self.options]
        cash = np.array([self._cash(option, state) for option in self.options])
        worth = first.option.sense * (cash + [self._worth(continuation(after)) for after in moved])
        taken = np.where(self._open(state, cash[0].shape), worth, -np.inf).argmax(axis=0)
        after = state.copy()
        rows = list(first.rows)
        for name in {name for option in self.options for name in option.sets}:
            after[name] = state[name].copy()
            after[name][rows] = _chosen(np.array([own[name][rows] for own in moved]), taken)
        paid = _chosen(cash, taken)
        outcome = continuation(after).plus(Payments(paid.sum(axis=0), {first.trades: paid}))
        return replace(outcome, choices=(Choice(self.options, taken), *outcome.choices))

    def _cash(self, option: Event, state: State) -> Array:
        """[trade, path]"""
        paid = self.events.payment(option, state).by_trades
        return paid.get(option.trades, np.zeros((len(option.trades), self.events.paths(state))))

    def _worth(self, outcome: Outcome) -> Array:
        assert isinstance(outcome.estimate, Itemised)
        remaining = outcome.estimate.remaining
        return (remaining + outcome.cash.of_each(*remaining.shape))[list(self.options[0].trades)]

    def _open(self, state: State, shape: tuple[int, ...]) -> Array:
        """[option, trade, path]"""
        found = np.array([np.broadcast_to(event.option.is_open(state), shape) for event in self.options])
        for path in np.argwhere(~found.any(axis=0))[:1, 1]:
            place = on_path(state, int(path))
            raise InputError(
                f"{self.options[0].title}: no option is open at {place}. Add one that does nothing."
            )
        return found


def _chosen(values: Array, taken: Array) -> Array:
    return np.take_along_axis(values, taken[None], axis=0)[0]
