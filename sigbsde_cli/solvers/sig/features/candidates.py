"""The sets of regression variables that a trial chooses from. Start at `candidates`."""

from dataclasses import replace
from functools import cache

from ....formula.expr import Expr, component, item, ordered
from ....formula.forms import is_random, linear_terms
from ....formula.show import show
from ....paths.schemes import positive_variables
from ....paths.simulated import SimulatedDynamics
from ....paths.state import State
from ....problem.feedback import OWN_Y
from ....problem.model import Equation
from .finder import WIDTHS, Forecast, Found, cores_of, find, roots_of
from .forecast import forecasts
from .regimes import Regimes
from .smoothing import as_expected, smoothed
from .variables import EXPECTED, FEW, MAX_VARIABLES, RegressionVariables

_SPREADS = (1.0, 0.7)
_SEVERAL = 5  # coordinates, which may still serve one by one


def _summands(term: Expr) -> list[Expr]:
    """Of a sum over a short vector; else the term itself."""
    if term.op != "sum" or term.args[0].size > FEW:
        return [term]
    return [component(term.args[0], i) for i in range(term.args[0].size)]


def _terms(equation: Equation, pilot: list[State], forecast: Forecast) -> RegressionVariables | None:
    """For a Y that is a sum of functions of one variable each; None if there are not several."""
    roots = roots_of(equation, equation.as_written.payoffs)
    positive = positive_variables(equation)
    regimes = Regimes(equation, roots, pilot)
    found = Found(equation, pilot)
    if not equation.noise or equation.dimension - len(regimes.covered) - len(regimes.counters) < 2:
        return None
    terms = [term for root in roots for _, term in linear_terms(root)]
    parts = [part for term in terms for part in _summands(term)]
    inner = cores_of(equation, [*parts, *roots], regimes)
    inner = [core for core in inner if not set(ordered(core.args)) & set(inner)][:MAX_VARIABLES]
    turning = forecast(inner)
    for core in inner:
        smooth = smoothed(core, WIDTHS[-1], pilot[-1], positive)
        found.add([turning.get(core, core) if smooth is core else smooth], core)
    if len(found.labels) < 2:
        return None
    every = tuple(range(len(found.labels)))
    return RegressionVariables(
        tuple(found.labels), tuple(found.labels.values()), every, (), regimes.regime, False, True, True
    )


def _with_own_widths(
    equation: Equation, pilot: list[State], usual: RegressionVariables
) -> RegressionVariables | None:
    """The terminal value at its mean comes first, if a kink's width differs from path to path."""
    found = Found(equation, pilot)
    terminal = equation.terminal.expr
    if equation.dimension < 2 or equation.controls or as_expected(equation, terminal, 1, pilot) is terminal:
        return None
    if not found.add([as_expected(equation, terminal, each, pilot) for each in _SPREADS], terminal, EXPECTED):
        return None
    kept = [j for j in usual.secondary if not usual.labels[j].startswith("smoothed")]
    labels = found.labels | {usual.formulas[j]: usual.labels[j] for j in kept}
    return replace(
        usual,
        formulas=tuple(labels),
        labels=tuple(labels.values()),
        leading=(0,),
        secondary=tuple(range(1, len(labels))),
        own_shocks=True,
    )


def _with_swept_y(equation: Equation, usual: RegressionVariables) -> RegressionVariables | None:
    """The Y that a feedback's sweeps found comes first, so that the regression only corrects it."""
    if not equation.feedback or not is_random(swept := equation.feedback.formulas[OWN_Y]):
        return None
    kept = usual.secondary[: FEW - 1]
    return RegressionVariables(
        (swept, *(usual.formulas[j] for j in kept)),
        ("the Y of the sweeps", *(usual.labels[j] for j in kept)),
        (0,),
        tuple(range(1, 1 + len(kept))),
        usual.regime,
        own_shocks=True,
    )


def candidates(
    dynamics: SimulatedDynamics, pilot: list[State], is_thorough: bool = True
) -> list[RegressionVariables]:
    """For a trial to choose from. The usual ones come first."""
    equation = dynamics.equation
    foreseen = cache(lambda inner: forecasts(dynamics, list(inner)))

    def forecast(inner: list[Expr]) -> dict[Expr, Expr]:
        return foreseen(tuple(inner))

    if equation.dimension == 1 and not equation.events:
        x = item(equation.coordinates[0], 0)
        return [RegressionVariables((x,), (show(x, {}),), (0,), (0,))]
    if not is_thorough:
        return [find(equation, pilot)]
    usual = find(equation, pilot, forecast=forecast)
    others = [_terms(equation, pilot, forecast), _with_own_widths(equation, pilot, usual)]
    others.append(_with_swept_y(equation, usual))
    if FEW < equation.dimension <= _SEVERAL:
        others.append(find(equation, pilot, forecast=forecast, most=_SEVERAL))
    return list(dict.fromkeys([*usual.variants(), *filter(None, others)]))
