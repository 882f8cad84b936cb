"""What a run costs, counted and not timed. A unit is about 60 ns of one core.

The weights are nanoseconds, fitted to the times of 25 problems of all kinds. They hold within a factor of 2.
"""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from ...formula.expr import Expr, ordered
from ...formula.forms import is_random
from ...paths import schemes
from ...paths.dynamics import FEW_MOTIONS
from ...paths.grid import even_grid
from ...paths.simulated import SimulatedDynamics
from ...problem.model import Equation
from .. import sizing

_UNIT = 60
_SLOW = {
    "exp": 3,
    "log": 3,
    "sin": 3,
    "cos": 3,
    "where": 4,
    "tanh": 8,
    "pow": 12,
    "arctan": 12,
    "normal_cdf": 16,
}


class Work(NamedTuple):
    """Of one path."""

    fitted: float
    replayed: float


def _operations(formulas: Iterable[Expr]) -> int:
    nodes = [node for node in ordered(formulas) if node.args and is_random(node)]
    return sum(max(1, *(x.size for x in (node, *node.args))) * _SLOW.get(node.op, 1) for node in nodes)


@lru_cache(maxsize=8)
def outcomes(equation: Equation) -> int:
    """Of a step."""
    jumps = equation.jumps and SimulatedDynamics(equation, even_grid(equation, 1)).jumps
    return jumps.outcomes if jumps else 1


@lru_cache(maxsize=8)
def _moving(equation: Equation) -> float:
    """One outcome of a step, without the fit."""
    forward = [] if equation.scenarios else schemes.accurate(equation)[0].values()
    return 15 * equation.width + _operations(forward) + 2 * _operations([equation.driver.expr])


def work_a_path(equation: Equation, steps: int, variables: Iterable[Expr], columns: float) -> Work:
    """`columns` are those of the regression that are live on a path."""
    of_indices = equation.noise > FEW_MOTIONS
    basis = _operations(variables) * (1 + 2 * of_indices) + 15 * equation.noise * of_indices + 1.2 * columns
    step = 100 + outcomes(equation) * (_moving(equation) + basis)
    if equation.jumps:
        step += (
            150
            * (outcomes(equation) + len(equation.jumps) / 2)
            * (1 + sizing.expected_jumps(equation) / steps / 2)
        )
    tried = sum(len(event.times) for event in equation.events if event.option) * outcomes(equation)
    fitted = steps * (1.6 * step + columns**2 / 20)
    replayed = steps * step + tried * (40 + columns)
    if equation.hedge and equation.inventory and equation.hedge.times:  # a trade looks at every level
        replayed += tried * equation.inventory.most * (15 + columns / 2)
        tried *= 4 * 3 ** len(equation.hedge.instruments)
    if dials := sum(len(own.low) for own in equation.uncertain_parameters):
        replayed *= 1.5 + dials / 10
        return Work((2 * fitted + 10 * dials * steps * step) / _UNIT, replayed / _UNIT)
    if equation.inventory:
        each = (step if equation.jumps else 30 + columns / 2 + basis / 3 * of_indices) * steps + 12 * tried
        return Work((fitted + equation.inventory.most * each) / _UNIT, replayed / _UNIT)
    return Work((fitted + tried * step) / _UNIT, replayed / _UNIT)


def together(equation: Equation, works: list[Work]) -> Work:
    """Of its parts, if it has any. A replay takes each at every level, and costs about half a fit."""
    fitted = sum(work.fitted for work in works)
    return Work(fitted, fitted / 2) if equation.sub_books else works[0]


def expected_work(equation: Equation, steps: int) -> Work:
    """Before the variables are known."""
    if equation.sub_books:
        return together(equation, [expected_work(part.equation, steps) for part in equation.sub_books])
    variables = [] if equation.book else equation.payoffs
    return work_a_path(
        equation, max(steps, len(equation.timing.marks)), variables, 12 if equation.dimension == 1 else 80
    )
