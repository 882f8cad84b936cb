"""Schedules: from their terms to times and periods, for all trades alike or for each by its own columns."""

from collections.abc import Callable, Mapping
from datetime import datetime, timedelta
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import InputError, brief, within
from ..formula.expr import Expr
from ..sheets.cells import is_missing
from . import conventions
from .calendar import Calendar, even, period_of, require_few
from .columns import Columns
from .keys import fixed_keys, need

MAX_PERIODS = 200_000  # of all trades in one schedule
_KEYS = ("from", "to", "count", "every", "calendar", "roll", "month_end", "day_count")
_YES_OR_NO = dict.fromkeys(("true", "yes", "y", "1"), True) | dict.fromkeys(("false", "no", "n", "0"), False)
_NEAR = 3 / 365  # a monthly or longer schedule that misses its `to` by no more is meant to end there
_LEAP = 0.25 / 365  # and by this much more for each year, since a year of T has 365 days


class Terms(NamedTuple):
    """Of one schedule."""

    first: float
    last: float
    how_many: float | None
    every: tuple[str, int] | float | None
    calendars: tuple[tuple[str, ...], ...]
    roll: str
    month_end: bool | None
    day_count: tuple[str, ...]


class Timetable(NamedTuple):
    """Arrays are [period]. A trade's periods follow each other. Without periods, each time is an `end`."""

    size: int
    """The number of trades, or 0 if all have the same times."""
    row: Array
    start: Array
    end: Array
    accrual: Array
    is_last: Array

    @classmethod
    def at(cls, size: int, row: Array, times: Array) -> "Timetable":
        return cls(size, row, times, times, 0 * times, np.append(np.diff(row) != 0, True)[: len(row)])

    def only(self, kept: Array) -> "Timetable":
        return Timetable(self.size, *(x[kept] for x in self[1:]))

    def for_each(self, size: int) -> "Timetable":
        """With a row for each of so many trades."""
        if self.size:
            return self
        _require_few_periods(size * len(self.row))
        return Timetable(
            size, np.repeat(np.arange(size), len(self.row)), *(np.tile(x, size) for x in self[2:])
        )


def _require_few_periods(count: int) -> None:
    if count > MAX_PERIODS:
        raise InputError(f"the trades' times together are over the limit of {MAX_PERIODS:,}.")


class ScheduleReader:
    def __init__(self, calendar: Calendar, columns: Columns, times: Callable[[Any], Expr]) -> None:
        """`times` reads a constant: a time, a formula or a column."""
        self._calendar = calendar
        self._columns = columns
        self._times = times

    def read(self, spec: Mapping[str, Any], has_periods: bool, only: Array | None = None) -> Timetable:
        """`only` [trade] leaves out the rows to which it does not apply, and whose cells may be blank."""
        spec = fixed_keys(spec, _KEYS)
        if ("count" in spec) == ("every" in spec):
            raise InputError("a schedule has `from`, `to`, and one of `count` and `every`.")
        entries = {
            key: self._entries(key, need(spec, key) if key in ("from", "to") else spec.get(key))
            for key in _KEYS
        }
        sizes = {len(x) for x in entries.values() if isinstance(x, list)}
        if len(sizes) > 1:
            raise InputError(f"its keys have {min(sizes):,} and {max(sizes):,} rows.")
        size = max(sizes, default=0)
        made = cache(partial(_periods if has_periods else self._instants, self._calendar))
        rows = []
        count = 0
        for row in range(max(size, 1)) if only is None or not size else np.flatnonzero(only).tolist():
            with within(self._columns.place(row, size) if size else ""):
                own = made(_terms({key: x[row] if isinstance(x, list) else x for key, x in entries.items()}))
            rows.append(own._replace(row=own.row + row))
            _require_few_periods(count := count + len(own.row))
        if not rows:
            return Timetable.at(size, np.empty(0, int), np.empty(0))
        return Timetable(size, *map(np.concatenate, list(zip(*rows, strict=True))[1:]))

    def _entries(self, key: str, value: Any) -> Any:
        """One value for all trades, or a list with one for each."""
        if value is None or isinstance(value, bool):
            return value
        if key == "calendar" and isinstance(value, list):
            return "+".join(map(str, value))
        if isinstance(value, list | dict):
            raise InputError(f"{key}: expected one value or a column; got {brief(value)}.")
        if key not in ("from", "to", "count"):
            texts = self._columns.texts(str(value), only_words=key == "every")
            if texts is not None:
                return list(texts)
            value = self._columns.defaults.get(str(value), value)
            if key != "every" or period_of(str(value)):
                return value if isinstance(value, bool) else str(value)
        return self._numbers(key, value)

    def _numbers(self, key: str, value: Any) -> Any:
        try:
            found = self._times(value)
        except InputError as error:
            if key != "every":
                raise
            raise InputError(f"every: {error} Periods are days, weekdays, weeks, months and years.") from None
        found = self._columns.as_times(found) if key in ("from", "to") else found
        if key == "every" and found.size and np.nanmax(found.value) > 1:
            raise InputError(
                f"every: {np.nanmax(found.value):g} may be years, months or times a year. Write 2Y or 6M."
            )
        return list(found.value) if found.size else found.value

    def _instants(self, calendar: Calendar, terms: Terms) -> Timetable:
        times = _unrolled(calendar, terms)
        if calendar.is_current and (meant := _ending_at_to(calendar, terms, times)) is not times:
            self._columns.note("A schedule would have ended a few days from its `to`. It ends there instead.")
            times = meant
        times = np.unique(_rolled(calendar, terms, times)) if terms.roll != "Unadjusted" else times
        return Timetable.at(0, np.zeros(len(times), int), times)


def _terms(given: Mapping[str, Any]) -> Terms:
    for key, x in given.items():
        if x != x or (
            isinstance(x, str) and is_missing(x) and (x or key not in ("calendar", "roll", "month_end"))
        ):
            raise InputError(f"{key}: the value is missing.")
    if given["to"] < given["from"]:
        raise InputError(f"`to` (t = {given['to']:.6g}) lies before `from` (t = {given['from']:.6g}).")
    every = given["every"]
    if isinstance(every, str) and not (every := period_of(every)):
        raise InputError(
            f"every: expected a period such as 3M, 1Y or Quarterly; got {brief(given['every'])}."
        )
    calendars = conventions.calendars_of(str(given["calendar"] or "none"))
    roll = str(given["roll"] or ("modified_following" if calendars else "none"))
    month_end = given["month_end"]
    return Terms(
        given["from"],
        given["to"],
        given["count"],
        every,
        calendars,
        conventions.known("roll", roll, conventions.ROLLS),
        None if month_end in (None, "") else conventions.known("month_end", str(month_end), _YES_OR_NO),
        conventions.known("day count", str(given["day_count"] or "ACT/365"), conventions.DAY_COUNTS),
    )


def _unrolled(calendar: Calendar, terms: Terms, last: float | None = None) -> Array:
    """Counted forwards from `from`, up to `to` or to `last`."""
    last = terms.last if last is None else last
    if terms.how_many is not None:
        if terms.how_many != int(terms.how_many) or terms.how_many < (2 if last > terms.first else 1):
            raise InputError(f"count: expected a whole number that holds both ends; got {terms.how_many:g}.")
        return np.linspace(terms.first, last, require_few(terms.how_many))
    assert terms.every is not None
    if not isinstance(terms.every, tuple):
        with within("every"):
            return even(terms.first, last, terms.every)
    unit, length = terms.every
    if unit == "weekdays" and terms.calendars and length:
        days = calendar.periodic(terms.first, last, unit, 1)
        return days[_rolled(calendar, terms._replace(roll="Following"), days) == days][::length]
    keeps_to_ends = terms.month_end
    if keeps_to_ends is None:
        keeps_to_ends = calendar.is_current and _is_month_end(calendar, terms.last)
    return calendar.periodic(
        terms.first, last, unit, length, keeps_to_ends and _is_month_end(calendar, terms.first)
    )


def _is_month_end(calendar: Calendar, t: float) -> bool:
    day = calendar.day(t)
    return bool(day and (day + timedelta(days=1)).day == 1)


def _ending_at_to(calendar: Calendar, terms: Terms, times: Array) -> Array:
    """Else what is paid at `to`, such as a principal, would be lost. The same array if nothing changes."""
    if not (isinstance(terms.every, tuple) and terms.every[0] == "months"):
        return times
    slack = min(_NEAR + _LEAP * abs(terms.last), terms.every[1] / 48) + 1e-9
    further = _unrolled(calendar, terms, terms.last + slack)
    if len(further) < 2 or not 1e-9 < abs(further[-1] - terms.last) <= slack:
        return times
    return np.append(further[:-1], terms.last)


def _days(calendar: Calendar, times: Array) -> list[datetime]:
    days = list(map(calendar.day, times.tolist()))
    if not all(days):
        raise InputError("a calendar, a roll and a day count need `today`, and times that are whole days.")
    return list(filter(None, days))


def _rolled(calendar: Calendar, terms: Terms, times: Array) -> Array:
    if terms.roll == "Unadjusted":
        return times
    moves = np.array(conventions.rolled(_days(calendar, times), terms.calendars, terms.roll))
    return np.where(moves == 0, times, (np.round(365 * times) + moves) / 365)


def _periods(calendar: Calendar, terms: Terms) -> Timetable:
    if terms.last == terms.first:
        raise InputError("`from` and `to` are the same, which leaves no period.")
    times = _unrolled(calendar, terms)
    times = np.unique(_rolled(calendar, terms, np.append(times[times < terms.last - 1e-9], terms.last)))
    accruals = np.diff(times)
    if terms.day_count != conventions.ACTUAL_365:
        accruals = np.array(conventions.year_fractions(_days(calendar, times), terms.day_count))
    return Timetable.at(0, np.zeros(len(accruals), int), times[1:])._replace(
        start=times[:-1], accrual=accruals
    )
