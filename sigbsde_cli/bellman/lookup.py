"""Reads the value function of one time, also for paths that stand at every level of an inventory."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..paths.dynamics import Dynamics
from ..paths.state import State
from ..problem.inventory_grid import InventoryGrid
from .estimate import Estimate


class Lookup:
    """For those, one table [path, level] serves all options that move only the inventory."""

    def __init__(self, at: Callable[[State], Estimate] | None, dynamics: Dynamics, k: int) -> None:
        self.dynamics = dynamics
        self.is_blind = at is None
        """Whether the value function is known only on the paths themselves."""
        self._at = at
        self._k = k
        self._table: Estimate | None = None

    def __call__(self, state: State) -> Estimate:
        if state.base is None:
            return self._read(state)
        found = self.table(state).take(self.dynamics.places(self._k, state))
        if self.levels.is_continuous:  # the nearest level's Z will do, since the step is settled
            found.y = self.y(state)
        return found

    def y(self, state: State) -> Array:
        if state.base is None:
            return self._read(state).y
        table = self.table(state).y
        if not self.levels.is_continuous:
            return table[self.dynamics.places(self._k, state)]
        return self.between_levels(table, state)

    def between_levels(self, table: Array, state: State) -> Array:
        count = self.levels.count
        places, shares = self.levels.locate(state)
        origins = np.arange(len(places)) // (len(places) * count // len(table))
        return np.einsum("mc,mc->m", table[places + origins[:, None] * count], shares)

    def of_table(self, table: Array) -> "Lookup":
        """One that reads Y between the levels of this table."""
        return Lookup(
            lambda state: Estimate(self.between_levels(table, state), np.empty((0, 0))),
            self.dynamics,
            self._k,
        )

    def table(self, state: State) -> Estimate:
        """At every level, for each path of the state or of its base."""
        if self._table is None or state.base is None:
            dynamics = self.dynamics
            after = (state.base or state).inside(dynamics.grid.inside[self._k])
            self._table = self._read(dynamics.at_every_level(self._k, dynamics.tracker.revalued(after)))
        return self._table

    @property
    def levels(self) -> InventoryGrid:
        levels = self.dynamics.levels(self._k)
        assert levels
        return levels

    def _read(self, state: State) -> Estimate:
        assert self._at
        return self._at(state)
