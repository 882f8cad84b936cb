"""How formulas of the state move with the Brownian motions."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..formula.calculus import gradient, sum_over
from ..formula.expr import ZERO, Expr, apply, component, const, is_zero, ordered, substitute, total, var
from ..formula.forms import is_random, pools
from ..formula.program import Program, zero_where_undefined
from ..problem.model import Equation
from .state import State


def _parts(equation: Equation, expr: Expr) -> Iterator[tuple[range, Expr]]:
    """For each state and each of its diffusions, the slope times that diffusion, component by component."""
    for process in equation.processes:
        slope = gradient(apply("sum", expr), process.variable) if process.name in expr.names else ZERO
        if process.kernel:
            moved = [x for x in (process.variable, *process.forecasts) if x.value in expr.names]
            slope = total(gradient(apply("sum", expr), x) * var(f"#gain:{x.value}") for x in moved)
        for on, sigma in process.diffusion.items():
            if not is_zero(part := slope * sigma.expr):
                yield on, part if len(on) > 1 or expr.size else sum_over(part, process.variable.size)


class Exposures:
    """σᵀ∇ of each formula: how it moves with each independent Brownian motion."""

    def __init__(self, equation: Equation, formulas: Sequence[Expr], also: Sequence[Expr] = ()) -> None:
        self._equation = equation
        self._count = len(formulas)
        self._shown = len(formulas) + len(also)
        parts: dict[tuple[int, range], Expr] = {}
        for j, formula in enumerate(formulas):
            for on, part in _parts(equation, formula):
                parts[j, on] = parts.get((j, on), ZERO) + part
        self._places = list(parts)
        self._program = Program([*formulas, *also, *parts.values()])
        self._through_values = [
            (j, Program([gradient(formula, value.variable) * var(f"#z:{value.name}")]))
            for j, formula in enumerate(formulas)
            for value in equation.values
            if value.name in formula.names
        ]

    def __call__(self, state: State) -> tuple[list[Array], Array]:
        """The values of the formulas and of `also`, which share their work, and [formula, noise, path]."""
        values = self._program(state)
        mixing = self._equation.mixing
        exposures = np.zeros((self._count, self._equation.noise, self._equation.paths(state)))
        for (j, on), value in zip(self._places, values[self._shown :], strict=True):
            exposures[j, on.start : on.stop] = value
        exposures = zero_where_undefined(exposures)
        exposures = exposures if mixing is None else mixing.T @ exposures
        for j, program in self._through_values:
            exposures[j] += zero_where_undefined(program(state)[0])
        return values[: self._shown], exposures


def volatility(equation: Equation, expr: Expr) -> Callable[[State], Any] | None:
    """How fast a formula, or each of its components, diffuses. None if it does not."""
    parts = list(_parts(equation, expr))
    if not parts:
        return None
    read = [process for process in equation.processes if process.name in expr.names and process.diffusion]
    if len(read) == 1 and (not read[0].variable.size or (expr.size and not pools(expr))):
        size = apply("sqrt", total(part**2 for _, part in parts)) if parts[1:] else apply("abs", parts[0][1])
        program = Program([size])
        return lambda state: zero_where_undefined(program(state)[0])
    exposures = Exposures(equation, [component(expr, i) for i in range(max(expr.size, 1))])
    return lambda state: np.linalg.norm(exposures(state)[1], axis=1)[slice(None) if expr.size else 0]


def variance_rate(equation: Equation, expr: Expr) -> Expr:
    """Of a formula, or of each of its components. The motions of one vector count as equally correlated."""
    parts = list(_parts(equation, expr))
    correlation = np.eye(equation.noise) if equation.mixing is None else equation.mixing @ equation.mixing.T
    terms = []
    for (on, a), (other, b) in itertools.product(parts, repeat=2):
        block = correlation[np.ix_(on, other)]
        paired = block.diagonal() if len(on) == len(other) else np.full(1, block.mean())
        if expr.size:
            terms.append(const(paired if len(paired) == expr.size else paired.mean()) * a * b)
        else:
            rest = (
                (block.sum() - paired.sum()) / (block.size - len(paired))
                if block.size > len(paired) > 1
                else 0.0
            )
            own = (
                sum_over(a * b, len(on))
                if len(paired) > 1
                else sum_over(a, len(on)) * sum_over(b, len(other))
            )
            terms.append((paired.mean() - rest) * own + rest * sum_over(a, len(on)) * sum_over(b, len(other)))
    return total(terms)


def drift_rate(equation: Equation, expr: Expr) -> Expr:
    """To first order: its slopes times the states' drifts."""
    terms = [
        gradient(apply("sum", expr), s.variable) * s.drift.expr
        for s in equation.processes
        if s.name in expr.names
    ]
    return total(term if term.size == expr.size else sum_over(term, term.size) for term in terms)


def curvatures(equation: Equation, expr: Expr) -> list[tuple[range, Expr]]:
    """σ²·∂²/∂x² of a formula in each component of the vector states, with what pools them held fixed."""
    found = []
    for process in equation.processes:
        slope = gradient(expr, process.variable)
        pooled = {
            node: apply("frozen", node) for node in ordered([slope]) if not node.size and is_random(node)
        }
        for on, sigma in process.diffusion.items():
            own = substitute(slope, pooled) * sigma.expr
            if (
                len(on) > 1
                and own.size
                and not is_zero(part := gradient(apply("sum", own), process.variable) * sigma.expr)
            ):
                found.append((on, part))
    return found
