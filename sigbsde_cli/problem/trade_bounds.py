"""A vector `obstacle` or `ceiling`: a book whose trades are each exercised by themselves."""

from dataclasses import replace

from ..errors import InputError
from .model import Equation


def with_trade_bounds(equation: Equation) -> Equation:
    """Moves vector bounds to `trade_bounds`."""
    if not (vectors := [f for f in equation.bounds.values() if f.expr.size]):
        return equation
    key = vectors[0].label.partition(" ")[0]
    trades = len(equation.book.names) if equation.book else 0
    for size in {f.expr.size for f in equation.bounds.values()} - {trades}:
        book = f"the book has {trades:,} trades" if trades else "`position` is no book"
        raise InputError(
            f"{key}: each bound needs an entry for each trade; one has {size or 1:,}, and {book}."
        )
    _require_separable(equation, key)
    assert equation.book
    return replace(
        equation, obstacle=None, ceiling=None, trade_bounds=equation.bounds, tracked=equation.book.tracked
    )


def _require_separable(equation: Equation, key: str) -> None:
    if not equation.is_additive:
        raise InputError(
            f"{key}: a vector needs a measure that adds over trades, such as `discounted`. Under this one, "
            "write the rights as choices: events with `maximise` or `minimise`, and a state for each right."
        )
    for event in (event for event in equation.events if event.option or (event.draws and not event.rate)):
        raise InputError(f"{key}: a vector cannot stand beside the choice or the dated draw of {event.key}.")
