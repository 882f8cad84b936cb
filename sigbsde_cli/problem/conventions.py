"""Markets' holidays, rolls and day counts.

They are QuantLib's, which is imported only where a file needs it.
"""

import difflib
import itertools
import re
from collections.abc import Mapping, Sequence
from datetime import datetime
from functools import cache, reduce
from typing import Any

from ..errors import InputError, brief

MAX_CALENDARS = 10  # that one schedule joins
_YEARS = range(1901, 2199)  # that QuantLib knows

# QuantLib's class and market, for each name.
CALENDARS = {
    **dict.fromkeys(("TARGET", "TARGET2", "T2", "EUR", "EUTA"), ("TARGET",)),
    **dict.fromkeys(("US", "USD", "USNY", "New York"), ("UnitedStates", "Settlement")),
    **dict.fromkeys(("NYSE", "XNYS"), ("UnitedStates", "NYSE")),
    **dict.fromkeys(("SOFR", "USGS"), ("UnitedStates", "SOFR")),
    "Fed": ("UnitedStates", "FederalReserve"),
    **dict.fromkeys(("UK", "GBP", "GBLO", "London"), ("UnitedKingdom",)),
    **dict.fromkeys(("LSE", "XLON"), ("UnitedKingdom", "Exchange")),
    **dict.fromkeys(("Japan", "JPY", "JPTO", "Tokyo"), ("Japan",)),
    **dict.fromkeys(("Switzerland", "CHF", "CHZU", "Zurich"), ("Switzerland",)),
    **dict.fromkeys(("Canada", "CAD", "CATO", "Toronto"), ("Canada",)),
    **dict.fromkeys(("Australia", "AUD", "AUSY", "Sydney"), ("Australia",)),
    **dict.fromkeys(("Germany", "Frankfurt"), ("Germany", "Settlement")),
    "Xetra": ("Germany", "Xetra"),
    "Eurex": ("Germany", "Eurex"),
    **dict.fromkeys(("Sweden", "SEK", "Stockholm"), ("Sweden",)),
    **dict.fromkeys(("Norway", "NOK", "Oslo"), ("Norway",)),
    **dict.fromkeys(("Denmark", "DKK", "Copenhagen"), ("Denmark",)),
    **dict.fromkeys(("Hong Kong", "HKD"), ("HongKong",)),
    **dict.fromkeys(("Singapore", "SGD"), ("Singapore",)),
    **{name: (name.replace(" ", ""),) for name in ("Brazil", "China", "France", "India", "Italy", "Mexico")},
    **{name: (name.replace(" ", ""),) for name in ("New Zealand", "Poland", "South Africa", "South Korea")},
    "Weekends": ("WeekendsOnly",),
    "none": (),
}
ROLLS = {
    **dict.fromkeys(("following", "F"), "Following"),
    **dict.fromkeys(("modified_following", "MF", "mod_following"), "ModifiedFollowing"),
    **dict.fromkeys(("preceding", "P"), "Preceding"),
    **dict.fromkeys(("modified_preceding", "MP"), "ModifiedPreceding"),
    **dict.fromkeys(("none", "unadjusted"), "Unadjusted"),
}
DAY_COUNTS = {
    **dict.fromkeys(("ACT/365", "ACT/365F", "ACT/365 Fixed", "A/365", "A365F"), ("Actual365Fixed",)),
    **dict.fromkeys(("ACT/360", "A/360"), ("Actual360",)),
    **dict.fromkeys(("30/360", "30/360 Bond Basis", "Bond Basis"), ("Thirty360", "BondBasis")),
    **dict.fromkeys(("30E/360", "Eurobond Basis"), ("Thirty360", "European")),
    **dict.fromkeys(("ACT/ACT", "ACT/ACT ISDA"), ("ActualActual", "ISDA")),
}
ACTUAL_365 = DAY_COUNTS["ACT/365"]


def known(what: str, name: str, table: Mapping[str, Any]) -> Any:
    """Whatever its letter case and punctuation."""
    found = {_plain(key): value for key, value in table.items()}
    if _plain(name) not in found:
        near = difflib.get_close_matches(_plain(name), found, 3, 0.3)
        names = [key for close in near for key in table if _plain(key) == close] or list(table)[:8]
        raise InputError(f"unknown {what} {brief(name)}. The nearest are {', '.join(names)}.")
    return found[_plain(name)]


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold()).replace("actual", "act")


def calendars_of(text: str) -> tuple[tuple[str, ...], ...]:
    """Several are joined by + or a comma."""
    names = re.split(r"[+,;&]", text)
    if len(names) > MAX_CALENDARS:
        raise InputError(f"{len(names)} calendars are over the limit of {MAX_CALENDARS}.")
    return tuple(filter(None, (known("calendar", name.strip(), CALENDARS) for name in names)))


@cache
def _made(name: str, *variant: str) -> Any:
    import QuantLib

    kind = getattr(QuantLib, name)
    return kind(*(getattr(kind, word) for word in variant))


@cache
def _joined(calendars: tuple[tuple[str, ...], ...]) -> Any:
    import QuantLib

    return reduce(QuantLib.JointCalendar, [_made(*own) for own in calendars or [CALENDARS["Weekends"]]])


def _date(day: datetime) -> Any:
    import QuantLib

    if day.year not in _YEARS:
        raise InputError(
            f"calendars and day counts are known from {_YEARS[0]} to {_YEARS[-1]}; got {day.year}."
        )
    return QuantLib.Date(day.day, day.month, day.year)


def rolled(days: Sequence[datetime], calendars: tuple[tuple[str, ...], ...], roll: str) -> list[int]:
    """By how many days each moves. Without a calendar, only weekends count."""
    import QuantLib

    calendar = _joined(calendars)
    return [calendar.adjust(date, getattr(QuantLib, roll)) - date for date in map(_date, days)]


def year_fractions(days: Sequence[datetime], day_count: tuple[str, ...]) -> list[float]:
    """From each day to the next."""
    return list(itertools.starmap(_made(*day_count).yearFraction, itertools.pairwise(map(_date, days))))
