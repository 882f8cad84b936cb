"""What a run costs, counted and not timed. A unit is about 60 ns of one core.

The weights are nanoseconds, fitted to the times of 25 problems of all kinds. They hold within a factor of 2.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

from ...formula.expr import Expr, ordered
from ...formula.forms import is_random
from ...paths import schemes
from ...paths.dynamics import FEW_MOTIONS
from ...paths.grid import even_grid
from ...paths.simulated import SimulatedDynamics
from ...problem.caching import once_an_equation
from ...problem.model import Equation
from ...problem.sub_books import neutral_book
from .. import sizing
from .scheme.nested import INNER_PATHS

_UNIT = 60
_STEP = 100  # the step's own arithmetic: the residual, the weights and the noise
_A_NUMBER = 15  # of a state or of the noise
_A_COLUMN = 1.2  # of the regression, in a prediction
_A_PAIR = 1 / 20  # of columns, in the Gram matrix
_TRAINING = 1.6  # steps of a replay that a training step is worth, beside its Gram matrix
_A_JUMP_OUTCOME = 150
_AN_OPTION = 40  # beside its prediction
_A_LEVEL = 30  # of an inventory, beside half a prediction
_AN_OPTION_A_LEVEL = 12
_A_PARAMETER = 10  # steps that the search for its worst value takes
_A_UNIT = 6  # of a network, with its gradient
_A_WEIGHT = 12  # of a network, in training it
_USUAL_COLUMNS = (12, 80)  # in one variable, and in several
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


@once_an_equation
def outcomes(equation: Equation) -> int:
    """Of a step."""
    jumps = equation.jumps and SimulatedDynamics(equation, even_grid(equation, 1)).jumps
    return jumps.outcomes if jumps else 1


@once_an_equation
def _moving(equation: Equation) -> float:
    """One outcome of a step, without the fit."""
    forward = schemes.accurate(equation)[0].values()
    return _A_NUMBER * equation.width + _operations(forward) + 2 * _operations([equation.driver.expr])


def _jumping(equation: Equation, steps: int) -> float:
    if not equation.jumps:
        return 0.0
    draws = outcomes(equation) + len(equation.jumps) / 2
    return _A_JUMP_OUTCOME * draws * (1 + sizing.expected_jumps(equation) / steps / 2)


def work_a_path(
    equation: Equation, steps: int, variables: Iterable[Expr], columns: float, units: int = 0
) -> Work:
    """`columns` are those of the regression that are live on a path, and `units` those of a network."""
    neutral = neutral_book(equation)
    of_trades = expected_work(neutral, steps) if neutral else Work(0, 0)
    basis = (
        _operations(variables) + _A_COLUMN * columns + _A_UNIT * units + _UNIT * of_trades.replayed / steps
    )
    exposures = 2 * _operations(variables) + _A_NUMBER * equation.noise if equation.noise > FEW_MOTIONS else 0
    step = _STEP + outcomes(equation) * (_moving(equation) + basis + exposures) + _jumping(equation, steps)
    options = sum(len(event.times) for event in equation.events if not event.is_plain) * outcomes(equation)
    fitted = steps * (_TRAINING * step + _A_PAIR * columns**2 + _A_WEIGHT * units * (equation.dimension + 4))
    replayed = steps * step + options * (_AN_OPTION + columns)

    levels = equation.inventory.most if equation.inventory else 0
    if instruments := max((len(event.targets) for event in equation.events), default=0):
        replayed += options * levels * (_A_LEVEL + columns) / 2  # a trade looks at every level
        options *= 4 * 3**instruments
    a_level = step if equation.jumps else _A_LEVEL + columns / 2 + exposures / 2
    fitted += levels * (a_level * steps + _AN_OPTION_A_LEVEL * options) or options * step

    if parameters := sum(len(own.low) for own in equation.uncertain_parameters):
        fitted = 2 * fitted + _A_PARAMETER * parameters * steps * step
        replayed *= 1.5 + parameters / _A_PARAMETER
    if equation.is_by_periods:
        ahead = steps / len(equation.measure.period_starts(equation.horizon)) / 2
        fitted += steps * INNER_PATHS * (basis + ahead * (_STEP / 4 + _moving(equation)))
    return Work(fitted / _UNIT + of_trades.fitted, replayed / _UNIT)


def together(equation: Equation, works: list[Work]) -> Work:
    """Of `Equation.parts`. A replay takes each sub-book at every level, and costs about half a fit."""
    fitted = sum(work.fitted for work in works)
    return Work(fitted, fitted / 2) if equation.sub_books else works[0]


def expected_work(equation: Equation, steps: int) -> Work:
    """Before the variables are known."""
    works = []
    for part in equation.parts:
        columns = _USUAL_COLUMNS[0 if part.dimension == 1 else 1]
        variables = [] if part.book else part.payoffs
        works.append(
            work_a_path(
                part,
                max(math.ceil(steps * part.horizon / equation.horizon), len(part.timing.marks)),
                variables,
                columns,
            )
        )
    return together(equation, works)
