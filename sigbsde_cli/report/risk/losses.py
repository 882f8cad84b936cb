"""The page's part on losses: by the horizons of `capital`, or else over the whole life."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .chart import Chart, number_ticks
from .text import Columns, Wording, bare, cards, folded, percent, rounded, row, section

_DAYS_TOLD = 40  # up to here, it matters whether days were the calendar's or business days
_NAMES = ("var", "es", "mean")


def _figures(figures: Mapping[str, Any], histogram: Mapping[str, Any] | None, words: Wording) -> str:
    """Of one row of capital.csv."""
    level = percent(figures["level"])
    odds = 1 / (1 - figures["level"])
    rarely = f"1 case in {odds:,.0f}" if abs(odds - round(odds)) < 1e-6 else f"{percent(1 / odds)} of cases"
    at_risk, shortfall, mean = (words.amount(figures[name], figures[f"{name}_error"]) for name in _NAMES)
    text = cards(
        [
            (f"Value at risk, {level}", at_risk, f"The loss is larger than this in {rarely}."),
            (f"Expected shortfall, {level}", shortfall, "The mean loss in those worst cases."),
            ("Expected loss", mean, "The mean over all cases. Below 0 it is a gain."),
        ]
    )
    return text + (_distribution(figures, histogram, words) if histogram else "")


def _distribution(figures: Mapping[str, Any], histogram: Mapping[str, Any], words: Wording) -> str:
    edges = np.array(histogram["edges"])
    heights = np.sqrt(histogram["chances"])
    marks = [figures["var"], figures["es"]]
    chart = Chart((min(edges[0], *marks), max(edges[-1], *marks)), (0, 1.25 * heights.max() or 1))
    bars = np.column_stack([edges[:-1], edges[1:], 0 * heights, heights])[heights > 0]
    cut = np.clip(figures["var"], bars[:, 0], bars[:, 1])
    chart.boxes("usual", [(a, c, *rest) for (a, _, *rest), c in zip(bars, cut, strict=True) if c > a])
    chart.boxes("worst", [(c, b, *rest) for (_, b, *rest), c in zip(bars, cut, strict=True) if b > c])
    is_right = figures["es"] > sum(chart.across) / 2  # where a label stands to the left of its line
    for name, label, share in (("var", "Value at risk", 0.88), ("es", "Expected shortfall", 1.0)):
        share = share if is_right else 1.88 - share
        chart.upright(name, figures[name], share, f"{label} {bare(figures[name], figures[f'{name}_error'])}")
    caption = f"Loss{words.in_currency}. Heights are the roots of the chances, so that the tail shows."
    return chart.html("The distribution of the loss", number_ticks(*chart.across), caption, has_scale=False)


def by_horizon(
    columns: Columns, histograms: Sequence[Mapping[str, Any]], is_real: bool, words: Wording
) -> str:
    rows = [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]
    about = (
        "The loss is what the position will then be marked at, plus all that was paid until then, both "
        "discounted, less the figure above."
    )
    days = 365 * rows[0]["t"]
    if days < _DAYS_TOLD and abs(days - round(days)) < 1e-6:
        about += f" The first horizon lies {round(days)} calendar day(s) ahead."
    if is_real:
        about += " Until then, the states move as in the real world."
    parts: list[str] = []
    for histogram in histograms:
        highest = [each for each in rows if each["t"] == histogram["t"]][-1]
        title = f"What it can lose {words.by(histogram['t'])}"
        parts.append(section(title, "" if parts else about, _figures(highest, histogram, words)))
    lines = [
        row(words.time(x["t"]), [percent(x["level"]), *(rounded(x[n], x[f"{n}_error"]) for n in _NAMES[:2])])
        for x in rows
    ]
    heads = ("Horizon", "Level", "Value at risk", "Expected shortfall")
    return "".join(parts) + (folded(heads, lines, "rows") if len(rows) > len(histograms) else "")


def whole_life(
    loss: Mapping[str, Any], histogram: Mapping[str, Any] | None, horizon: float, words: Wording
) -> str:
    figures = {"level": 0.99}
    for name, key in zip(_NAMES, ("var99", "es99", "expected"), strict=True):
        figures |= {name: loss[key], f"{name}_error": loss[f"{key}_error"]}
    about = (
        f"The loss is all that is paid {words.by(horizon)}, less all that is received, not discounted. "
        "For the loss by an earlier horizon, add “capital” to the problem."
    )
    return section("What it can cost over its whole life", about, _figures(figures, histogram, words))
