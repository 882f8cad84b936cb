"""The sets of regression variables that a trial chooses from. Start at `Candidates`."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, cached_property
from typing import NamedTuple

from ....formula.expr import Expr, apply, component, item, ordered
from ....formula.forms import is_positive, is_random, linear_terms
from ....formula.show import show
from ....paths.schemes import positive_variables
from ....paths.simulated import SimulatedDynamics
from ....paths.state import State
from ....problem.feedback import OWN_Y
from ....problem.model import Equation
from .finder import WIDTHS, Forecast, Found, cores_of, find, kinks, roots_of
from .forecast import forecasts
from .regimes import Regimes
from .smoothing import as_expected, smoothed
from .variables import EXPECTED, FEW, MAX_VARIABLES, RegressionVariables

_SPREADS = (1.0, 0.7)
_SEVERAL = 5  # coordinates, which may still serve one by one


class Recipe(NamedTuple):
    """How a candidate was made, so that an equation of the same form can make its own."""

    kind: str
    place: int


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


def _in_logs(equation: Equation, pilot: list[State]) -> RegressionVariables | None:
    """For a function of one price and of what drives it or the discount, such as a fund under a random rate.

    The forecast of the price's logarithm is then straight in those.
    """
    roots = roots_of(equation, equation.as_written.payoffs)
    regimes = Regimes(equation, roots, pilot)
    driving = {name for s in equation.processes for name in s.drift.expr.names - {s.name}}
    factors = [x for x in equation.coordinates if x.value in driving and not x.size]
    prices = cores_of(equation, roots, regimes)[:1]
    if not (prices and 0 < len(factors) < FEW and is_positive(prices[0], positive_variables(equation))):
        return None
    found = Found(equation, pilot)
    if not found.add_each([apply("log", prices[0])]):
        return None
    secondary = tuple(found.add_each(factors))
    return RegressionVariables(
        tuple(found.labels), tuple(found.labels.values()), (0,), secondary, regimes.regime, True, True
    )


def _smooth(equation: Equation, usual: RegressionVariables) -> list[RegressionVariables]:
    """Without a kink, products of the variables matter more than splines in each, as for a foreign swap."""
    roots = roots_of(equation, equation.as_written.payoffs)
    if equation.has_choices or len(usual.leading) < 2 or kinks(roots, (), positive_variables(equation)):
        return []
    return [replace(usual, leading=(j,), smooth=True) for j in usual.leading[:FEW]]


class Candidates:
    """Those of one equation. Each kind is made only when it is asked for."""

    def __init__(self, dynamics: SimulatedDynamics, pilot: list[State]) -> None:
        self._equation = dynamics.equation
        self._pilot = pilot
        self._forecasts = cache(lambda inner: forecasts(dynamics, list(inner)))

    def every(self) -> dict[RegressionVariables, Recipe]:
        """The usual ones come first."""
        found: dict[RegressionVariables, Recipe] = {}
        for kind in self._kinds:
            for place, own in enumerate(self._of(kind)):
                found.setdefault(own, Recipe(kind, place))
        return found

    def made(self, recipe: Recipe) -> RegressionVariables | None:
        """As it was made for another equation, if this one has the like."""
        found = self._of(recipe.kind) if recipe.kind in self._kinds else []
        return found[recipe.place] if recipe.place < len(found) else None

    def without_trial(self) -> RegressionVariables:
        return self._of("alone")[0] if "alone" in self._kinds else find(self._equation, self._pilot)

    def _of(self, kind: str) -> list[RegressionVariables]:
        return list(filter(None, self._kinds[kind]()))

    def _forecast(self, inner: list[Expr]) -> dict[Expr, Expr]:
        return self._forecasts(tuple(inner))

    @cached_property
    def _usual(self) -> RegressionVariables:
        return find(self._equation, self._pilot, forecast=self._forecast)

    @cached_property
    def _kinds(self) -> dict[str, Callable[[], Sequence[RegressionVariables | None]]]:
        equation = self._equation
        pilot = self._pilot
        if equation.dimension == 1 and not equation.events:
            x = item(equation.coordinates[0], 0)
            return {"alone": lambda: [RegressionVariables((x,), (show(x, {}),), (0,), (0,))]}
        several = [_SEVERAL] if FEW < equation.dimension <= _SEVERAL else []
        return {
            "usual": lambda: self._usual.variants(),
            "terms": lambda: [_terms(equation, pilot, self._forecast)],
            "own widths": lambda: [_with_own_widths(equation, pilot, self._usual)],
            "swept": lambda: [_with_swept_y(equation, self._usual)],
            "several": lambda: [find(equation, pilot, forecast=self._forecast, most=x) for x in several],
            "smooth": lambda: _smooth(equation, self._usual),
            "in logs": lambda: [_in_logs(equation, pilot)],
        }
