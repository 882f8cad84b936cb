"""Events whose times, or whose formulas, differ from trade to trade or from period to period.

A formula is read once, with variables for what a period brings. Each time of the timetable then gets an event
of its own, in which those are constants and only the trades that are due take part.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import InputError, within
from ..formula.blanks import CLEAR, blank_rows, filled
from ..formula.expr import TIME, ZERO, Expr, apply, const, ordered, substitute, take, var
from ..formula.history import TICK
from ..formula.parse import PERIOD
from ..formula.program import Formula
from .reader import Reader
from .schedules import Timetable
from .terms import Process

_MOST_OVERLAP = 8  # fixings of one trade that wait for their payments at once
STILL = Formula("drift", 0, ZERO)


class Acts(NamedTuple):
    """What an event does, as it was parsed."""

    pay: Formula | None
    sets: dict[str, Formula]
    condition: Formula | None = None

    @property
    def formulas(self) -> list[Formula]:
        return [*filter(None, (self.pay, self.condition)), *self.sets.values()]


class Due(NamedTuple):
    """The same at one time, lowered. `pay` and `condition` have an entry for each of `rows`."""

    time: float
    rows: tuple[int, ...]
    acts: Acts


def period_variables(size: int) -> dict[str, Expr]:
    return {name: var(hidden, size) for name, hidden in PERIOD.items()}


def _by_time(times: Array, periods: Array) -> Iterator[tuple[float, Array]]:
    """Each time, with those of these periods that have it."""
    order = periods[np.argsort(times[periods], kind="stable")]
    for own in np.split(order, np.flatnonzero(np.diff(times[order]) > 1e-12) + 1) if len(order) else ():
        yield float(times[own[0]]), own


class _Periods:
    """Some periods of a timetable, at most one for each trade."""

    def __init__(self, timetable: Timetable, places: Array) -> None:
        self._size = timetable.size
        self._places = places
        self.rows = timetable.row[places]
        columns = (timetable.start, timetable.end, timetable.accrual, timetable.is_last)
        self.constants = dict(
            zip(period_variables(self._size).values(), map(self.spread, columns), strict=True)
        )

    def spread(self, values: Array, others: float | None = None) -> Expr:
        """From [period] to a constant with an entry for each trade.

        The others get a value that is in range.
        """
        if not self._size:
            return const(values[self._places[0]])
        found = np.full(self._size, values[self._places[0]] if others is None else others, float)
        found[self.rows] = values[self._places]
        return const(found)

    def masked(self, expr: Expr, otherwise: Expr) -> Expr:
        if not self._size:
            return expr
        return apply("where", const(np.isin(np.arange(self._size), self.rows)), expr, otherwise)


class _Fixing:
    """at(f, a time of the period). A state holds it until the period ends, or several do in turn."""

    def __init__(self, node: Expr, timetable: Timetable, name: str) -> None:
        self.node = node
        self.argument = node.args[0]
        self._timetable = timetable
        self.times = np.empty(len(timetable.end))
        for _, places in _by_time(timetable.end, np.arange(len(timetable.end))):
            periods = _Periods(timetable, places)
            times = np.ravel(substitute(node.args[1], periods.constants).value)
            if len(times) > max(timetable.size, 1):
                raise InputError("at() has a time for each trade, and the schedule does not.")
            self.times[places] = times[periods.rows]
        self.is_past = self.times < -TICK
        self.is_held = ~self.is_past & (self.times < timetable.end - TICK)
        depth = next((count for count in range(1, _MOST_OVERLAP + 1) if not self._overlaps(count)), None)
        if depth is None:
            raise InputError(f"at() fixes more than the limit of {_MOST_OVERLAP} periods ahead.")
        self.slot = np.arange(len(self.times)) % depth
        self.variables = [var(f"{name}.{slot}" if depth > 1 else name, node.size) for slot in range(depth)]

    def _overlaps(self, count: int) -> bool:
        row = self._timetable.row
        is_early = self.times[count:] < self._timetable.end[:-count] - TICK
        return bool((is_early & (row[count:] == row[:-count]) & self.is_held[count:]).any())

    def value(self, periods: _Periods) -> Expr:
        """At the periods' end."""
        found = self.variables[0]
        for slot, variable in enumerate(self.variables[1:], 1):
            found = apply("where", periods.spread(self.slot == slot), variable, found)
        if not (self.is_held | self.is_past).all():
            now = substitute(self.argument, periods.constants)
            found = apply("where", periods.spread(self.is_held | self.is_past), found, now)
        return found


class Periodic:
    """The times of one event."""

    def __init__(self, reader: Reader, key: str, timetable: Timetable, states: Mapping[str, Expr]) -> None:
        self._reader = reader
        self._key = key
        self._timetable = timetable
        self._states = states
        self.size = timetable.size
        self._fixings: dict[Expr, _Fixing] = {}

    def due(self, acts: Acts) -> list[Due]:
        for node in ordered([formula.expr for formula in acts.formulas]):
            if node.op == "at" and node.args[1].names and node not in self._fixings:
                if any(inner.op == "at" for inner in ordered([node.args[0]])):
                    raise InputError(f"{self._key}: a fixing of a period cannot hold another at().")
                name = f"{self._key.partition(' ')[0]}.fixing{len(self._fixings) or ''}"
                with within(self._key):
                    self._fixings[node] = _Fixing(node, self._timetable, name)
        return [
            self._at(time, places, acts)
            for time, places in _by_time(self._timetable.end, np.arange(len(self._timetable.end)))
        ]

    def _at(self, time: float, places: Array, acts: Acts) -> Due:
        periods = _Periods(self._timetable, places)
        fixed = {node: fixing.value(periods) for node, fixing in self._fixings.items()}

        def lowered(formula: Formula, otherwise: Expr) -> Expr:
            self._require_known(formula, periods, places, fixed)
            expr = substitute(formula.expr, periods.constants | fixed)
            return self._reader.lowered(formula.label.partition(" `")[0], periods.masked(expr, otherwise))

        def of_rows(formula: Formula | None) -> Formula | None:
            if formula is None:
                return None
            expr = lowered(formula, ZERO)
            if self._timetable.size:
                expr = take(expr.args[1] if expr.op == "where" else expr, periods.rows)
            return formula.with_expr(expr)

        sets = {
            name: formula.with_expr(lowered(formula, self._states[name]))
            for name, formula in acts.sets.items()
        }
        rows = tuple(periods.rows.tolist()) if self._timetable.size else ()
        return Due(time, rows, Acts(of_rows(acts.pay), sets, of_rows(acts.condition)))

    def _require_known(
        self, formula: Formula, periods: _Periods, places: Array, fixed: dict[Expr, Expr]
    ) -> None:
        """A fixing before today may stand only where it is not used."""
        for node, fixing in self._fixings.items():
            if fixing.is_past[places].any():
                blank = fixed | {node: periods.spread(np.where(fixing.is_past, np.nan, 1.0), 1.0)}
                expr = substitute(filled(formula.expr), periods.constants | blank)
                rows = blank_rows(periods.masked(expr, ZERO))
                if (rows != CLEAR).any():
                    size = self._timetable.size
                    where = f" ({self._reader.columns.place(int(rows.max()), size)})" if size else ""
                    raise InputError(
                        f"{self._key}: a fixing{where} lies before today. Give its known value, as in "
                        "where(period_start < 0, last_fixing, at(...))."
                    )

    def fixings(self) -> tuple[list[Process], list[Due]]:
        """The states that hold them, and when they are set.

        Those events follow the payments of their time.
        """
        processes = []
        found = []
        for fixing in self._fixings.values():
            processes += [Process(variable, ZERO, STILL, {}) for variable in fixing.variables]
            for slot, variable in enumerate(fixing.variables):
                for time, places in _by_time(
                    fixing.times, np.flatnonzero(fixing.is_held & (fixing.slot == slot))
                ):
                    time = max(time, 0.0)
                    periods = _Periods(self._timetable, places)
                    value = substitute(fixing.argument, periods.constants | {TIME: const(time)})
                    expr = self._reader.lowered(self._key, periods.masked(value, variable))
                    sets = {variable.value: Formula(self._key, "at()", expr)}
                    found.append(
                        Due(
                            time,
                            tuple(periods.rows.tolist()) if self._timetable.size else (),
                            Acts(None, sets),
                        )
                    )
        return processes, found
