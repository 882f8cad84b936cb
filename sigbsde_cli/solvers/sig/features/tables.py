"""Regression variables for a book: what its claims are worth, each on its own unit, summed over the units.

Twenty puts on twenty stocks are no function of a few formulas, but their value is a sum of twenty functions
of one variable, which a lattice gives at little cost. Given what the units have in common they are
independent, so their risk is such a sum too.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ....arrays import Array, spread
from ....formula.expr import CLOCK, Expr, apply, total
from ....formula.forms import is_random
from ....formula.program import Program, zero_where_undefined
from ....kernels.elementary import exp, log
from ....paths.grid import TimeGrid
from ....paths.schemes import positive_variables, shapes
from ....paths.state import State
from ....problem.model import Equation
from ....problem.sub_books import neutral_book
from ....problem.terms import Process
from .book_values import BookReading, BookValues, part
from .claims import Split
from .finder import find
from .smoothing import smoothed
from .variables import RegressionVariables

_WIDTH = 0.35  # of the maximum over the ladder, which then passes smoothly from drift to drift


class Tables(BookValues):
    def __init__(self, equation: Equation, grid: TimeGrid, arrays: Mapping[str, Array]) -> None:
        """`mesh` [low or step, unit, 1] is in each unit's own coordinate; `motions` is [unit, noise]."""
        self.equation = equation
        self.grid = grid
        self.arrays = dict(arrays)
        self._states = [process for process in equation.processes if process.name in arrays["states"]]
        self._logs = dict(zip(arrays["states"], arrays["logs"], strict=True))
        self.speed = Program(
            [_speed(equation, process, self._logs[process.name]) for process in self._states]
        )

    def coordinates(self, state: State) -> Array:
        rows = [
            log(state[s.name].clip(1e-300)) if self._logs[s.name] else state[s.name] for s in self._states
        ]
        return np.vstack(rows) if rows[1:] else np.atleast_2d(rows[0])

    def stacked(self, values: Sequence[Any], paths: int) -> Array:
        rows = [spread(x, max(s.variable.size, 1), paths) for s, x in zip(self._states, values, strict=True)]
        return zero_where_undefined(np.vstack(rows) if rows[1:] else rows[0])

    @property
    def count(self) -> int:
        drifts = len(self.arrays["ladder"])
        return (3 if drifts > 1 else 1) + self.arrays["tables"].shape[-1] - drifts

    @property
    def is_baseline(self) -> bool:
        return bool(self.arrays["is_anchored"])

    @property
    def is_steep(self) -> bool:
        return bool(self.arrays["steep"])

    def stored(self) -> dict[str, Array]:
        return {f"parts.{name}": x for name, x in self.arrays.items()}

    def read(self, k: int, state: State) -> BookReading:
        """The first tables are a ladder of drifts along the common factor.

        The first part is the worst of them, less the price of its drift; the next two tell which drift that
        is. The others are changes from the middle.
        """
        from . import lattice  # compiled only for books

        low, step = self.arrays["mesh"]
        table = self.arrays["tables"][k]
        ladder = self.arrays["ladder"]
        places = (self.coordinates(state) - low) / step
        sums = lattice.sums(table, places).T.copy()  # NumPy is slow along short rows
        values = [sums[0]]
        weights = np.ones_like(sums[:1])
        if len(ladder) > 1:
            price = max(self.grid.times[-1] - state.t, 1e-12) / self.arrays["theta"]
            width = _WIDTH * (ladder[1] - ladder[0]) ** 2 * price
            exponents = (sums[: len(ladder)] - ladder[:, None] ** 2 * price / 2) / width
            weights = exp(exponents - (peak := exponents.max(axis=0)))
            weights /= (mass := weights.sum(axis=0))
            values = [width * (peak + log(mass)), mean := ladder @ weights, ladder**2 @ weights - mean**2]
        values += list(sums[len(ladder) :] - sums[len(ladder) // 2])
        speeds = self.stacked(self.speed(state), places.shape[1]) / step
        slopes, bends = lattice.derivatives(table, places, speeds, weights.T.copy())
        motions = self.arrays["motions"]
        return BookReading(values, motions.T @ slopes, bends, motions)


def _speed(equation: Equation, process: Process, in_logs: bool) -> Expr:
    """How fast its coordinate diffuses."""
    form = shapes(equation)[process.name]
    sigmas = form.diffusion.values() if in_logs else [formula.expr for formula in process.diffusion.values()]
    return apply("sqrt", total(sigma**2 for sigma in sigmas))


@lru_cache(maxsize=4)
def split_of(equation: Equation) -> Split | None:
    """None where tables would not help."""
    is_counted = equation.inventory and equation.terminal.expr.names & equation.inventory.names
    if equation.dimension == 1 or is_counted or equation.feedback or neutral_book(equation):
        return None
    split = Split(equation)
    return split if split.is_worthwhile else None


def with_tables(equation: Equation, tables: int, pilot: list[State]) -> RegressionVariables:
    """The tables come first, and then what the rest of the book needs."""
    split = split_of(equation)
    assert split
    rest = smoothed(split.rest[0], 0.5, pilot[-1], positive_variables(equation))
    known = {part(0) + split.fixed + rest: "the trades' values"}
    known |= {part(j): "their changes with the drift" for j in range(1, tables)}
    found = find(equation, pilot, split.rest)
    is_plain = not any(x.names - CLOCK - {"y", "z"} for x in split.rest) and not equation.jumps
    is_autonomous = all(f.expr.names <= CLOCK | {s.name} for s in split.processes for f in s.coefficients)
    if is_random(split.fixed):
        known[split.fixed] = "what is fixed"
    if not (is_plain and is_autonomous) or split.units < min(3, equation.dimension):
        known |= zip(found.formulas, found.labels, strict=True)
    return RegressionVariables(
        tuple(known), tuple(known.values()), (0,), tuple(range(1, len(known))), found.regime
    )
