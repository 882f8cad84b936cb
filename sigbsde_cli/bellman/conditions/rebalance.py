"""A hedge's trade on a date. Its cost and its move of the holdings follow, as a payment and a move."""

import numpy as np

from ...arrays import spread
from ...formula.program import Program, zero_where_undefined
from ...paths.state import State
from ...problem.inventory_grid import rows_of
from ...problem.model import Equation
from ...problem.terms import Event
from ..condition import Condition, Continuation
from ..outcome import Outcome


class Rebalance(Condition):
    """Y(x, h) = least over holdings h' of  cost·|h' - h| + continuation(x, h')"""

    def __init__(self, equation: Equation, trade: Event) -> None:
        assert equation.hedge
        self._targets = trade.targets
        self._charges = Program(equation.hedge.charges)
        self._paths = equation.paths

    def apply(self, state: State, continuation: Continuation) -> Outcome:
        from .trading import best_holdings  # compiled only for a hedge on dates

        levels = continuation.lookup.levels
        table = continuation.lookup.table(state).y.reshape(-1, levels.count)
        counts = np.array([len(axis) for axis in levels.axes])
        nodes = np.array([np.pad(axis, (0, counts.max() - len(axis))) for axis in levels.axes])
        base = state.base or state
        charges = zero_where_undefined(np.array([spread(x, self._paths(base)) for x in self._charges(base)]))
        held = rows_of(levels.variables, state).T.reshape(len(table), -1, len(counts))
        best = best_holdings(table, nodes, counts, charges.T.copy(), held.copy())
        targets = np.ascontiguousarray(best.reshape(-1, len(counts)).T)
        after = state | dict(zip(self._targets, targets, strict=True))
        if continuation.is_trial and state.base is None:  # the table is at hand
            continuation = continuation._replace(lookup=continuation.lookup.of_table(table.ravel()))
        return continuation(after)
