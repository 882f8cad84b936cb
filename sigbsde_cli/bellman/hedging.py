"""What a hedge holds, and what it gains."""

from typing import Any

import numpy as np

from ..arrays import Array, spread
from ..formula.program import Program, zero_where_undefined
from ..paths.state import State
from ..problem.inventory_grid import InventoryGrid, rows_of
from ..problem.model import Equation
from .estimate import Estimate


class Trader:
    """Arrays are [instrument, path]."""

    def __init__(self, equation: Equation) -> None:
        assert equation.hedge
        self.hedge = equation.hedge
        self._paths = equation.paths
        self._prices = Program([own.price for own in self.hedge.instruments])
        self._held = Program(self.hedge.holdings or [own.held for own in self.hedge.instruments])
        self._charges = Program(self.hedge.charges)

    def _rows(self, values: list[Any], state: State) -> Array:
        return zero_where_undefined(np.array([spread(x, self._paths(state)) for x in values]))

    def prices(self, state: State) -> Array:
        return self._rows(self._prices(state), state)

    def held(self, state: State, estimate: Estimate) -> Array:
        """For the step from this state."""
        z = estimate.z[0] if len(estimate.z) == 1 else estimate.z
        return self._rows(self._held({**state, "y": estimate.y, "z": z}), state)

    def gains(self, held: Array, earlier: State, before: State) -> Array:
        """[path]. `before` may hold several outcomes for each of the earlier paths."""
        later = self.prices(before).reshape(len(held), -1, held.shape[1])
        return np.einsum("im,iom->om", held, later - self.prices(earlier)[:, None]).ravel()

    def best(self, levels: InventoryGrid, table: Array, base: State, state: State) -> Array:
        """From the holdings of `state`, whose paths are or repeat those of `base` and of `table`."""
        from .trading import best_holdings  # compiled only for a hedge on dates

        counts = np.array(list(map(len, levels.axes)))
        held = rows_of(levels.variables, state)
        nodes = np.array([np.pad(axis, (0, counts.max() - len(axis))) for axis in levels.axes])
        charges = self._rows(self._charges(base), base).T.copy()
        starts = held.T.reshape(len(table), -1, len(held)).copy()
        return np.ascontiguousarray(
            best_holdings(table, nodes, counts, charges, starts).reshape(-1, len(held)).T
        )
