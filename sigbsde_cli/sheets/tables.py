"""A table with a header: trades, market data, a curve or a surface."""

import contextlib
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..errors import InputError, brief, listed, suggest
from .cells import Cells, is_gap, is_missing, is_number, is_per_cent, marks_shown, scaled_numbers
from .dates import looks_like_date
from .sheet import Sheet, folded, is_value, require_width
from .tenors import month, tenor
from .totals import find_totals
from .workbook import Limit, Row

MAX_ROWS = 25_000
_MAX_CELLS = 2_500_000
_TOO_LARGE = f"the table is over the limit of {MAX_ROWS:,} rows, or of {_MAX_CELLS:,} cells."
LIMIT = Limit(MAX_ROWS + 200, _MAX_CELLS, _TOO_LARGE)  # with room for what stands above the header
_FEWEST_KNOTS = 2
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


def _is_header(sheet: Sheet, place: int | None) -> bool:
    """Where a file may have none: whether this row has words above the next row's values, or is a note."""
    if place is None or not sheet.rows[place + 1 :]:
        return False
    pairs = zip(sheet.rows[place][1], sheet.rows[place + 1][1], strict=False)
    return place > 0 or not any(is_value(above) and is_value(below) for above, below in pairs)


def _parameters(body: Sequence[Row]) -> int:
    """How many rows of notes lead a table whose first column then holds only numbers or times."""
    first = min(next(i for i, cell in enumerate(cells) if cell) for _, cells in body)
    keys = [cells[first] for _, cells in body]
    count = max((i + 1 for i, key in enumerate(keys) if not _is_knot(key)), default=0)
    is_preamble = not any(map(_is_knot, keys[:count])) and len(keys) - count >= _FEWEST_KNOTS
    return count if is_preamble else 0


def _is_knot(text: str) -> bool:
    return is_value(text.removesuffix("+")) or bool(tenor(text) or month(text))


def _numbered(titles: Sequence[str]) -> list[str]:
    """A second `Bid` is `Bid_2`."""
    seen = Counter[str]()
    found = []
    for title in titles:
        seen[title] += 1
        found.append(f"{title}_{seen[title]}" if title and seen[title] > 1 else title)
    if twice := [title for title, count in Counter(found).items() if title and count > 1]:
        raise InputError(f"the header names '{twice[0]}' twice.")
    return found


def _named(names: Sequence[str], header: Sequence[str], body: Sequence[Row]) -> list[str]:
    """For the columns that hold anything, in their order."""
    used = sorted({i for _, cells in body for i, cell in enumerate(cells) if cell})
    if len(names) != len(used) or len(set(names)) < len(names):
        raise InputError(
            f"columns: expected {len(used)} different names, one for each column; got {brief(list(names))}."
        )
    titles = dict(zip(used, names, strict=True))
    own = [folded(title) for title in header]
    for place, name in titles.items():
        if folded(name) in own and own[place : place + 1] != [folded(name)]:
            raise InputError(
                f"columns: the header has '{name}' in another place. List them in the file's order."
            )
    return [titles.get(i, "") for i in range(used[-1] + 1)]


@dataclass(frozen=True, eq=False)
class Table:
    """Its cells stay text until a formula asks for them, so a column that none uses may hold anything."""

    columns: dict[str, Cells]
    delimiter: str

    @classmethod
    def of(
        cls, sheet: Sheet, names: Sequence[str] = (), has_parameters: bool = False
    ) -> tuple["Table", list[str]]:
        """And notes.

        `names` stand in for the header's. Rows of parameters may lie between it and the values.
        """
        place = _header(sheet)
        if names and sheet.rows and not _is_header(sheet, place):
            titles = []
            body = sheet.rows
        elif place is None or not sheet.rows[place + 1 :]:
            raise InputError("expected a header row of names, and rows of values below it.")
        else:
            titles = sheet.rows[place][1]
            body = sheet.rows[place + 1 :]
        notes = []
        if has_parameters and (count := _parameters(body)):
            notes.append(
                f"row {listed([number for number, _ in body[:count]], 10)} hold(s) no values, and is left "
                "out."
            )
            body = body[count:]
        if len(body) > MAX_ROWS:
            raise InputError(_TOO_LARGE)
        titles = _named(names, titles, body) if names else _numbered(titles)
        require_width(body, len(titles))
        if not titles[0] and any(cells[0] for _, cells in body):  # a surface's corner may be blank
            titles = ["#", *titles[1:]]
        columns = {title: sheet.column(title, i, body) for i, title in enumerate(titles) if title}
        return cls(columns, sheet.delimiter), notes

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

    def where(self, wanted: Mapping[str, Sequence[str]]) -> "Table":
        """The rows that have one of these texts in each of these columns."""
        kept = np.ones(len(self.rows), bool)
        for name, texts in wanted.items():
            if (column := self.find(name)) is None:
                raise InputError(f"there is no column {brief(name)}. {suggest(name, self.columns)}")
            for i in np.flatnonzero(kept & [is_missing(text) for text in column.texts])[:1]:
                raise InputError(f"row {column.rows[i]}, column '{column.name}': the value is missing.")
            kept &= np.isin(list(map(folded, column.texts)), list(map(folded, texts)))
            if not kept.any():
                advice = suggest(texts[0], list(dict.fromkeys(column.texts))[:20])
                raise InputError(f"no row is left with {brief(texts[0])} as its '{column.name}'. {advice}")
        places = np.flatnonzero(kept).tolist()
        return Table({title: column.only(places) for title, column in self.columns.items()}, self.delimiter)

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
        found[places] = scaled_numbers(column.only(places), self.delimiter, self._shown)
        return found

    def numbers(self, column: Cells) -> Array:
        """NaN where it is blank."""
        *others, last = column.texts
        if re.fullmatch(r"\d+ ?\+", last):  # the open last age of a life table
            column = replace(column, texts=[*others, last.rstrip(" +")])
        return self._numbers(column, column.filled)

    def scaling(self, column: Cells) -> str | None:
        """A note, if the header or the cells give the numbers a unit."""
        marked = {column.texts[i].endswith(("%", "%)")) for i in column.filled}
        if is_per_cent(column.name):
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
