"""Algorithm 3: a network φ(y, r, R) learns the worst-case rate, and `sig` solves with f = -β·y.

As printed, β = max(r, min(R, φ)) and the loss is the mean of β·y, with y standard normal and r ≤ R
uniform. The network works in the problem's own units of y and of the rates. Its error in Y is of second
order, since a wrong β costs little where y is near 0. It applies to `ambiguous_rate` alone.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Annotated, Any

import numpy as np

from ...arrays import Array, Variables, spread
from ...bellman.estimate import Estimate
from ...bellman.value_function import ValueFunction
from ...errors import InputError
from ...formula.program import Program
from ...paths.grid import TimeGrid
from ...paths.state import State
from ...paths.streams import TRAINING, generator
from ...problem.driver import Driver
from ...problem.model import Equation
from ...problem.risk import AmbiguousRate
from ...sampling.context import Context
from ...validation.result import Result
from .. import sizing
from ..method import Method, SizeKeys, load_settings
from ..settings import Between, Count, Knots, LayerCount, Rate, RegressionSettings, Width
from ..sig.settings import SigSettings
from ..sig.solver import Sig
from . import network
from .network import Layers, Trainable

SIG = Sig()
_POOR = 0.01  # a share of the gain from choosing the rate


@dataclass(frozen=True)
class AirSettings(RegressionSettings):
    knots: Knots
    layers: LayerCount
    width: Width
    epochs: Count
    batch: Annotated[int, Between(2, 2**16)]
    rate: Rate


class LearnedDriver(Driver):
    def __init__(self, equation: Equation, layers: Layers, units: Array) -> None:
        """`units` holds the unit of y, and the lowest rate and the rates' range."""
        super().__init__(equation)
        self.layers = layers
        self.units = units
        self.bounds = Program(equation.measure.arguments)

    def rate(self, y: Array, low: Any, high: Any) -> Array:
        unit, floor, span = self.units
        inputs = np.array(
            [y / unit, spread((low - floor) / span, len(y)), spread((high - floor) / span, len(y))]
        )
        phi = network.affine(self.layers[-1], network.hidden(self.layers, inputs, lambda x: np.maximum(x, 0)))
        return np.maximum(low, np.minimum(high, floor + span * phi[0]))

    def with_slopes(self, state: Variables, y: Array, z: Array, count: int) -> list[Any]:
        beta = self.rate(y, *_band(self.bounds, state))
        return [-beta * y, -beta, 0.0][: 1 + count]


def _band(bounds: Program, state: Variables) -> tuple[Any, Any]:
    """The driver of `ambiguous_rate` is the same if its bounds cross."""
    a, b = bounds(state)
    return np.minimum(a, b), np.maximum(a, b)


@dataclass(frozen=True, eq=False)
class AirValueFunction(ValueFunction):
    """That of `sig`, stored with the network of its driver."""

    inner: ValueFunction
    learned: LearnedDriver

    def at(self, k: int, state: State) -> Estimate:
        return self.inner.at(k, state)

    @property
    def reads(self) -> set[str]:
        return self.inner.reads

    def arrays(self) -> dict[str, Array]:
        return (
            self.inner.arrays()
            | network.named("phi", self.learned.layers)
            | {"phi_units": self.learned.units}
        )


def _inner(settings: AirSettings) -> SigSettings:
    shared = {field.name: getattr(settings, field.name) for field in fields(RegressionSettings)[1:]}
    return replace(load_settings("sig"), knots=settings.knots, **shared)  # type: ignore[call-arg, return-value]


def _units(equation: Equation, steps: int) -> Array:
    pilot = sizing.pilot(equation, steps).sample(2048, 0)
    bounds = Program(equation.measure.arguments)
    rates = np.concatenate([np.ravel(side) for state in pilot for side in bounds(state)])
    payoff = equation.terminal(pilot[-1])
    return np.array([np.sqrt(np.mean(payoff**2)) or 1.0, rates.min(), np.ptp(rates) or 1.0])


def _train(settings: AirSettings, seed: int) -> tuple[Layers, Array]:
    import torch

    rng = generator(seed, TRAINING)
    phi = Trainable(network.initial([3, *[settings.width] * settings.layers, 1], rng), torch.relu)

    def loss(_: int) -> Any:
        draws = np.vstack(
            [rng.standard_normal(settings.batch), np.sort(rng.random((2, settings.batch)), axis=0)]
        )
        y, low, high = inputs = torch.tensor(draws, dtype=torch.float32)
        raw = phi(inputs)[0]
        beta = torch.maximum(low, torch.minimum(high, raw))
        # The clamp has no gradient outside the band. Where the loss wants φ back inside, let it through.
        stuck = ((raw < low) & (y < 0)) | ((raw > high) & (y > 0))
        return ((beta + stuck * (raw - raw.detach())) * y).mean()

    losses = network.minimise([phi], loss, settings.epochs, settings.rate)
    return phi.layers(), losses


class Air(Method[AirSettings]):
    settings = AirSettings
    trains = True
    remedy = SIG.remedy

    def plan(self, equation: Equation, settings: AirSettings) -> AirSettings:
        if not isinstance(equation.measure, AmbiguousRate):
            raise InputError(
                "solver=air learns the worst-case rate of `risk: ambiguous_rate(low, high)`. This problem "
                "has no ambiguous rate, so there is nothing for it to learn. Use solver=sig."
            )
        inner = SIG.plan(equation, _inner(settings))
        network.require_torch("air")
        return replace(settings, M=inner.M, N=inner.N)

    def memory(self, equation: Equation, settings: AirSettings) -> float:
        return SIG.memory(equation, _inner(settings)) + 4e8

    def solve(self, equation: Equation, settings: AirSettings, seed: int, context: Context) -> Result:
        layers, losses = _train(settings, seed)
        driver = LearnedDriver(equation, layers, _units(equation, settings.N))
        sums = np.zeros(4)

        def observe(k: int, block: int, state: State, y: Array, z: Array | None) -> None:
            context.observe(k, block, state, y, z)
            if block == 0:
                low, high = _band(driver.bounds, state)
                gap = np.abs(driver.rate(y, low, high) - np.where(y < 0, high, low))
                sums[:] += 1, gap.mean(), np.mean(gap * np.abs(y)), np.mean((high - low) * np.abs(y))

        planned = SIG.plan(equation, _inner(settings))
        result = SIG.solve(equation, planned, seed, replace(context, observe=observe), driver)
        regret = sums[2] / (sums[3] or 1)
        warning = (
            f"The learned rate gives up {regret:.1%} of what the worst-case rate would "
            "add, so the risk is understated. Raise solver.epochs, or use solver=sig."
        )
        y = np.linspace(-3, 3, 601) * driver.units[0]
        low, high = _band(driver.bounds, result.dynamics.start(len(y)))
        return replace(
            result,
            value_function=AirValueFunction(result.model, result.value_function, driver),
            facts={**result.facts, "rate_error": sums[1] / sums[0], "rate_regret": regret},
            warnings=(warning,) if regret > _POOR else (),
            curves={
                "loss": losses,
                "y": y,
                "beta": driver.rate(y, low, high),
                "best": np.where(y < 0, high, low),
            },
        )

    def restore(
        self, equation: Equation, settings: AirSettings, grid: TimeGrid, arrays: Mapping[str, Array]
    ) -> ValueFunction:
        driver = LearnedDriver(
            equation, network.gathered("phi", arrays, settings.layers), arrays["phi_units"]
        )
        inner = SIG.restore(equation, _inner(settings), grid, arrays, driver)
        return AirValueFunction(inner.model, inner, driver)

    def size_keys(self, settings: AirSettings) -> SizeKeys:
        return SIG.size_keys(_inner(settings))

    def first_sizes(self, equation: Equation, settings: AirSettings, tolerance: float) -> AirSettings:
        inner = SIG.first_sizes(equation, _inner(settings), tolerance)
        return replace(settings, M=inner.M, N=inner.N)

    def scaled(self, equation: Equation, settings: AirSettings, key: str, factor: float) -> AirSettings:
        inner = SIG.scaled(equation, _inner(settings), key, factor)
        return replace(settings, M=inner.M, N=inner.N, D=inner.D, knots=inner.knots)


METHOD = Air()
