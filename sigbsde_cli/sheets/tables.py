"""A table of trades, and a matrix of numbers."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .cells import Cells, is_number, marks_shown, numbers
from .sheet import Sheet, folded, require_width

MAX_ROWS = 25_000
_TOTAL = re.compile(r"\b(sub)?(totals?|sum)\b", re.IGNORECASE)


@dataclass(frozen=True)
class TradeTable:
    """Its cells stay text until a formula asks for them, so a column that none uses may hold anything."""

    columns: dict[str, Cells]
    delimiter: str

    @classmethod
    def of(cls, sheet: Sheet) -> "TradeTable":
        place = sheet.header(lambda name: folded(name) == "name")
        if place is None or not sheet.rows[place + 1 :]:
            raise InputError("expected a header row of names, and below it a row for each trade.")
        titles, body = sheet.rows[place][1], sheet.rows[place + 1 :]
        if len(body) > MAX_ROWS:
            raise InputError(f"{len(body):,} trades are over the limit of {MAX_ROWS:,}.")
        require_width(body, len(titles))
        if twice := [title for title, count in Counter(titles).items() if title and count > 1]:
            raise InputError(f"the header names '{twice[0]}' twice.")
        table = cls(
            {title: sheet.column(title, i, body) for i, title in enumerate(titles) if title}, sheet.delimiter
        )
        table._refuse_totals([i for i, (_, cells) in enumerate(body) if _TOTAL.search(" ".join(cells))])
        return table

    def _refuse_totals(self, labelled: list[int]) -> None:
        """A row of sums would count as a trade. Its label alone proves nothing, since Total is a company."""
        for column in self.columns.values() if labelled else ():
            texts = [text if is_number(text) else "0" for text in column.texts]
            try:
                values = self.numbers(Cells(column.name, column.rows, texts))
            except InputError:
                continue
            is_sum = np.isclose(2 * values, values.cumsum(), atol=0) & (np.cumsum(values != 0) > 2)
            if found := [column.rows[i] for i in labelled if is_sum[i] and values[i]]:
                raise InputError(
                    f"row {found[0]} seems to be a total: its '{column.name}' is the sum of the rows above. "
                    "Remove it, or rename it if it is a trade."
                )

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
            else [title for title in self.columns if plain(title) == plain(name)]
        )
        if len(alike) > 1:
            raise InputError(f"'{name}' could be the column '{alike[0]}' or '{alike[1]}'. Rename one.")
        return self.columns[alike[0]] if alike else None

    @cached_property
    def _shown(self) -> set[str]:
        return marks_shown(text for column in self.columns.values() for text in column.texts[:2000])

    def numbers(self, column: Cells) -> Array:
        return numbers(column, self.delimiter, self._shown) / (
            100 if re.search(r"[(\[]%[)\]]$", column.name) and "%" not in column.texts[0] else 1
        )

    @property
    def names(self) -> list[str]:
        given = self.find("name")
        return [(given and given.texts[i]) or f"row {row}" for i, row in enumerate(self.rows)]


def matrix(sheet: Sheet) -> Array:
    """Names above and beside it are passed over."""
    rows = [(number, cells) for number, cells in sheet.rows if any(map(is_number, cells))]
    if not rows:
        raise InputError("there are no numbers in it.")
    width = max(i + 1 for _, cells in rows for i, cell in enumerate(cells) if cell)
    labelled = not any(is_number(cells[0]) for _, cells in rows)
    if not rows[0][1][0] and len(rows) == width:  # the names are numbers
        rows, labelled = rows[1:], True
    elif len(rows) == width - labelled + 1 and rows[0][1][labelled] == "0":
        rows = rows[1:]
    columns = [sheet.column(str(i + 1), i, rows) for i in range(labelled, width)]
    shown = marks_shown(text for column in columns for text in column.texts)
    return np.column_stack([numbers(column, sheet.delimiter, shown, scale=1) for column in columns])
