"""Reads the values of a problem file as formulas, constants and times, over the names defined so far."""

import contextlib
import keyword
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, brief, within
from ..formula.expr import ZERO, Expr, const, ordered
from ..formula.history import TICK
from ..formula.parse import Scope, canonical
from ..formula.program import Formula
from ..sheets.dates import YEAR, spelt
from ..sheets.tables import Table
from .calendar import MAX_TIMES, Calendar, is_period
from .columns import Columns, Named
from .schedules import ScheduleReader, Timetable

MAX_SIZE = 2000
MAX_OPERATIONS = 20_000
RESERVED = {"t", "T", "y", "z", "pi", *keyword.kwlist} - {"lambda"}


FormulaReader = Callable[[str, object, int | None], Formula]
"""`Reader.formula` or `Reader.template`."""


class Reader:
    def __init__(self, calendar: Calendar | None, tables: Mapping[str, Named]) -> None:
        """Without a calendar, the file is read as release 0.1 did."""
        self.scope = Scope(lenient=calendar is None)
        self.notes = list[str]()
        self.calendar = calendar or Calendar({})
        self.scope.data = self.columns = Columns(tables, self.calendar, self.notes)
        self.schedules = ScheduleReader(self.calendar, self.columns, self._of_schedule)
        self._operations: set[Expr] = set()
        if calendar:
            self.scope.respell = calendar.respell

    @property
    def table(self) -> Table | None:
        return self.columns.table

    @property
    def horizon(self) -> float:
        return self.scope.names["T"].value

    def define(self, section: str, name: str, expr: Expr) -> None:
        key = f"{section}.{name}"
        name = canonical(str(name))
        self.require_free(key, name)
        if self.table and name in self.table.columns:
            self.notes.append(f"`{name}` means {key}, not the table's column of that name.")
        self.scope.names[name] = expr

    def require_free(self, key: str, name: str) -> None:
        if not name.isidentifier():
            raise InputError(f"{key}: a name is made of letters, digits and _, and starts with a letter.")
        if name in RESERVED or name in self.scope.names:
            raise InputError(f"{key}: the name '{name}' is already taken. Choose another.")

    def parse(self, key: str, text: object) -> Expr:
        """It may still hold `at`."""
        with within(key):
            expr = self.scope.parse(text)
            if expr not in self._operations:
                self._operations.update(ordered([expr]))
            if len(self._operations) > MAX_OPERATIONS:
                raise InputError(f"the formulas exceed the limit of {MAX_OPERATIONS:,} operations.")
        return expr

    def lowered(self, key: str, expr: Expr) -> Expr:
        with within(key):
            return self.scope.lower(expr)

    def formula(self, key: str, text: object, size: int | None = 0) -> Formula:
        """Of one number or of this size; None admits any."""
        expr = (
            self.constants(key, text) if isinstance(text, list) else self.lowered(key, self.parse(key, text))
        )
        check_formula(key, expr, size, backward=key == "driver" or key.endswith((".drift", ".diffusion")))
        return Formula(key, text, expr)

    def template(self, key: str, text: object, size: int | None) -> Formula:
        """The same, but not yet lowered: it may hold blanks, fixings and the variables of a period."""
        expr = self.constants(key, text) if isinstance(text, list) else self.parse(key, text)
        check_formula(key, expr, size)
        return Formula(key, text, expr)

    def timetable(
        self, key: str, value: Any, has_periods: bool, size: int, only: Array | None
    ) -> Timetable | None:
        """From today on.

        With a `size` it has a row for each of so many trades. Else plain times give None.
        """
        if isinstance(value, dict):
            with within(key):
                found = self.schedules.read(value, has_periods, only)
            if not (size or found.size or has_periods):
                return None
        elif has_periods:
            raise InputError(f"{key}: expected a schedule, with `from`, `to` and `every`.")
        elif not size:
            return None
        else:
            found = self._listed(key, value, size, only)
        if size and found.size not in (0, size):
            raise InputError(f"{key}: expected a row for each of {size:,} trades; got {found.size:,}.")
        with within(key):
            found = found.for_each(size) if size else found
        found = found if only is None else found.only(only[found.row])
        for i in np.flatnonzero(found.end > self.horizon * (1 + TICK))[:1]:
            where = f" ({self.columns.place(int(found.row[i]), found.size)})" if found.size else ""
            raise self._too_late(key, found.end[i], where)
        is_ahead = found.end > (TICK if has_periods else -TICK) * self.horizon
        if not has_periods and not is_ahead.all():
            self.notes.append(f"{key}: {(~is_ahead).sum()} time(s) before today are dropped.")
        return found._replace(end=found.end.clip(0, self.horizon)).only(is_ahead)

    def _too_late(self, key: str, time: float, where: str) -> InputError:
        fault = f"{key}: the time {time:.6g}{where} lies after T = {self.horizon:.6g}."
        if not (today := self.calendar.today):
            return InputError(fault)
        with contextlib.suppress(OverflowError):
            fault += f" It is {spelt(today + float(time) * YEAR)}, after any roll. Set T to that or later."
        return InputError(fault)

    def _listed(self, key: str, value: Any, size: int, only: Array | None) -> Timetable:
        """A formula with an entry for each trade gives each its own time.

        Any other gives all of them its times.
        """
        expr = self.parse(key, value) if isinstance(value, str) else ZERO
        if expr.op != "const" or expr.size != size:
            times = self.times(key, value, "time(s)")
            times = np.unique(times[~np.isnan(times)])
            return Timetable.at(0, np.zeros(len(times), int), times)
        times = np.array(self.columns.as_times(expr).value)
        for i in np.flatnonzero(np.isnan(times) & (True if only is None else only))[:1]:
            raise InputError(
                f"{key}: {self.columns.place(int(i), size, value.strip())}: the value is missing."
            )
        rows = np.flatnonzero(~np.isnan(times))
        return Timetable.at(size, rows, times[rows])

    def constant(self, key: str, text: object, size: int | None = 0) -> Expr:
        is_number = isinstance(text, int | float) and not isinstance(text, bool)
        expr = const(text) if is_number and abs(text) < 1e308 else self.parse(key, text)  # type: ignore[arg-type]
        if expr.op != "const":
            changing = (
                f", in which {min(expr.names)} is none" if expr.names and "#" not in min(expr.names) else ""
            )
            raise InputError(f"{key}: expected a constant; got {brief(text)}{changing}.")
        with within(key):
            self.scope.whole(expr)
        check_formula(key, expr, size)
        return expr

    def constants(self, key: str, value: Any) -> Expr:
        """A number, a vector or a schedule."""
        if isinstance(value, dict):
            with within(key):
                timetable = self.schedules.read(value, has_periods=False)
                if timetable.size:
                    raise InputError(
                        "a schedule with a row for each trade serves only in events and in `dates`."
                    )
                return const(timetable.end)
        if not isinstance(value, list):
            return self.constant(key, value, size=None)
        if not 0 < len(value) <= MAX_TIMES:
            raise InputError(
                f"{key}: a list holds from 1 to the limit of {MAX_TIMES:,} numbers; got {len(value)}."
            )
        return const([self.constant(key, entry).value for entry in value])

    def time(self, key: str, value: Any) -> Expr:
        """Where only a time can be meant, 20270104 is a date too."""
        with within(key):
            date = None if self.scope.lenient else self.calendar.date(value)
            if date:
                return const(self.calendar.years(date))
        return self.columns.as_times(self.constant(key, value))

    def _of_schedule(self, value: Any) -> Expr:
        """Its blanks are left to the schedule, which knows the rows that it needs."""
        if date := None if self.scope.lenient else self.calendar.date(value):
            return const(self.calendar.years(date))
        found = self.parse("", value)
        return found if found.op == "const" and found.size else self.constant("", value)

    def period(self, key: str, value: Any) -> float:
        """In years. One such as `10 weekdays` is counted from today."""
        if not (isinstance(value, str) and is_period(value)):
            return self.constant(key, value).value
        with within(key):
            return float(self.calendar.after(value, np.ones(1))[0])

    def times(self, key: str, value: Any, what: str) -> Array:
        """In the order given. Those before today become NaN, with a note."""
        if isinstance(value, list) and 0 < len(value) <= MAX_TIMES:
            found = np.array([self.time(key, entry).value for entry in value])
        elif isinstance(value, str) and (expr := self.parse(key, value)).op == "const":
            found = np.ravel(self.columns.as_times(expr).value)
            if blanks := np.isnan(found).sum():
                self.notes.append(f"{key}: {blanks} row(s) have no time, and so no {what}.")
        else:
            found = np.ravel((self.time if isinstance(value, int) else self.constants)(key, value).value)
        for i in np.flatnonzero(found > self.horizon * (1 + TICK))[:1]:
            where = f" ({self.columns.place(int(i), len(found))})" if len(found) > 1 else ""
            raise self._too_late(key, found[i], where)
        if (past := found < -TICK * self.horizon).any():
            self.notes.append(f"{key}: {past.sum()} {what} before today are dropped.")
        return np.where(past, np.nan, found.clip(0, self.horizon))

    def whole(self, key: str, text: object, limit: int) -> int:
        value = self.constant(key, text).value
        if value != int(value) or not 1 <= value <= limit:
            raise InputError(f"{key}: expected a whole number from 1 to the limit of {limit}; got {value:g}.")
        return int(value)


def check_formula(key: str, expr: Expr, size: int | None, backward: bool = False) -> None:
    if size is not None and expr.size not in (0, size):
        wanted = f"a vector of size {size}" if size else "one number"
        raise InputError(
            f"{key}: expected {wanted}; got a vector of size {expr.size}. Use sum, mean, max, min or x[i]."
        )
    if not backward and expr.names & {"y", "z"}:
        raise InputError(f"{key}: y and z belong in the driver, a drift or a diffusion.")
    if expr.op == "const" and np.isinf(expr.value).any():
        raise InputError(f"{key}: the value is not finite.")
