"""An observed path, from a file as data providers export it or from columns in memory."""

import itertools
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, brief, suggest, within
from .cells import Cells, is_gap, is_number, marks_shown, numbers
from .columns import YEARS, Column, Header, names_time
from .dates import YEAR, day_comes_first, is_timestamp, looks_like_date, moment, moments
from .sheet import Sheet, folded, is_value, read_sheet, require_width
from .workbook import Row

_ORDER_ADVICE = ", or pass --day-first or --month-first"
_CLOCK = re.compile(r"\d\d?:\d\d.*|\d{1,6}")


@dataclass(frozen=True, eq=False)
class Observed:
    t: Array  # rising, in years
    values: dict[str, Array]  # [row, component], or [row, component, path] for several paths
    rows: Array  # the row numbers, for messages
    warnings: list[str]
    origin: datetime | None = None  # of t = 0

    @property
    def has_paths(self) -> bool:
        return any(x.ndim == 3 for x in self.values.values())

    @property
    def paths(self) -> int:
        return next(iter(self.values.values())).shape[2] if self.has_paths else 1

    def only(self, kept: Array, note: str) -> "Observed":
        if kept.all():
            return self
        values = {key: x[kept] for key, x in self.values.items()}
        return Observed(self.t[kept], values, self.rows[kept], [*self.warnings, note], self.origin)


@dataclass(frozen=True, eq=False)
class Request:
    """What to read, and the user's word on what a file may leave open."""

    wanted: Sequence[Column]
    day_first: bool | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    start: datetime | str | None = None

    @cached_property
    def names(self) -> list[str]:
        return [name for column in self.wanted for name in column.names]

    @cached_property
    def _stems(self) -> set[str]:
        labelled = [x for column in self.wanted if column.parts for x in (*column.parts, *column.labels)]
        return set(map(folded, [*self.names, *labelled, *self.columns.values()]))

    def expects(self, name: str) -> bool:
        stem = re.sub(r"\(.*\)$|[.-]?\d+$", "", folded(name))
        return names_time(name) or bool({folded(name), stem} & self._stems)


def _clock_columns(
    header: Header, request: Request, column: Callable[[int], Cells]
) -> tuple[int, int | None]:
    """Of the time or the date, and of the time of day."""
    time = header.time(request.names)
    if time is None:
        dated = (i for i in range(len(header.titles)) if all(map(_is_date, column(i).texts)))
        time = _required(next(dated, None), header)
    clock = header.find(["time", "zeit", "uhrzeit"], request.names, units=False)
    if clock == time or (clock is not None and not all(map(_CLOCK.fullmatch, column(clock).texts))):
        clock = None
    return time, clock


def _gaps(
    header: Header, used: list[int], times: Cells, column: Callable[[int], Cells], notes: list[str]
) -> Array:
    """Which rows lack a value."""
    gaps = np.any([[False] * len(times.texts), *(list(map(is_gap, column(i).texts)) for i in used)], axis=0)
    if gaps.all():
        raise InputError(f"no row has a value in {', '.join(repr(header.titles[i]) for i in used)}.")
    if gaps.any():
        first = times.rows[gaps.argmax()]
        notes.append(f"{gaps.sum()} row(s) with no value are left out; the first is row {first}.")
    return gaps


def _values(
    request: Request,
    places: dict[str, list[int]],
    column: Callable[[int], Cells],
    delimiter: str,
    shown: set[str],
) -> dict[str, Array]:
    values = {}
    for wanted in (wanted for wanted in request.wanted if wanted.key in places):
        pairs = itertools.zip_longest(places[wanted.key], wanted.scale, fillvalue=0)
        values[wanted.key] = np.column_stack(
            [numbers(column(int(i)), delimiter, shown, scale) for i, scale in pairs]
        )
    return values


def _day_first(request: Request, dates: Cells) -> bool | None:
    if request.day_first is not None:
        return request.day_first
    return day_comes_first((f"row {row}", text) for row, text in zip(dates.rows, dates.texts, strict=True))


def read_prices(path: Path, request: Request) -> Observed:
    sheet = read_sheet(path, request.expects)
    header, body = _parts(sheet, request)
    notes = [note[0].upper() + note[1:] for note in sheet.notes]

    def column(i: int) -> Cells:
        return sheet.column(header.titles[i], i, body)

    time, clock = _clock_columns(header, request, column)
    numeric = [
        i
        for i, title in enumerate(header.titles)
        if i not in (time, clock) and title and any(map(is_number, column(i).texts[:500]))
    ]
    places = _places(header, request, numeric, notes)
    every = column(time)
    gaps = _gaps(header, list(itertools.chain(*places.values())), every, column, notes)
    body = list(itertools.compress(body, ~gaps))
    in_years = header.is_named(time, (*YEARS, "time")) and not _is_date(column(time).texts[0])
    marked = [*numeric, time] if in_years else numeric
    shown = marks_shown(text for i in marked for text in column(i).texts[:2000])
    values = _values(request, places, column, sheet.delimiter, shown)
    if in_years:
        return _ordered(numbers(column(time), sheet.delimiter, shown), None, values, column(time).rows, notes)

    # A row without a value still has its date, which may be the first or settle the order of day and month.
    dates = column(time) if clock is None else _with_clock(column(time), column(clock))
    order = _day_first(request, every)
    return _dated(
        moments(dates, order, _ORDER_ADVICE), replace(request, day_first=order), values, dates.rows, notes
    )


def _is_date(text: str) -> bool:
    return looks_like_date(text) or is_timestamp(text)


def _required(time: int | None, header: Header) -> int:
    if time is None:
        raise InputError(f"there is no column 't' (in years) or 'date'. {header}")
    return time


def _parts(sheet: Sheet, request: Request) -> tuple[Header, list[Row]]:
    """The header, which may take several rows, and the rows below it without a closing remark."""
    first = sheet.header(request.expects)
    if first is None:
        needed = ", ".join(["t", *(column.names[0] for column in request.wanted)])
        raise InputError(
            f"no header row was found. It must name the columns {needed}; `date` may stand for t."
        )
    rows = sheet.rows
    last = first + 1
    end = len(sheet.rows)
    width = len(rows[first][1])

    def is_names(i: int) -> bool:
        return not any(map(is_value, rows[i][1][:1])) and not any(map(is_number, rows[i][1]))

    while first and is_names(first - 1) and len(rows[first - 1][1]) == width and all(rows[first - 1][1][1:]):
        first -= 1
    while last < end and is_names(last) and not any(map(is_value, rows[last][1])):
        last += 1
    while end > last and is_names(end - 1) and not any(map(is_value, rows[end - 1][1])):
        end -= 1
    if last == end:
        raise InputError(f"there are no rows below the header in row {rows[last - 1][0]}.")
    header = Header([cells for _, cells in rows[first:last]])
    require_width(rows[last:end], len(header.titles))
    return header, rows[last:end]


def _places(header: Header, request: Request, numeric: list[int], notes: list[str]) -> dict[str, list[int]]:
    _require_known_columns(request)
    alone = sum(len(column.labels) for column in request.wanted if not column.optional) == 1
    places = {}
    for column in request.wanted:
        others = [name for name in request.names if name not in column.names]
        found = header.components(column, others, request.columns)
        if None in found and column.optional:
            continue
        if found == [None] and alone:
            found = [_guessed(header, column, numeric, others, notes)]
        if None in found:
            label = column.labels[found.index(None)]
            raise InputError(
                f"there is no column '{label}', for {column.meaning}. {header} "
                f"Choose one with --column {label}=NAME."
            )
        places[column.key] = [place for place in found if place is not None]
    return places


def _require_known_columns(request: Request) -> None:
    labels = [label for column in request.wanted for label in column.labels]
    for label in request.columns.keys() - labels:
        raise InputError(f"--column: the solution reads no state {brief(label)}. {suggest(label, labels)}")


def _guessed(
    header: Header, column: Column, numeric: list[int], others: list[str], notes: list[str]
) -> int | None:
    """For a solution's only state: the closing price, or else the only column of numbers."""
    free = [i for i in numeric if header.titles[i] not in others]
    if len(guess := header.closing(free) or free) != 1:
        return None
    notes.append(f"{column.labels[0]} is read from the column '{header.titles[guess[0]]}'.")
    return guess[0]


def _with_clock(dates: Cells, clock: Cells) -> Cells:
    """Bare digits are HHMM or HHMMSS, from which a spreadsheet may have taken leading zeros."""
    digits = 6 if max(map(len, clock.texts)) > 4 else 4
    times = [text if ":" in text else ":".join(re.findall("..", text.zfill(digits))) for text in clock.texts]
    days = [day.removesuffix(" 00:00:00") for day in dates.texts]
    return replace(dates, texts=[f"{day} {time}" for day, time in zip(days, times, strict=True)])


def from_columns(columns: Mapping[str, Any], request: Request) -> Observed:
    """`t` is in years, or `date` holds dates. A vector is one [row, component] array, or several columns."""
    names: list[str] = []
    data: list[Array] = []
    for name in columns:
        values = np.asarray(columns[name])
        parts = (
            {f"{name}[{i}]": part for i, part in enumerate(values.T)} if values.ndim == 2 else {name: values}
        )
        names += map(str, parts)
        data += map(np.atleast_1d, parts.values())
    header = Header([names])
    notes: list[str] = []
    time = _required(header.time(request.names), header)
    places = _places(header, request, [], notes)

    def floats(i: int) -> Array:
        if data[i].dtype.kind not in "fiu" or data[i].shape != data[time].shape[:1] or not len(data[i]):
            raise InputError(f"column '{names[i]}' must hold one number for each time.")
        if not np.isfinite(data[i]).all():
            raise InputError(f"row {np.argmin(np.isfinite(data[i])) + 1}: column '{names[i]}' has a gap.")
        return data[i].astype(float)

    found = {key: np.column_stack([floats(i) for i in group]) for key, group in places.items()}
    rows = range(1, len(data[time]) + 1)
    if header.is_named(time, YEARS):
        return _ordered(floats(time), None, found, rows, notes)
    dates = Cells(names[time], rows, list(map(str, data[time])))
    return _dated(moments(dates, request.day_first), request, found, rows, notes)


def _dated(
    when: list[datetime], request: Request, values: dict[str, Array], rows: Sequence[int], notes: list[str]
) -> Observed:
    with within("--start"):
        origin = moment(request.start, request.day_first) if isinstance(request.start, str) else request.start
    origin = origin or min(when)
    return _ordered(np.array([(each - origin) / YEAR for each in when]), origin, values, rows, notes)


def _ordered(
    t: Array, origin: datetime | None, values: dict[str, Array], rows: Sequence[int], notes: list[str]
) -> Observed:
    order = np.argsort(t, kind="stable")
    numbered = np.array(rows)
    if len(repeats := np.flatnonzero(np.diff(t[order]) == 0)):
        first, second = numbered[order[repeats[0] : repeats[0] + 2]]
        raise InputError(f"row {second} repeats the time of row {first}. Keep one row for each time.")
    if len(turns := np.flatnonzero(np.diff(np.sign(np.diff(t))))):
        notes.append(
            f"The rows are not in the order of time (see row {numbered[turns[0] + 2]}), so they were sorted."
        )
    return Observed(t[order], {key: x[order] for key, x in values.items()}, numbered[order], notes, origin)
