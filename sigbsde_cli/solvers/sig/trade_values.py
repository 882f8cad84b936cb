"""The regression variables of a book whose measure does not add over its trades.

The trades are first fitted one by one, under the measure's discount alone. Their sum is most of Y, and
the premium that is left grows with the variance of that sum.
"""

import numpy as np

from ...arrays import Array
from ...formula.expr import CLOCK
from ...paths.state import State
from ...problem.model import Equation
from .features.book_values import BookReading, BookValues, part
from .features.finder import find
from .features.variables import RegressionVariables
from .sub_books import BookValueFunction


class TradeValues(BookValues):
    def __init__(self, neutral: BookValueFunction) -> None:
        self._neutral = neutral

    def stored(self) -> dict[str, Array]:
        return {f"trades.{name}": x for name, x in self._neutral.arrays().items()}

    def read(self, k: int, state: State) -> BookReading:
        estimate = self._neutral.summed(k, state)
        return BookReading([estimate.y, np.sqrt(estimate.variance_to_come(state.t))], estimate.z)


def with_trade_values(equation: Equation, pilot: list[State]) -> RegressionVariables:
    """Those come first, and then the states that the driver reads."""
    labels = {part(0): "the trades' values", part(1): "the deviation of their sum"}
    driver = equation.driver.expr
    if driver.names - CLOCK - {"y", "z"}:
        found = find(equation, pilot, [driver])
        pairs = zip(found.formulas, found.labels, strict=True)
        labels |= {formula: label for formula, label in pairs if formula.names <= driver.names | CLOCK}
    return RegressionVariables(tuple(labels), tuple(labels.values()), (0,), tuple(range(1, len(labels))))
