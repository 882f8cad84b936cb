"""The key `capital`: by when, at which levels and in which world a loss is measured."""

import contextlib
import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, brief, suggest, within
from .calendar import is_period
from .clashes import refuse_clashes
from .keys import need
from .model import Capital, Equation
from .reader import Reader
from .timing import with_reported_times

MAX_HORIZONS = 2000
MAX_LEVELS = 100
MAX_ROWS = 1_000_000  # of capital_by_trade.csv; a spreadsheet holds no more
_USUAL = (0.95, 0.99, 0.995)
_HIGHEST = 0.99999
_ON_THE_WAY = 4  # steps to the first horizon, at least

Builder = Callable[[dict[str, Any]], Equation]
"""The equation of the same file, with these params changed."""


def with_capital(equation: Equation, reader: Reader, document: dict[str, Any], build: Builder) -> Equation:
    spec = document["capital"]
    refuse_clashes("capital", equation)
    horizons = _horizons(reader, equation, need(spec, "horizon", "capital."))
    levels = read_levels(reader, "capital.levels", spec.get("levels", list(_USUAL)))
    equation.source.require_tail("capital.levels", max(levels, key=lambda x: abs(x - 0.5)))
    changed = spec.get("real_world")
    real_world = (
        _real_world(
            equation, reader, document.get("params", {}) | document.get("uncertain", {}), changed, build
        )
        if changed
        else None
    )
    marks = list(horizons)
    if horizons[0] < equation.horizon / 2:
        marks += equation.source.extra_times(lambda: horizons[0] * np.arange(1, _ON_THE_WAY) / _ON_THE_WAY)
    rows = len(horizons) * len(levels) * len(equation.book.names) if equation.book else 0
    if rows > MAX_ROWS:
        reader.notes.append(
            f"There is no capital_by_trade.csv: its {rows:,} rows would be over the limit of {MAX_ROWS:,}. "
            "Give fewer horizons or levels."
        )
    capital = Capital(tuple(horizons.tolist()), levels, real_world, is_by_trade=0 < rows <= MAX_ROWS)
    return replace(with_reported_times(equation, marks), capital=capital)


def _horizons(reader: Reader, equation: Equation, value: Any) -> Array:
    def years(entry: Any) -> Any:
        """A period such as `10 days` counts from today."""
        if not (isinstance(entry, str) and is_period(entry)):
            return entry
        found = reader.period(key, entry)
        if re.fullmatch(r"\s*10\s*d(ays)?\s*", entry, re.IGNORECASE) and reader.calendar.is_current:
            reader.columns.note(
                f"{key}: `{entry}` are calendar days. For Basel's business days, write `10 weekdays`."
            )
        return found

    key = "capital.horizon"
    times = reader.times(
        key, list(map(years, value)) if isinstance(value, list) else years(value), "horizon(s)"
    )
    if not (times > 0).all():
        raise InputError(f"{key}: expected a time after today; got {brief(value)}.")
    if len(times := np.unique(times)) > MAX_HORIZONS:
        raise InputError(f"{key}: {len(times):,} are over the limit of {MAX_HORIZONS:,}.")
    return equation.source.known_times(key, times)


def read_levels(reader: Reader, key: str, value: Any) -> tuple[float, ...]:
    def number(entry: Any) -> Array:
        if isinstance(entry, str) and entry.strip().endswith("%"):
            with contextlib.suppress(ValueError):
                return np.round([float(entry.strip()[:-1].replace(",", ".")) / 100], 12)
        return np.ravel(reader.constant(key, entry, None).value)

    entries = value if isinstance(value, list) else [value]
    if not 0 < len(entries) <= MAX_LEVELS:
        raise InputError(f"{key}: expected from 1 to the limit of {MAX_LEVELS}; got {len(entries)}.")
    levels = np.unique(np.concatenate(list(map(number, entries))))[:MAX_LEVELS]
    for level in levels[~((levels > 0) & (levels < 1))]:
        hint = f" For a percentage, write {level:g}%." if 1 < level < 100 else ""
        raise InputError(f"{key}: a level lies between 0 and 1; got {level:g}.{hint}")
    if levels[-1] > _HIGHEST:
        raise InputError(f"{key}: {levels[-1]:.10g} is over the limit of {_HIGHEST}.")
    return tuple(levels.tolist())


def _real_world(
    equation: Equation, reader: Reader, params: dict[str, Any], spec: dict[str, Any], build: Builder
) -> Equation:
    key = "capital.real_world"
    equation.source.require_dynamics(f"{key}: it")
    for name in (name for name in spec if name not in params):
        raise InputError(f"{key}: unknown param {brief(name)}. {suggest(name, params)}")
    values = {name: np.array(reader.constants(f"{key}.{name}", x).value).tolist() for name, x in spec.items()}
    with within(key):
        other = build(values)
    shapes = [
        (x.horizon, x.variables, x.noise, x.action_times, list(x.date_times)) for x in (equation, other)
    ]
    if shapes[0] != shapes[1] or any(
        a.start is not b.start for a, b in zip(equation.processes, other.processes, strict=True)
    ):
        raise InputError(
            f"{key}: it changes a start, a time or what is fixed along the path. Give such a param a second "
            "name, for the dynamics alone."
        )
    return other
