"""Charts in SVG that scales with the page, while its labels stay text of one size."""

import math
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from html import escape
from typing import Any

import numpy as np

from ...arrays import Array
from ...sheets.dates import YEAR

_TICKS = 6
Ticks = list[tuple[float, str]]


def _round_numbers(low: float, high: float) -> Array:
    rough = (high - low) / _TICKS
    unit = 10.0 ** math.floor(math.log10(rough))
    step = unit * next(size for size in (1, 2, 5, 10) if size * unit >= rough * (1 - 1e-9))
    return np.arange(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1) * step + 0.0


def number_ticks(low: float, high: float) -> Ticks:
    size = max(abs(low), abs(high))
    unit, suffix = next(
        (x for x in ((1e9, "bn"), (1e6, "m"), (1e3, "k")) if 10 * x[0] <= size < 1e13), (1, "")
    )
    return [
        (x, f"{x / unit:,.10g}{suffix if x else ''}".replace("-", "−")) for x in _round_numbers(low, high)
    ]


def time_ticks(horizon: float, today: datetime | None) -> Ticks:
    """Years from today; or with a calendar, the first days of months or years, or single days."""
    if today is None or not 3 / 365 < horizon < 2000:
        return number_ticks(0, horizon)
    if horizon < 0.3:
        every = math.ceil(horizon * 365 / _TICKS)
        days = [today + timedelta(days=count) for count in range(0, int(horizon * 365 + 1e-6) + 1, every)]
        return [((day - today) / YEAR, f"{day.day} {day:%b}") for day in days]
    every = next((n for n in (1, 2, 3, 6, 12, 24, 60, 120, 240) if 12 * horizon <= n * (_TICKS + 1)), 6000)
    first = -(-(12 * today.year + today.month - (1 if today.day == 1 else 0)) // every) * every
    months = range(first, min(first + every * (_TICKS + 2), 12 * 9999), every)
    days = [datetime(month // 12, month % 12 + 1, 1, tzinfo=today.tzinfo) for month in months]
    ticks = [((day - today) / YEAR, f"{day:%Y}" if every >= 12 else f"{day:%b %Y}") for day in days]
    return [tick for tick in ticks if 0 <= tick[0] <= horizon * (1 + 1e-9)]


def padded(*values: Iterable[float]) -> tuple[float, float]:
    """A range that holds them all."""
    every = np.concatenate([np.ravel(list(part)) for part in values])
    low = float(every.min())
    high = float(every.max())
    margin = 0.04 * max(high - low, 1e-3 * abs(high)) or 1.0
    return low - margin, high + margin


class Chart:
    """Shapes are given in the data's own units, each with the name of its style."""

    def __init__(self, across: tuple[float, float], up: tuple[float, float]) -> None:
        self.across = across
        self.up = up
        self._shapes = list[str]()
        self._labels = list[str]()

    def _x(self, x: Any) -> Any:
        return 100 * (x - self.across[0]) / (self.across[1] - self.across[0])

    def _y(self, y: Any) -> Any:
        return 100 * (self.up[1] - y) / (self.up[1] - self.up[0])

    def _points(self, x: Any, y: Any) -> str:
        pairs = zip(self._x(np.asarray(x)), self._y(np.asarray(y)), strict=True)
        return " ".join(f"{a:.2f},{b:.2f}" for a, b in pairs)

    def line(self, style: str, x: Any, y: Any) -> None:
        self._shapes.append(f'<polyline class="{style}" points="{self._points(x, y)}"/>')

    def band(self, style: str, x: Any, low: Any, high: Any) -> None:
        points = f"{self._points(x, low)} {self._points(x[::-1], high[::-1])}"
        self._shapes.append(f'<polygon class="{style}" points="{points}"/>')

    def boxes(self, style: str, corners: Iterable[Sequence[float]], colour: str = "") -> None:
        """Each is given by its left, right, bottom and top."""
        fill = f' style="fill:{colour}"' if colour else ""
        outline = "".join(
            f"M{self._x(a):.2f} {self._y(c):.2f}H{self._x(b):.2f}V{self._y(d):.2f}H{self._x(a):.2f}Z"
            for a, b, c, d in corners
        )
        self._shapes.append(f'<path class="{style}" d="{outline}"{fill}/>')

    def upright(self, style: str, x: float, share: float = 1.0, label: str = "") -> None:
        """From the bottom, over this share of the height."""
        self._shapes.append(f'<path class="{style}" d="M{self._x(x):.2f} {100 - 100 * share:.1f}V100"/>')
        if label:
            side = f"right:{100 - self._x(x):.2f}%" if self._x(x) > 50 else f"left:{self._x(x):.2f}%"
            place = f"top:{100 - 100 * share:.1f}%;{side}"
            self._labels.append(f'<span class="mark {style}" style="{place}">{escape(label)}</span>')

    def html(self, about: str, below: Ticks, caption: str, has_scale: bool = True) -> str:
        beside = number_ticks(*self.up) if has_scale else []
        grid = "".join(f'<path class="grid" d="M0 {self._y(y):.2f}H100"/>' for y, _ in beside)
        labels = [f'<span class="y" style="top:{self._y(y):.2f}%">{text}</span>' for y, text in beside]
        for i, (x, text) in enumerate(below):
            place = self._x(x)
            is_minor = i % 2 and len(below) > 4
            shift = np.interp(place, [0, 8, 92, 100], [0, 50, 50, 100])  # so that it stays on the page
            style = f"left:{place:.2f}%;transform:translateX(-{shift:.0f}%)"
            labels.append(f'<span class="x{" minor" if is_minor else ""}" style="{style}">{text}</span>')
            grid += f'<path class="tick" d="M{place:.2f} 98V100"/>'
        labels.append(f'<span class="caption">{escape(caption)}</span>')
        svg = (
            f'<svg viewBox="0 0 100 100" preserveAspectRatio="none" role="img" aria-label="{escape(about)}">'
        )
        texts = "".join(labels + self._labels)
        return f'<div class="chart">{svg}{grid}{"".join(self._shapes)}</svg>{texts}</div>'


def legend(entries: Iterable[tuple[str, str]]) -> str:
    """Of colours, each with its meaning."""
    keys = (f'<span><i style="background:{colour}"></i>{escape(text)}</span>' for colour, text in entries)
    return f'<p class="legend">{" ".join(keys)}</p>'
