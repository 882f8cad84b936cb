"""A formula with each kink and jump rounded off as time will round it. At T it is unchanged."""

from collections.abc import Collection

import numpy as np

from ...arrays import Point
from ...formula.expr import ONE, TIME, Expr, apply, const, ordered, substitute
from ...formula.forms import is_positive, is_random
from ...formula.operations import COMPARISONS
from ...formula.program import Program

KINKS = ("max", "min", *COMPARISONS)


def soften(expr: Expr, softness: float, end: Point, positive: Collection[Expr]) -> Expr:
    """`softness` is in deviations of what is still to come, which are taken from the paths at `end`."""

    def width(of: Expr, kink: Expr) -> Expr:
        values = np.atleast_1d(Program([of])(end)[0])
        return (
            softness
            * apply("sqrt", _still_to_come(kink, end["t"]))
            * (float(np.nanstd(values, axis=-1).mean()) or 1.0)
        )

    soft: dict[Expr, Expr] = {}
    for node in ordered([expr]):
        if (
            node.op not in ("amax", "amin", "abs", "where", *KINKS)
            or node.op in ("eq", "ne")
            or not is_random(node)
        ):
            continue
        args = [substitute(arg, soft) for arg in node.args]
        if node.op == "where":
            if node.args[0] in soft and node.args[0].op in COMPARISONS:
                soft[node] = args[2] + args[0] * (args[1] - args[2])
        elif node.op in COMPARISONS:
            gap = args[0] - args[1] if node.op in ("gt", "ge") else args[1] - args[0]
            soft[node] = 0.5 + 0.5 * apply("tanh", gap / (2 * width(gap, node)))
        else:
            args = [args[0], -args[0]] if node.op == "abs" else args
            in_logs = node.op != "abs" and all(arg.names and is_positive(arg, positive) for arg in node.args)
            sign = -1 if node.op.endswith("min") else 1
            args = [sign * (apply("log", arg) if in_logs else arg) for arg in args]
            top = sign * _log_sum_exp(args, width(args[0] - args[1] if args[1:] else args[0], node))
            soft[node] = apply("exp", top) if in_logs else top
    return substitute(expr, soft)


def _still_to_come(kink: Expr, horizon: float) -> Expr:
    """The share of its variance. That of a vector of fixings comes between each one's first and last."""
    first, last = np.array(0.0), np.array(horizon)
    fixings = [x for x in ordered([kink]) if x.op == "where" and x.args[0].op == "due"]
    if kink.size and fixings and all(x.args[0].size == kink.size for x in fixings):
        times = [x.args[0].value for x in fixings]
        if is_random(substitute(kink, dict.fromkeys(fixings, ONE))):
            times.append((horizon,) * kink.size)
        last = np.max(times, axis=0).clip(1e-9 * horizon)
        first = np.where(np.min(times, axis=0) < last, np.min(times, axis=0), 0)
    return apply("max", apply("min", (const(last) - TIME) / const(last - first), 1), 1e-16)


def _log_sum_exp(args: list[Expr], width: Expr) -> Expr:
    """A smooth maximum of two formulas, or over one vector."""
    peak = apply("frozen", apply("max", *args) if args[1:] else apply("amax", args[0]))
    terms = [apply("exp", (arg - peak) * (1 / width)) for arg in args]
    return peak + width * apply("log", terms[0] + terms[1] if args[1:] else apply("sum", terms[0]))
