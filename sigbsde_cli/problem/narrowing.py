"""An equation on only those components of the states that it reads."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..formula.expr import CLOCK, Expr, const, item, ordered, picked, rewritten, substitute, take, var
from ..formula.history import Functional
from ..formula.operations import NUMPY, TABULAR
from ..formula.program import Formula
from .correlation import lower_factor
from .model import Equation
from .terms import Event, Process

_MOST = 8  # components; beyond them, nothing is gained


def is_elementwise(node: Expr) -> bool:
    return bool(node.size) and node.op in (*NUMPY, *TABULAR)


def leaves(expr: Expr, row: int) -> list[Expr]:
    """What one component of a formula reads beside constants, and not together with the others."""
    nodes = ordered([take(expr, [row])], is_elementwise)
    return [node for node in nodes if node.size and node.op != "const" and not is_elementwise(node)]


def as_scalar(expr: Expr, rows: Sequence[int], place: Expr | None = None) -> Expr:
    """Components that have the same `leaves`, as one number of which `place` picks the constants."""

    def rule(old: Expr, new: Expr) -> Expr:
        if old.op == "const" and old.size:
            return (
                picked("entry", place, old.value, 0)
                if place and len(set(old.value)) > 1
                else const(old.value[0])
            )
        if old.size and not is_elementwise(old):
            return item(old.args[0], old.value[0]) if old.op == "take" else item(old, 0)
        return new

    return rewritten(take(expr, rows), rule, is_elementwise)


class _Narrowing:
    def __init__(self, equation: Equation) -> None:
        self.equation = equation
        self.is_possible = equation.is_decomposable
        self.found: dict[tuple[str, int], Expr] = {}
        """The new variable for each component that is read."""

    def scalar(self, formula: Formula, row: int = 0) -> Formula:
        return formula.with_expr(self.expr(as_scalar(formula.expr, [row])))

    def expr(self, expr: Expr) -> Expr:
        def is_item(node: Expr) -> bool:
            return node.op == "item" and node.args[0].op == "var"

        new = {}
        for node in ordered([expr], lambda node: not is_item(node)):
            if is_item(node) or (
                node.op == "var" and node.value not in {*CLOCK, "y"} and node.value[0] != "?"
            ):
                name, row = (node.args[0].value, node.value) if is_item(node) else (node.value, 0)
                self.is_possible &= not node.size and name not in (
                    value.name for value in self.equation.values
                )
                new[node] = self.found.setdefault(
                    (name, row), var(f"{name}[{row}]") if is_item(node) else node
                )
        return substitute(expr, new)

    def process(self, process: Process, row: int, variable: Expr) -> Process:
        """Its Brownian motions keep their old places for now."""
        self.is_possible &= not process.kernel
        diffusion = {
            on[row : row + 1] if on[1:] else on: self.scalar(f, row) for on, f in process.diffusion.items()
        }
        return Process(variable, item(process.start, row), self.scalar(process.drift, row), diffusion)

    def functional(self, f: Functional, row: int, variable: Expr) -> Functional:
        self.is_possible &= f.argument.size in (0, f.variable.size) and not f.lag
        times = f.times[row : row + 1] if f.variable.size and f.times[1:] else f.times
        return Functional(variable, f.kind, self.expr(as_scalar(f.argument, [row])), times)

    def event(self, event: Event) -> Event | None:
        moves = {
            x: as_scalar(event.sets[name].expr, [row])
            for (name, row), x in self.found.items()
            if name in event.sets and (row in event.rows or not event.rows)
        }
        sets = {
            x.value: next(iter(event.sets.values())).with_expr(self.expr(expr)) for x, expr in moves.items()
        }
        sets = {name: f for name, f in sets.items() if f.expr is not var(name)}
        if not (sets or event.counts_for_y):
            return None
        self.is_possible &= not any(x.names - CLOCK for draw in event.draws for x in draw.arguments)
        rate = event.rate and self.scalar(event.rate)
        pay = event.pay and self.scalar(event.pay)
        option = event.option.mapped(self.scalar)
        return replace(event, rate=rate, pay=pay, sets=sets, option=option, rows=(), whole=None)

    def once(self) -> Equation:
        """Each pass may find more that is read."""
        old = self.equation
        paid: dict[str, Any] = {
            key: (f := getattr(old, key)) and self.scalar(f)
            for key in ("terminal", "driver", "obstacle", "ceiling")
        }
        known = list(self.found.items())
        states = [
            self.process(s, row, x) for s in old.processes for (name, row), x in known if name == s.name
        ]
        tracked = [
            self.functional(f, row, x) for f in old.tracked for (name, row), x in known if name == f.name
        ]
        events = tuple(filter(None, map(self.event, old.events)))
        measure = old.measure.mapped(self.expr)
        return replace(
            old,
            **paid,
            processes=tuple(states),
            tracked=tuple(tracked),
            events=events,
            measure=measure,
            values=(),
            cores=tuple(map(self.expr, old.cores)),
        )


def narrowed(equation: Equation, kept: Sequence[Expr]) -> tuple[Equation, dict[str, tuple[str, int]], Array]:
    """Also each of its variables' name and component in the whole, and its motions [own, whole].

    Where it reads many components, or all of a vector, it stays as it is and names none.
    `kept` are states that stay in any case.
    """
    narrowing = _Narrowing(equation)
    count = -1
    for variable in kept:
        narrowing.expr(variable)
    while narrowing.is_possible and count < len(narrowing.found) <= _MOST:
        count = len(narrowing.found)
        small = narrowing.once()
        if (
            count == len(narrowing.found) == len(kept) and not equation.limits
        ):  # a fixed sum needs a state too
            narrowing.expr(item(equation.processes[0].variable, 0))
    if not narrowing.is_possible or len(narrowing.found) > _MOST or len(small.processes) <= len(kept):
        return equation, {}, np.eye(equation.noise)
    small, motions = _on_own_motions(small, equation)
    return small, {x.value: place for place, x in narrowing.found.items()}, motions


def _on_own_motions(small: Equation, equation: Equation) -> tuple[Equation, Array]:
    """With only the Brownian motions that it reads, and those in terms of the whole equation's."""
    used = sorted({on.start for process in small.processes for on in process.diffusion})
    states = [
        replace(
            s,
            diffusion={
                range(used.index(on.start), used.index(on.start) + 1): f for on, f in s.diffusion.items()
            },
        )
        for s in small.processes
    ]
    rows = (np.eye(equation.noise) if equation.mixing is None else equation.mixing)[used]
    lower = lower_factor(rows @ rows.T)
    mixing = None if np.allclose(lower, np.eye(len(used))) else lower
    small = replace(small, processes=tuple(states), noise=len(used), mixing=mixing)
    return small, np.linalg.pinv(lower) @ rows
