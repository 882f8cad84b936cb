"""How a run is carried out and watched."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass

from ..arrays import Array
from ..paths.grid import TimeGrid
from ..paths.state import State
from .processes import Found, Item, parallel_map
from .threads import Mapper, mapper

Observer = Callable[[int, int, State, Array, Array | None], None]
"""Called with the step k, the number of a block of paths, its state, Y, and Z (None at T).

The blocks of one step may come from several threads at once.
"""


@dataclass(frozen=True)
class Context:
    """How to run, as opposed to what to compute: it changes no number."""

    threads: int = 1
    observe: Observer = lambda *seen: None
    begin: Callable[[TimeGrid], None] = lambda grid: None
    """Called before the first observation. Another call voids what was observed so far."""
    solved: Callable[[float], None] = lambda y0: None
    """Called once Y0 is known, before its errors are measured."""

    @property
    def is_watched(self) -> bool:
        return self.observe is not Context.observe

    def mapper(self, tasks: int) -> AbstractContextManager[Mapper]:
        return mapper(min(self.threads, tasks))

    def map(self, function: Callable[[Item], Found], items: Sequence[Item]) -> list[Found]:
        """For long tasks that change nothing, but for what they show the observer."""
        if not self.is_watched:
            return parallel_map(function, items, self.threads)
        with self.mapper(len(items)) as each:
            return each(function, items)
