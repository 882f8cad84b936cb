"""A formula with each kink and jump rounded off as time will round it. At T it is unchanged."""

from collections.abc import Callable, Collection

import numpy as np

from ....arrays import Array
from ....formula.expr import ONE, TIME, Expr, apply, const, ordered, substitute
from ....formula.forms import is_positive, is_random, pools
from ....formula.operations import COMPARISONS
from ....formula.program import Program
from ....paths.exposures import drift_rate, variance_rate
from ....paths.state import State
from ....problem.model import Equation

KINKS = ("max", "min", *COMPARISONS)
_ALIKE = 0.1  # of their mean: deviations that scatter less differ by little more than the pilot's noise
_NARROWEST = 0.2  # of that mean
_CALMEST = 1e-3  # of the usual variance, added so that no width is 0


def smoothed(expr: Expr, share: float, end: State, positive: Collection[Expr]) -> Expr:
    """`share` is in deviations of what is still to come, which are taken from the paths at `end`."""

    def width(of: Expr, kink: Expr) -> Expr:
        values = np.atleast_1d(Program([of])(end)[0])
        return share * apply("sqrt", _still_to_come(kink, end.t)) * _deviations(values)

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
            soft[node] = _soft_extreme(node, args, positive, width)
    return substitute(expr, soft)


def _deviations(values: Array) -> Expr:
    """Over the paths: each component's own, or one for all where they are alike."""
    own = np.nanstd(values, axis=-1)
    mean = float(own.mean())
    return const(own.clip(_NARROWEST * mean) if np.std(own) > _ALIKE * mean else mean or 1.0)


def _soft_extreme(
    node: Expr, args: list[Expr], positive: Collection[Expr], width: Callable[[Expr, Expr], Expr]
) -> Expr:
    args = [args[0], -args[0]] if node.op == "abs" else args
    in_logs = node.op != "abs" and all(arg.names and is_positive(arg, positive) for arg in node.args)
    sign = -1 if node.op.endswith("min") else 1
    args = [sign * (apply("log", arg) if in_logs else arg) for arg in args]
    own = width(args[0] - args[1] if args[1:] else args[0], node)
    top = sign * (_log_sum_exp(args, own) if args[1:] or not own.size else _soft_largest(args[0], own))
    return apply("exp", top) if in_logs else top


def as_expected(equation: Equation, expr: Expr, spread: float, pilot: list[State]) -> Expr:
    """Each maximum, minimum and test of two sides at its mean, if their gap ends normally distributed.

    The gap's deviation is each path's own: its present volatility, scaled to what the pilot shows at T.
    """
    smooth: dict[Expr, Expr] = {}
    unclipped: dict[Expr, Expr] = {}  # the outer kink of a clip lies where the inner one does not matter
    for node in ordered([expr]):
        if node.op not in ("abs", *KINKS) or node.op in ("eq", "ne") or not is_random(node):
            continue
        sides = [node.args[0], -node.args[0]] if node.op == "abs" else node.args
        gap = substitute(sides[0] - sides[1], unclipped)
        a, b = (substitute(side, smooth) for side in sides)
        if node.op in ("max", "min") and not all(map(is_random, sides)):
            unclipped[node] = substitute(next(filter(is_random, sides)), unclipped)
        if (gap.size and pools(gap)) or not is_random(rate := variance_rate(equation, gap)):
            continue
        rates = (np.atleast_1d(Program([rate])(state)[0]) for state in pilot[:-1])  # paths may share one
        usual = np.mean([each.mean(axis=-1) for each in rates], axis=0)
        at_the_end = np.var(Program([gap])(pilot[-1])[0], axis=-1) + 1e-300
        left = _still_to_come(node, equation.horizon)
        s = spread * apply("sqrt", (rate / const(usual + 1e-300) + _CALMEST) * const(at_the_end) * left)
        ahead = drift_rate(equation, gap) * (equation.horizon - TIME)
        score = (gap + ahead) / s
        chance = apply("normal_cdf", score)
        density = apply("exp", -(score**2) / 2) / (2 * np.pi) ** 0.5
        excess = s * (score * chance + density)
        means = {"max": b + excess, "abs": b + excess, "min": a - excess, "gt": chance, "ge": chance}
        smooth[node] = means.get(node.op, 1 - chance)
    return substitute(expr, smooth)


def _still_to_come(kink: Expr, horizon: float) -> Expr:
    """The share of its variance. That of a vector of fixings comes between each one's first and last."""
    first = np.array(0.0)
    last = np.array(horizon)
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


def _soft_largest(vector: Expr, widths: Expr) -> Expr:
    """The m at which Σ exp((x - m)/width) = 1, by one Newton step from the m of a common width."""
    start = _log_sum_exp([vector], apply("sum", widths) / widths.size)
    terms = apply("exp", (vector - start) / widths)
    whole = apply("sum", terms)
    return start + apply("log", whole) * whole / apply("sum", terms / widths)
