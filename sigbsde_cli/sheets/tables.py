"""A table with a header: trades, market data, a curve or a surface."""

import contextlib
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .cells import Cells, is_gap, is_number, marks_shown, numbers
from .dates import looks_like_date
from .sheet import Sheet, folded, is_value, require_width
from .totals import find_totals
from .workbook import Limit

MAX_ROWS = 25_000
_MAX_CELLS = 2_500_000
_TOO_LARGE = f"the table is over the limit of {MAX_ROWS:,} rows, or of {_MAX_CELLS:,} cells."
LIMIT = Limit(MAX_ROWS + 200, _MAX_CELLS, _TOO_LARGE)  # with room for what stands above the header
_PER_CENT = re.compile(r"[(\[]%[)\]]$")
_SIZED = re.compile(
    r"%|per ?cent|\bpct\b|\bbps?\b|\b(thousands?|millions?|mn|mio)\b|['(\[]000", re.IGNORECASE
)


def _header(sheet: Sheet) -> int | None:
    """That of a surface holds numbers, and is then the first row that is as wide as the rest."""
    place = sheet.header(lambda name: folded(name) == "name")
    widths = [sum(map(bool, cells)) for _, cells in sheet.rows[:200]]
    widest = max(widths, default=0)
    if place is not None and 2 * widths[place] > widest:
        return place
    first = next((i for i, width in enumerate(widths) if width >= max(widest - 1, 2)), None)
    corner, *others = [""] if first is None else sheet.rows[first][1]
    return first if others and not is_number(corner) and all(map(is_value, filter(None, others))) else place


@dataclass(frozen=True, eq=False)
class Table:
    """Its cells stay text until a formula asks for them, so a column that none uses may hold anything."""

    columns: dict[str, Cells]
    delimiter: str

    @classmethod
    def of(cls, sheet: Sheet) -> "Table":
        place = _header(sheet)
        if place is None or not sheet.rows[place + 1 :]:
            raise InputError("expected a header row of names, and rows of values below it.")
        titles = sheet.rows[place][1]
        body = sheet.rows[place + 1 :]
        if len(body) > MAX_ROWS:
            raise InputError(_TOO_LARGE)
        require_width(body, len(titles))
        if twice := [title for title, count in Counter(titles).items() if title and count > 1]:
            raise InputError(f"the header names '{twice[0]}' twice.")
        if not titles[0] and any(cells[0] for _, cells in body):  # a surface's corner may be blank
            titles = ["#", *titles[1:]]
        return cls(
            {title: sheet.column(title, i, body) for i, title in enumerate(titles) if title}, sheet.delimiter
        )

    def without_totals(self) -> tuple["Table", list[str]]:
        """And notes."""
        columns = [column for title, column in self.columns.items() if title != "#"]
        values = np.full((len(self.rows), len(columns)), np.nan)
        for j, column in enumerate(columns):
            with contextlib.suppress(InputError):
                values[:, j] = self._numbers(column, [i for i, x in enumerate(column.texts) if is_number(x)])
        texts = list(zip(*(column.texts for column in columns), strict=True))
        totals, notes = find_totals(self.rows, texts, values)
        kept = [i for i in range(len(self.rows)) if i not in totals]
        return Table(
            {title: column.only(kept) for title, column in self.columns.items()}, self.delimiter
        ), notes

    @property
    def rows(self) -> Sequence[int]:
        return next(iter(self.columns.values())).rows

    def find(self, name: str) -> Cells | None:
        """`Strike price (USD)` goes by strike_price. A column of just that name comes first."""

        def plain(title: str) -> str:
            return re.sub(r"\W", "", re.sub(r"(?<=.)\(.*\)$", "", folded(title)))

        alike = (
            [name]
            if name in self.columns
            else [title for title in self.columns if plain(title) == plain(name) != ""]
        )
        if len(alike) > 1:
            raise InputError(f"'{name}' could be the column '{alike[0]}' or '{alike[1]}'. Rename one.")
        return self.columns[alike[0]] if alike else None

    @cached_property
    def _shown(self) -> set[str]:
        return marks_shown(text for column in self.columns.values() for text in column.texts[:2000])

    def _numbers(self, column: Cells, places: list[int]) -> Array:
        found = np.full(len(column.texts), np.nan)
        found[places] = numbers(column.only(places), self.delimiter, self._shown)
        if _PER_CENT.search(column.name):
            found /= np.where([text.endswith(("%", "%)")) for text in column.texts], 1, 100)
        return found

    def numbers(self, column: Cells) -> Array:
        """NaN where it is blank."""
        return self._numbers(column, column.filled)

    def scaling(self, column: Cells) -> str | None:
        """A note, if the header or the cells give the numbers a unit."""
        marked = {column.texts[i].endswith(("%", "%)")) for i in column.filled}
        if _PER_CENT.search(column.name):
            return f"'{column.name}' is read as per cent, so 25 is 0.25." if False in marked else None
        if len(marked) > 1:
            return f"only some cells of '{column.name}' have a %. The others are read as written."
        if False in marked and _SIZED.search(column.name):
            return (
                f"'{column.name}' is read as written, so 25 is 25. Only a header that ends in (%) is scaled."
            )
        return None

    @cached_property
    def key(self) -> Cells | None:
        """The first column of distinct texts."""
        return next((column for column in self.columns.values() if _is_key(column.texts)), None)

    @property
    def names(self) -> list[str]:
        given = self.find("name") or self.find("id") or self.key
        return [(given and given.texts[i]) or f"row {row}" for i, row in enumerate(self.rows)]


def is_text(cell: str) -> bool:
    return not (is_gap(cell) or is_number(cell) or looks_like_date(cell))


def _is_key(texts: Sequence[str]) -> bool:
    return all(texts) and len(set(texts)) == len(texts) and any(map(is_text, texts))
