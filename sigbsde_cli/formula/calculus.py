"""Derivatives of formulas, and recognition of their shape."""

import math
from collections.abc import Callable

import numpy as np

from .expr import ONE, ZERO, Expr, apply, call, const, cumsum, is_zero, ordered, picked

# The partial derivatives of a node in each of its arguments. An operation that is not here is flat.
_PARTIALS: dict[str, Callable[..., tuple[Expr, ...]]] = {
    "add": lambda out, a, b: (ONE, ONE),
    "sub": lambda out, a, b: (ONE, -ONE),
    "mul": lambda out, a, b: (b, a),
    "div": lambda out, a, b: (1 / b, -out / b),
    "pow": lambda out, a, b: (b * a ** (b - 1), out * apply("log", a)),
    "neg": lambda out, a: (-ONE,),
    "square": lambda out, a: (2 * a,),
    "max": lambda out, a, b: (apply("gt", a, b), apply("le", a, b)),
    "min": lambda out, a, b: (apply("lt", a, b), apply("ge", a, b)),
    "where": lambda out, test, a, b: (ZERO, apply("ne", test, 0), apply("eq", test, 0)),
    "exp": lambda out, a: (out,),
    "log": lambda out, a: (1 / a,),
    "sqrt": lambda out, a: (0.5 / out,),
    "sin": lambda out, a: (apply("cos", a),),
    "cos": lambda out, a: (-apply("sin", a),),
    "tan": lambda out, a: (1 + out**2,),
    "tanh": lambda out, a: (1 - out**2,),
    "arctan": lambda out, a: (1 / (1 + a**2),),
    "abs": lambda out, a: (apply("sign", a),),
    "normal_cdf": lambda out, a: (apply("exp", -(a**2) / 2) / math.sqrt(2 * math.pi),),
    "normal_quantile": lambda out, a: (apply("exp", out**2 / 2) * math.sqrt(2 * math.pi),),
    "sum": lambda out, a: (ONE,),
    "prod": lambda out, a: (out / a,),
    "amax": lambda out, a: (_share(out, a),),
    "amin": lambda out, a: (_share(out, a),),
    "rank": lambda out, a: (_share(out, a),),
    "item": lambda out, a: (const(np.arange(a.size) == out.value),),
}


def _share(extreme: Expr, vector: Expr) -> Expr:
    ties = apply("eq", vector, extreme)
    return ties / apply("sum", ties)


def sum_over(expr: Expr, size: int) -> Expr:
    """The sum over `size` components, where a scalar stands for each of them."""
    return apply("sum", expr) if expr.size else expr * max(size, 1)


def gradient(expr: Expr, variable: Expr) -> Expr:
    """The derivative of a scalar formula, by reverse accumulation. A scalar may stand for a vector."""
    adjoint = {expr: ONE}
    for node in reversed(ordered([expr], lambda node: variable.value in node.names)):
        if variable.value not in node.names:
            continue
        if node in adjoint and node.op == "take":
            (source,) = node.args
            term = picked("scatter", adjoint[node], (node.value, source.size), source.size)
            adjoint[source] = adjoint.get(source, ZERO) + term
        if node in adjoint and node.op == "cumsum":
            each = adjoint[node] + const(np.zeros(node.size))
            term = apply("sum", each) - cumsum(each) + each
            adjoint[node.args[0]] = adjoint.get(node.args[0], ZERO) + term
        if node in adjoint and node.op == "call":
            for place, arg in enumerate(node.args):
                if variable.value in arg.names:
                    slope = node.value._replace(slopes=(*node.value.slopes, place))
                    adjoint[arg] = adjoint.get(arg, ZERO) + call(slope, *node.args, adjoint[node])
        if node not in adjoint or node.op not in _PARTIALS:
            continue
        for arg, partial in zip(node.args, _PARTIALS[node.op](node, *node.args), strict=True):
            if variable.value in arg.names:
                term = adjoint[node] * partial
                adjoint[arg] = adjoint.get(arg, ZERO) + (term if arg.size else sum_over(term, node.size))
    return adjoint.get(variable, ZERO)


def affine(expr: Expr, variable: Expr) -> tuple[Expr, Expr] | None:
    """(a, b) with expr = a + b * variable and neither depending on it, if it is written that way."""
    parts: dict[Expr, tuple[Expr, Expr]] = {variable: (ZERO, ONE)}
    for node in ordered([expr]):
        if variable.value not in node.names:
            parts[node] = (node, ZERO)
        elif node is not variable:
            is_free = [variable.value not in arg.names for arg in node.args]
            if not (line := _line_of(node, [parts[arg] for arg in node.args], is_free)):
                return None
            parts[node] = line
    return parts[expr]


def _line_of(node: Expr, lines: list[tuple[Expr, Expr]], is_free: list[bool]) -> tuple[Expr, Expr] | None:
    """From the lines of its arguments. `is_free` says which of them do not depend on the variable."""
    if node.op in ("add", "sub", "neg"):
        levels, slopes = zip(*lines, strict=True)
        return apply(node.op, *levels), apply(node.op, *slopes)
    if node.op in ("mul", "div") and is_free[1]:
        level, slope = lines[0]
        level = level if is_zero(level) else apply(node.op, level, node.args[1])
        return level, apply(node.op, slope, node.args[1])
    if node.op == "mul" and is_free[0]:
        return node.args[0] * lines[1][0], node.args[0] * lines[1][1]
    if node.op == "where" and is_free[0]:
        level, slope = (
            a if a is b else apply("where", node.args[0], a, b) for a, b in zip(*lines[1:], strict=True)
        )
        return level, slope
    return None


def cofactor(expr: Expr, variable: Expr) -> Expr | None:
    """g with expr = g * variable, if the variable is a factor of every term."""
    found: dict[Expr, Expr] = {variable: ONE}
    for node in ordered([expr]):
        known = [arg in found for arg in node.args]
        if is_zero(node):
            found[node] = ZERO
        elif node.op in ("add", "sub", "neg") and all(known):
            found[node] = apply(node.op, *(found[arg] for arg in node.args))
        elif node.op in ("mul", "div") and known[0]:
            found[node] = apply(node.op, found[node.args[0]], node.args[1])
        elif node.op == "where" and all(known[1:]) and variable.value not in node.args[0].names:
            found[node] = apply("where", node.args[0], *(found[arg] for arg in node.args[1:]))
        elif node.op == "mul" and known[1]:
            found[node] = node.args[0] * found[node.args[1]]
    return found.get(expr)
