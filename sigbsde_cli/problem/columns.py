"""The columns of `table` and `tables`, as formulas ask for them."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple, NoReturn

import numpy as np

from ..arrays import Array
from ..errors import InputError, suggest, within
from ..formula.data import Data
from ..formula.expr import Expr, const
from ..formula.tabular import require_rising
from ..sheets.cells import Cells, is_gap
from ..sheets.dates import day_comes_first, is_serial, is_timestamp, looks_like_date, moment, moments
from ..sheets.sheet import folded
from ..sheets.tables import Table, is_text
from .calendar import Calendar

TRADES = ""
"""The name of `table` among `tables`."""
_OF_DATES = re.compile(
    r".*(date|datum)|expiry|expiration|maturity|expires|start|end|fixing|settlement|fälligkeit|verfall|échéance"
)


class Named(NamedTuple):
    table: Table
    place: str
    """Its key and its file, for messages."""


class Columns(Data):
    def __init__(self, tables: Mapping[str, Named], calendar: Calendar, notes: list[str]) -> None:
        self._tables = tables
        self._calendar = calendar
        self._notes = notes
        self.asked: dict[str, Expr] = {}
        self.labels: dict[str, Sequence[str]] = {}
        """Of the components of each state that has `names`."""
        self.aliases: dict[str, Expr] = {}
        """Variables that go by any letter case, under their folded names."""

    def _find(self, name: str) -> tuple[Named, Cells] | None:
        owner, _, title = name.rpartition(".")
        if (named := self._tables.get(owner)) is None:
            return None
        with within(named.place):
            column = named.table.find(title)
            if column is None and owner:
                raise InputError(f"there is no column '{title}'. {suggest(title, named.table.columns)}")
        return (named, column) if column else None

    def numbers(self, name: str) -> Expr | None:
        if name not in self.asked and (found := self._find(name)):
            with within(found[0].place):
                self.asked[name] = const(values := self._values(*found))
            self.has_blanks |= bool(np.isnan(values).any())
        return self.asked.get(name) or self.aliases.get(name.casefold())

    def _values(self, named: Named, column: Cells) -> Array:
        given = column.only(column.filled)
        calendar = self._calendar
        is_compact = calendar.today and all(len(x) == 8 and is_timestamp(x) for x in given.texts)
        are_serial = (
            calendar.today and _OF_DATES.fullmatch(folded(column.name)) and all(map(is_serial, given.texts))
        )
        if not given.texts or not (looks_like_date(given.texts[0]) or is_compact or are_serial):
            if note := named.table.scaling(column):
                self.note(f"{named.place}: {note}")
            return named.table.numbers(column)
        if are_serial:
            self.note(f"{named.place}: the numbers in '{column.name}' are read as a spreadsheet's dates.")
        order = day_comes_first(given)
        years = np.full(len(column.texts), np.nan)
        when = moments(given, calendar.day_first if order is None else order)
        years[column.filled] = list(map(calendar.years, when))
        return years

    def as_times(self, expr: Expr) -> Expr:
        """No horizon is 20,000 years, so these are a spreadsheet's dates."""
        values = np.ravel(expr.value) if expr.op == "const" else np.empty(0)
        texts = [f"{x:.6f}" for x in values[~np.isnan(values)]]
        if not (self._calendar.today and texts and all(map(is_serial, texts))):
            return expr
        self.note(f"Times such as {float(texts[0]):g} are read as a spreadsheet's dates.")
        values[~np.isnan(values)] = [self._calendar.years(moment(text, None)) for text in texts]
        return const(values if expr.size else values[0])

    def texts(self, name: str, only_words: bool = False) -> Sequence[str] | None:
        found = self._find(name)
        if found is None or (only_words and not any(map(is_text, found[1].texts))):
            return None
        return list(map(found[1].word, range(len(found[1].texts))))

    def surface(self, name: str) -> tuple[Array, Array, Array] | None:
        if not name or (named := self._tables.get(name)) is None:
            return None
        with within(named.place):
            first, *others = named.table.columns.values()
            if not others:
                raise InputError(
                    "a surface needs a first column, and further ones under a header of numbers."
                )
            for column in (first, *others):
                list(column)  # refuses a gap
            header = Cells("header", [first.rows[0] - 1] * len(others), [column.name for column in others])
            down = self._values(named, first)
            along = self._values(named, header)
            require_rising(down, lambda i: f"row {first.rows[i]}")
            require_rising(along, lambda j: f"column {j + 2} of the header")
            return down, along, np.column_stack([self._values(named, column) for column in others])

    def labellings(self, vector: Expr, name: str) -> list[Sequence[str]]:
        def fitting(choices: Sequence[Sequence[str]]) -> list[Sequence[str]]:
            return [labels for labels in choices if len(labels) == vector.size]

        owner = self._tables.get(name.rpartition(".")[0]) if "." in name else None
        own = (
            [column.texts for column in owner.table.columns.values() if any(map(is_text, column.texts))]
            if owner
            else []
        )
        of_states = [labels for process, labels in self.labels.items() if process in vector.names]
        keys = [key.texts for table, (each, _) in self._tables.items() if table and (key := each.key)]
        distinct = [texts for texts in own if len(set(texts)) == len(texts)]
        return fitting(distinct) or fitting(of_states) or fitting([*self.labels.values(), *keys])

    def place(self, i: int, size: int, name: str = "") -> str:
        if name and (found := self._find(name)) and len(found[1].rows) == size:
            return f"{found[0].place}: row {found[1].rows[i]}, column '{found[1].name}'"
        rows = self._tables[TRADES].table.rows if TRADES in self._tables else ()
        return f"row {rows[i]} of the table" if size == len(rows) else f"entry {i}"

    def names(self) -> list[str]:
        return [
            f"{owner}.".lstrip(".") + re.sub(r"\W+", "_", re.sub(r"\(.*\)$", "", title).lower()).strip("_")
            for owner, named in self._tables.items()
            for title in list(named.table.columns)[:20]
        ]

    def note(self, text: str) -> None:
        if text not in self._notes:
            self._notes.append(text)

    def refuse_blank(self, row: int | None) -> NoReturn:
        columns = list(filter(None, map(self._find, reversed(self.asked))))
        columns += [
            (named, column) for named in self._tables.values() for column in named.table.columns.values()
        ]
        for named, column in columns:
            places = range(len(column.texts)) if row is None else range(len(column.texts))[row : row + 1]
            with within(named.place):
                list(column.only([i for i in places if is_gap(column.texts[i])]))
        raise InputError("a value is missing.")
