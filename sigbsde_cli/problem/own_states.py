"""States of which each trade has an entry of its own, such as a fixing or whether it is still alive."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

from ..formula.expr import Expr, ordered
from .legs import Leg, Legs
from .model import Equation
from .narrowing import is_elementwise, leaves

_MOST_AFFINE = 3  # of one trade; each adds a level to the fit


def private_states(equation: Equation) -> set[str]:
    """Vectors that only dated events move, and of which each trade reads one entry."""
    names = {process.name for process in equation.processes if process.is_still and process.variable.size}
    names -= _shared(equation)
    for expr in _of_trades(equation):
        names -= _pooled(expr)
    for _ in range(len(names)):
        for event in equation.events:
            names -= {x for name, f in event.sets.items() if name not in names for x in f.expr.names}
    return names


def _shared(equation: Equation) -> set[str]:
    """The names that the dynamics, the driver, a valuation or a random event has to do with."""
    formulas = [
        equation.driver.expr,
        *(f.expr for process in equation.processes for f in process.coefficients),
    ]
    formulas += [functional.argument for functional in equation.tracked]
    formulas += [x for value in equation.values for x in value.equation.payoffs]
    names: set[str] = set()
    for event in equation.events:
        if event.rate or event.draws:
            names.update(event.sets)
            formulas += event.chance
    return names.union(*(expr.names for expr in formulas))


def _of_trades(equation: Equation) -> list[Expr]:
    losses = [loss for _, loss in equation.book.losses] if equation.book else [equation.terminal]
    tests = [test for event in equation.events for test in event.option.tests]
    return [f.expr for f in (*losses, *tests, *(f for event in equation.events for f in event.formulas))]


def _pooled(expr: Expr) -> set[str]:
    """What it reads other than entry by entry."""
    return {
        name
        for node in ordered([expr], is_elementwise)
        if not (is_elementwise(node) or node.op == "var" or _is_entry(node))
        for name in node.names
    }


def _is_entry(node: Expr) -> bool:
    return node.op == "take" and node.args[0].op == "var"


def affine_states(equation: Equation) -> set[str]:
    """Those private ones in which every payment and every move is affine. So then is each trade's value."""
    if not equation.is_decomposable:
        return set()
    names = private_states(equation) - equation.chosen_states
    names -= {name for bound in equation.limits for name in bound.expr.names}
    formulas = _of_trades(equation)
    while bent := {name for expr in formulas if _degree(expr, names) > 1 for name in expr.names & names}:
        names -= bent
        for event in equation.events:
            names -= {x for name, f in event.sets.items() if name not in names for x in f.expr.names}
    return names


def _degree(expr: Expr, names: Collection[str]) -> int:
    """As a polynomial in these variables. Anything beyond a line counts as 2."""
    degrees: dict[Expr, int] = {}
    for node in ordered([expr], lambda node: not node.names.isdisjoint(names)):
        args = [degrees.get(arg, 0) for arg in node.args]
        if node.names.isdisjoint(names):
            degrees[node] = 0
        elif node.op == "var":
            degrees[node] = 1
        elif node.op == "mul":
            degrees[node] = sum(args)
        elif node.op in ("add", "sub", "neg", "take") or (node.op, 0) in (
            ("div", args[-1]),
            ("where", args[0]),
        ):
            degrees[node] = max(args)
        else:
            degrees[node] = 2
    return degrees[expr]


def entry_of(leaf: Expr) -> tuple[str, int] | None:
    """The state and the row, if one of `leaves` is an entry of a state."""
    if _is_entry(leaf):
        return leaf.args[0].value, leaf.value[0]
    return (leaf.value, 0) if leaf.op == "var" else None


class OwnStates(NamedTuple):
    """Of one trade."""

    rows: dict[str, int]
    moves: dict[tuple[int, str], Leg]
    """By the event's place and the state's name."""


def own_states(equation: Equation, legs: Iterable[Legs]) -> list[OwnStates]:
    """For each trade, the entries of `affine_states` that it reads. None if it has rights, or too many."""
    names = affine_states(equation)
    setting: dict[tuple[str, int], list[int]] = {}
    for place, event in enumerate(equation.events):
        for name in event.sets.keys() & names:
            for row in event.rows or range(event.sets[name].expr.size or _size(equation, name)):
                setting.setdefault((name, row), []).append(place)

    def entries(leg: Leg) -> list[tuple[str, int]]:
        if leg.formula.names.isdisjoint(names):
            return []
        return [entry for entry in map(entry_of, leaves(*leg)) if entry and entry[0] in names]

    def of(trade: Legs) -> OwnStates:
        found = OwnStates({}, {})
        waiting = [
            entry for leg in (trade.terminal, *trade.payments.values()) if leg for entry in entries(leg)
        ]
        while waiting:
            name, row = waiting.pop()
            if name not in found.rows:
                found.rows[name] = row
                for place in setting.get((name, row), ()):
                    found.moves[place, name] = Leg(equation.events[place].sets[name].expr, row)
                    waiting += entries(found.moves[place, name])
            if found.rows[name] != row or len(found.rows) > _MOST_AFFINE:
                return OwnStates({}, {})
        return found

    return [OwnStates({}, {}) if trade.has_rights else of(trade) for trade in legs]


def _size(equation: Equation, name: str) -> int:
    return next(process.variable.size for process in equation.processes if process.name == name)
