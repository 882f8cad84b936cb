"""The key `model` of a state: dynamics that the product knows, so that a file need not spell them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from ..arrays import Array
from ..errors import InputError, brief, suggest
from ..formula import tabular
from ..formula.clock import switch_times
from ..formula.expr import TIME, Expr, apply, const, var
from ..formula.parse import canonical
from ..formula.program import Formula, Program
from .calendar import MAX_TIMES
from .curves import Curve
from .keys import need
from .reader import Reader
from .terms import Event

_PIECES = 48  # on which a volatility that changes smoothly counts as constant, for the convexity alone
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_FASTEST = 100.0  # of a reversion
_WILD = 0.1  # a rate's volatility above this is more likely relative, or a number of per cent


class StateModel(ABC):
    """Of one scalar state, with a Brownian motion of its own."""

    keys: ClassVar[tuple[str, ...]]
    """That it takes, beside `model`, `volatility` and `drift`."""
    start: Expr

    def __init__(
        self, reader: Reader, name: str, spec: Mapping[str, Any], curves: Mapping[str, Curve]
    ) -> None:
        self.key = f"state.{name}"
        self.variable = var(canonical(name))
        self.spec = spec
        self._reader = reader
        for word in spec.keys() - {"model", "volatility", "drift", *self.keys}:
            raise InputError(f"{self.key}: the model {spec['model']} takes no `{word}`.")

    @abstractmethod
    def drift(self) -> Expr: ...

    @abstractmethod
    def diffusion(self) -> Expr: ...

    def events(self) -> list[Event]:
        """They come before the file's own."""
        return []

    def quanto(self) -> tuple[Expr, Expr] | None:
        """Another state whose drift loses its covariation with this, and this one's relative volatility."""
        return None

    def _given(self, word: str) -> Formula:
        return self._reader.formula(f"{self.key}.{word}", need(self.spec, word, f"{self.key}."))


class HullWhite(StateModel):
    """r = f(t) + x, with dx = (v(t) - a·x) dt + σ(t) dB.

    f is the curve's forward rate, and v the variance of x. So r jumps where f does.
    """

    keys = ("curve", "reversion")

    def __init__(
        self, reader: Reader, name: str, spec: Mapping[str, Any], curves: Mapping[str, Curve]
    ) -> None:
        super().__init__(reader, name, spec, curves)
        title = canonical(str(need(spec, "curve", f"{self.key}.")))
        if title not in curves:
            raise InputError(
                f"{self.key}.curve: {brief(title)} is none of `curves`. {suggest(title, curves)}"
            )
        self._curve = curves[title]
        self._reversion = reader.constant(
            f"{self.key}.reversion", need(spec, "reversion", f"{self.key}.")
        ).value
        if abs(self._reversion) > _FASTEST:
            raise InputError(f"{self.key}.reversion: {self._reversion:g} is over the limit of {_FASTEST:g}.")
        with reader.scope.also({"t": TIME}):
            self._volatility = self._given("volatility").expr
        if not self._volatility.names <= TIME.names:
            raise InputError(f"{self.key}.volatility: expected a constant or a formula of t.")
        self._variance = self._variance_of_x()
        self.start = const(self._curve.forwards[0])
        reader.scope.bonds[self.variable] = self._bond

    def _decayed(self, rate: float, span: Expr) -> Expr:
        """The integral of exp(-rate·s) over a span."""
        return apply("growth", -rate * span) * span

    def _variance_of_x(self) -> Expr:
        """It is exact where σ is constant between its switches, and else at the ends of short pieces."""
        horizon = self._reader.horizon
        rate = 2 * self._reversion
        edges = np.union1d([0, horizon], switch_times(self._volatility, horizon, MAX_TIMES))
        if np.ptp(self._sampled(edges), axis=1).any():
            edges = np.union1d(edges, np.linspace(0, horizon, _PIECES + 1))
        volatilities = self._sampled(edges)
        if not 0 <= volatilities.min() <= volatilities.max() <= 1:
            raise InputError(
                f"{self.key}.volatility: expected from 0 to the limit of 1. For 90 basis points, write 0.009."
            )
        if volatilities.max() > _WILD:
            self._reader.notes.append(
                f"{self.key}.volatility is absolute, so the rate moves {volatilities.max():.0%} a year."
            )
        lengths = np.diff(edges)
        weights = _WEIGHTS * np.exp(rate * np.outer(lengths, _NODES - 1) / 2)
        squares = np.average(volatilities**2, axis=1, weights=weights)
        variances = [0.0]
        for square, length in zip(squares[:-1], lengths, strict=False):
            variances.append(
                variances[-1] * np.exp(-rate * length) + square * self._decayed(rate, const(length)).value
            )
        start, square, variance = (
            tabular.lookup(TIME, edges[:-1], np.array(x)) if len(lengths) > 1 else const(x[0])
            for x in (edges[:-1], squares, variances)
        )
        return variance * apply("exp", -rate * (TIME - start)) + square * self._decayed(rate, TIME - start)

    def _sampled(self, edges: Array) -> Array:
        """[piece, node]"""
        times = edges[:-1, None] + np.outer(np.diff(edges), _NODES + 1) / 2
        return (Program([self._volatility])({"t": times.ravel()})[0] + 0 * times.ravel()).reshape(times.shape)

    @property
    def _x(self) -> Expr:
        return self.variable - self._curve.forward(TIME)

    def drift(self) -> Expr:
        return self._variance - self._reversion * self._x

    def diffusion(self) -> Expr:
        return self._volatility

    def _bond(self, maturity: Expr) -> Expr:
        duration = self._decayed(self._reversion, apply("max", maturity - TIME, 0))
        return self._curve.bond(maturity) * apply(
            "exp", -duration * (self._x + duration * self._variance / 2)
        )

    def events(self) -> list[Event]:
        name = self.variable.value
        events = []
        for t, jump in zip(
            self._curve.knots[1:-1].tolist(), np.diff(self._curve.forwards).tolist(), strict=True
        ):
            if t <= self._reader.horizon:
                moved = Formula(self.key, "the curve", self.variable + jump)
                events.append(Event(self.key, -1, (t,), None, (), None, (), {name: moved}))
        return events


class ExchangeRate(StateModel):
    """What a unit of the foreign currency costs.

    It is lognormal, and grows at the difference of the rates.
    """

    keys = ("start", "domestic", "foreign")

    def __init__(
        self, reader: Reader, name: str, spec: Mapping[str, Any], curves: Mapping[str, Curve]
    ) -> None:
        super().__init__(reader, name, spec, curves)
        self.start = reader.constant(f"{self.key}.start", need(spec, "start", f"{self.key}."))

    def drift(self) -> Expr:
        return (self._given("domestic").expr - self._given("foreign").expr) * self.variable

    def diffusion(self) -> Expr:
        return self._given("volatility").expr * self.variable

    def quanto(self) -> tuple[Expr, Expr]:
        return self._given("foreign").expr, self._given("volatility").expr


MODELS: dict[str, type[StateModel]] = {"hull_white": HullWhite, "exchange_rate": ExchangeRate}


def model_of(
    reader: Reader, name: str, spec: Mapping[str, Any], curves: Mapping[str, Curve]
) -> StateModel | None:
    if "model" not in spec:
        for word in spec.keys() & {"volatility", *HullWhite.keys, "domestic", "foreign"}:
            raise InputError(f"state.{name}: `{word}` belongs to a `model`, and it has none.")
        return None
    title = str(spec["model"]).strip().lower().replace("-", "_").replace(" ", "_")
    if title not in MODELS:
        raise InputError(
            f"state.{name}.model: unknown model {brief(spec['model'])}. {suggest(title, MODELS)}"
        )
    return MODELS[title](reader, name, spec, curves)
