"""Which trades of a book can share a fit."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from ..formula.expr import CLOCK, TIME, ZERO, Expr, is_zero, rewritten
from ..formula.forms import cores
from ..formula.program import Program
from .legs import Leg, Legs
from .model import Equation
from .narrowing import as_scalar, leaves
from .own_states import OwnStates

_POINTS = 48  # two numbers that put so many in the same order are as good as functions of each other
_SCATTER = 0.2  # of those points, relative to where the states start


def grouped(
    equation: Equation, legs: Sequence[Legs], own: Sequence[OwnStates], by_cores: bool
) -> list[list[int]]:
    """Trades whose formulas differ only in constants; `by_cores`, only those that rest on the same numbers.

    They may differ in their times too, and in the entries of their own states.
    """

    def read(leg: Leg, names: Collection[str]) -> tuple[Expr, ...]:
        return tuple(leaf for leaf in leaves(*leg) if leaf.names.isdisjoint(names))

    order = cache(partial(_order, _points(equation)))
    groups: dict[tuple, list[int]] = {}
    for j, (trade, (rows, moves)) in enumerate(zip(legs, own, strict=True)):
        terminal = trade.terminal or Leg(ZERO, 0)
        if not (trade.bounds or trade.payments) and is_zero(terminal.formula):
            continue
        parts: list[tuple[Any, Leg]] = [(terminal.formula, terminal)]
        parts += [((sense, leg.formula), leg) for sense, leg in trade.bounds.items()]
        parts += [(equation.events[place].number, leg) for place, leg in trade.payments.items()]
        parts += [((equation.events[place].number, name), leg) for (place, name), leg in moves.items()]
        kind = frozenset((title, read(leg, rows)) for title, leg in parts)
        inner = frozenset(map(order, cores_of([leg for _, leg in parts], rows)) if by_cores else ())
        groups.setdefault((kind, inner, frozenset(rows), j if trade.choices else None), []).append(j)
    return list(groups.values())


def cores_of(legs: Sequence[Leg], names: Collection[str]) -> list[Expr]:
    """The numbers that they are functions of, beside the states of these names."""
    scalars = [with_own(as_scalar(leg.formula, [leg.row]), dict.fromkeys(names, TIME)) for leg in legs]
    return list(dict.fromkeys(cores(scalars, ())))


def _points(equation: Equation) -> dict[str, Any]:
    rng = np.random.default_rng(0)
    starts = {process.name: process.start.number for process in equation.processes}
    points: dict[str, Any] = dict.fromkeys(CLOCK, equation.horizon / 2)
    for variable in equation.variables:
        start = starts.get(variable.value, 1.0)
        scatter = np.exp(
            _SCATTER * rng.standard_normal((variable.size, _POINTS) if variable.size else _POINTS)
        )
        points[variable.value] = np.where(start == 0, 1, start) * scatter
    return points


def _order(points: Mapping[str, Any], core: Expr) -> Hashable:
    """How a number ranks some points, upwards or downwards. That does not depend on how it is spelled."""
    if not core.names <= points.keys():
        return core
    with np.errstate(all="ignore"):
        values = np.ravel(Program([core])(points)[0])
    if not np.isfinite(values).all() or len(np.unique(values)) < _POINTS:
        return core
    ranks = tuple(np.argsort(values).tolist())
    return min(ranks, ranks[::-1])


def with_own(expr: Expr, variables: Mapping[str, Expr]) -> Expr:
    """With these in place of the entries of the states that they name."""

    def rule(old: Expr, new: Expr) -> Expr:
        return variables.get(old.args[0].value, new) if old.op == "item" and old.args[0].op == "var" else new

    return rewritten(expr, rule) if not expr.names.isdisjoint(variables) else expr
