"""Risk measures, as the drivers that induce them."""

from collections.abc import Callable

from ..formula.expr import ZERO, Expr, apply


def _norm(z: Expr) -> Expr:
    return apply("sqrt", apply("sum", z**2)) if z.size else apply("abs", z)


# Each measure's number of arguments, and its driver as a function of y, z and those arguments.
MEASURES: dict[str, tuple[int, Callable[..., Expr]]] = {
    "expectation": (0, lambda y, z: ZERO),
    "entropic": (1, lambda y, z, theta: theta / 2 * apply("sum", z**2)),
    "drift_ambiguity": (1, lambda y, z, kappa: kappa * _norm(z)),
    "discounted": (1, lambda y, z, rate: -rate * y),
    "ambiguous_rate": (2, lambda y, z, low, high: apply("max", -low * y, -high * y)),
}
