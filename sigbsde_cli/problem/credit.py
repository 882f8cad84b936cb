"""The key `credit`: netting sets, their collateral, and how likely each counterparty is to default."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, brief, suggest, within
from ..formula.clock import switch_times, within_steps
from ..formula.expr import Expr
from ..formula.program import Formula
from ..sheets.cells import is_missing
from .calendar import MAX_TIMES, require_few
from .capital import read_levels
from .clashes import refuse_clashes
from .keys import need
from .kinds import TradeKind
from .model import Credit, Equation, NettingSet
from .narrowing import as_scalar
from .reader import Reader
from .sub_books import MAX_SUB_BOOKS
from .timing import with_reported_times

MAX_NETTING_SETS = 2000
_RECOVERY = 0.4
_LEVEL = 0.95
_EVEN_TIMES = 24  # at which a margined exposure is taken, beside those that payments need


def read_credit(
    reader: Reader, document: Mapping[str, Any], trades: Sequence[str], kinds: Sequence[TradeKind]
) -> Credit:
    """`trades` has the book's names, or none if the position is no book."""
    spec = document["credit"]
    if "terminal" in document:
        raise InputError("credit: it needs `position`, which says what is ours, in place of `terminal`.")

    def of_trades(read: Callable[[Reader, str, Any], list[Any]], word: str, value: Any) -> list[Any]:
        return _of_all_kinds(reader, partial(read, reader, f"credit.{word}", value), len(trades), kinds)

    members = {"all": tuple(range(len(trades)))}
    if "counterparty" in spec:
        members = _members(of_trades(_counterparties, "counterparty", spec["counterparty"]), trades)
    given = {"hazard": need(spec, "hazard", "credit."), "recovery": spec.get("recovery", _RECOVERY)}
    hazards, recoveries = (
        _formulas(
            f"credit.{word}",
            text,
            _agreed(f"credit.{word}", of_trades(_entries, word, text), members, trades),
        )
        for word, text in given.items()
    )
    thresholds = _agreed(
        "credit.threshold", of_trades(_thresholds, "threshold", spec.get("threshold")), members, trades
    )
    if "lag" in spec and "threshold" not in spec:
        raise InputError(
            "credit.lag: it delays collateral, so it needs `threshold`. For full collateral, write 0."
        )
    lag = _lag(reader, spec.get("lag", 0))
    level, *others = read_levels(reader, "credit.level", spec.get("level", _LEVEL))
    if others:
        raise InputError("credit.level: expected one level.")
    netting_sets = map(NettingSet, members, members.values(), hazards, recoveries, thresholds)
    return Credit(tuple(netting_sets), lag if np.isfinite(thresholds).any() else 0.0, level)


def _of_all_kinds(
    reader: Reader, read: Callable[[], list[Any]], count: int, kinds: Sequence[TradeKind]
) -> list[Any]:
    """An entry for each of so many trades, or one for all. Each kind reads its own columns."""
    if not kinds:
        return read()
    own = count - sum(kind.size for kind in kinds)
    found = _for_each(read(), own) if own else []
    for kind in kinds:
        with kind.columns(reader), within(kind.key):
            found += _for_each(read(), kind.size)
    return found


def _for_each(entries: list[Any], count: int) -> list[Any]:
    return entries * count if len(entries) == 1 else entries


def _counterparties(reader: Reader, key: str, column: Any) -> list[str]:
    with within(key):
        texts = reader.columns.texts(str(column))
    if texts is None:
        hint = suggest(column, reader.columns.names()) if reader.table else "The file has no `table`."
        raise InputError(f"{key}: there is no column {brief(column)}. {hint}")
    for j in (j for j, text in enumerate(texts) if is_missing(text)):
        raise InputError(f"{key}: {reader.columns.place(j, len(texts), str(column))} names nobody.")
    return list(texts)


def _members(texts: Sequence[str], trades: Sequence[str]) -> dict[str, tuple[int, ...]]:
    """The trades of each netting set. Letter case and spacing do not tell counterparties apart."""
    key = "credit.counterparty"
    if len(texts) != len(trades):
        raise InputError(f"{key}: the column has {len(texts):,} rows, and the book {len(trades):,} trades.")
    spellings = dict[str, str]()
    members = dict[str, list[int]]()
    for j, text in enumerate(texts):
        name = spellings.setdefault(" ".join(text.casefold().split()), text)
        members.setdefault(name, []).append(j)
    if len(members) > MAX_NETTING_SETS:
        raise InputError(f"{key}: {len(members):,} netting sets are over the limit of {MAX_NETTING_SETS:,}.")
    return {name: tuple(own) for name, own in members.items()}


def _agreed(
    key: str, entries: Sequence[Any], members: Mapping[str, Sequence[int]], trades: Sequence[str]
) -> list:
    """The entry of each netting set, given one for each trade or one for all."""
    if len(entries) == 1:
        return [entries[0]] * len(members)
    if len(entries) != len(trades):
        raise InputError(
            f"{key}: expected one number, or one for each of {len(trades):,} trades; got {len(entries):,}."
        )
    for name, (first, *others) in members.items():
        for other in (j for j in others if entries[j] != entries[first]):
            raise InputError(
                f"{key}: '{trades[first]}' and '{trades[other]}' disagree, though both are with '{name}'."
            )
    return [entries[own[0]] for own in members.values()]


def _entries(reader: Reader, key: str, text: Any) -> list[Expr]:
    expr = reader.formula(key, text, None).expr
    return [as_scalar(expr, [j]) for j in range(max(expr.size, 1))]


def _formulas(key: str, text: Any, of_sets: Sequence[Expr]) -> list[Formula]:
    formulas = {expr: Formula(key, text, expr) for expr in of_sets}
    for constant in (expr for expr in formulas if expr.op == "const"):
        require_in_range(key, np.array(constant.value))
    return [formulas[expr] for expr in of_sets]


def require_in_range(key: str, values: Array) -> None:
    """Of a hazard or a recovery."""
    if values.min() < 0:
        raise InputError(f"{key} is {values.min():.4g}, and cannot be below 0.")
    if key == "credit.recovery" and values.max() > 1:
        raise InputError(f"{key} is {values.max():.4g}, and cannot be above 1. For 40%, write 0.4.")


def _thresholds(reader: Reader, key: str, text: Any) -> list[float]:
    if text is None:
        return [np.inf]
    expr = reader.constants(key, text) if isinstance(text, list) else reader.parse(key, text)
    if expr.op != "const":
        raise InputError(f"{key}: expected a constant or a column; got {brief(text)}.")
    values = np.nan_to_num(np.ravel(expr.value), nan=np.inf)
    if values.min() < 0:
        raise InputError(f"{key} is {values.min():.4g}, and cannot be below 0.")
    return values.tolist()


def _lag(reader: Reader, value: Any) -> float:
    key = "credit.lag"
    lag = reader.period(key, value)
    if not 0 <= lag < reader.horizon:
        hint = f" For days, write `{lag:g} days`." if lag >= 1 else ""
        raise InputError(
            f"{key}: expected from 0 to less than T = {reader.horizon:g} years; got {lag:g}.{hint}"
        )
    if lag > 1:
        raise InputError(f"{key}: {lag:g} years are over the limit of 1. For days, write `{lag:g} days`.")
    return lag


def with_credit(equation: Equation, credit: Credit) -> Equation:
    """With the times that exposures need."""
    refuse_clashes("credit", equation)
    if not equation.is_additive:
        raise InputError("credit: it needs values that add over trades, such as `risk: discounted(r)` gives.")
    horizon = equation.horizon
    formulas = {f for own in credit.netting_sets for f in (own.hazard, own.recovery)}
    switches = [t for f in formulas for t in switch_times(f.expr, horizon, MAX_TIMES)]
    stepwise = {f: f.with_expr(within_steps(f.expr)) for f in formulas}
    netting_sets = [
        replace(x, hazard=stepwise[x.hazard], recovery=stepwise[x.recovery]) for x in credit.netting_sets
    ]
    source = equation.source
    called = (source.grid_times(lambda: np.zeros(1)) - credit.lag).clip(0)
    source.known_times("credit.lag", called, "It must be a whole number of their steps.")
    extra = source.extra_times(lambda: [*switches, *_margin_times(equation, credit.lag)])
    equation = with_reported_times(equation, extra)
    with within("credit"):
        require_few(len(equation.timing.marks))
    return replace(equation, credit=replace(credit, netting_sets=tuple(netting_sets)))


def _margin_times(equation: Equation, lag: float) -> Array:
    """A margined exposure jumps at a payment, and again when the collateral has caught up with it.

    Each time at which it is taken needs another, one lag earlier.
    """
    if not lag:
        return np.empty(0)
    payments = np.array([0.0, *equation.named_times])
    even = np.linspace(0, equation.horizon, _EVEN_TIMES + 1)
    taken = np.concatenate([even, payments, payments + lag, [lag / 4]])
    taken = taken[taken <= equation.horizon]
    return np.concatenate([taken, taken - lag])


def require_each_value(equation: Equation) -> None:
    """Several netting sets need the book to be valued by trade."""
    if equation.credit and equation.credit.netting_sets[1:] and not equation.sub_books:
        raise InputError(
            "credit.counterparty: netting sets need each trade's own value. A choice, or one `obstacle` or "
            f"`ceiling` for the whole book, leaves them none; so do over {MAX_SUB_BOOKS:,} kinds of trades."
        )
