"""Dates as people and data providers write them. A day and a month that could be swapped are refused."""

import contextlib
import re
import warnings
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta

from ..errors import InputError, brief, within
from .cells import Cells

YEAR = timedelta(days=365)
DAYS_TO_1904 = 1462
MONTH_NAME = (
    r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(?i:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?"
)
_NUMERIC = re.compile(r"(\d{1,2})([-/.]) ?(\d{1,2})\2 ?(\d{4}|\d{2})\b\.?(.*)")
_LIKE_A_DATE = re.compile(
    rf"\d{{1,4}}([-/.]) ?\d\d?\1 ?\d{{1,4}}|.*(?<![^\W\d]){MONTH_NAME}(?![^\W\d]).*\d\d"
)
_COMPACT = re.compile(r"(19|20|21)\d\d(0[1-9]|1[0-2])[0-3]\d(\d{4}|\d{6})?")
_SPREADSHEET_DAYS = re.compile(r"[2-7]\d{4}([.,]\d+)?")
_UNIX = re.compile(r"(\d{9,10})(\d{3}){0,3}(\.\d*)?")  # seconds, or a thousandth of them up to three times
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def looks_like_date(text: str) -> bool:
    return bool(_LIKE_A_DATE.match(text))


def is_timestamp(text: str) -> bool:
    """A number that can only be meant as a date."""
    return bool(_COMPACT.fullmatch(text) or _UNIX.fullmatch(text))


def is_serial(text: str) -> bool:
    """A number that may be a spreadsheet's count of days."""
    return bool(_SPREADSHEET_DAYS.fullmatch(text))


def could_be_swapped(text: str) -> bool:
    """Dots are not in doubt: only countries that put the day first write them."""
    match = _NUMERIC.fullmatch(text)
    return bool(match and match[2] != "." and int(match[1]) != int(match[3]) and not _proof(text))


def _proof(text: str) -> set[bool]:
    match = _NUMERIC.fullmatch(text)
    return {int(match[1]) > 12} if match and max(int(match[1]), int(match[3])) > 12 else set()


def day_comes_first(cells: Iterable[tuple[str, str]]) -> bool | None:
    """What a field over 12 proves, given each text's place."""
    proofs: dict[bool, str] = {}
    for place, text in cells:
        for proof in _proof(text):
            proofs.setdefault(proof, f"{place}: '{text}'")
    if len(proofs) > 1:
        raise InputError(
            f"{proofs[True]} has the day first, but {proofs[False]} has the month first. Use one order."
        )
    return next(iter(proofs), None)


def moment(text: str, day_first: bool | None, advice: str = "") -> datetime:
    """In UTC, unless the text has an offset."""
    if day_first is None:
        if could_be_swapped(text):
            raise InputError(
                f"'{text}' is ambiguous: nothing tells the day from the month. "
                f"Write dates as YYYY-MM-DD{advice}."
            )
        day_first = False not in _proof(text)
    try:
        found = _parsed(text, day_first)
    except (ValueError, ArithmeticError):
        raise InputError(f"expected a date that exists, such as 2025-03-31; got {brief(text)}.") from None
    return found if found.tzinfo else found.replace(tzinfo=UTC)


def _parsed(text: str, day_first: bool) -> datetime:
    if _SPREADSHEET_DAYS.fullmatch(text):
        seconds = round(86400 * float(text.replace(",", ".")))
        return datetime(1899, 12, 30, tzinfo=UTC) + timedelta(seconds=seconds)
    if not _COMPACT.fullmatch(text) and (match := _UNIX.fullmatch(text)):
        return _EPOCH + timedelta(seconds=float(text) / 10 ** (len(text.partition(".")[0]) - len(match[1])))
    if match := _NUMERIC.fullmatch(text):
        day, month = (match[1], match[3]) if day_first else (match[3], match[1])
        year = int(match[4]) + (0 if len(match[4]) == 4 else 1900 if int(match[4]) > 68 else 2000)
        text = f"{datetime(year, int(month), int(day)):%Y-%m-%d} {match[5].lstrip(',')}".strip()
    if re.match(r"\d{4}-\d\d-\d\d", text):
        with contextlib.suppress(ValueError):
            return datetime.fromisoformat(text)

    from dateutil import parser

    with warnings.catch_warnings(action="ignore"):
        found, again = (parser.parse(text, default=datetime(2000 + 4 * n, 1 + 2 * n, 1 + n)) for n in (0, 1))
    year_first = re.match(r"\d{4}[-/.](\d\d?)", text)
    if found != again or (year_first and int(year_first[1]) != found.month):
        raise ValueError("the parser filled in or moved a field")
    return found


def moments(column: Cells, day_first: bool | None, advice: str = "") -> list[datetime]:
    """Daily data counts in whole days, whatever its closing hour and summer time."""
    if day_first is None:
        day_first = day_comes_first(column)
    found = []
    for place, text in column:
        with within(place):
            found.append(moment(text, day_first, advice))
        if column.counts_from_1904 and is_serial(text):
            found[-1] += timedelta(days=DAYS_TO_1904)
    for clock in (found, [each.astimezone(UTC) for each in found]):
        days = [datetime(each.year, each.month, each.day, tzinfo=UTC) for each in clock]
        hours = [each.hour + each.minute / 60 for each in clock]
        if len(set(days)) == len(set(found)) and max(hours) - min(hours) in (0, 1):
            return days
    # Midnight in a zone with summer time falls on either side of midnight in UTC.
    if all(each.minute == 0 and each.hour in (23, 0) for each in clock):
        return [day + timedelta(days=each.hour == 23) for day, each in zip(days, clock, strict=True)]
    return found


def spelt(when: datetime) -> str:
    """ISO, with the time only if there is one."""
    when = (when.astimezone(UTC) + timedelta(seconds=0.5)).replace(microsecond=0, tzinfo=None)
    return when.isoformat(" ").removesuffix(" 00:00:00")
