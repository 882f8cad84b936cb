"""Amounts, times, cards and tables, as the page writes them. A user's text stays text."""

import math
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from html import escape
from typing import Any

from ...problem.model import Problem
from ...sheets.dates import YEAR

FIRST = 20  # rows of a long table that show at once
WHOLE = 25  # a table of up to so many rows is not folded
Columns = Mapping[str, Sequence[Any]]


def rounded(value: float | None, error: float | None, unit: float | None = None) -> str:
    """With its error, to the digits that the error, or else `unit`, leaves."""
    if value is None or not math.isfinite(value):
        return "none"
    size = max(unit or error or 0, 1e-7 * abs(value))
    if not error or not 1e-9 < size < 1e12:
        return f"{value:,.6g}"
    digits = 1 - math.floor(math.log10(size))
    value = round(value, digits)
    error = max(round(error, digits), 10**-digits)
    digits = max(digits, 0)
    return f"{value:z,.{digits}f} <small>±&nbsp;{error:,.{digits}f}</small>".replace("-", "−")


def percent(level: float) -> str:
    return f"{100 * level:.6g}%"


def bare(value: float | None, unit: float | None) -> str:
    """To the digits that `unit` leaves, without an error."""
    return rounded(value, unit).partition(" <")[0]


class Wording:
    """In the problem's own currency and calendar."""

    def __init__(self, problem: Problem) -> None:
        self.currency = str(problem.document.get("currency", "")).strip()
        self.today: datetime | None = problem.equation.today
        self.in_currency = f", in {self.currency}" if self.currency else ""
        self.time_axis = "Date" if self.today else "Years from today"

    def amount(self, value: float | None, error: float | None) -> str:
        unit = f'<span class="unit">{escape(self.currency)}</span>&nbsp;' if self.currency else ""
        return unit + rounded(value, error)

    def time(self, t: float) -> str:
        if self.today:
            day = self.today + t * YEAR
            return f"{day.day} {day:%b %Y}"
        for name, count in (("year", t), ("month", 12 * t), ("day", 365 * t)):
            if count > 0.5 and abs(count - round(count)) < 1e-4:
                return f"{round(count):,} {name}{'s' if round(count) > 1 else ''}"
        return f"{t:.4g} years"

    def by(self, t: float) -> str:
        return f"{'by' if self.today else 'within'} {self.time(t)}"


def cards(entries: Iterable[tuple[str, str, str]]) -> str:
    """Each has a name, a figure and its plain meaning."""
    parts = (
        f'<div><dt>{escape(name)}</dt><dd>{figure}</dd><dd class="meaning">{escape(meaning)}</dd></div>'
        for name, figure, meaning in entries
    )
    return f"<dl>{''.join(parts)}</dl>"


def section(title: str, about: str, *parts: str) -> str:
    return f'<section><h2>{escape(title)}</h2><p class="soft">{escape(about)}</p>{"".join(parts)}</section>'


def table(heads: Sequence[str], rows: Sequence[str]) -> str:
    head = "".join(f"<th>{escape(name)}</th>" if name else '<th class="bar"></th>' for name in heads)
    whole = f"<table><thead><tr>{head}</tr></thead><tbody>\n{''.join(rows)}</tbody></table>"
    return f'<div class="scroll">{whole}</div>'


def row(name: str, cells: Iterable[str], bar: str = "", kind: str = "") -> str:
    numbers = "".join(f"<td>{cell}</td>" for cell in cells)
    return f'<tr class="{kind}"><td>{escape(name)}</td>{numbers}{bar}</tr>\n'


def folded(heads: Sequence[str], rows: Sequence[str], noun: str, closing: Sequence[str] = ()) -> str:
    if len(rows) <= WHOLE:
        return table(heads, [*rows, *closing])
    label = f"<summary>The other {len(rows) - FIRST:,} {noun}</summary>"
    return table(heads, [*rows[:FIRST], *closing]) + f"<details>{label}{table(heads, rows[FIRST:])}</details>"
