"""The columns of `table` and `tables`, as formulas ask for them."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple, NoReturn

import numpy as np

from ..arrays import Array
from ..errors import InputError, brief, suggest, within
from ..formula.data import Data, as_label
from ..formula.expr import TIME, ZERO, Expr, const
from ..formula.tabular import require_rising
from ..sheets.cells import Cells, is_gap, is_missing, is_number
from ..sheets.dates import day_comes_first, is_serial, is_timestamp, looks_like_date, moment, moments
from ..sheets.sheet import folded
from ..sheets.tables import Table, is_text
from ..sheets.tenors import month, tenor
from .calendar import Calendar

TRADES = ""
"""The name of `table` among `tables`."""
_OF_DATES = re.compile(
    r".*(date|datum)|expiry|expiration|maturity|expires|start|end|fixing|settlement|fälligkeit|verfall|échéance"
)
_OF_TENORS = re.compile(r"tenor|term|maturity|expiry|period|horizon|laufzeit")
_OF_MONTHS = re.compile(r"month|delivery|period|monat")
_LONGEST = 200  # years; a constant up to this may be a time
_FIRST_SERIAL = 20_000


class Named(NamedTuple):
    table: Table
    place: str
    """Its key and its file, for messages."""


class Columns(Data):
    def __init__(self, tables: Mapping[str, Named], calendar: Calendar, notes: list[str]) -> None:
        self._tables = dict(tables)
        self._compared: list[str] = []
        self.is_current = calendar.is_current
        self._calendar = calendar
        self._notes = notes
        self.asked: dict[str, Expr] = {}
        self.labels: dict[str, Sequence[str]] = {}
        """Of the components of each state that has `names`."""
        self.defaults: Mapping[str, Any] = {}
        """While a kind of trade is read: what stands in for the columns that its table lacks."""
        self._vocabulary: Mapping[str, Sequence[str]] = {}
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

    @contextmanager
    def of_kind(
        self, named: Named, defaults: Mapping[str, Any], vocabulary: Mapping[str, Sequence[str]]
    ) -> Iterator[None]:
        """With this as the table of trades.

        `vocabulary` has the only words that some of its columns may hold.
        """
        outer = (self._tables, self.asked, self._compared, self.defaults, self._vocabulary)
        self._tables = self._tables | {TRADES: named}
        self.asked = {}
        self._compared = []
        self.defaults = defaults
        self._vocabulary = vocabulary
        try:
            for name in vocabulary:
                for i, text in enumerate(texts := self.texts(name) or ()):
                    if not (is_missing(text) or self.may_hold(name, text)):
                        expected = " or ".join(vocabulary[name])
                        raise InputError(
                            f"{self.place(i, len(texts), name)}: expected {expected}; got {brief(text)}."
                        )
            yield
        finally:
            self._tables, self.asked, self._compared, self.defaults, self._vocabulary = outer

    def may_hold(self, name: str, text: str) -> bool:
        return as_label(text) in map(as_label, self._vocabulary.get(name, ()))

    def blank(self, name: str) -> Expr:
        """For a column that the trades' table lacks, and that no row may use."""
        named = self._tables[TRADES]
        column = Cells(name, named.table.rows, [""] * len(named.table.rows))
        self._tables[TRADES] = named._replace(
            table=replace(named.table, columns=named.table.columns | {name: column})
        )
        return self.numbers(name) or ZERO

    @property
    def table(self) -> Table | None:
        """Of the trades."""
        return self._tables[TRADES].table if TRADES in self._tables else None

    def numbers(self, name: str) -> Expr | None:
        if name not in self.asked and (found := self._find(name)):
            with within(found[0].place):
                self.asked[name] = const(values := self.values(*found))
            self.has_blanks |= bool(np.isnan(values).any())
        return self.asked.get(name) or self.aliases.get(name.casefold())

    def values(self, named: Named, column: Cells, is_axis: bool = False) -> Array:
        """An axis is the first column of market data, or the header of a surface."""
        given = column.only(column.filled)
        is_axis |= named is not self._tables.get(TRADES) and column is next(
            iter(named.table.columns.values())
        )
        times = self._times(named.place, given, is_axis) if given.texts else None
        if times is None:
            if note := named.table.scaling(column):
                self.note(f"{named.place}: {note}")
            return named.table.numbers(column)
        years = np.full(len(column.texts), np.nan)
        years[column.filled] = times
        return years

    def _times(self, place: str, column: Cells, is_axis: bool) -> list[float] | None:
        """In years, if it holds dates, months or tenors.

        `3M` and `202704` may be amounts, so the header counts.
        """
        calendar = self._calendar
        texts = column.texts
        title = folded(column.name)
        if (is_axis or _OF_TENORS.search(title)) and all(tenors := list(map(tenor, texts))):
            return [each.years for each in filter(None, tenors)]
        is_dated = bool(calendar.today and (_OF_DATES.fullmatch(title) or _OF_MONTHS.search(title)))
        if (
            (is_dated or not is_number(texts[0]))
            and self.is_current
            and all(months := list(map(month, texts)))
        ):
            self.note(f"{place}: each month in '{column.name}' stands for its first day.")
            return list(map(calendar.years, filter(None, months)))
        return self._dates(place, column)

    def _dates(self, place: str, column: Cells) -> list[float] | None:
        calendar = self._calendar
        texts = column.texts
        title = folded(column.name)
        is_compact = calendar.today and all(len(x) == 8 and is_timestamp(x) for x in texts)
        are_serial = calendar.today and _OF_DATES.fullmatch(title) and all(map(is_serial, texts))
        if not (looks_like_date(texts[0]) or is_compact or are_serial):
            return None
        if are_serial:
            self.note(f"{place}: the numbers in '{column.name}' are read as a spreadsheet's dates.")
        order = day_comes_first(column)
        return list(map(calendar.years, moments(column, calendar.day_first if order is None else order)))

    def as_times(self, expr: Expr) -> Expr:
        """No horizon is 20,000 years, so these are a spreadsheet's dates, or months such as 202704."""
        values = np.ravel(expr.value) if expr.op == "const" else np.empty(0)
        texts = [f"{x:.6f}".removesuffix(".000000") for x in values[~np.isnan(values)]]
        if not (self._calendar.today and texts):
            return expr
        if all(map(is_serial, texts)):
            if any(
                column.counts_from_1904
                for named in self._tables.values()
                for column in named.table.columns.values()
            ):
                raise InputError(
                    f"{texts[0]} seems a date, and a workbook counts days from 1904. Format those cells "
                    "as dates."
                )
            self.note(f"Times such as {float(texts[0]):g} are read as a spreadsheet's dates.")
            when = [moment(text, None) for text in texts]
        elif all(months := list(map(month, texts))):
            self.note(f"Times such as {texts[0]} are read as the first days of months.")
            when = list(filter(None, months))
        else:
            return expr
        values[~np.isnan(values)] = list(map(self._calendar.years, when))
        return const(values if expr.size else values[0])

    def as_knots(self, knots: Array, argument: Expr) -> Array:
        is_time = argument.names == TIME.names or (
            argument.op == "const" and np.abs(argument.value).max() < _LONGEST
        )
        if not (is_time and self.is_current) or knots.min() < _FIRST_SERIAL:
            return knots
        if not self._calendar.today and argument.names:
            raise InputError(f"the knot {knots[0]:g} seems a date, and a date needs `today`.")
        return np.ravel(self.as_times(const(knots)).value)

    def has_word(self, name: str, wanted: Sequence[str]) -> Array:
        """A blank counts only in a column with a single word, or where it is asked for."""
        found = self._find(name)
        assert found
        texts = found[1].texts
        is_known = np.array([not is_missing(text) for text in texts])
        if "" in wanted or not self.is_current:
            return np.ones(len(texts), bool)
        is_flag = len({as_label(text) for text in texts} - {""}) == 1 and name not in self._vocabulary
        if is_flag and not all(texts) and is_known.any():
            self.note(
                f"{found[0].place}: a blank in '{found[1].name}' counts as another word than '{max(texts)}'."
            )
            return np.ones(len(texts), bool)
        if not is_known.all():
            self.has_blanks = True
            self._compared.append(name)
        return is_known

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
            down = self.values(named, first)
            along = self.values(named, header, is_axis=True)
            require_rising(down, lambda i: f"row {first.rows[i]}")
            require_rising(along, lambda j: f"column {j + 2} of the header")
            return down, along, np.column_stack([self.values(named, column) for column in others])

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
        columns = list(filter(None, map(self._find, reversed([*self._compared, *self.asked]))))
        columns += [
            (named, column) for named in self._tables.values() for column in named.table.columns.values()
        ]
        for named, column in columns:
            places = range(len(column.texts)) if row is None else range(len(column.texts))[row : row + 1]
            with within(named.place):
                for i in (i for i in places if is_gap(column.texts[i]) or is_missing(column.texts[i])):
                    where = f"row {column.rows[i]}, column '{column.name}'"
                    raise InputError(f"{where}: the value is missing. Fill the gap, or remove the row.")
        raise InputError("a value is missing.")
