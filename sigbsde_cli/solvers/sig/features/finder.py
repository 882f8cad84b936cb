"""Reading the variables off a problem's formulas, with one rule for each kind. Start at `find`."""

from collections.abc import Callable, Collection, Sequence

import numpy as np

from ....formula.expr import ZERO, Expr, apply, item, ordered, substitute
from ....formula.forms import cores, is_positive, is_random
from ....formula.operations import REDUCTIONS
from ....formula.program import Program, is_finite
from ....formula.show import show
from ....paths.schemes import positive_variables, shapes
from ....paths.state import State
from ....problem.hedge import TARGET
from ....problem.model import Equation
from .regimes import Regimes
from .smoothing import KINKS, smoothed
from .variables import CONSTANT, FEW, MAX_VARIABLES, RegressionVariables

WIDTHS = (0.35, 0.7)  # widths of a smoothed kink, in standard deviations of what is still to come
_MAX_CORES = 4
_MAX_SETS = 8
_OFF_ZERO = 0.02  # of its mean, added under a root to keep the slope finite

Forecast = Callable[[list[Expr]], dict[Expr, Expr]]


def _with_events(equation: Equation, payoffs: Sequence[Expr]) -> list[Expr]:
    """The payoffs, the first as if each event happened now, and what decides and sets the states."""
    needed = {variable.value for variable in equation.coordinates}
    states = {process.name: process.variable for process in equation.processes}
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
    return [
        *payoffs,
        *as_if_now,
        *(test.expr for option in equation.options for test in option.tests),
        *(f.expr for event in setting for name, f in event.sets.items() if name in needed),
    ]


def roots_of(equation: Equation, payoffs: Sequence[Expr]) -> list[Expr]:
    """What the payoffs read of the state: their largest parts without y, z, draws and controls."""

    unknowns = {"y", "z", *equation.controls, *(x.value for x in equation.unknowns)}

    def is_open(node: Expr) -> bool:
        return any(x in unknowns or x.startswith(("?", TARGET)) for x in node.names)

    return [
        part
        for formula in (*equation.cores, *_with_events(equation, payoffs))
        for node in ordered([formula])
        for part in (*(node.args if is_open(node) else ()), *([node] if node is formula else ()))
        if is_random(part) and not is_open(part)
    ]


def kinks(roots: list[Expr], switches: Collection[Expr], positive: Collection[Expr]) -> list[Expr]:
    """What is 0 where a payoff has a kink or a jump, the outermost first."""
    found = []
    for node in reversed(ordered(roots)):
        if node.op in KINKS and not node.size and node not in switches:
            found += gaps(node.args[0], node.args[1], positive)
        elif node.op in ("abs", "sign", "floor") and not node.size:
            found.append(node.args[0])
    return found


def gaps(a: Expr, b: Expr, positive: Collection[Expr]) -> list[Expr]:
    """What is 0 where a = b. Prices move in proportion, so their ratio may serve better."""
    a, b = a.args if a.op == "sub" and b is ZERO else (a, b)
    both = all(side.names and is_positive(side, positive) for side in (a, b))
    return [a - b, apply("log", a) - apply("log", b)] if both else [a - b]


def leaves(equation: Equation, roots: list[Expr], covered: Collection[Expr], most: int) -> list[Expr]:
    """Each coordinate that no regime covers; of a long vector, its sum and the components that are named."""
    dynamics = [f.expr for process in equation.as_written.processes for f in process.coefficients]
    named = ordered([*roots, *dynamics, *(f.argument for f in equation.functionals)])
    found = []
    for x in equation.coordinates:
        if x.size > most:
            found += [*(node for node in named if node.op == "item" and node.args[0] is x), apply("sum", x)]
        elif x not in covered:
            found += [item(x, i) for i in range(max(x.size, 1))]
    return found


def evened(equation: Equation, end: State, in_logs: Collection[Expr]) -> dict[Expr, Expr]:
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


def find(
    equation: Equation,
    pilot: list[State],
    payoffs: Sequence[Expr] | None = None,
    forecast: Forecast = lambda cores: {},
    most: int = FEW,
) -> RegressionVariables:
    """`pilot` holds a few paths, from which kinks get their widths and undefined variables are told.

    Up to `most` coordinates are used one by one.
    """
    roots = roots_of(equation, payoffs or equation.as_written.payoffs)
    regimes = Regimes(equation, roots, pilot)
    found = Found(equation, pilot)
    coordinates = leaves(equation, roots, regimes.covered, most)
    moving = equation.dimension - len(regimes.covered) - len(regimes.counters)
    few = moving <= most
    inner = cores_of(equation, roots, regimes)[:_MAX_CORES] if moving > 1 else []
    leading = found.add_cores(inner, {} if few else forecast(inner), pilot[-1], positive_variables(equation))
    plain = found.add_each([leaf for leaf in coordinates if leaf not in regimes.counters])
    counters = found.add_each(regimes.counters)
    found.add_each([f.argument for f in equation.functionals if f.kind == "integral" and not f.variable.size])
    if not found.labels:  # nothing is random: any variable will do, since it will not spread
        found.labels[item(equation.processes[0].variable, 0)] = CONSTANT
    if few:
        leading += plain[: max(0, FEW - len(leading))]
    is_stochastic, in_logs = _random_volatility(equation)
    even = evened(equation, pilot[-1], in_logs)
    return RegressionVariables(
        tuple(even.get(formula, formula) for formula in found.labels),
        tuple(found.labels.values()),
        tuple(dict.fromkeys(leading)) or (0,),
        tuple(plain + counters if few else range(len(found.labels))),
        regimes.regime,
        own_shocks=bool(equation.noise) and (is_stochastic or not few),
    )


def _random_volatility(equation: Equation) -> tuple[bool, list[Expr]]:
    """Whether a state diffuses that drives another's diffusion, and the prices that are then best in logs."""
    diffusing = {process.name for process in equation.processes if process.diffusion}
    driving = {
        name for s in equation.processes for f in s.diffusion.values() for name in f.expr.names - {s.name}
    }
    if not driving & diffusing:
        return False, []
    has_root = any(form.root for form in shapes(equation).values())  # a rougher one can ruin a price
    return True, [x for x in positive_variables(equation) if has_root or x.value in driving]


def smoothed_further(equation: Equation, pilot: list[State], width: float) -> dict[Expr, str]:
    """The most promising variable with its kinks smoothed at this width, if it has any; with its label."""
    roots = roots_of(equation, equation.as_written.payoffs)
    positive = positive_variables(equation)
    found = Found(equation, pilot)
    for core in cores_of(equation, roots, Regimes(equation, roots, pilot))[:1]:
        if (smooth := smoothed(core, width, pilot[-1], positive)) is not core:
            found.add([smooth], core, "smoothed ")
    return found.labels


def cores_of(equation: Equation, roots: list[Expr], regimes: Regimes) -> list[Expr]:
    """Those of the payoffs, of their kinks and of what they pool, the most promising first."""
    positive = positive_variables(equation)
    switches = [*regimes.nodes, *regimes.counters]
    bends = kinks(roots, switches, positive)
    for f in equation.extremes:
        if not f.variable.size and f.variable not in regimes.covered:
            bends += gaps(f.argument, f.variable, positive)[::-1]
    pooled = [node for node in ordered(roots) if node.op in REDUCTIONS]
    inner = cores([*roots[:1], *bends, *roots[1:], *pooled], switches)
    # A source is integrated over time, which keeps what it pools and not its own shape.
    driver = equation.as_written.driver.expr
    others = [x for x in equation.as_written.payoffs if x is not driver]
    sources = set(ordered([driver])) - set(ordered(others))
    inner = [x for x in inner if not (x in sources and set(ordered(x.args)) & set(inner) & set(pooled))]
    return list(
        dict.fromkeys(apply("log", x) if x.op == "prod" and is_positive(x, positive) else x for x in inner)
    )


def names_of(equation: Equation) -> dict[str, str]:
    """How labels spell the variables that a file does not name."""
    names = {
        x.value: f"forecast({process.name})" for process in equation.processes for x in process.forecasts
    }
    for f in equation.tracked:
        names[f.name] = f"{f.name.partition('#')[0]}({show(f.argument, names)})"
    return names


class Found:
    """The variables so far, each once, with their labels."""

    def __init__(self, equation: Equation, pilot: list[State]) -> None:
        self.labels: dict[Expr, str] = {}
        self._points = pilot[:: max(len(pilot) // 8, 1)]
        self._names = names_of(equation)

    def add(self, formulas: list[Expr], shown: Expr, prefix: str = "") -> list[int]:
        """The places of those that are usable."""
        for formula in formulas:
            if formula not in self.labels and len(self.labels) < MAX_VARIABLES and is_random(formula):
                program = Program([formula])
                if all(is_finite(program(state)[0]) for state in self._points):
                    self.labels[formula] = prefix + show(shown, self._names)
        return [list(self.labels).index(formula) for formula in formulas if formula in self.labels]

    def add_each(self, formulas: list[Expr]) -> list[int]:
        return [j for formula in formulas for j in self.add([formula], formula)]

    def add_cores(
        self, inner: list[Expr], turning: dict[Expr, Expr], end: State, positive: Collection[Expr]
    ) -> list[int]:
        """Each with its kinks smoothed, or else with its forecast.

        Gives the places of those that deserve splines.
        """
        leading = []
        for core in inner:
            smooth = list(dict.fromkeys(smoothed(core, each, end, positive) for each in WIDTHS))
            if smooth == [core] and core in turning:
                leading += self.add([turning[core]], core, "the forecast of ")
            leading += self.add(smooth, core, "" if smooth == [core] else "smoothed ")[:1]
        return leading
