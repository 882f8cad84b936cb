"""Spans of time and months as markets write them: `3M`, `1 Yr`, `ON`, `JAN 27`, `202704`."""

import re
from datetime import UTC, datetime
from typing import NamedTuple

from .dates import MONTH_NAME

_TENOR = re.compile(
    r"(\d{1,4}(?:[.,]\d{1,4})?) ?-?(d|days?|w|wks?|weeks?|m|mos?|mths?|months?|y|yrs?|years?)\.?", re.I
)
_SHORTEST = {"on": 1, "o/n": 1, "overnight": 1, "tn": 2, "t/n": 2, "sw": 7}  # days
_NAMED_MONTH = re.compile(rf"({MONTH_NAME})\.?[-/ ']*((?:19|20|21)?\d\d)")
_NUMBERED_MONTH = re.compile(r"((?:19|20|21)\d\d)[-/M]?(0[1-9]|1[0-2])")
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]


class Tenor(NamedTuple):
    """One of the two is 0."""

    months: float
    days: float

    @property
    def years(self) -> float:
        return self.months / 12 + self.days / 365


def tenor(text: str) -> Tenor | None:
    if text.lower() in _SHORTEST:
        return Tenor(0, _SHORTEST[text.lower()])
    if not (match := _TENOR.fullmatch(text)):
        return None
    count = float(match[1].replace(",", "."))
    unit = match[2][0].lower()
    return Tenor(count * {"m": 1, "y": 12}.get(unit, 0), count * {"d": 1, "w": 7}.get(unit, 0))


def month(text: str) -> datetime | None:
    """Its first day."""
    if match := _NUMBERED_MONTH.fullmatch(text):
        return datetime(int(match[1]), int(match[2]), 1, tzinfo=UTC)
    if match := _NAMED_MONTH.fullmatch(text):
        year = int(match[2]) + (2000 if len(match[2]) == 2 else 0)
        return datetime(year, _MONTHS.index(match[1][:3].lower()) + 1, 1, tzinfo=UTC)
    return None
