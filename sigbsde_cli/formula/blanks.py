"""Blank cells of a table. They are NaN while a formula is read, and filled if no row uses them."""

import numpy as np

from ..arrays import Array
from .expr import Expr, apply, const, ordered, rewritten
from .operations import TABULAR

CLEAR = -1


def blank_rows(expr: Expr) -> Array:
    """For each component, a row whose blank it depends on, or `CLEAR`."""
    found: dict[Expr, Array] = {}
    for node in ordered([expr]):
        found[node] = np.broadcast_to(_blank_rows(node, [found[arg] for arg in node.args]), max(node.size, 1))
    return found[expr]


def _blank_rows(node: Expr, args: list[Array]) -> Array:
    if not args:
        return np.where(
            np.isnan(node.value if node.op == "const" else 0), np.arange(max(node.size, 1)), CLEAR
        )
    if node.op == "where" and node.args[0].op == "const":
        return np.maximum(args[0], np.where(np.ravel(node.args[0].value) != 0, *args[1:]))
    if node.op in ("item", "take"):
        return args[0][np.array(node.value)]
    worst = np.max(np.broadcast_arrays(*args), axis=0)
    for factor in node.args if node.op == "mul" else ():
        worst = np.where(np.ravel(factor.value) == 0, CLEAR, worst) if factor.op == "const" else worst
    return worst if node.size and (node.value is None or node.op in TABULAR) else worst.max()


def filled(expr: Expr) -> Expr:
    """Each blank takes its column's first value, which keeps the formula in range."""

    def rule(old: Expr, new: Expr) -> Expr:
        if new.op != "const" or not (blank := np.isnan(new.value)).any():
            return new
        return const(np.where(blank, np.append(np.array(new.value)[~blank], 1.0)[0], new.value))

    return rewritten(expr, rule)


def marked(expr: Expr, rows: Array) -> Expr:
    """Blank again in the components that `blank_rows` found."""
    if (rows == CLEAR).all():
        return expr
    return expr * const(np.where(rows == CLEAR, 1.0, np.nan) if expr.size else np.nan)


def product(a: Expr, b: Expr) -> Expr:
    """Zero times a blank is zero."""
    if a.op == b.op == "const" and (np.isnan(a.value).any() or np.isnan(b.value).any()):
        is_zero = (np.ravel(a.value) == 0) | (np.ravel(b.value) == 0)
        return apply("where", const(is_zero), 0, a * b)
    return a * b
