"""What a formula remembers of the path. Each memory becomes one more variable, a functional."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from .calculus import sum_over
from .expr import ONE, TIME, Expr, apply, const, ordered, pending, picked, rewritten, total, var
from .forms import linear_terms
from .operations import NUMPY, REDUCTIONS

EXTREMES = {"running_max": np.maximum, "running_min": np.minimum}
GATHERING = {"sum": np.add, "prod": np.multiply, "amax": np.maximum, "amin": np.minimum}
EMPTY = {"at": 0.0, "sum": 0.0, "prod": 1.0, "amax": 0.0, "amin": 0.0}
"""What each kind of fixing holds before its first time."""
WINDOW = ("window_mean", "window_slope", "window_curvature", "window_cubic", "window_ahead", "window_last")
"""What a regression reads of the past that `delayed` will bring back: its first Legendre coefficients, the
integral of the part that comes back before T, and the value that comes back at T."""
TICK = 1e-9
"""Times that are closer than this share of T are one time."""

_PENDING = var("#at")
_HUGE = 1e300


@dataclass(frozen=True)
class Functional:
    variable: Expr
    kind: str
    """`integral`, one of EXTREMES, `at`, `delayed`, or one of GATHERING, which folds fixings into one number.
    """
    argument: Expr
    times: tuple[float, ...] = ()
    """Of the fixings. With several, they pair up with the components of a vector argument."""
    lag: float = 0.0
    """Of `delayed`, and of the coordinates of its window, whose kinds are `WINDOW`."""

    @property
    def name(self) -> str:
        return self.variable.value

    @property
    def buffer(self) -> str:
        """For `delayed` and its window: the name of the `delayed`, under which a state holds the past."""
        return f"delayed#{self.name.partition('#')[2]}"


def at(argument: Expr, times: Expr) -> Expr:
    """`History.lower` gives it its meaning, once it is known what is made of the fixings."""
    apply("add", argument, times)  # refuses sizes that differ
    return pending("at", argument, times, _PENDING)


class History:
    """The functionals that a problem's formulas have asked for, inner ones first."""

    def __init__(self) -> None:
        self.functionals: dict[tuple[Any, ...], Functional] = {}
        self.tick = TICK

    def variable(self, kind: str, argument: Expr, size: int, times: tuple[float, ...] = ()) -> Expr:
        if argument.names & {"y", "z"}:
            raise InputError(f"{'at' if times else kind}() follows the states, so it cannot hold y or z.")
        if (kind, argument, times) not in self.functionals:
            label = f"{kind}_at" if kind in GATHERING else kind
            count = sum(other.kind == kind for other in self.functionals.values())
            fresh = Functional(var(f"{label}#{count + 1}", size), kind, argument, times)
            self.functionals[kind, argument, times] = fresh
        return self.functionals[kind, argument, times].variable

    def delayed(self, argument: Expr, lag: float) -> Expr:
        if argument.names & {"y", "z"}:
            raise InputError("delayed() follows the states, so it cannot hold y or z.")
        if not argument.names:
            return argument
        count = 1 + sum(other.kind == "delayed" for other in self.functionals.values())
        for kind in ("delayed", *WINDOW):
            fresh = Functional(var(f"{kind}#{count}", argument.size), kind, argument, lag=lag)
            self.functionals.setdefault((kind, argument, lag), fresh)
        return self.functionals["delayed", argument, lag].variable

    def lower(self, expr: Expr) -> Expr:
        """`expr` in terms of functionals. A sum or the like over fixings is one running number."""
        if _PENDING.value not in expr.names:
            return expr
        expr = rewritten(expr, _term_by_term)
        folded: dict[Expr, Expr] = {}
        forms = fixing_forms(expr)
        for node in ordered([expr]):
            if node.op in GATHERING and node.args[0] in forms:
                argument, times = forms[node.args[0]]
                folded[node] = self._running(node.op, self.lower(argument), times)

        def rule(old: Expr, new: Expr) -> Expr:
            return folded.get(old) or (self._held(*new.args[:2]) if new.op == "at" else new)

        return rewritten(expr, rule, lambda node: node not in folded)

    def _due(self, times: Expr) -> Expr:
        return picked("due", TIME, (times - self.tick).value, times.size)

    def _held(self, argument: Expr, times: Expr) -> Expr:
        size = max(argument.size, times.size)
        held = self.variable("at", argument, size, tuple(np.ravel(times.value).tolist()))
        return apply("where", self._due(times), held, argument)

    def _running(self, kind: str, argument: Expr, times: Expr) -> Expr:
        """What is fixed so far, gathered with the present value for each fixing that is still to come."""
        fixed = self.variable(kind, argument, 0, tuple(np.ravel(times.value).tolist()))
        due = self._due(times)
        if kind == "sum":
            weights, rest = _factors(argument)
            if not rest.size:
                return fixed + sum_over((1 - due) * weights, times.size) * rest
            return fixed + apply("sum", (1 - due) * argument)
        if kind == "prod":
            return fixed * (
                apply("prod", apply("where", due, 1, argument))
                if argument.size
                else argument ** apply("sum", 1 - due)
            )
        first, last = (self._due(const(end(times.value))) for end in (np.min, np.max))
        if argument.size:
            argument = apply(kind, apply("where", due, _HUGE if kind == "amin" else -_HUGE, argument))
        return apply("where", last, fixed, apply("where", first, apply(kind[1:], fixed, argument), argument))


def fixing_forms(expr: Expr) -> dict[Expr, tuple[Expr, Expr]]:
    """The parts of `expr` that are at(f, times) for some f, since g(at(f, times)) = at(g(f), times)."""
    forms: dict[Expr, tuple[Expr, Expr]] = {}
    for node in ordered([expr]):
        if node.op == "at":
            forms[node] = node.args[0], node.args[1]
        elif node.op in NUMPY and node.op not in REDUCTIONS:
            times = {forms[arg][1] for arg in node.args if arg in forms}
            if len(times) == 1 and all(arg in forms or arg.op == "const" for arg in node.args):
                inner = apply(node.op, *(forms[arg][0] if arg in forms else arg for arg in node.args))
                forms[node] = inner, times.pop()
    return forms


def _factors(expr: Expr) -> tuple[Expr, Expr]:
    """A constant factor, and the rest."""
    if expr.op == "mul" and "const" in (expr.args[0].op, expr.args[1].op):
        weights, rest = expr.args if expr.args[0].op == "const" else expr.args[::-1]
        inner, rest = _factors(rest)
        return weights * inner, rest
    return ONE, expr


def _term_by_term(old: Expr, new: Expr) -> Expr:
    """A sum of terms with different fixings as several sums, each of which can be a running number."""
    if new.op != "sum" or _PENDING.value not in new.names or new.args[0] in fixing_forms(new):
        return new
    return total(sum_over(weight * term, new.args[0].size) for weight, term in linear_terms(new.args[0]))
