"""A vector `obstacle` or `ceiling`: a book whose trades are each exercised by themselves.

Under a measure that adds over trades, each is an equation of its own. Those that read the same states share
one, with a level for each.
"""

from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..formula.calculus import gradient
from ..formula.expr import ZERO, Expr, apply, is_zero, substitute, total, var
from ..formula.program import Formula
from .inventory_grid import Inventory, InventoryGrid
from .model import Equation, SubBook
from .narrowing import as_scalar, leaves, narrowed
from .terms import Event, Process

TRADE = var("#trade")
MAX_SUB_BOOKS = 2000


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
    y = var("y")
    z = var("z", equation.noise if equation.noise > 1 else 0)
    pays = not is_zero(substitute(equation.driver.expr, {y: ZERO, z: 0 * z}))
    if pays or any(gradient(equation.driver.expr, x).names & {"y", "z"} for x in (y, z)):
        raise InputError(
            f"{key}: a vector needs a measure that adds over trades, such as `discounted`. Under this one, "
            "write the rights as choices: events with `maximise` or `minimise`, and a state for each right."
        )
    for event in (event for event in equation.events if event.option or (event.draws and not event.rate)):
        raise InputError(f"{key}: a vector cannot stand beside the choice or the dated draw of {event.key}.")


def sub_books_of(equation: Equation) -> tuple[SubBook, ...]:
    assert equation.book
    losses = {j: (f.expr, rows.start) for rows, f in equation.book.losses for j in rows}
    groups: dict[tuple, list[int]] = {}
    for j in range(len(equation.book.names)):
        loss, first = losses.get(j, (ZERO, j))
        key = (
            loss,
            *leaves(loss, j - first),
            *(x for f in equation.trade_bounds.values() for x in leaves(f.expr, j)),
        )
        groups.setdefault(key, []).append(j)
    if len(groups) > MAX_SUB_BOOKS:
        raise InputError(
            f"obstacle: {len(groups):,} kinds of trades are over the limit of {MAX_SUB_BOOKS:,}."
        )
    return tuple(_sub_book(equation, own, *losses.get(own[0], (ZERO, 0))) for own in groups.values())


def _own(event: Event, trades: list[int]) -> Event:
    """It pays only what belongs to the trade at hand."""
    if not event.pay:
        return event
    pay = event.pay.expr
    owned = [(trades.index(j), row) for row, j in enumerate(event.trades) if j in trades]
    terms = [
        apply("eq", TRADE, place) * (as_scalar(pay, [row]) if event.trades[1:] else apply("sum", pay))
        for place, row in owned
    ]
    return replace(event, pay=event.pay.with_expr(total(terms)) if terms else None, trades=(), whole=None)


def _sub_book(equation: Equation, trades: list[int], loss: Expr, first: int) -> SubBook:
    bounds = {
        sense: f.with_expr(as_scalar(f.expr, trades, TRADE)) for sense, f in equation.trade_bounds.items()
    }
    events = (_own(event, trades) for event in equation.events)
    whole = replace(
        equation,
        processes=(*equation.processes, Process(TRADE, ZERO, Formula("drift", 0, ZERO), {})),
        terminal=equation.terminal.with_expr(as_scalar(loss, [j - first for j in trades], TRADE)),
        obstacle=bounds.get(1),
        ceiling=bounds.get(-1),
        events=tuple(event for event in events if event.pay or event.sets),
        trade_bounds={},
        book=None,
        capital=None,
    )
    small, sources, motions = narrowed(whole, TRADE)
    levels = InventoryGrid((TRADE,), np.arange(len(trades), dtype=float)[None])
    return SubBook(
        replace(small, inventory=Inventory(np.empty(0), (levels,))), tuple(trades), sources, motions
    )
