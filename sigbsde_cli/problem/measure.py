"""What a solver needs of a risk measure beside its driver: its rule for one step, and for jumps."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ..arrays import Array, Variables, dot, squared
from ..errors import InputError
from ..formula.expr import ZERO, Expr

MAX_DRIFT = 6.0
"""Standard deviations of one step."""


class Increment(NamedTuple):
    """One step of some paths.

    C is the fitted continuation value at its start, and Y' the value at its end.
    """

    point: Variables
    dt: float
    db: Array  # [noise, path]
    drift: Array | None  # [noise, path]: the mean that the change of measure gives `db`
    z: Array  # [noise, path], at the step's start
    z_end: Array
    rise: Array  # [path]: Y' - C
    change: Array  # [path]: Y' - C + ∫f dt, by the trapezoidal rule
    martingale: Callable[[Array], Array]  # the fitted one, of some increments


class Residual(NamedTuple):
    """Each is [path]."""

    value: Array  # of mean 0 for the true solution
    hedged: Array  # the same less a martingale, even one whose mean is only estimated
    growth: Any = 1.0  # of the path's weight, beside the discount


@dataclass(frozen=True)
class Measure:
    """By itself, the rules for any driver: the trapezoidal rule for a step, and the mean for a jump."""

    arguments: tuple[Expr, ...] = ()
    arity: ClassVar[int] = 0
    defaults: ClassVar[tuple[float, ...]] = ()
    """Of its last arguments."""
    is_exact: ClassVar[bool] = False
    """Whether its residuals give the error of Y0 exactly, although the driver is not linear."""
    charges_jumps: ClassVar[bool] = False

    def driver(self, y: Expr, z: Expr) -> Expr:
        return ZERO

    def checked(self) -> "Measure":
        """Itself or a plainer equal. It may refuse its arguments."""
        return self

    def mapped(self, change: Callable[[Expr], Expr]) -> Self:
        return replace(self, arguments=tuple(map(change, self.arguments)))

    def scaled(self, scale: float) -> Self:
        """For Y / scale, when the position is scaled."""
        return self

    def period_starts(self, horizon: float) -> Array:
        """None at all, unless it is taken period by period.

        A step's rule then serves only as a first guess.
        """
        return np.empty(0)

    @property
    def aversion(self) -> float:
        """The θ with which it weighs a loss by exp(θ·loss), if that is a constant; else 0."""
        return 0.0

    def theta(self, point: Variables) -> Any:
        """The same where it is not."""
        return 0.0

    def kept_by_a_hedge(
        self,
        prices: list[Expr],
        slopes: list[Expr],
        z_orthogonal: Expr,
        is_bent: bool,
        at_the_start: Callable[[Expr], Array],
    ) -> list[Expr]:
        """The Z that the best hedge keeps along each traded axis, whose risk has these `prices`.

        `slopes` are the driver's along them at Z = 0, and `z_orthogonal` is the Z that no trade reaches.
        """
        if is_bent:
            raise InputError(
                "hedge: trading all the time needs a `risk`, or a driver that is quadratic in z. Give `at`."
            )
        if any(
            (np.abs(at_the_start(price + slope)) > 1e-9).any()
            for price, slope in zip(prices, slopes, strict=True)
        ):
            raise InputError(
                "hedge: it gains without bound, since an instrument has a drift and the measure does not "
                "charge for risk. Use one that does, such as `entropic`."
            )
        return [ZERO] * len(prices)

    def hedged(self) -> "Measure":
        """What is left of its own rules, once a hedge has changed its driver."""
        return Measure()

    def mix(self, point: Variables, values: Array, chances: Array) -> tuple[Array, Array]:
        """The risk of outcomes [outcome, path], and their chances under its change of measure."""
        return dot(chances, values), chances

    def drift(self, point: Variables, z: Array, f_z: Any, dt: float) -> Array:
        """Of the Brownian increments, under its change of measure."""
        drift = np.broadcast_to(f_z * dt, z.shape)
        return drift * np.minimum(1, MAX_DRIFT * np.sqrt(dt / squared(drift)))

    def residual(self, step: Increment) -> Residual:
        """On paths that took the drift. It stands for f's linear part, and centres the martingale."""
        if step.drift is None:
            value = step.change - step.martingale(step.db)
        else:
            linear = dot(step.drift, step.z + step.z_end) / 2
            value = step.change - linear - step.martingale(step.db - step.drift)
        return Residual(value, value)

    def weighted_residual(self, step: Increment) -> Residual:
        """On paths that cannot take the drift, and need not be normal."""
        hedged = step.change - step.martingale(step.db)
        if step.drift is None:
            return Residual(step.change, hedged)
        gain = dot(step.drift, step.db) / step.dt
        return Residual(step.change + gain * step.rise - dot(step.drift, step.z), hedged, 1 + gain)

    def shift(self, mean: float, noise: float) -> tuple[float, float]:
        """What a mean of weighted residuals adds to Y0, and its standard error."""
        return mean, noise

    def newton_steps(self, point: Variables, residual_variance: Callable[[], float]) -> int:
        """How often Newton's method corrects a fitted step, given the variance that its regression leaves."""
        return 0

    def newton_residual(self, step: Increment) -> Array:
        """On the model's own paths: what the exact condition of a step would add to Y, in the mean."""
        return np.zeros_like(step.change)

    def weighted_newton_residual(self, step: Increment) -> Array:
        """The same on paths whose steps need not be normal."""
        return np.zeros_like(step.change)
