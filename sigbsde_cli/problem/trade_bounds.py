"""Rights that each trade of a book has by itself: a vector `obstacle` or `ceiling`, and its own choices."""

from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..formula.expr import Expr, const, picked, total
from ..formula.program import Formula
from .book import Trades
from .model import Equation
from .own_dates import NO_BOUND, OwnDates, trade_bound
from .own_states import private_states
from .terms import Chooser, TradeBound


def bounds_by_trade(bounds: dict[int, Formula], trades: Trades, dates: OwnDates | None) -> list[TradeBound]:
    """Of the file's own obstacle and ceiling, if either is a vector or each trade has its own dates."""
    if not (bounds and (dates or any(f.expr.size for f in bounds.values()))):
        return []
    key = next(iter(bounds.values())).label.partition(" ")[0]
    count = len(trades.names) if trades.is_book else 0
    for size in {f.expr.size for f in bounds.values()} - {count or -1}:
        book = f"the book has {count:,} trades" if count else "`position` is no book"
        raise InputError(
            f"{key}: each bound needs an entry for each trade; one has {size or 1:,}, and {book}."
        )
    return [trade_bound(sense, range(count), bound, dates) for sense, bound in bounds.items()]


def with_rights_by_trade(equation: Equation) -> Equation:
    """Sets `trade_bounds`, which have an entry for each trade of the whole book."""
    book = equation.book
    if not (book and (book.bounds or equation.own_choices)):
        if equation.own_choices:
            raise InputError(
                f"{equation.own_choices[0].title}: each trade can choose only in a book, with `position`."
            )
        return equation
    key = book.bounds[0].formula.label.partition(" ")[0] if book.bounds else equation.own_choices[0].title
    _require_separable(equation, key)
    joined = {}
    for sense in sorted({bound.sense for bound in book.bounds}, reverse=True):
        own = [bound for bound in book.bounds if bound.sense == sense]
        joined[sense] = own[0].formula.with_expr(_joined(own, len(book.names)))
    return replace(equation, trade_bounds=joined, tracked=book.tracked)


def _joined(bounds: list[TradeBound], size: int) -> Expr:
    if len(bounds[0].trades) == size:
        return bounds[0].formula.expr
    none = np.full(size, -bounds[0].sense * NO_BOUND)
    none[[trade for bound in bounds for trade in bound.trades]] = 0
    return const(none) + total(
        picked("scatter", x.formula.expr, (tuple(x.trades), size), size) for x in bounds
    )


def _require_separable(equation: Equation, key: str) -> None:
    if not equation.is_additive:
        raise InputError(
            f"{key}: a vector needs a measure that adds over trades, such as `discounted`. Under this one, "
            "write the rights as choices: events with `maximise` or `minimise`, and a state for each right."
        )
    if equation.bounds:
        raise InputError(
            f"{key}: a trade's own rights cannot stand beside one `obstacle` or `ceiling` for the book."
        )
    drawing = [event for event in equation.events if event.draws and not event.rate]
    for event in (*equation.chosen_by(Chooser.SIDE), *drawing):
        raise InputError(f"{key}: a vector cannot stand beside the choice or the dated draw of {event.key}.")
    for name in sorted(equation.chosen_states - private_states(equation)):
        raise InputError(
            f"{key}: each trade chooses its entry of '{name}', so nothing may read it but that trade."
        )
