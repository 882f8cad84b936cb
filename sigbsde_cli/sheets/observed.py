"""An observed path, from a CSV file as people really write it or from columns in memory."""

import csv
import io
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, brief
from ..files import read_text
from . import cells

MAX_BYTES = 32 * 1024 * 1024
_DELIMITERS = ",;\t| "
_PREAMBLE = 100  # rows that may stand above the header
_YEARS = ("t", "t(years)", "t(year)", "t(y)", "t(yr)", "tyears", "time(years)", "years")
_TIMES = (*_YEARS, "date", "dates", "datetime", "timestamp", "datum", "time", "day")

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Column:
    """A variable that a solution needs, and its possible names. A vector has a column a component."""

    key: str
    names: tuple[str, ...]
    size: int
    meaning: str


@dataclass(frozen=True)
class Observed:
    t: Array  # rising
    values: dict[str, Array]  # [row, component]
    rows: Array  # the row numbers, for messages
    warnings: list[str]


def read_csv(path: Path, wanted: Sequence[Column], day_first: bool | None = None) -> Observed:
    delimiter, (header_row, header), body = _table(read_text(path, MAX_BYTES), wanted)
    time, places = _time_column(header), _places(header, wanted)
    if not body:
        raise InputError(f"there are no rows below the header in row {header_row}.")
    for number, row in body:
        if any(row[len(header) :]):
            raise InputError(
                f"row {number} has {len(row)} cells, and the header has {len(header)}. If numbers have "
                "decimal commas, separate the columns with semicolons."
            )
    rows = [number for number, _ in body]

    def column(i: int) -> cells.Cells:
        return cells.Cells(header[i], rows, [row[i] if i < len(row) else "" for _, row in body])

    in_years = _folded(header[time]) in (*_YEARS, "time") and not cells.are_dates(column(time))
    numeric = [time] * in_years + [i for group in places.values() for i in group]
    numbers = dict(zip(numeric, cells.numbers([column(i) for i in numeric], delimiter), strict=True))
    t = numbers[time] if in_years else cells.years(column(time), day_first)
    return _ordered(
        t, {key: np.column_stack([numbers[i] for i in group]) for key, group in places.items()}, rows
    )


def from_columns(columns: Mapping[str, Any], wanted: Sequence[Column]) -> Observed:
    """`t` is in years. A vector is one [row, component] array, or a column for each component."""
    header: list[str] = []
    data: list[Array] = []
    for name in columns:
        values = np.asarray(columns[name])
        parts = (
            {f"{name}[{i}]": part for i, part in enumerate(values.T)} if values.ndim == 2 else {name: values}
        )
        header += map(str, parts)
        data += map(np.atleast_1d, parts.values())
    if not any(_folded(name) in _YEARS for name in header):
        raise InputError("there is no column 't', the time in years.")
    time, places = _time_column(header), _places(header, wanted)

    def numbers(i: int) -> Array:
        if data[i].dtype.kind not in "fiu" or data[i].shape != data[time].shape[:1] or not len(data[i]):
            raise InputError(f"column '{header[i]}' must hold one number for each time.")
        if not np.isfinite(data[i]).all():
            raise InputError(f"row {np.argmin(np.isfinite(data[i])) + 1}: column '{header[i]}' has a gap.")
        return data[i].astype(float)

    found = {key: np.column_stack([numbers(i) for i in group]) for key, group in places.items()}
    return _ordered(numbers(time), found, range(1, len(data[time]) + 1))


def _folded(name: str) -> str:
    """A header without its letter case, spaces, quotes and underscores."""
    name = unicodedata.normalize("NFKC", name).casefold().replace("[", "(").replace("]", ")")
    return re.sub(r"[\s_'\"#\u200b\ufeff]", "", name)


def _split(text: str, delimiter: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise InputError(f"row {reader.line_num}: not valid CSV ({error}). Look for an open quote.") from None
    return [(number, row) for number, row in rows if any(row)]


def _table(text: str, wanted: Sequence[Column]) -> tuple[str, Row, list[Row]]:
    """The delimiter, the header and the rows. The header is the row that names most of what is wanted."""
    lines = text.split("\n")
    names = {_folded(name) for column in wanted for name in column.names}
    best, found = 0.0, None
    for delimiter in _DELIMITERS:
        for number, line in enumerate(lines[:_PREAMBLE]):
            row = next((row for _, row in _split(line[:100_000], delimiter)), [])
            folded = set(map(_folded, row))
            stems = folded | {re.sub(r"\(.*\)$|[.-]?\d+$", "", name) for name in folded}
            score = (bool(folded & set(_TIMES)) + len(stems & names)) * (0.9 if delimiter == " " else 1)
            if score and score + (len(row) > 1) / 100 > best:
                best, found = score + (len(row) > 1) / 100, (delimiter, number, row)
    if found is None:
        needed = ", ".join(["t", *(column.names[0] for column in wanted)])
        raise InputError(
            f"no header row was found. It must name the columns {needed}; `date` may stand for t."
        )
    delimiter, number, header = found
    body = _split("\n" * (number + 1) + "\n".join(lines[number + 1 :]), delimiter)
    return delimiter, (number + 1, header), [(n, row) for n, row in body if not row[0].startswith("# ")]


def _find(
    header: Sequence[str], spellings: Sequence[str], avoid: Sequence[str] = (), units: bool = True
) -> int | None:
    """The column with one of these names: as written, else folded, else without a unit in brackets."""
    loosely = (str, _folded, lambda name: re.sub(r"(?<=.)\(\D*\)$", "", _folded(name)))
    for spelling in spellings:
        for read in loosely[: 2 + units]:
            matches = [
                i for i, name in enumerate(header) if read(name) == read(spelling) and name not in avoid
            ]
            if len(matches) > 1:
                raise InputError(
                    f"the header names '{spelling}' twice, in columns {matches[0] + 1} and {matches[1] + 1}."
                )
            if matches:
                return matches[0]
    return None


def _listed(header: Sequence[str]) -> str:
    return f"The header has {brief(', '.join(header))}."


def _time_column(header: Sequence[str]) -> int:
    found = _find(header, _TIMES, units=False)
    if found is None:
        raise InputError(f"there is no column 't' (in years) or 'date'. {_listed(header)}")
    return found


def _places(header: Sequence[str], wanted: Sequence[Column]) -> dict[str, list[int]]:
    def component(column: Column, i: int) -> int | None:
        plain = column.names if column.size < 2 else ()
        numbered = [form.format(name, i) for name in column.names for form in ("{}_{}", "{}[{}]", "{}.{}")]
        others = [name for other in wanted if other is not column for name in other.names]
        return _find(header, [*plain, *(numbered if column.size else ())], others)

    places: dict[str, list[int]] = {}
    for column in wanted:
        first = int(
            column.size > 0 and component(column, 0) is None and component(column, column.size) is not None
        )
        places[column.key] = []
        for i in range(first, first + max(column.size, 1)):
            found = component(column, i)
            if found is None:
                name = f"{column.names[0]}_{i}" if column.size > 1 else column.names[0]
                raise InputError(f"there is no column '{name}', for {column.meaning}. {_listed(header)}")
            places[column.key].append(found)
    return places


def _ordered(t: Array, values: dict[str, Array], rows: Sequence[int]) -> Observed:
    order, numbers, warnings = np.argsort(t, kind="stable"), np.array(rows), []
    if len(repeats := np.flatnonzero(np.diff(t[order]) == 0)):
        first, second = numbers[order[repeats[0] : repeats[0] + 2]]
        raise InputError(f"row {second} repeats the time of row {first}. Keep one row for each time.")
    if len(turns := np.flatnonzero(np.diff(np.sign(np.diff(t))))):
        warnings.append(
            f"The rows are not in the order of time (see row {numbers[turns[0] + 2]}), so they were sorted."
        )
    return Observed(t[order], {key: x[order] for key, x in values.items()}, numbers[order], warnings)
