"""The key `curves`: discount factors from a file of rates, as formulas of time."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from dateutil.relativedelta import relativedelta

from ..arrays import Array
from ..errors import InputError, brief, listed, suggest, within
from ..formula import tabular
from ..formula.expr import TIME, Expr, apply, const
from ..formula.parse import canonical
from ..sheets.cells import Cells, is_per_cent
from ..sheets.tables import Table
from ..sheets.tenors import tenor
from .columns import Named
from .inputs import TABLE_KEYS, Inputs
from .keys import fixed_keys
from .reader import Reader

MAX_CURVES = 100
_HOLDS = ("annual_rates", "continuous_rates", "discount_factors")
_TIME_COLUMNS = ("tenor", "term", "maturity", "date", "years", "time", "t")
_OTHER_UNITS = re.compile(r"month|\bdays?\b|week", re.IGNORECASE)
_LONGEST = 300  # years
_HIGHEST_FACTOR = 2.0
_HIGH_RATE = 0.25  # a typical rate above this is more likely a number of per cent


@dataclass(frozen=True, eq=False)
class Curve:
    """The logarithm of the discount factor is straight between the knots, and beyond the last."""

    knots: Array
    """From 0."""
    logs: Array

    @property
    def forwards(self) -> Array:
        """From each knot but the last."""
        return -np.diff(self.logs) / np.diff(self.knots)

    def forward(self, t: Expr) -> Expr:
        if len(self.forwards) == 1:
            return const(self.forwards[0])
        return tabular.lookup(t, self.knots[:-1], self.forwards)

    def log_discount(self, t: Expr) -> Expr:
        starts = self.knots[:-1]
        return tabular.lookup(t, starts, self.logs[:-1] + self.forwards * starts) - self.forward(t) * t

    def bond(self, maturity: Expr) -> Expr:
        return apply("exp", self.log_discount(apply("max", maturity, TIME)) - self.log_discount(TIME))


def read_curves(reader: Reader, inputs: Inputs, specs: Mapping[str, Any]) -> dict[str, Curve]:
    """Each one's name then stands for its forward rate."""
    if len(specs) > MAX_CURVES:
        raise InputError(f"curves: {len(specs)} are over the limit of {MAX_CURVES}.")
    curves = {}
    for name, spec in specs.items():
        key = f"curves.{name}"
        with within(key):
            spec = fixed_keys(
                spec if isinstance(spec, dict) else {"file": spec}, (*TABLE_KEYS, "column", "holds")
            )
        table = inputs.table(key, {word: spec[word] for word in TABLE_KEYS if word in spec})
        with within(f"{key}: {spec['file']}"):
            curves[canonical(name)] = curve = _curve(reader, Named(table, f"{key}: {spec['file']}"), spec)
        reader.define("curves", name, forward := curve.forward(TIME))
        reader.scope.bonds[forward] = curve.bond
    return curves


def _curve(reader: Reader, named: Named, spec: Mapping[str, Any]) -> Curve:
    holds = str(spec.get("holds", "")).strip().lower().replace(" ", "_")
    if holds not in _HOLDS:
        raise InputError(f"holds: say what the column holds, as one of {', '.join(_HOLDS)}.")
    table = named.table
    axis = next(filter(None, map(table.find, _TIME_COLUMNS)), None) or next(iter(table.columns.values()))
    column = _column(table, axis, spec.get("column"))
    values = table.numbers(column)
    if (note := table.scaling(column)) and not is_per_cent(column.name):
        reader.notes.append(f"{named.place}: {note}")
    given = np.flatnonzero(~np.isnan(values))
    if not len(given):
        raise InputError(f"the column '{column.name}' is empty.")
    if len(given) < len(values):
        reader.notes.append(
            f"{named.place}: {len(values) - len(given)} row(s) have no '{column.name}', and are left out."
        )
    times = _times(reader, named, axis.only(given.tolist()))
    order = np.argsort(times, kind="stable")
    times = times[order]
    values = values[given][order]
    for i in np.flatnonzero(np.diff(times) < 1e-9)[:1]:
        raise InputError(
            f"rows {axis.rows[given[order[i]]]} and {axis.rows[given[order[i + 1]]]} have the same time."
        )
    if not len(times) or times[0] < 0 or times[-1] <= 0:
        raise InputError(f"'{axis.name}' must hold times from today on, and some after it.")
    logs = _logs(holds, times, values, reader.notes, named.place)
    return Curve(np.append(0, times[times > 0]), np.append(0, logs[times > 0]))


def _column(table: Table, axis: Cells, name: Any) -> Cells:
    others = [title for title in table.columns if title != axis.name]
    if name is None and len(others) != 1:
        raise InputError(f"give `column`, as one of {listed(others, 10)}.")
    if (column := table.find(str(name) if name is not None else others[0])) is None:
        raise InputError(f"there is no column {brief(name)}. {suggest(name, others)}")
    return column


def _times(reader: Reader, named: Named, axis: Cells) -> Array:
    """With `today`, a tenor's months are the calendar's."""
    calendar = reader.calendar
    tenors = [tenor(text) for _, text in axis]
    if not tenors or not all(tenors):
        times = np.ravel(
            reader.columns.as_times(const(reader.columns.values(named, axis, is_axis=True))).value
        )
        is_counted = _OTHER_UNITS.search(axis.name) and all(len(text) < 5 for text in axis.texts)
        if times.max(initial=0) > _LONGEST or is_counted:
            raise InputError(f"'{axis.name}' must hold years, dates, or tenors such as 6M.")
        return times
    found = []
    for own in filter(None, tenors):
        if calendar.today and own.months and own.months == int(own.months) and own.years < _LONGEST:
            found.append(calendar.years(calendar.today + relativedelta(months=int(own.months))))
        else:
            found.append(own.years)
    return np.array(found)


def _logs(holds: str, times: Array, values: Array, notes: list[str], place: str) -> Array:
    if holds == "discount_factors":
        if values.min() <= 0 or values.max() > _HIGHEST_FACTOR or abs(values[times == 0] - 1).sum() > 1e-6:
            raise InputError(
                "discount factors lie between 0 and about 1, and begin at 1; got "
                f"{listed(values.tolist(), 3)}."
            )
        logs = np.log(values)
        if np.abs(logs[times > 0] / times[times > 0]).max() > 1:
            raise InputError("as discount factors they imply rates of over 100%. Check `holds`.")
        return logs
    advice = "If they are per cent, end the column's header with (%)."
    if np.abs(values).max() >= 1:
        raise InputError(
            f"a rate of {np.abs(values).max():g} is over the limit of 1, which is 100%. {advice}"
        )
    if np.median(np.abs(values)) > _HIGH_RATE:
        notes.append(f"{place}: its rates are about {np.median(values):.0%} a year. {advice}")
    return -times * (np.log1p(values) if holds == "annual_rates" else values)
