"""The page's part on the best hedge."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

import numpy as np

from ...problem.terms import Hedge
from .chart import Chart, legend, number_ticks, padded
from .text import Wording, cards, section

_LOOKS = (("early", "var(--blue)"), ("late", "var(--red)"))


def _holdings(bands: Sequence[Mapping[str, Any]], words: Wording) -> str:
    chart = Chart(
        padded(*(x["x"] for x in bands)), padded(*(x[key] for x in bands for key in ("low", "high")))
    )
    for band, (style, _) in zip(bands, _LOOKS, strict=False):
        chart.band(f"band {style}", band["x"], band["low"], band["high"])
    drawn = chart.html("The units held by the best hedge", number_ticks(*chart.across), bands[0]["axis"])
    when = "On" if words.today else "After"
    keys = legend(
        (colour, f"{when} {words.time(band['t'])}") for band, (_, colour) in zip(bands, _LOOKS, strict=False)
    )
    return f"<figure><figcaption>Units of {escape(bands[0]['instrument'])}</figcaption>{drawn}</figure>{keys}"


def hedged(
    summary: Mapping[str, Any], hedge: Hedge, bands: Sequence[Mapping[str, Any]], words: Wording
) -> str:
    first = zip(np.ravel(summary["hedge"]).tolist()[:4], hedge.instruments, strict=False)
    held = ", ".join(
        f"{units:,.4g} of {escape(own.name)}".replace("-", "−", units < 0) for units, own in first
    )
    remark = "" if summary["unhedged_error"] is not None else " It is unreliable, and may be infinite."
    entries = [
        (
            "Price",
            words.amount(summary["price"], summary["price_error"]),
            "For this much, taking the position on is as good as not.",
        ),
        (
            "Without the hedge",
            words.amount(summary["unhedged"], summary["unhedged_error"]),
            f"The risk if nothing is traded.{remark}",
        ),
        ("First holding", held, "Units to hold from the first trade. Below 0 they are sold short."),
    ]
    about = "The figure above is the risk that is left after the best hedge."
    about += (
        " Within a band nothing is traded; outside it, the hedge trades to its nearer edge."
        if any(x["low"] != x["high"] for x in bands)
        else ""
    )
    charts = (
        _holdings(own, words)
        for name in dict.fromkeys(x["instrument"] for x in bands)
        if (own := [x for x in bands if x["instrument"] == name])
    )
    return section("The hedge", about, cards(entries), *charts)
