"""The numbers and dates in a CSV file's cells. What could be read in two ways is refused."""

import math
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np
from dateutil import parser

from ..arrays import Array
from ..errors import InputError, brief

DAYS_A_YEAR = 365
_GAPS = {"", "-", "--", ".", "?", "na", "n/a", "#n/a", "nan", "nat", "null", "none"}
_TIDY = str.maketrans(
    {"−": "-", "–": "-", "’": "'", "\xa0": " ", "\u202f": " ", "$": None, "€": None, "£": None}
)
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")  # 1,234 may be a little over one, or over a thousand
_NUMERIC_DATE = re.compile(r"(\d{1,2})([-/.]) ?(\d{1,2})\2 ?(\d{4}|\d{2})\b\.?(.*)")


def _pattern(mark: str) -> re.Pattern[str]:
    group, point = "[ '" + ",."[mark == ","] + "]", re.escape(mark)
    return re.compile(
        rf"[-+]?(([1-9]\d{{0,2}}({group}\d{{3}})+|\d+)({point}\d*)?|{point}\d+)([eE][-+]?\d+)?", re.ASCII
    )


_NUMBERS = {mark: _pattern(mark) for mark in ".,"}


@dataclass(frozen=True)
class Cells:
    """One column."""

    name: str
    rows: Sequence[int]
    texts: Sequence[str]

    def __iter__(self) -> Iterator[tuple[str, str]]:
        """Each cell's place, for messages, and its text."""
        for row, text in zip(self.rows, self.texts, strict=True):
            place = f"row {row}, column '{self.name}'"
            if text.lower() in _GAPS:
                raise InputError(f"{place}: the value is missing. Fill the gap, or remove the row.")
            yield place, text.translate(_TIDY).strip()


def _marks(text: str) -> list[str]:
    """The decimal marks with which `text` is a number."""
    return [mark for mark, pattern in _NUMBERS.items() if pattern.fullmatch(text)]


def numbers(columns: Sequence[Cells], delimiter: str) -> list[Array]:
    """A cell such as 1,234 is read as the other cells of its column are, or else as those of the file."""
    shown = [{marks[0] for _, text in column if len(marks := _marks(text)) == 1} for column in columns]
    in_file = set().union(*shown) or {";": {","}}.get(delimiter, set())
    if not any(shown) and not any("," in text for column in columns for text in column.texts):
        in_file = {"."}
    return [
        np.array([_number(place, text, own, in_file) for place, text in column])
        for column, own in zip(columns, shown, strict=True)
    ]


def _number(place: str, text: str, in_column: set[str], in_file: set[str]) -> float:
    marks = _marks(text)
    if either := _EITHER.fullmatch(text):
        marks = list(in_column or in_file)
        if len(marks) != 1 or (not in_column and marks == [","] and either[1] == "."):
            plain, decimal = text.replace(either[1], ""), text.replace(",", ".")
            raise InputError(f"{place}: '{text}' is ambiguous. Write {plain} or {decimal}0.")
    value = float(re.sub(rf"[^-+\deE{marks[0]}]", "", text).replace(",", ".")) if marks else math.nan
    if not math.isfinite(value):
        raise InputError(f"{place}: expected a finite number; got {brief(text)}.")
    return value


def are_dates(column: Cells) -> bool:
    """Whether a column that could hold years holds dates instead."""
    _, text = next(iter(column))
    return bool(
        re.fullmatch(r"(19|20)\d{6}", text)
        or (not _marks(text) and len(re.findall(r"\d+|[^\W\d]{3,}", text)) > 2)
    )


def years(column: Cells, day_first: bool | None) -> Array:
    """Actual/365, counted from the earliest date."""
    if day_first is None:
        day_first = _day_comes_first(column)
    moments = [_moment(place, text, day_first) for place, text in column]
    origin = min(moments)
    return np.array([(moment - origin) / timedelta(days=DAYS_A_YEAR) for moment in moments])


def _day_comes_first(column: Cells) -> bool:
    """A field over 12 settles it, and so do dots, which only day-first countries write."""
    proof: dict[bool, str] = {}
    doubt = None
    for place, text in column:
        if match := _NUMERIC_DATE.fullmatch(text):
            first, second = int(match[1]), int(match[3])
            if max(first, second) > 12:
                proof.setdefault(first > 12, f"{place}: '{text}'")
            elif first != second and match[2] != ".":
                doubt = doubt or f"{place}: '{text}'"
    if len(proof) > 1:
        raise InputError(
            f"{proof[True]} has the day first, but {proof[False]} has the month first. Use one order."
        )
    if doubt and not proof:
        raise InputError(
            f"{doubt} is ambiguous: no row tells the day from the month. "
            "Write dates as YYYY-MM-DD, or pass --day-first or --month-first."
        )
    return next(iter(proof), True)


def _moment(place: str, text: str, day_first: bool) -> datetime:
    try:
        if re.fullmatch(r"[2-7]\d{4}([.,]\d+)?", text):  # a spreadsheet's count of days
            return datetime(1899, 12, 30, tzinfo=UTC) + timedelta(days=float(text.replace(",", ".")))
        spelt = text
        if match := _NUMERIC_DATE.fullmatch(text):
            day, month = (match[1], match[3]) if day_first else (match[3], match[1])
            year = int(match[4]) + (0 if len(match[4]) == 4 else 1900 if int(match[4]) > 68 else 2000)
            spelt = f"{datetime(year, int(month), int(day)):%Y-%m-%d} {match[5].lstrip(',')}"
        with warnings.catch_warnings(action="ignore"):
            moment, again = (
                parser.parse(spelt, default=datetime(2000 + 4 * n, 1 + 2 * n, 1 + n)) for n in (0, 1)
            )
        swapped = (iso := re.match(r"\d{4}[-/.](\d\d?)", spelt)) and int(iso[1]) != moment.month
        if moment == again and not swapped:  # else the parser has filled in or moved a field
            return moment if moment.tzinfo else moment.replace(tzinfo=UTC)
    except (ValueError, ArithmeticError):
        pass
    raise InputError(
        f"{place}: expected a date such as 2025-03-31; got {brief(text)}. Years go in a column `t`."
    )
