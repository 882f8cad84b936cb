"""A book split into equations of its trades, each on the few variables that it reads.

Under a measure that adds over trades, the book's value is their sum. Trades that are functions of the same
number share an equation, with a level for each.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..formula.expr import ZERO, Expr, is_zero, picked, total, var
from ..formula.forms import cores
from ..formula.history import TICK
from ..formula.program import Formula
from .inventory_grid import Inventory, InventoryGrid
from .legs import Leg, Legs, legs_of
from .model import Equation, SubBook
from .narrowing import as_scalar, leaves, narrowed
from .terms import Process
from .timing import merged

TRADE = var("#trade")
MAX_SUB_BOOKS = 2000
_MOST_UNASKED = 400  # sub-books, where nothing needs each trade's value; more would take minutes
_FEW = 2  # variables, in which one fit of the whole is as good


def split(equation: Equation, needs_trades: bool, notes: list[str]) -> Equation:
    """With its sub-books, if each trade's value is needed or each reads a part of many variables."""
    is_separable = equation.is_additive and not (
        equation.bounds or equation.options or equation.hedge or equation.uncertain_parameters
    )
    is_wanted = bool(equation.book) and (needs_trades or bool(equation.trade_bounds))
    if not is_separable or not (is_wanted or _may_gain(equation)):
        return equation
    itemised = replace(equation, tracked=equation.book.tracked) if equation.book else equation
    legs = legs_of(itemised)
    most = MAX_SUB_BOOKS if is_wanted else _MOST_UNASKED
    groups = _grouped(itemised, legs, by_cores=True)
    if len(groups) > most:
        groups = _grouped(itemised, legs, by_cores=False)
    if len(groups) > most and is_wanted:
        fault = f"{len(groups):,} kinds of trades are over the limit of {most:,}"
        if equation.trade_bounds:
            raise InputError(f"obstacle: {fault}.")
        notes.append(f"The book is valued as a whole, and not by trade, since {fault}.")
    if len(groups) > most or not groups:
        return equation
    sub_books = tuple(_sub_book(itemised, legs, trades, has_levels=len(trades) > 1) for trades in groups)
    return replace(itemised, sub_books=sub_books) if is_wanted or _gains(equation, sub_books) else equation


def split_as_in_format_3(equation: Equation) -> Equation:
    """A stored solution has a fit for each of these."""
    if not equation.trade_bounds:
        return equation
    legs = legs_of(equation)
    groups = _grouped(equation, [Legs(own.terminal) for own in legs], by_cores=False)
    return replace(
        equation, sub_books=tuple(_sub_book(equation, legs, own, has_levels=True) for own in groups)
    )


def _may_gain(equation: Equation) -> bool:
    """Given paths cannot be narrowed, and jumps make each fit dear."""
    has_chance = any(event.rate or event.draws for event in equation.events)
    return equation.dimension > _FEW and not (equation.scenarios or has_chance)


def _gains(equation: Equation, sub_books: Sequence[SubBook]) -> bool:
    """Where each trade rests on one variable, tables of their values serve better."""

    def moving(part: Equation) -> int:
        functionals = [f for f in part.functionals if f.kind != "at"]
        return sum(not process.is_still for process in part.processes) + len(functionals)

    if not all(sub_book.sources for sub_book in sub_books):
        return False
    is_smaller = len(sub_books) > 1 or sub_books[0].equation.dimension < equation.dimension
    return is_smaller and max(moving(sub_book.equation) for sub_book in sub_books) > 1


def _grouped(equation: Equation, legs: Sequence[Legs], by_cores: bool) -> list[list[int]]:
    """Trades whose formulas differ only in constants; `by_cores`, only in those of an outer function."""

    def kind(leg: Leg) -> tuple[Expr, ...]:
        inner = cores([as_scalar(leg.formula, [leg.row])], ()) if by_cores else ()
        return *leaves(leg.formula, leg.row), *inner

    groups: dict[tuple, list[int]] = {}
    for j, own in enumerate(legs):
        terminal = own.terminal or Leg(ZERO, 0)
        bounds = tuple(kind(Leg(bound.expr, j)) for bound in equation.trade_bounds.values())
        payments = frozenset(
            (equation.events[place].number, kind(leg)) for place, leg in own.payments.items()
        )
        if bounds or payments or not is_zero(terminal.formula):
            groups.setdefault((terminal.formula, kind(terminal), bounds, payments), []).append(j)
    return list(groups.values())


def _by_level(legs: Sequence[Leg | None]) -> Expr:
    """One number, of which the level picks the constants. It is 0 for the trades that lack this leg."""
    if not (known := next(filter(None, legs), None)):
        return ZERO
    value = as_scalar(known.formula, [(leg or known).row for leg in legs], TRADE)
    if all(legs):
        return value
    return picked("entry", TRADE, tuple(0.0 if leg is None else 1.0 for leg in legs), 0) * value


def _sub_book(equation: Equation, legs: Sequence[Legs], trades: list[int], has_levels: bool) -> SubBook:
    own = [legs[j] for j in trades]
    paying = {place for trade in own for place in trade.payments}
    events = []
    for place, event in enumerate(equation.events):
        pay = None
        if event.pay and place in paying:
            pay = event.pay.with_expr(_by_level([trade.payments.get(place) for trade in own]))
        if pay or event.sets:
            events.append(replace(event, pay=pay, trades=(), whole=None))
    bounds = {
        sense: f.with_expr(as_scalar(f.expr, trades, TRADE)) for sense, f in equation.trade_bounds.items()
    }
    level = [Process(TRADE, ZERO, Formula("drift", 0, ZERO), {})] if has_levels else []
    whole = replace(
        equation,
        processes=(*equation.processes, *level),
        terminal=equation.terminal.with_expr(_by_level([trade.terminal for trade in own])),
        obstacle=bounds.get(1),
        ceiling=bounds.get(-1),
        events=tuple(events),
        trade_bounds={},
        book=None,
        capital=None,
        credit=None,
    )
    small, sources, motions = narrowed(whole, [process.variable for process in level])
    if sources and not bounds:
        small = _until_last_payment(small)
    if has_levels:
        levels = InventoryGrid((TRADE,), np.arange(len(trades), dtype=float)[None])
        small = replace(small, inventory=Inventory(np.empty(0), (levels,)))
    return SubBook(small, tuple(trades), sources, motions)


def _until_last_payment(equation: Equation) -> Equation:
    """It ends there. That payment becomes its terminal value, unless an event then moves the state."""
    paying = [event for event in equation.events if event.pay]
    if not is_zero(equation.terminal.expr) or any(event.rate for event in paying):
        return equation
    fixings = [t for functional in equation.tracked for t in functional.times]
    last = max([0.0, *fixings, *(t for event in paying for t in event.times)])
    if last <= TICK * equation.horizon:
        return equation
    tick = TICK * equation.horizon
    final = [event for event in equation.events if any(abs(t - last) <= tick for t in event.times)]
    terminal = equation.terminal
    until = last + tick
    if not any(event.sets or event.draws for event in final):
        terminal = terminal.with_expr(total(event.pay.expr for event in final if event.pay))
        until = last - tick
    events = [replace(event, times=tuple(t for t in event.times if t < until)) for event in equation.events]
    timing = equation.timing
    return replace(
        equation,
        horizon=last,
        terminal=terminal,
        events=tuple(event for event in events if event.times or event.rate),
        dates=None,
        schedule=tuple(t for t in equation.date_times.tolist() if t <= last + tick)
        if equation.has_dates
        else None,
        timing=replace(timing, marks=merged(timing.marks, last), breaks=merged(timing.breaks, last)),
    )
