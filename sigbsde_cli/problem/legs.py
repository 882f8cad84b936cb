"""What each trade pays, as components of the file's formulas."""

from dataclasses import dataclass, field
from typing import NamedTuple

from ..formula.expr import Expr, apply, total
from ..formula.forms import linear_terms
from .model import Equation
from .narrowing import as_scalar
from .own_dates import NO_BOUND


class Leg(NamedTuple):
    formula: Expr
    row: int


@dataclass
class Legs:
    """Of one trade."""

    terminal: Leg | None = None
    payments: dict[int, Leg] = field(default_factory=dict)
    """By the event's place in `Equation.events`."""
    bounds: dict[int, Leg] = field(default_factory=dict)
    """Its obstacle and its ceiling, by their sense."""
    choices: dict[int, int] = field(default_factory=dict)
    """For each of its own options, by the event's place: its place among that event's trades."""

    @property
    def has_rights(self) -> bool:
        return bool(self.bounds or self.choices)


def legs_of(equation: Equation) -> list[Legs]:
    """For each trade of the book. Without one, each component of a vector that is paid counts as a trade."""
    if not equation.book:
        return _of_components(equation)
    found = [Legs() for _ in equation.book.names]
    for rows, loss in equation.book.losses:
        for row, trade in enumerate(rows):
            found[trade].terminal = Leg(loss.expr, row)
    for bound in equation.book.bounds:
        for row, trade in enumerate(bound.trades):
            own = as_scalar(bound.formula.expr, [row])
            if own.op != "const" or -bound.sense * own.value < NO_BOUND:
                found[trade].bounds[bound.sense] = Leg(bound.formula.expr, row)
    for place, event in enumerate(equation.events):
        for row, trade in enumerate(() if event.is_plain else event.trades):
            found[trade].choices[place] = row
        if event.pay:
            pay = event.pay.expr
            pay = pay if pay.size == len(event.trades) else apply("sum", pay)
            for row, trade in enumerate(event.trades):
                found[trade].payments[place] = Leg(pay, row)
    return found


def _of_components(equation: Equation) -> list[Legs]:
    """None at all, unless a vector is paid."""
    terms = linear_terms(equation.terminal.expr)
    vectors = [weight * term.args[0] for weight, term in terms if term.op == "sum"]
    paying = {place: event.pay.expr for place, event in enumerate(equation.events) if event.pay}
    if not vectors and not any(pay.size for pay in paying.values()):
        return []
    found = [Legs(Leg(vector, row)) for vector in vectors for row in range(vector.size)]
    found += [Legs(None, {place: Leg(pay, row)}) for place, pay in paying.items() for row in range(pay.size)]
    rest = total(weight * term for weight, term in terms if term.op != "sum")
    scalars = {place: Leg(pay, 0) for place, pay in paying.items() if not pay.size}
    return [*found, Legs(Leg(rest, 0), scalars)]
