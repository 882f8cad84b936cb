"""The page's part on the best hedge."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

import numpy as np

from ...problem.terms import Hedge
from .policy import bands_figure
from .text import Wording, cards, section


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
        bands_figure(own, f"Units of {name}", words)
        for name in dict.fromkeys(x["instrument"] for x in bands)
        if (own := [x for x in bands if x["instrument"] == name])
    )
    return section("The hedge", about, cards(entries), *charts)
