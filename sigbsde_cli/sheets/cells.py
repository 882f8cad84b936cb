"""The numbers in a sheet's cells. What could be read in two ways is refused."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..errors import InputError, brief

UNCOMPUTED = "#UNCOMPUTED"
"""Stands for a workbook's formula that has no value yet."""
_GAPS = {"", "-", "--", "—", ".", "..", "?", "na", "n/a", "n.a.", "nd", "nan", "nat", "null", "none"}
_ERROR = re.compile(r"#(N/A.*|NA|NV|[A-ZÄÖÜ/0]+[!?])|Err:\d+", re.IGNORECASE)
_TIDY = str.maketrans({"−": "-", "–": "-", "’": "'", "\xa0": " ", "\u202f": " "})
_CURRENCY = re.compile(
    r"[A-Z]{0,2}\$|[€£¥₹₩₽₺₪₿]|(?<![A-Za-z])(USD|EUR|GBP|JPY|CHF|CAD|AUD|CNY|HKD|SEK|NOK|DKK|INR|kr|zł)\.?"
)
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")  # 1,234 may be a little over one, or over a thousand
_PLAIN = re.compile(r"-?\d{1,15}(\.(\d\d?|\d{4,}))?", re.ASCII)  # which Python reads as anyone would
_PER_CENT = re.compile(r"[(\[]%[)\]]$")
_NEAR = 20  # times the problem's scale; the two readings of a cell are 1,000 times apart


def _pattern(mark: str) -> re.Pattern[str]:
    group = "[ '" + ",."[mark == ","] + "]"
    point = re.escape(mark)
    whole = rf"[1-9]\d{{0,2}}(?P<by>{group})\d{{3}}((?P=by)\d{{3}})*|\d+"  # one number keeps to one separator
    whole += rf"|[1-9]\d?(?P<lakh>{group})(\d\d(?P=lakh))+\d{{3}}"
    return re.compile(rf"[-+]?(({whole})({point}\d*)?|{point}\d+)([eE][-+]?\d+)?", re.ASCII)


_NUMBERS = {mark: _pattern(mark) for mark in ".,"}


@dataclass(frozen=True, eq=False)
class Cells:
    """One column."""

    name: str
    rows: Sequence[int]
    texts: Sequence[str]
    counts_from_1904: bool = False
    """Whether its workbook's numbers for days do, as those of old Macs."""

    @property
    def filled(self) -> list[int]:
        return [i for i, text in enumerate(self.texts) if not is_gap(text)]

    def word(self, i: int) -> str:
        """As a text, of which `None` and `NA` are two."""
        return next(iter(self.only([i])))[1] if self.texts[i] == UNCOMPUTED else self.texts[i]

    def only(self, places: Sequence[int]) -> "Cells":
        return replace(self, rows=[self.rows[i] for i in places], texts=[self.texts[i] for i in places])

    def __iter__(self) -> Iterator[tuple[str, str]]:
        """Each cell's place, for messages, and its text."""
        for row, text in zip(self.rows, self.texts, strict=True):
            place = f"row {row}, column '{self.name}'"
            if text == UNCOMPUTED:
                raise InputError(
                    f"{place}: its formula was never computed. Open the workbook, and save it again."
                )
            if is_gap(text):
                raise InputError(f"{place}: the value is missing. Fill the gap, or remove the row.")
            yield place, text.translate(_TIDY).strip()


def is_gap(text: str) -> bool:
    return text.lower() in _GAPS or text.upper().startswith(("#N/A", "#NA", "#NV"))


def is_missing(text: str) -> bool:
    """Among texts, of which `None` and `NA` are two: a blank, or a spreadsheet's error."""
    return not text or bool(_ERROR.fullmatch(text))


def _bare(text: str) -> str:
    """Without a currency or a per cent sign, and with an accountant's brackets as a minus."""
    if text[:1].isdigit() and text[-1].isdigit() and text.isascii():
        return text
    text = _CURRENCY.sub("", text.translate(_TIDY)).strip().removesuffix("%").strip()
    return re.sub(r"^([-+]) +", r"\1", re.sub(r"^\( *([^-+]*?) *%?\)$", r"-\1", text))


def _marks(text: str) -> list[str]:
    """The decimal marks with which `text` is a number."""
    return [mark for mark, pattern in _NUMBERS.items() if pattern.fullmatch(text)]


def is_number(text: str) -> bool:
    return bool(_PLAIN.fullmatch(text) or _marks(_bare(text)))


def marks_shown(texts: Iterable[str]) -> set[str]:
    """The decimal marks that these cells prove."""
    return {marks[0] for text in texts if len(marks := _marks(_bare(text))) == 1}


def numbers(column: Cells, delimiter: str, in_file: set[str], scale: float = 0.0) -> Array:
    """A cell such as 1,234 is settled by its column, else by the `scale` expected, else by the file."""
    if all(map(_PLAIN.fullmatch, column.texts)):
        return np.array(column.texts, dtype=float)
    cells = [(place, text, _bare(text)) for place, text in column]
    doubtful = [(place, match) for place, _, bare in cells if (match := _EITHER.fullmatch(bare))]
    mark = "."
    if doubtful:
        place, first = doubtful[0]
        marks = (
            marks_shown(column.texts) or _by_scale(first, scale) or in_file or _by_custom(first, delimiter)
        )
        if len(marks) != 1:
            plain = first[0].replace(first[1], "")
            decimal = first[0].replace(",", ".")
            raise InputError(
                f"{place}: '{first[0]}' is ambiguous: no other cell tells a decimal mark from a thousands "
                f"separator. Write {plain} or {decimal}0."
            )
        (mark,) = marks
    return np.array([_number(*cell, mark) for cell in cells])


def is_per_cent(title: str) -> bool:
    return bool(_PER_CENT.search(title))


def scaled_numbers(column: Cells, delimiter: str, in_file: set[str]) -> Array:
    """Under a header that ends in (%), 25 is 0.25, as 25% is."""
    found = numbers(column, delimiter, in_file)
    if is_per_cent(column.name):
        found /= np.where([text.endswith(("%", "%)")) for text in column.texts], 1, 100)
    return found


def _by_scale(cell: re.Match[str], scale: float) -> set[str]:
    small = abs(float(cell[0].replace(",", ".")))
    readings = {cell[1]: small, ",."[cell[1] == ","]: 1000 * small}
    return {mark for mark, size in readings.items() if size / _NEAR < abs(scale) < size * _NEAR}


def _by_custom(cell: re.Match[str], delimiter: str) -> set[str]:
    """Semicolons are there because the comma is the decimal mark. Elsewhere a point is one."""
    return {cell[1]} if (cell[1] == ",") == (delimiter == ";") else set()


def _number(place: str, text: str, bare: str, in_doubt: str) -> float:
    marks = _marks(bare)
    mark = marks[0] if len(marks) == 1 else in_doubt
    value = float(re.sub(rf"[^-+\deE{mark}]", "", bare).replace(",", ".")) if marks else math.nan
    if not math.isfinite(value):
        raise InputError(f"{place}: expected a finite number; got {brief(text)}.")
    return value / 100 if text.endswith(("%", "%)")) else value
