"""Reading the indices off a problem's formulas, with one rule for each kind."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from ...arrays import Point
from ...formula.expr import ONE, TIME, Expr, apply, const, item, ordered, substitute
from ...formula.forms import is_positive, is_random
from ...formula.operations import COMPARISONS, REDUCTIONS
from ...formula.program import Program, is_finite
from ...formula.show import show
from ...paths.schemes import positive_variables, shapes
from ...problem.model import Equation
from .indices import CONSTANT, FEW, MAX_INDICES, Indices
from .soften import KINKS, soften

_SOFTNESS = (0.35, 0.7)  # widths of a smoothed kink, in standard deviations of what is still to come
_MAX_CORES = 4
_MAX_SETS = 8
_OFF_ZERO = 0.02  # of its mean, added under a root to keep the slope finite


def roots_of(equation: Equation, payoffs: Sequence[Expr]) -> list[Expr]:
    """What the payoffs read of the state: their largest parts without y, z and draws, and what events set."""

    def is_open(node: Expr) -> bool:
        return any(name in ("y", "z") or name[0] == "?" for name in node.names)

    needed = {variable.value for variable in equation.coordinates}
    states = {state.name: state.variable for state in equation.states}
    setting = [event for event in equation.events if event.sets.keys() & needed and not event.rate][
        :_MAX_SETS
    ]
    as_if_now = [
        substitute(
            payoffs[0],
            {states[name]: f.expr for name, f in event.sets.items() if f.expr.size == states[name].size},
        )
        for event in setting
    ]
    formulas = [
        *payoffs,
        *as_if_now,
        *(f.expr for event in setting for name, f in event.sets.items() if name in needed),
    ]
    return [
        part
        for formula in formulas
        for node in ordered([formula])
        for part in (*(node.args if is_open(node) else ()), *([node] if node is formula else ()))
        if is_random(part) and not is_open(part)
    ]


def barriers(equation: Equation, roots: list[Expr]) -> list[Expr]:
    """A comparison of running extremes alone is a barrier."""
    watched = {f.name for f in equation.extremes}
    return [
        node
        for node in ordered(roots)
        if node.op in COMPARISONS and not node.size and node.names and node.names <= watched
    ]


def flags(equation: Equation, pilot: list[Point]) -> list[Expr]:
    """A state that events switch between two values, such as `alive`."""
    still = [state.variable for state in equation.states if state.is_still and not state.variable.size]
    return [
        x
        for x in still
        if x in equation.coordinates and len(np.unique([point[x.value] for point in pilot])) == 2
    ]


def kinks(roots: list[Expr], gates: Collection[Expr], positive: Collection[Expr]) -> list[Expr]:
    """What is 0 where a payoff has a kink or a jump, the outermost first."""
    found = []
    for node in reversed(ordered(roots)):
        if node.op in KINKS and not node.size and node not in gates:
            found += gaps(node.args[0], node.args[1], positive)
        elif node.op in ("abs", "sign", "floor") and not node.size:
            found.append(node.args[0])
    return found


def gaps(a: Expr, b: Expr, positive: Collection[Expr]) -> list[Expr]:
    """What is 0 where a = b. Prices move in proportion, so their ratio may serve better."""
    both = all(side.names and is_positive(side, positive) for side in (a, b))
    return [a - b, apply("log", a) - apply("log", b)] if both else [a - b]


def cores(roots: list[Expr], gates: Collection[Expr]) -> list[Expr]:
    """For each root, the innermost scalar of which it is a function, beside time and gates."""
    core: dict[Expr, Expr | None] = {}
    for node in ordered(roots):
        inner = {core[arg] for arg in node.args} - {None}
        if node in gates or not is_random(node) or (node.args and not inner):
            core[node] = None
        elif len(inner) == 1 and not any(arg.size and is_random(arg) for arg in node.args):
            core[node] = inner.pop()
        else:
            core[node] = node
    found = [x for root in roots if (x := core[root]) and not x.size]
    return [x for x in found if not set(ordered([x])) & set(gates)]


def leaves(equation: Equation, roots: list[Expr], covered: Collection[Expr]) -> list[Expr]:
    """Each coordinate that no gate covers, or for a long vector its sum and the components that are named."""
    dynamics = [f.expr for state in equation.states for f in state.coefficients]
    named = ordered([*roots, *dynamics, *(f.argument for f in equation.functionals)])
    found = []
    for x in equation.coordinates:
        if x.size > FEW:
            found += [*(node for node in named if node.op == "item" and node.args[0] is x), apply("sum", x)]
        elif x not in covered:
            found += [item(x, i) for i in range(max(x.size, 1))]
    return found


def evened(equation: Equation, end: Point, in_logs: Collection[Expr]) -> dict[Expr, Expr]:
    """States in coordinates where they diffuse at an even pace. Else their long tails unsettle the fit."""
    found = {}
    for name, form in shapes(equation).items():
        x = form.variable
        for i in range(max(x.size, 1) if x.size <= FEW else 0):
            if form.root:
                floor = _OFF_ZERO * float(np.mean(end[name])) + 1e-300
                found[item(x, i)] = apply("sqrt", apply("max", item(x, i), 0) + floor)
            elif form.logarithmic and x in in_logs:
                found[item(x, i)] = apply("log", item(x, i))
    return found


class Gate:
    """1 while no barrier has been touched and no flag has switched."""

    def __init__(self, equation: Equation, roots: list[Expr], pilot: list[Point]) -> None:
        tests, switches = barriers(equation, roots), flags(equation, pilot)
        self.nodes = [*tests, *switches]
        starts = [float(value[0]) for value in Program(self.nodes)(pilot[0])]
        factors = [test if start else 1 - test for test, start in zip(tests, starts, strict=False)]
        factors += [
            apply("eq", flag, start) for flag, start in zip(switches, starts[len(tests) :], strict=True)
        ]
        self.intact = math.prod(factors, start=ONE) if factors else None
        free = {name for root in roots for name in substitute(root, dict.fromkeys(tests, TIME)).names}
        watched = {name for test in tests for name in test.names} - free
        self.only_tested = [f.variable for f in equation.extremes if f.name in watched]
        # The gate says all about its variables if there is one test, or if any of them ends the contract.
        ended = (
            substitute(root, {test: const(1 - start)})
            for test, start in zip(tests, starts, strict=False)
            for root in roots
        )
        is_enough = len(self.nodes) == 1 or (not switches and not any(x.names & watched for x in ended))
        self.covered = [*self.only_tested, *switches] if is_enough else []


def find(equation: Equation, pilot: list[Point], payoffs: Sequence[Expr] | None = None) -> Indices:
    """`pilot` holds a few paths, from which kinks get their widths and undefined indices are told."""
    roots, positive = roots_of(equation, payoffs or equation.payoffs), positive_variables(equation)
    gate, found = Gate(equation, roots, pilot), _Found(equation, pilot)
    coordinates = leaves(equation, roots, gate.covered)
    few = equation.dimension - len(gate.covered) <= FEW

    leading: list[int] = []
    if equation.dimension - len(gate.covered) > 1:
        bends = kinks(roots, gate.nodes, positive)
        for f in equation.extremes:
            if not f.variable.size and f.variable not in gate.only_tested:
                bends += gaps(f.argument, f.variable, positive)[::-1]
        pooled = [node for node in ordered(roots) if node.op in REDUCTIONS]
        inner = cores([*roots[:1], *bends, *roots[1:], *pooled], gate.nodes)
        logs = (apply("log", x) if x.op == "prod" and is_positive(x, positive) else x for x in inner)
        for core in list(dict.fromkeys(logs))[:_MAX_CORES]:
            softened = list(dict.fromkeys(soften(core, each, pilot[-1], positive) for each in _SOFTNESS))
            leading += found.add(softened, core, "" if softened == [core] else "smoothed ")[:1]
    plain = [j for leaf in coordinates for j in found.add([leaf], leaf)]
    for f in equation.functionals:
        if f.kind == "integral" and not f.variable.size:
            found.add([f.argument], f.argument)
    if not found.labels:  # nothing is random: any index will do, since it will not spread
        found.labels[item(equation.states[0].variable, 0)] = CONSTANT
    lead = tuple(dict.fromkeys(leading + plain[: max(0, FEW - len(leading)) * few])) or (0,)
    secondary = plain if few else range(len(found.labels))
    moving = {state.name for state in equation.states if state.diffusion}
    is_stochastic = any(
        f.expr.names & moving - {s.name} for s in equation.states for f in s.diffusion.values()
    )
    has_root = any(form.root for form in shapes(equation).values())  # a rougher one can ruin a price
    even = evened(equation, pilot[-1], positive if is_stochastic and has_root else ())
    return Indices(
        tuple(even.get(formula, formula) for formula in found.labels),
        tuple(found.labels.values()),
        lead,
        tuple(secondary),
        gate.intact,
        steered=bool(equation.noise) and (is_stochastic or not few),
    )


class _Found:
    """The indices so far, each once, with their labels."""

    def __init__(self, equation: Equation, pilot: list[Point]) -> None:
        self.labels: dict[Expr, str] = {}
        self._points = pilot[:: max(len(pilot) // 8, 1)]
        self._names = {
            x.value: f"forecast({state.name})" for state in equation.states for x in state.forecasts
        }
        for f in equation.tracked:
            self._names[f.name] = f"{f.name.partition('#')[0]}({show(f.argument, self._names)})"

    def add(self, formulas: list[Expr], shown: Expr, prefix: str = "") -> list[int]:
        """The places of those that are usable."""
        for formula in formulas:
            if formula not in self.labels and len(self.labels) < MAX_INDICES and is_random(formula):
                program = Program([formula])
                if all(is_finite(program(point)[0]) for point in self._points):
                    self.labels[formula] = prefix + show(shown, self._names)
        return [list(self.labels).index(formula) for formula in formulas if formula in self.labels]
