"""A book split into equations of its trades, each on the few variables that it reads.

Under a measure that adds over trades, the book's value is their sum. Trades that are functions of the same
number share an equation, with a level for each.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..formula.calculus import gradient
from ..formula.expr import ONE, ZERO, Expr, apply, is_zero, item, picked, rewritten, substitute, total, var
from ..formula.forms import linear_terms
from ..formula.history import TICK
from ..formula.program import Formula
from .caching import once_an_equation
from .grouping import cores_of, grouped, with_own
from .inventory import find_inventory
from .inventory_grid import AffineGrid, Inventory, InventoryGrid
from .legs import Leg, Legs, legs_of
from .model import Equation, SubBook
from .narrowing import as_scalar, narrowed
from .own_states import OwnStates, own_states
from .periodic import STILL
from .terms import NO_CHOICE, Chooser, Event, Option, Process
from .timing import merged

TRADE = var("#trade")
MAX_SUB_BOOKS = 2000
_MOST_UNASKED = 400  # sub-books, where nothing needs each trade's value; more would take minutes
_FEW = 2  # variables, in which one fit of the whole is as good


def split(equation: Equation, needs_trades: bool, notes: list[str]) -> Equation:
    """With its sub-books, if each trade's value is needed or each reads a part of many variables."""
    is_wanted = bool(equation.book) and (needs_trades or bool(equation.has_rights_by_trade))
    itemised = replace(equation, tracked=equation.book.tracked) if equation.book else equation
    if not equation.is_itemised and neutral_book(itemised):
        return itemised
    if not _is_separable(equation) or not (is_wanted or _may_gain(equation)):
        return equation
    legs = legs_of(itemised)
    most = MAX_SUB_BOOKS if is_wanted else _MOST_UNASKED
    own = own_states(itemised, legs)
    groups = grouped(itemised, legs, own, by_cores=True)
    if len(groups) > most:
        groups = grouped(itemised, legs, own, by_cores=False)
    if len(groups) > most and is_wanted:
        notes.append(_too_many(equation, len(groups)))
    if not 0 < len(groups) <= most:
        return equation
    sub_books = tuple(_sub_book(itemised, legs, own, trades, has_levels=len(trades) > 1) for trades in groups)
    return replace(itemised, sub_books=sub_books) if is_wanted or _gains(equation, sub_books) else equation


@once_an_equation
def neutral_book(equation: Equation) -> Equation | None:
    """Under a measure that does not add: the same trades under one that does, if they gain by a split."""
    if equation.is_additive or not equation.is_itemised:
        return None
    neutral = split(_without_premium(equation), False, [])
    return neutral if neutral.sub_books else None


def _without_premium(equation: Equation) -> Equation:
    """What is left of its driver is the discount of a riskless position near 0."""
    y = var("y")
    z = var("z", equation.noise if equation.noise > 1 else 0)
    rate = substitute(gradient(equation.driver.expr, y), {y: ZERO, z: 0 * z})
    return replace(equation.without_driver(), driver=equation.driver.with_expr(rate * y))


def _is_separable(equation: Equation) -> bool:
    """Whether the book is worth the sum of its trades, since nothing is decided for it as a whole."""
    decided = (
        equation.bounds,
        equation.options,
        equation.feedback,
        equation.hedge,
        equation.uncertain_parameters,
    )
    return equation.is_additive and not any(decided)


def _too_many(equation: Equation, count: int) -> str:
    """The note, unless the book cannot do without its sub-books."""
    fault = f"{count:,} kinds of trades are over the limit of {MAX_SUB_BOOKS:,}"
    if equation.has_rights_by_trade:
        raise InputError(f"rights by trade: {fault}.")
    return f"The book is valued as a whole, and not by trade, since {fault}."


def split_as_in_format_3(equation: Equation) -> Equation:
    """A stored solution has a fit for each of these."""
    if not equation.trade_bounds:
        return equation
    legs = legs_of(equation)
    none = [OwnStates({}, {})] * len(legs)
    groups = grouped(equation, [Legs(own.terminal, {}, own.bounds) for own in legs], none, by_cores=False)
    sub_books = tuple(_sub_book(equation, legs, none, trades, has_levels=True) for trades in groups)
    return replace(equation, sub_books=sub_books)


def _may_gain(equation: Equation) -> bool:
    """Jumps make each fit dear."""
    has_chance = any(event.rate or event.draws for event in equation.events)
    return equation.dimension > _FEW and equation.is_decomposable and not has_chance


def _gains(equation: Equation, sub_books: Sequence[SubBook]) -> bool:
    """Where each trade rests on one variable, tables of their values serve better."""
    if not all(sub_book.sources for sub_book in sub_books):
        return False
    is_smaller = len(sub_books) > 1 or sub_books[0].equation.dimension < equation.dimension
    return is_smaller and any(_rests_on_several(sub_book.equation) for sub_book in sub_books)


def _rests_on_several(part: Equation) -> bool:
    """A fixing that is just paid later does not count, but one that sets a strike does."""
    names = {x.value for x in part.variables if x is not TRADE}
    fixings = {f.name for f in part.tracked if f.kind == "at"}
    if len((names & part.needed) - fixings) > 1:
        return True
    once_due = [rewritten(x, lambda old, new: ONE if new.op == "due" else new) for x in part.payoffs]
    return any(len(term.names & names) > 1 for x in once_due for _, term in linear_terms(x))


def _by_level(legs: Sequence[Leg | None], otherwise: Expr = ZERO) -> Expr:
    """One number, of which the level picks the constants. It is `otherwise` for trades that lack this leg."""
    if not (known := next(filter(None, legs), None)):
        return otherwise
    value = as_scalar(known.formula, [(leg or known).row for leg in legs], TRADE)
    if all(legs):
        return value
    has_it = picked("entry", TRADE, tuple(0.0 if leg is None else 1.0 for leg in legs), 0)
    return has_it * value if otherwise is ZERO else apply("where", has_it, value, otherwise)


def _events_of(
    equation: Equation, legs: Sequence[Legs], own: Sequence[OwnStates], variables: Mapping[str, Expr]
) -> list[Event]:
    """Those that pay these trades or move a state. `variables` stand for the entries of their own states."""
    paying = {place for trade in legs for place in trade.payments}
    events = []
    for place, event in enumerate(equation.events):
        option = NO_CHOICE
        if place in legs[0].choices:
            option = _of_one_trade(event.option, legs[0].choices[place])
        elif not event.is_plain:
            continue
        pay = None
        if event.pay and place in paying:
            pay = event.pay.with_expr(
                with_own(_by_level([trade.payments.get(place) for trade in legs]), variables)
            )
        sets = _sets_of(event, place, own, variables)
        events.append(replace(event, pay=pay, sets=sets, option=option, trades=(), rows=(), whole=None))
    return [event for event in events if event.sets or event.counts_for_y]


def _of_one_trade(option: Option, row: int) -> Option:
    own = option.mapped(lambda test: test.with_expr(as_scalar(test.expr, [row])))
    return replace(own, chooser=Chooser.SIDE)


def _sets_of(
    event: Event, place: int, own: Sequence[OwnStates], variables: Mapping[str, Expr]
) -> dict[str, Formula]:
    sets = {name: f for name, f in event.sets.items() if name not in variables}
    for name in event.sets if variables else ():
        if any((place, name) in trade.moves for trade in own):
            value = _by_level([trade.moves.get((place, name)) for trade in own], variables[name])
            sets[variables[name].value] = event.sets[name].with_expr(with_own(value, variables))
    return sets


def _cores(legs: Legs, own: OwnStates) -> tuple[Expr, ...]:
    """The first trade's stand for all. In the sub-book's own formulas, constants by level may hide them."""
    every = filter(None, (legs.terminal, *legs.bounds.values(), *legs.payments.values()))
    return tuple(cores_of(list(every), own.rows)[:1])


def _own_dates(equation: Equation, legs: Legs) -> tuple[float, ...] | None:
    """Those of its kind, if its bounds hold only on dates."""
    formulas = {leg.formula for leg in legs.bounds.values()}
    bounds = equation.book.bounds if equation.book else ()
    return next((bound.dates for bound in bounds if bound.formula.expr in formulas), None)


def _sub_book(
    equation: Equation,
    every: Sequence[Legs],
    states: Sequence[OwnStates],
    trades: list[int],
    has_levels: bool,
) -> SubBook:
    legs = [every[j] for j in trades]
    own = [states[j] if has_levels else OwnStates({}, {}) for j in trades]
    variables = {name: var(f"#own:{name}") for name in sorted(own[0].rows)}
    level = _level_states(equation, own[0], variables) if has_levels else []
    whole = _of_trades(equation, legs, own, variables, level)
    axes = tuple(process.variable for process in level)
    small, sources, motions = narrowed(whole, axes)
    if dates := _own_dates(equation, legs[0]):
        small = replace(small, schedule=dates)
    if sources and not legs[0].bounds:
        small = _until_last_payment(small)
    of_trades = Inventory(np.empty(0), (_levels(axes, len(trades)),)) if has_levels else None
    small = replace(small, inventory=of_trades or find_inventory(small))
    own_rows = {name: np.array([trade.rows[name] for trade in own]) for name in variables}
    sources = {name: source for name, source in sources.items() if var(name) not in axes}
    return SubBook(small, tuple(trades), sources, motions, own_rows)


def _levels(axes: tuple[Expr, ...], trades: int) -> InventoryGrid:
    """The first axis counts the trades."""
    plain = InventoryGrid(axes, np.arange(trades, dtype=float)[None])
    return AffineGrid.of(axes, trades) if axes[1:] else plain


def _level_states(equation: Equation, own: OwnStates, variables: Mapping[str, Expr]) -> list[Process]:
    """The number of the trade, and the states that each trade has for itself."""
    starts = {process.name: process.start for process in equation.processes}
    private = [Process(x, item(starts[name], own.rows[name]), STILL, {}) for name, x in variables.items()]
    return [Process(TRADE, ZERO, STILL, {}), *private]


def _of_trades(
    equation: Equation,
    legs: Sequence[Legs],
    own: Sequence[OwnStates],
    variables: Mapping[str, Expr],
    level: Sequence[Process],
) -> Equation:
    """The equation of these trades alone, still on all of the book's states."""
    bounds = {
        sense: equation.trade_bounds[sense].with_expr(_by_level([trade.bounds[sense] for trade in legs]))
        for sense in legs[0].bounds
    }
    return replace(
        equation,
        processes=(*equation.processes, *level),
        terminal=equation.terminal.with_expr(
            with_own(_by_level([trade.terminal for trade in legs]), variables)
        ),
        obstacle=bounds.get(1),
        ceiling=bounds.get(-1),
        events=tuple(_events_of(equation, legs, own, variables)),
        trade_bounds={},
        cores=_cores(legs[0], own[0]) if len(legs) > 1 else (),
        book=None,
        capital=None,
        credit=None,
    )


def _last_payment(equation: Equation) -> float:
    """Its time, or that of a later fixing. It is 0 if something may be paid until T."""
    paying = [event for event in equation.events if event.pay]
    if not is_zero(equation.terminal.expr) or any(event.rate for event in paying):
        return 0.0
    fixings = [t for functional in equation.tracked for t in functional.times]
    return max([0.0, *fixings, *(t for event in paying for t in event.times)])


def _before(events: Sequence[Event], end: float) -> tuple[Event, ...]:
    cut = [replace(event, times=tuple(t for t in event.times if t < end)) for event in events]
    return tuple(event for event in cut if event.times or event.rate)


def _until_last_payment(equation: Equation) -> Equation:
    """It ends there. That payment becomes its terminal value, unless an event then moves the state."""
    last = _last_payment(equation)
    tick = TICK * equation.horizon
    if last <= tick:
        return equation
    final = [event for event in equation.events if any(abs(t - last) <= tick for t in event.times)]
    terminal = equation.terminal
    until = last + tick
    if all(event.is_certain and not event.sets for event in final):
        terminal = terminal.with_expr(total(event.pay.expr for event in final if event.pay))
        until = last - tick
    dates = equation.date_times
    timing = equation.timing
    return replace(
        equation,
        horizon=last,
        terminal=terminal,
        events=_before(equation.events, until),
        dates=None,
        schedule=tuple(dates[dates <= last + tick].tolist()) if equation.has_dates else None,
        timing=replace(timing, marks=merged(timing.marks, last), breaks=merged(timing.breaks, last)),
    )
