"""`dates` of which each trade has its own: its bounds hold, and its running extremes look, on those alone."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..formula.clock import at_instants
from ..formula.expr import INSIDE, TIME, ZERO, Expr, apply, const, picked, var
from ..formula.program import Formula
from .calendar import MAX_TIMES
from .periodic import STILL, Acts, Periodic
from .reader import Reader
from .schedules import Timetable
from .terms import Event, Process, TradeBound

NO_BOUND = 1e12
"""An obstacle this far below 0, or a ceiling this far above it, is none."""
MAX_CELLS = 2_000_000  # trades times distinct dates


class OwnDates:
    def __init__(self, reader: Reader, key: str, timetable: Timetable) -> None:
        self._reader = reader
        self._key = key
        self._timetable = timetable
        self.times, self._places = np.unique(timetable.end, return_inverse=True)
        if timetable.size * len(self.times) > MAX_CELLS:
            raise InputError(
                f"{key}: the trades times their distinct dates are over the limit of {MAX_CELLS:,}."
            )
        self._extremes: dict[tuple[str, Expr], Expr] = {}
        self.processes: list[Process] = []
        self.events: list[Event] = []
        """Those that move the extremes. They come first."""

    def bound(self, sense: int, bound: Formula) -> Formula:
        """It holds where a path arrives at one of the trade's dates, and not once it has passed that time's
        events.
        """
        size = self._timetable.size
        times = tuple((self.times - self._reader.scope.history.tick).tolist())
        if not times:
            return bound.with_expr(const(np.full(size, -sense * NO_BOUND)))
        reached, passed = (picked("due", t, times, len(times)) for t in (apply("max", TIME, INSIDE), INSIDE))
        number = apply("sum", (reached - passed) * const(np.arange(1, len(times) + 1)))
        table = np.zeros((len(times) + 1, size))
        table[self._places + 1, self._timetable.row] = 1
        is_date = picked("entry", number * size + const(np.arange(size)), tuple(table.ravel().tolist()), size)
        return bound.with_expr(apply("where", is_date, bound.expr, -sense * NO_BOUND))

    def extreme(self, kind: str, argument: Expr) -> Expr:
        """A state that starts at the formula's value, and takes it again on each date if that is beyond."""
        if (kind, argument) not in self._extremes:
            name = f"{self._key}.{kind}{len(self._extremes) or ''}"
            variable = self._extremes[kind, argument] = var(name, self._timetable.size)
            self.processes.append(Process(variable, ZERO, STILL, {}))
            first = Event(
                self._key,
                -2,
                (0.0,),
                None,
                (),
                None,
                (),
                {name: Formula(self._key, kind, argument + 0 * variable)},
            )
            moved = Formula(self._key, kind, apply(kind.removeprefix("running_"), variable, argument))
            later = Periodic(self._reader, self._key, self._timetable, {name: variable}).due(
                Acts(None, {name: moved})
            )
            self.events += [
                first,
                *(replace(first, times=(x.time,), sets=x.acts.sets, rows=x.rows) for x in later),
            ]
        return self._extremes[kind, argument]


@contextmanager
def own_dates(reader: Reader, key: str, value: Any, size: int) -> Iterator[OwnDates | None]:
    """While it lasts, running extremes look on these dates.

    Without a `size`, dates that all share give None.
    """
    if size and isinstance(value, int):
        count = reader.whole(key, value, MAX_TIMES)
        value = {"from": reader.horizon / count, "to": reader.horizon, "count": count}
    timetable = None
    if isinstance(value, dict) or (size and value is not None):
        timetable = reader.timetable(key, value, False, size, None)
    dates = OwnDates(reader, key, timetable) if timetable else None
    outer = reader.scope.on_own_dates
    reader.scope.on_own_dates = dates.extreme if dates else None
    try:
        yield dates
    finally:
        reader.scope.on_own_dates = outer


def trade_bound(sense: int, trades: range, bound: Formula, dates: OwnDates | None) -> TradeBound:
    if not dates:
        return TradeBound(sense, trades, bound.with_expr(at_instants(bound.expr)))
    masked = dates.bound(sense, bound.with_expr(at_instants(bound.expr)))
    return TradeBound(sense, trades, masked, tuple(dates.times.tolist()))
