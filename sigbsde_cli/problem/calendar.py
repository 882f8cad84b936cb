"""Dates as years from `today`, counted Actual/365, and the times of a schedule."""

import re
from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from dateutil.relativedelta import relativedelta

from ..arrays import Array
from ..errors import InputError, brief, within
from ..formula.parse import constant
from ..sheets.dates import MONTH_NAME, YEAR, day_comes_first, is_timestamp, moment

MAX_TIMES = 25_000

_FARTHEST = 1000  # years
_YEAR = r"(?:19|20|21)\d\d"
_CLOCK = r"(?:[T ]\d\d?:\d\d(?::\d\d)?)?"
_DAY = r"\d\d?(?:st|nd|rd|th|\.)?"
_NAMED = rf"{_DAY}[- ]?{MONTH_NAME}\.?[- ,]*{_YEAR}|{MONTH_NAME}\.? {_DAY}[, ]+{_YEAR}"
_SURE = rf"{_YEAR}-\d\d-\d\d|{_YEAR}\.\d\d?\.\d\d?|\d\d?/\d\d?/{_YEAR}|\d\d?\. ?\d\d?\. ?{_YEAR}|{_NAMED}"
_LIKELY = rf"{_YEAR}[-/]\d\d?[-/]\d\d?|\d\d?-\d\d?-{_YEAR}"  # without `today` these are arithmetic
_SHORT = re.compile(rf"\d\d?([-/.])\d\d?\1\d\d|\d\d?[- ]{MONTH_NAME}[- ]\d\d")  # only as a whole value
_PERIOD = re.compile(r"(\d{0,5}) *([a-z ]+?)s?")
_UNITS = {
    **dict.fromkeys(("d", "day", "daily"), ("days", 1)),
    **dict.fromkeys(("weekday", "businessday", "workingday", "bd"), ("weekdays", 1)),
    **dict.fromkeys(("w", "week", "weekly"), ("days", 7)),
    **dict.fromkeys(("m", "mo", "month", "monthly"), ("months", 1)),
    **dict.fromkeys(("q", "quarter", "quarterly"), ("months", 3)),
    **dict.fromkeys(("semiannual", "semiannually", "halfyearly", "semi"), ("months", 6)),
    **dict.fromkeys(("y", "yr", "year", "yearly", "annual", "annually"), ("months", 12)),
}


def _dates(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"""['"]?(?<![\w.])((?:{pattern}){_CLOCK})(?![\w.])['"]?""")


_WITH_TODAY = _dates(f"{_SURE}|{_LIKELY}")
_WITHOUT = _dates(_SURE)


def _texts(value: Any, key: str) -> Iterator[tuple[str, str]]:
    if isinstance(value, str):
        yield key, value
    elif isinstance(value, dict | list):
        for name, part in value.items() if isinstance(value, dict) else enumerate(value):
            if name not in (
                "description",
                "source",
                "name",
                "names",
                "table",
                "tables",
                "scenarios",
                "curves",
            ):
                yield from _texts(part, f"{key}.{name}" if key else str(name))


class Calendar:
    """Any date of the file with a field over 12 settles the order of day and month for all of them."""

    def __init__(
        self, document: Mapping[str, Any], first_day: datetime | None = None, is_current: bool = True
    ) -> None:
        """Unless it `is_current`, it reads as stored jobs of formats 2 and 3 were read."""
        self.is_current = is_current
        found = [
            (key, date)
            for key, text in _texts(document, "")
            for date in (_WITH_TODAY.findall(text) or ([text] if _SHORT.fullmatch(text) else []))
        ]
        self.day_first = day_comes_first(found) if "today" in document else None
        with within("today"):
            self.today = moment(str(document["today"]), self.day_first) if "today" in document else first_day

    def years(self, when: datetime) -> float:
        if self.today is None:
            raise InputError("a date needs `today`, the date of t = 0. Add it, or give the time in years.")
        return (when - self.today) / YEAR

    def day(self, t: float) -> datetime | None:
        """The date of a time that is a whole number of days from today."""
        if self.today is None or abs(t * 365 - round(t * 365)) > 1e-6 or abs(t) > _FARTHEST:
            return None
        return self.today + timedelta(days=round(t * 365))

    def date(self, value: Any) -> datetime | None:
        """If the whole value is one."""
        text = str(value).strip()
        is_short = self.today and (_SHORT.fullmatch(text) or (len(text) == 8 and is_timestamp(text)))
        match = (_WITH_TODAY if self.today else _WITHOUT).fullmatch(text)
        return moment(match[1] if match else text, self.day_first) if match or is_short else None

    def respell(self, text: str) -> str:
        if self.today and _SHORT.fullmatch(text):
            return repr(self.years(moment(text, self.day_first)))
        pattern = _WITH_TODAY if self.today else _WITHOUT
        return pattern.sub(lambda match: f"({self.years(moment(match[1], self.day_first))!r})", text)

    def after(self, period: str, counts: Array) -> Array:
        """The times that lie so many periods from today. Months are the calendar's, as in a schedule."""
        if not (found := period_of(period)):
            try:
                return counts * constant(period)
            except InputError:
                raise InputError(
                    f"expected years, or a period such as `1 month`; got {brief(period)}."
                ) from None
        unit, length = found
        years = counts * length / {"days": 365, "months": 12, "weekdays": 261}[unit]
        if unit == "weekdays" and not self.today:
            raise InputError("weekdays need `today`. Or give a share of a year, such as 1/252.")
        if not self.today or unit == "days" or not length or (counts % 1).any() or counts.min() < 0:
            return years
        every = self.periodic(0, years.max() * 1.01 + 0.1, unit, length)
        return np.union1d([0], every)[counts.astype(int)]

    def periodic(self, first: float, last: float, unit: str, length: int, month_end: bool = False) -> Array:
        """From a whole day, months are the calendar's, and the 31st stands for the end of a shorter one."""
        is_day = abs(first * 365 - round(first * 365)) < 1e-6
        if unit != "weekdays" and not (unit == "months" and self.today and is_day):
            return even(first, last, length / (12 if unit == "months" else 365))
        if not self.today:
            raise InputError("every: weekdays need `today`.")
        even(first, last, length / (12 if unit == "months" else 261))  # refuses too many at once
        try:
            start = self.today + timedelta(days=round(first * 365))
            if unit == "months":
                counts = range(0, int((last - first) * 12.1) + 2, length)
                days = [
                    start + relativedelta(months=count, day=31 if month_end else None) for count in counts
                ]
            else:
                every = (start + timedelta(days=count) for count in range(int((last - first) * 365) + 2))
                days = [day for day in every if day.weekday() < 5][::length]
        except (OverflowError, ValueError):
            raise InputError("the schedule runs beyond the calendar.") from None
        times = np.array(list(map(self.years, days)))
        if not (times <= last + 1e-9).any():
            raise InputError("the schedule holds no weekday.")
        return times[times <= last + 1e-9]


def period_of(text: str) -> tuple[str, int] | None:
    """Of `10 days`, `3M` or `Semi-annual`: `days`, `weekdays` or `months`, and how many."""
    match = _PERIOD.fullmatch(re.sub(r"(?<=\w)[- _]+(?=[a-z])", "", text.strip().lower()))
    if not match or match[2] not in _UNITS:
        return None
    unit, length = _UNITS[match[2]]
    return unit, length * int(match[1] or 1)


def is_period(text: str) -> bool:
    """With a count, so that it is no name."""
    return text.strip()[:1].isdigit() and period_of(text) is not None


def require_few(count: float) -> int:
    if count > MAX_TIMES:
        raise InputError(f"{count:,.0f} times are over the limit of {MAX_TIMES:,}.")
    return int(count)


def even(first: float, last: float, period: float) -> Array:
    if not period > 0:
        raise InputError("the period must be positive.")
    return np.minimum(first + period * np.arange(require_few((last - first) / period + 1 + 1e-9)), last)
