"""Risk measures, as the drivers that induce them."""

from collections.abc import Callable
from dataclasses import dataclass

from ..formula.expr import ZERO, Expr, apply


def _norm(z: Expr) -> Expr:
    return apply("sqrt", apply("sum", z**2)) if z.size else apply("abs", z)


@dataclass(frozen=True)
class Measure:
    arity: int
    driver: Callable[..., Expr]
    """Of y, z and the arguments."""
    charges_jumps: bool = False
    """Whether a jump counts by log E[exp(θ·change)]/θ, with θ the first argument, and not by its mean."""
    is_rate_band: bool = False
    """Whether the arguments are the lowest and the highest discount rate."""


MEASURES = {
    "expectation": Measure(0, lambda y, z: ZERO),
    "entropic": Measure(1, lambda y, z, theta: theta / 2 * apply("sum", z**2), charges_jumps=True),
    "drift_ambiguity": Measure(1, lambda y, z, kappa: kappa * _norm(z)),
    "discounted": Measure(1, lambda y, z, rate: -rate * y),
    "ambiguous_rate": Measure(
        2, lambda y, z, low, high: apply("max", -low * y, -high * y), is_rate_band=True
    ),
}
