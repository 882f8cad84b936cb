"""Finding the few scalar functions of the state, the indices, on which a problem's solution depends.

They are read off the formulas: the argument of each kink, the innermost quantity of which a payoff is a
function, and the coordinates themselves where they are few.
"""

from __future__ import annotations

import json
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...arrays import Point
from ...errors import InputError, within
from ...formula.expr import ONE, TIME, Expr, apply, from_plain, item, ordered, substitute, to_plain
from ...formula.operations import COMPARISONS, REDUCTIONS
from ...formula.program import Program, is_finite
from ...formula.show import show
from ...paths.schemes import shape
from ...problem.model import Equation

FEW = 3  # up to this many coordinates, or Brownian motions, are used one by one
_MAX_INDICES = 12
_SOFTNESS = (0.35, 0.7)  # widths of a smoothed kink, in standard deviations of what is still to come
_KINKS = ("max", "min", *COMPARISONS)


@dataclass(frozen=True)
class Indices:
    formulas: tuple[Expr, ...]
    labels: tuple[str, ...]
    leading: tuple[int, ...]
    """Those that are worth splines, the primary one first."""
    secondary: tuple[int, ...]
    """Those from which the polynomial factors are drawn."""
    gate: Expr | None = None
    """1 while no barrier has been touched."""
    projected: bool = False
    """Whether splines go on an index's conditional mean at T, instead of on its present value."""

    @cached_property
    def program(self) -> Program:
        return Program([*self.formulas, self.gate or ONE])

    def variants(self) -> list[Indices]:
        """Each way to choose the primary index."""
        if len(self.formulas) == 1:
            return [self]
        orders = [(j, *(other for other in self.leading if other != j)) for j in self.leading[:4]]
        return [replace(self, leading=order, projected=flag) for order in orders for flag in (True, False)]

    def to_json(self) -> str:
        fields = {key: getattr(self, key) for key in ("labels", "leading", "secondary", "projected")}
        return json.dumps({**fields, "graph": to_plain([*self.formulas, self.gate or ONE])})

    @classmethod
    def from_json(cls, text: str) -> Indices:
        fields = json.loads(text)
        *formulas, gate = from_plain(fields["graph"])
        lists = (tuple(fields[key]) for key in ("labels", "leading", "secondary"))
        return cls(tuple(formulas), *lists, None if gate is ONE else gate, fields["projected"])  # type: ignore[call-arg, arg-type]


def given(equation: Equation, texts: tuple[str, ...]) -> Indices:
    """The indices that the user named."""
    with within("solver.indices"):
        formulas = tuple(map(equation.parse, texts))
        known = {variable.value for variable in equation.variables} | {"t"}
        for text, formula in zip(texts, formulas, strict=True):
            if formula.size or not formula.names <= known or not formula.names - {"t"}:
                raise InputError(
                    f"'{text}' must be one number, made of the problem's states and functionals."
                )
        if not 0 < len(texts) <= _MAX_INDICES:
            raise InputError(f"expected from 1 to {_MAX_INDICES} formulas; got {len(texts)}.")
    return Indices(formulas, texts, (0,), tuple(range(1, len(texts))))


def find(equation: Equation, pilot: list[Point]) -> Indices:
    """`pilot` holds a few paths, from which kinks get their widths and undefined indices are told."""
    return _Finder(equation, pilot).indices()


class _Finder:
    def __init__(self, equation: Equation, pilot: list[Point]) -> None:
        self.equation, self.pilot = equation, pilot
        self.extremes = [f for f in equation.functionals if f.kind != "integral"]
        self.names: dict[str, str] = {}
        for functional in equation.tracked:
            self.names[functional.name] = f"{functional.kind}({show(functional.argument, self.names)})"
        # What the driver reads of the state are its largest parts without y and z.
        self.roots = [
            part
            for payoff in equation.payoffs
            for node in ordered([payoff])
            for part in (*(node.args if node.names & {"y", "z"} else ()), *([node] if node is payoff else ()))
            if part.names - {"t"} and not part.names & {"y", "z"}
        ]
        self.gates = [node for node in ordered(self.roots) if self._is_gate(node)]
        self.positive = self._positive_variables()

    def indices(self) -> Indices:
        found: dict[Expr, str] = {}

        def add(formulas: list[Expr], label: str) -> list[int]:
            for formula in formulas:
                if formula not in found and len(found) < _MAX_INDICES and self._usable(formula):
                    found[formula] = label
            return [list(found).index(formula) for formula in formulas if formula in found]

        few = self.equation.dimension <= FEW
        leading: list[int] = []
        for argument in [] if self.equation.dimension == 1 else self._arguments()[: _MAX_INDICES // 3]:
            softened = list(dict.fromkeys(self._soften(argument, softness) for softness in _SOFTNESS))
            label = ("" if softened == [argument] else "smoothed ") + show(argument, self.names)
            leading += add(softened, label)[:1]
        leaves = [j for leaf in self._leaves() for j in add([leaf], show(leaf, self.names))]
        for functional in self.equation.functionals:
            if functional.kind == "integral" and not functional.variable.size:
                add([functional.argument], show(functional.argument, self.names))
        if not found:  # nothing is random: any index will do, since it will not spread
            found[item(self.equation.states[0].variable, 0)] = "none"
        secondary = leaves if few else range(len(found))
        lead = tuple(dict.fromkeys(leading + leaves[: max(0, FEW - len(leading)) * few])) or (0,)
        return Indices(tuple(found), tuple(found.values()), lead, tuple(secondary), self._intact())

    def _usable(self, formula: Expr) -> bool:
        values = [Program([formula])(point)[0] for point in self.pilot[:: max(len(self.pilot) // 8, 1)]]
        return bool(formula.names - {"t"}) and all(map(is_finite, values))

    def _is_gate(self, node: Expr) -> bool:
        """A comparison of running extremes alone is a barrier."""
        watched = {f.name for f in self.extremes}
        return node.op in COMPARISONS and not node.size and bool(node.names) and node.names <= watched

    def _intact(self) -> Expr | None:
        starts = Program(self.gates)(self.pilot[0])
        intact = ONE
        for gate, start in zip(self.gates, starts, strict=True):
            intact = intact * (gate if start[0] else 1 - gate)
        return intact if self.gates else None

    def _cores(self, roots: list[Expr]) -> list[Expr]:
        """For each root, the innermost scalar of which it is a function, beside time and barriers."""
        core: dict[Expr, Expr | None] = {}
        for node in ordered(roots):
            inner = {core[arg] for arg in node.args} - {None}
            if node in self.gates or not node.names - {"t"} or (node.args and not inner):
                core[node] = None
            elif len(inner) == 1 and not any(arg.size for arg in node.args):
                core[node] = inner.pop()
            else:
                core[node] = node
        return [found for root in roots if (found := core[root]) and not found.size]

    def _arguments(self) -> list[Expr]:
        """The candidates for splines, the likeliest first."""
        kinks = []
        for node in reversed(ordered(self.roots)):
            if node.op in _KINKS and not node.size and node not in self.gates:
                kinks += self._gaps(*node.args)
            elif node.op in ("abs", "sign", "floor") and not node.size:
                kinks.append(node.args[0])
        for f in self.extremes:
            if not f.variable.size and not self._only_gated(f.variable):
                kinks += self._gaps(f.argument, f.variable)[::-1]
        pooled = [node for node in ordered(self.roots) if node.op in REDUCTIONS]
        cores = self._cores([*self.roots[:1], *kinks, *self.roots[1:], *pooled])
        ungated = [core for core in cores if not set(ordered([core])) & set(self.gates)]
        logs = [
            apply("log", core) if core.op == "prod" and self._is_positive(core) else core for core in ungated
        ]
        return list(dict.fromkeys(logs))

    def _gaps(self, a: Expr, b: Expr) -> list[Expr]:
        """What is 0 where a = b. Prices move in proportion, so their ratio may serve better."""
        both = self._is_positive(a) and self._is_positive(b) and a.names and b.names
        return [a - b, apply("log", a) - apply("log", b)] if both else [a - b]

    def _only_gated(self, variable: Expr) -> bool:
        ungated = [substitute(root, dict.fromkeys(self.gates, TIME)) for root in self.roots]
        gated = any(variable.value in gate.names for gate in self.gates)
        return gated and not any(variable.value in root.names for root in ungated)

    def _leaves(self) -> list[Expr]:
        """Each coordinate, or for a long vector its sum and the components that are named."""
        dynamics = [
            f.expr for state in self.equation.states for f in (state.drift, *state.diffusion.values())
        ]
        named = ordered([*self.roots, *dynamics, *(f.argument for f in self.equation.functionals)])
        leaves = []
        for x in self.equation.coordinates:
            if x.size > FEW:
                leaves += [node for node in named if node.op == "item" and node.args[0] is x]
                leaves.append(apply("sum", x))
            elif len(self.gates) > 1 or not self._only_gated(x):
                leaves += [item(x, i) for i in range(max(x.size, 1))]
        return leaves

    def _positive_variables(self) -> set[Expr]:
        states = self.equation.states
        self.positive = {s.variable for s in states if shape(s).logarithmic and np.min(s.start.value) > 0}
        return self.positive | {f.variable for f in self.extremes if self._is_positive(f.argument)}

    def _is_positive(self, expr: Expr) -> bool:
        """By its form, so on every path and not only on the pilot's."""
        known = set(self.positive)
        for node in ordered([expr]):
            closed = node.op in ("add", "mul", "div", "sqrt", "square", "max", "min", "item", *REDUCTIONS)
            if (
                node.op == "exp"
                or (node.op == "const" and np.min(node.value) > 0)
                or (node.op == "pow" and node.args[0] in known)
                or (closed and known.issuperset(node.args))
            ):
                known.add(node)
        return expr in known

    def _soften(self, expr: Expr, softness: float) -> Expr:
        """`expr` with each kink and jump rounded off as time will round it; at T it is unchanged."""
        remaining = softness * apply("sqrt", apply("max", 1 - TIME / self.equation.horizon, 1e-16))

        def width(of: Expr) -> Expr:
            values = np.atleast_1d(Program([of])(self.pilot[-1])[0])
            return remaining * (float(np.nanstd(values, axis=-1).mean()) or 1.0)

        soft: dict[Expr, Expr] = {}
        for node in ordered([expr]):
            if node.op not in ("amax", "amin", "abs", "where", *_KINKS) or node.op in ("eq", "ne"):
                continue
            args = [substitute(arg, soft) for arg in node.args]
            if node.op == "where":
                if node.args[0] in soft and node.args[0].op in COMPARISONS:
                    soft[node] = args[2] + args[0] * (args[1] - args[2])
            elif node.op in COMPARISONS:
                gap = args[0] - args[1] if node.op in ("gt", "ge") else args[1] - args[0]
                soft[node] = 0.5 + 0.5 * apply("tanh", gap / (2 * width(gap)))
            else:
                args = [args[0], -args[0]] if node.op == "abs" else args
                in_logs = node.op != "abs" and all(arg.names and self._is_positive(arg) for arg in node.args)
                sign = -1 if node.op.endswith("min") else 1
                args = [sign * (apply("log", arg) if in_logs else arg) for arg in args]
                top = sign * _log_sum_exp(args, width(args[0] - args[1] if args[1:] else args[0]))
                soft[node] = apply("exp", top) if in_logs else top
        return substitute(expr, soft)


def _log_sum_exp(args: list[Expr], width: Expr) -> Expr:
    """A smooth maximum of two formulas, or over one vector."""
    peak = apply("frozen", apply("max", *args) if args[1:] else apply("amax", args[0]))
    terms = [apply("exp", (arg - peak) * (1 / width)) for arg in args]
    return peak + width * apply("log", terms[0] + terms[1] if args[1:] else apply("sum", terms[0]))
