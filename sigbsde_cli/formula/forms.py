"""What the form of a formula shows, on every path and not only on those that were drawn."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from ..arrays import Array
from .expr import CLOCK, ONE, ZERO, Expr, apply, ordered
from .operations import COMPARISONS, NUMPY, PICKING, REDUCTIONS, TABULAR

_KEEPS_POSITIVE = ("add", "mul", "div", "sqrt", "square", "max", "min", "item", "take", "rank", *REDUCTIONS)


def is_random(expr: Expr) -> bool:
    return bool(expr.names - CLOCK)


def is_positive(expr: Expr, positive: Iterable[Expr]) -> bool:
    """Given the variables that are."""
    known = set(positive)
    for node in ordered([expr]):
        if (
            node.op == "exp"
            or (node.op in ("const", "entry") and np.min(node.value) > 0)
            or (node.op == "pow" and node.args[0] in known)
            or (node.op == "where" and known.issuperset(node.args[1:]))
            or (node.op in _KEEPS_POSITIVE and known.issuperset(node.args))
        ):
            known.add(node)
    return expr in known


def pools(expr: Expr) -> bool:
    """Whether it mixes the components of a random vector."""
    return any(
        ((node.op in PICKING and node.op not in TABULAR) or node.op == "call" or not node.size)
        and any(arg.size and is_random(arg) for arg in node.args)
        for node in ordered([expr])
    )


def random_tests(expr: Expr) -> list[Expr]:
    """The inequalities in it whose outcome depends on the path."""
    return [node for node in ordered([expr]) if node.op in ("lt", "le", "gt", "ge") and is_random(node)]


def linear_terms(expr: Expr) -> list[tuple[Expr, Expr]]:
    """Pairs of a constant and a formula, whose products add up to `expr`. Sums over vectors stay whole."""
    weights = {expr: ONE}

    def is_linear(node: Expr) -> bool:
        scaled = node.op in ("mul", "div") and node.args[1].op == "const"
        return scaled or node.op in ("add", "sub", "neg") or (node.op == "mul" and node.args[0].op == "const")

    for node in reversed(ordered([expr], is_linear)):
        if node in weights and is_linear(node):
            weight = weights.pop(node)
            a, *rest = node.args
            if node.op in ("mul", "div"):
                a, b = (rest[0], a) if a.op == "const" else (a, rest[0])
                parts = [(a, apply(node.op, weight, b))]
            else:
                parts = [(a, -weight if node.op == "neg" else weight)]
                parts += [(b, weight if node.op == "add" else -weight) for b in rest]
            for part, share in parts:
                weights[part] = weights.get(part, ZERO) + share
    return [(weight, node) for node, weight in weights.items()]


_RISING = ("exp", "log", "sqrt", "tanh", "arctan", "floor", "sign", "normal_cdf", "max", "min", "add")
_WITHIN_ONE = ("sin", "cos", "due", *COMPARISONS)


def value_range(expr: Expr, known: Mapping[str, tuple[float, float]]) -> tuple[float, float]:
    """Bounds on a formula by interval arithmetic, given those of some variables. They may be wide."""
    ranges: dict[Expr, Array] = {}
    with np.errstate(all="ignore"):
        for node in ordered([expr]):
            found = _range(node, [ranges[arg] for arg in node.args], known)
            ranges[node] = np.where(np.isnan(found), [-np.inf, np.inf], found)
    return float(ranges[expr][0]), float(ranges[expr][1])


def _range(node: Expr, args: list[Array], known: Mapping[str, tuple[float, float]]) -> Any:
    if node.op in ("const", "entry"):
        return np.min(node.value), np.max(node.value)
    if node.op == "var":
        return known.get(node.value, (0, 1e6) if node.names <= CLOCK else (-np.inf, np.inf))
    if node.op in _RISING:
        return NUMPY[node.op](*args)
    if node.op in _WITHIN_ONE:
        return -1.0 if node.op in ("sin", "cos") else 0.0, 1.0
    if node.op in ("neg", "sub"):
        return (args[0] if args[1:] else 0) - args[-1][::-1]
    if node.op in ("abs", "square"):
        return NUMPY[node.op](np.array([np.clip(0, *args[0]), np.abs(args[0]).max()]))
    if node.op == "mul" or (node.op == "div" and not args[1][0] <= 0 <= args[1][1]):
        corners = np.nan_to_num(NUMPY[node.op](args[0][:, None], args[1]), posinf=np.inf, neginf=-np.inf)
        return corners.min(), corners.max()
    if node.op == "where":
        return np.min(args[1:]), np.max(args[1:])
    if node.op in ("item", "take", "rank", "amax", "amin", "sum"):
        return args[0] * (node.args[0].size if node.op == "sum" else 1)
    return -np.inf, np.inf


def cores(roots: list[Expr], switches: Collection[Expr]) -> list[Expr]:
    """For each root, the innermost scalar of which it is a function, beside time and switches."""
    core: dict[Expr, Expr | None] = {}
    for node in ordered(roots):
        inner = {core[arg] for arg in node.args} - {None}
        if node in switches or not is_random(node) or (node.args and not inner):
            core[node] = None
        elif len(inner) == 1 and not any(arg.size and is_random(arg) for arg in node.args):
            core[node] = inner.pop()
        else:
            core[node] = node
    return [
        x for x in filter(None, map(core.get, roots)) if not x.size and set(switches).isdisjoint(ordered([x]))
    ]
