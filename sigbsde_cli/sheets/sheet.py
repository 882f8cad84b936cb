"""A CSV file or a workbook as rows of text, and the header above its values."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError
from ..files import read_text
from .cells import Cells, is_number
from .dates import looks_like_date
from .workbook import Limit, Row, is_workbook, workbook_rows

MAX_BYTES = 32 * 1024 * 1024
_DELIMITERS = "\t;|, "  # a tie goes to the earlier, since the later ones also occur within cells
_TOP = 300_000  # characters that show the delimiter
_PREAMBLE = 100  # rows that may stand above the header

Hint = Callable[[str], bool]
"""Whether a cell is a name that the header is expected to hold."""


@dataclass(frozen=True, eq=False)
class Sheet:
    rows: list[Row]
    """Those that are not blank."""
    delimiter: str
    """Empty for a workbook."""
    notes: Sequence[str] = ()
    """What was chosen or passed over."""
    counts_from_1904: bool = False

    def header(self, hint: Hint) -> int | None:
        """The place in `rows` of the likeliest header."""
        ranks = {i: rank for i in range(len(self.rows[:_PREAMBLE])) if (rank := self.rank(i, hint))}
        return max(ranks, key=ranks.__getitem__, default=None)

    def rank(self, i: int, hint: Hint) -> tuple[int, bool, int] | None:
        """How much row i looks like the header: by its names, by fitting the next row, and by its width."""
        cells = self.rows[i][1]
        names = sum(map(bool, cells))
        hits = sum(map(hint, cells))
        if 2 * sum(map(is_value, cells)) >= names and hits < 2:
            return None
        below = self.rows[i + 1][1] if self.rows[i + 1 :] else cells
        return hits, names > 1 and len(below) == len(cells), names

    def column(self, name: str, place: int, body: Sequence[Row]) -> Cells:
        texts = [cells[place] if place < len(cells) else "" for _, cells in body]
        return Cells(name, [number for number, _ in body], texts, self.counts_from_1904)


def is_value(text: str) -> bool:
    return is_number(text) or looks_like_date(text)


def require_width(body: Sequence[Row], width: int) -> None:
    for number, cells in body:
        if any(cells[width:]):
            raise InputError(
                f"row {number} has {len(cells)} cells, and the header has {width}. If numbers have "
                "decimal commas, separate the columns with semicolons."
            )


def read_sheet(
    path: Path, hint: Hint = lambda name: False, name: str | None = None, limit: Limit | None = None
) -> Sheet:
    """`name` picks among a workbook's sheets. The limit is checked while reading."""
    if is_workbook(path):
        rows, notes, counts_from_1904 = workbook_rows(path, name, limit or Limit())
        return Sheet(rows, "", notes, counts_from_1904)
    if name is not None:
        raise InputError("this is no workbook, so it has no sheets. Remove `sheet`.")
    return from_text(read_text(path, MAX_BYTES), hint, limit or Limit())


def from_text(text: str, hint: Hint, limit: Limit) -> Sheet:
    """The delimiter is the one under which the top of the file has the best header."""
    top = [line[:100_000] for line in text[:_TOP].split("\n", 2 * _PREAMBLE)[: 2 * _PREAMBLE]]

    def merit(delimiter: str) -> tuple[int, bool, bool, int]:
        rows = [row for line in top for row in _split(line, delimiter, Limit())]
        sheet = Sheet(rows, delimiter)
        place = sheet.header(hint)
        hits, fits, names = (place is not None and sheet.rank(place, hint)) or (0, False, 0)
        tidy = sum(all(map(is_number, filter(None, cells[1:]))) and any(cells[1:]) for _, cells in rows)
        if 2 * sum(len(cells) > 3 and all(map(is_number, cells[2:6])) for _, cells in rows) > len(rows):
            return hits, True, True, tidy + len(rows)  # whatever its header, it parts the numbers
        if place is None:  # numbers alone
            return 0, False, False, tidy
        return hits if names > 1 else 0, fits, names > 1 and delimiter != " ", tidy

    delimiter = max(_DELIMITERS, key=merit)
    if delimiter != " " and text.count(delimiter) > 4 * limit.cells:  # blank cells are forgiven so far
        raise InputError(limit.message)
    return Sheet(_split(text, delimiter, limit), delimiter)


def _split(text: str, delimiter: str, limit: Limit) -> list[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = []
    count = 0
    try:
        for row in filter(any, reader):
            cells = [cell.strip() for cell in row]
            if any(cells) and not (cells[0].startswith("# ") and not any(cells[1:])):
                rows.append((reader.line_num, cells))
                if len(rows) > limit.rows or (count := count + len(cells) - cells.count("")) > limit.cells:
                    raise InputError(limit.message)
    except csv.Error as error:
        raise InputError(f"row {reader.line_num}: not valid CSV ({error}). Look for an open quote.") from None
    return rows


def folded(name: str) -> str:
    """A header without its letter case, spaces, quotes, underscores and enclosing brackets."""
    name = unicodedata.normalize("NFKC", name).casefold().replace("[", "(").replace("]", ")")
    name = re.sub(r"[\s_'\"#<>{}\u200b\ufeff]", "", name)
    return name[1:-1] if re.fullmatch(r"\([^()]*\)", name) else name
