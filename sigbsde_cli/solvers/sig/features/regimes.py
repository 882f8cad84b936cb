"""What takes only a few values, such as a barrier's state or a count of fixings, gets a fit for each.

One number, the regime, tells them apart. Its whole part holds the flags, and its fraction the counters.
"""

import numpy as np

from ....arrays import Array
from ....formula.expr import TIME, Expr, apply, item, ordered, substitute, total
from ....formula.operations import COMPARISONS
from ....formula.program import Program
from ....paths.state import State
from ....problem.model import Equation

_FEW_VALUES = 24  # among the pilot's paths at one time
_MAX_FLAGS = 6
_MAX_COUNTERS = 3
_RADIX = 2048
_ALIKE = 1e-7  # of the target's deviation


class Regimes:
    def __init__(self, equation: Equation, roots: list[Expr], pilot: list[State]) -> None:
        barriers = _barriers(equation, roots)
        seen = {
            x: np.array([Program([x])(state)[0] for state in pilot]) for x in _still_coordinates(equation)
        }
        flags = [x for x, values in seen.items() if np.isin(values, (0, 1)).all()]
        flags = flags[: _MAX_FLAGS - len(barriers)]
        counters = [x for x, values in seen.items() if x not in flags and _are_few(values)]
        self.counters = counters[:_MAX_COUNTERS]
        self.nodes = [*barriers, *flags]
        """Where these switch, no kink needs a variable."""
        self.covered = [*_only_tested(equation, roots, barriers), *flags]
        """The variables of which the regime says all."""
        whole = total(2.0**j * apply("ne", node, 0) for j, node in enumerate(self.nodes))
        fraction = total(
            apply("arctan", x / np.abs(seen[x]).max()) / (4 * _RADIX**j) for j, x in enumerate(self.counters)
        )
        self.regime = whole + fraction if self.nodes or self.counters else None


def _barriers(equation: Equation, roots: list[Expr]) -> list[Expr]:
    watched = {f.name for f in equation.extremes}
    tests = (node for node in ordered(roots) if node.op in COMPARISONS and not node.size)
    return [test for test in tests if test.names and test.names <= watched][:_MAX_FLAGS]


def _still_coordinates(equation: Equation) -> list[Expr]:
    still = {process.name for process in equation.processes if process.is_still}
    return [
        item(x, i)
        for x in equation.coordinates
        if x.value in still and x.size <= 3
        for i in range(x.size or 1)
    ]


def _only_tested(equation: Equation, roots: list[Expr], barriers: list[Expr]) -> list[Expr]:
    """The running extremes that nothing reads but the barriers."""
    free = {name for root in roots for name in substitute(root, dict.fromkeys(barriers, TIME)).names}
    tested = {name for test in barriers for name in test.names} - free
    return [f.variable for f in equation.extremes if f.name in tested]


def _are_few(values: Array) -> bool:
    """Of [time, path]. Whole numbers may be many, since neighbours can share a fit."""
    most = max(len(np.unique(row)) for row in values)
    return most > 1 and (
        most <= _FEW_VALUES or bool((values == values.round()).all() and most < values.shape[1] / 2)
    )


def edges_between(regimes: Array, target: Array, most: int) -> Array:
    """The edges between about `most` groups at most. Neighbours with the most alike targets share one."""
    values, places, counts = np.unique(regimes.round(13), return_inverse=True, return_counts=True)
    steps = np.abs(np.diff(np.bincount(places, target) / counts))
    costs = np.where(steps > _ALIKE * target.std(), steps**2 / (1 / counts[1:] + 1 / counts[:-1]), 0)
    costs[np.diff(values.round()) > 0] = np.inf
    kept = np.argsort(-costs, kind="stable")[: max(most - 1, int(np.isinf(costs).sum()))]
    kept = np.sort(kept[costs[kept] > 0])
    return (values[kept] + values[kept + 1]) / 2
