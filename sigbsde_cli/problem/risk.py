"""The risk measures that a file can name. To add one, write its class and enter it in `MEASURES`."""

from collections.abc import Callable

from ..arrays import Array
from ..errors import InputError
from ..formula.expr import Expr, apply, total
from .entropic import Entropic
from .measure import Measure
from .shortfall import IteratedShortfall


class DriftAmbiguity(Measure):
    """`drift_ambiguity(κ)`: the worst mean over drifts of size κ at most. A loss of B_T has the risk κ·T."""

    arity = 1

    def driver(self, y: Expr, z: Expr) -> Expr:
        return self.arguments[0] * (apply("sqrt", apply("sum", z**2)) if z.size else apply("abs", z))

    def kept_by_a_hedge(
        self,
        prices: list[Expr],
        slopes: list[Expr],
        z_orthogonal: Expr,
        is_bent: bool,
        at_the_start: Callable[[Expr], Array],
    ) -> list[Expr]:
        room = self.arguments[0] ** 2 - total(price**2 for price in prices)
        if (at_the_start(room) <= 0).any():
            raise InputError(
                "hedge: it gains without bound, since the instruments' drift, in deviations a year, is at "
                "least the κ of `drift_ambiguity`."
            )
        return [
            -price * apply("sqrt", apply("sum", z_orthogonal**2)) / apply("sqrt", room) for price in prices
        ]


class Discounted(Measure):
    """`discounted(r)`: E[exp(-∫r dt)·loss]. A sure loss of 1 has the risk exp(-r·T)."""

    arity = 1

    def driver(self, y: Expr, z: Expr) -> Expr:
        return -self.arguments[0] * y


class AmbiguousRate(Measure):
    """`ambiguous_rate(low, high)`: a risk is discounted at the low rate, and a gain at the high one."""

    arity = 2

    def driver(self, y: Expr, z: Expr) -> Expr:
        low, high = self.arguments
        return apply("max", -low * y, -high * y)

    def checked(self) -> Measure:
        low, high = self.arguments
        if low.op == high.op == "const" and low.value > high.value:
            raise InputError(f"risk: the low rate {low.value:g} exceeds the high one {high.value:g}.")
        return self


MEASURES: dict[str, type[Measure]] = {
    "expectation": Measure,
    "entropic": Entropic,
    "drift_ambiguity": DriftAmbiguity,
    "discounted": Discounted,
    "ambiguous_rate": AmbiguousRate,
    "iterated_es": IteratedShortfall,
}
