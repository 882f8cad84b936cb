"""Which column of a price file holds the time, and which each state."""

import itertools
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from ..errors import InputError, brief
from .sheet import folded

YEARS = ("t", "t(years)", "t(year)", "t(y)", "t(yr)", "tyears", "time(years)", "years")
_TIMES = (*YEARS, "date", "dates", "datetime", "timestamp", "datum", "time", "day")
_TIME_WORD = re.compile(r"date|datum|fecha|timestamp|unix|epoch|^timeperiod$|^(open|close|gmt|local|utc)time")
# The likeliest first. An adjusted close is not the price that a contract saw.
_CLOSING = (
    *("close", "close/last", "closeprice", "closingprice", "closing", "pxlast", "last", "lastprice"),
    *("settle", "settlement", "schluss", "schlusskurs", "price", "adjclose", "adjustedclose", "obsvalue"),
)


@dataclass(frozen=True, eq=False)
class Column:
    """A variable that a solution reads, and its possible names. A vector has a column a component."""

    key: str
    names: tuple[str, ...]
    size: int
    meaning: str
    scale: tuple[float, ...] = ()
    """Where each component starts."""
    optional: bool = False
    parts: tuple[str, ...] = ()
    """The components' own labels, if they have any."""

    @property
    def labels(self) -> list[str]:
        parts = self.parts or range(self.size)
        return [f"{self.names[0]}_{part}" for part in parts] if self.size > 1 else [self.names[0]]


def names_time(name: str) -> bool:
    return folded(name) in _TIMES or bool(_TIME_WORD.search(folded(name)))


def _without_unit(name: str) -> str:
    return re.sub(r"(?<=.)(\(\D*\)|\*+)$|^\d+\.|^.+\.(?=\D)", "", folded(name))


class Header:
    """Each column goes by every name that the header's rows give it, and by all of them together."""

    def __init__(self, rows: Sequence[Sequence[str]]) -> None:
        stacks = [[name for name in stack if name] for stack in itertools.zip_longest(*rows)]
        self.titles = [" ".join(stack) for stack in stacks]
        self._names = [{*stack, " ".join(stack), " ".join(stack[::-1])} - {""} for stack in stacks]

    def __str__(self) -> str:
        return f"The header has {brief(', '.join(self.titles))}."

    def matches(self, spelling: str, avoid: Sequence[str] = (), units: bool = True) -> list[int]:
        """The columns of this name: as written, else folded, else without a unit or a prefix."""
        readers: list[Callable[[str], str]] = [str, folded, _without_unit]
        for read in readers[: 2 + units]:
            wanted = spelling if read is str else folded(spelling)
            places = [i for i, own in enumerate(self._names) if wanted in map(read, own.difference(avoid))]
            if places:
                return places
        return []

    def find(self, spellings: Sequence[str], avoid: Sequence[str] = (), units: bool = True) -> int | None:
        for spelling in spellings:
            places = self.matches(spelling, avoid, units)
            if len(places) > 1:  # a ticker above its open, high, low and close
                places = self.closing(places) or places
            if len(places) > 1:
                raise InputError(
                    f"the header names '{spelling}' twice, in columns {places[0] + 1} and {places[1] + 1}."
                )
            if places:
                return places[0]
        return None

    def closing(self, among: Sequence[int]) -> list[int]:
        return next(filter(None, ([i for i in self.matches(name) if i in among] for name in _CLOSING)), [])

    def time(self, states: Sequence[str]) -> int | None:
        named = self.find(_TIMES, states, units=False)
        loosely = (i for i, own in enumerate(self._names) if any(map(names_time, own.difference(states))))
        return next(loosely, None) if named is None else named

    def is_named(self, place: int, spellings: Sequence[str]) -> bool:
        return any(folded(name) in spellings for name in self._names[place])

    def components(self, column: Column, avoid: Sequence[str], given: Mapping[str, str]) -> list[int | None]:
        """`given` holds the user's own choices, by label."""

        def component(i: int) -> int | None:
            plain = column.names if column.size < 2 else ()
            numbered = [
                form.format(name, i) for name in column.names for form in ("{}_{}", "{}[{}]", "{}.{}")
            ]
            own = [spelt for x in column.parts[i : i + 1] for spelt in (f"{column.names[0]}_{x}", x)]
            return self.find([*own, *plain, *(numbered if column.size else ())], avoid)

        def chosen(label: str) -> int:
            if (place := self.find([given[label]])) is None:
                raise InputError(f"--column {label}: there is no column {brief(given[label])}. {self}")
            return place

        first = int(
            column.size > 0
            and not column.parts
            and component(0) is None
            and component(column.size) is not None
        )
        return [
            chosen(label) if label in given else component(first + i) for i, label in enumerate(column.labels)
        ]
