"""What a book's trades are worth one by one, as regression variables for the whole book.

They are only features: crude values cost noise, and never bias Y0.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

from ....arrays import Array
from ....formula.expr import Expr, var
from ....paths.state import State


def part(number: int) -> Expr:
    """The first is the sum of the trades' values. The others say what the measure may add to it."""
    return var(f"#part{number}")


class BookReading(NamedTuple):
    """On some paths. The last three are of the first part, and are those of a `Reading`."""

    values: list[Array]
    exposures: Array
    curvature: Array | None = None
    motions: Array | None = None


class BookValues(ABC):
    @abstractmethod
    def read(self, k: int, state: State) -> BookReading: ...

    @abstractmethod
    def stored(self) -> dict[str, Array]: ...

    @property
    def is_baseline(self) -> bool:
        """Whether they hold the measure's premium already, so that a regression need only correct them."""
        return False

    @property
    def is_steep(self) -> bool:
        """Whether that baseline bends so sharply that a step's risk is far from that of a parabola."""
        return False
