"""The page's part on the best controls, and the figure of bands that it shares with the hedge."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

from .chart import Chart, legend, number_ticks, padded
from .text import Wording, section

_LOOKS = (("early", "var(--blue)"), ("late", "var(--red)"))


def bands_figure(bands: Sequence[Mapping[str, Any]], caption: str, words: Wording) -> str:
    chart = Chart(
        padded(*(x["x"] for x in bands)), padded(*(x[key] for x in bands for key in ("low", "high")))
    )
    keys = []
    for band, (style, colour) in zip(bands, _LOOKS, strict=False):
        chart.band(f"band {style}", band["x"], band["low"], band["high"])
        if band["t"] is not None:
            keys.append((colour, f"{'On' if words.today else 'After'} {words.time(band['t'])}"))
    drawn = chart.html(caption, number_ticks(*chart.across), bands[0]["axis"])
    return f"<figure><figcaption>{escape(caption)}</figcaption>{drawn}</figure>{legend(keys)}"


def best_controls(bands: Sequence[Mapping[str, Any]], words: Wording) -> str:
    about = (
        "The figure above is what these controls achieve. Each is drawn against what it follows most "
        "closely, and its band holds four paths in five."
    )
    names = dict.fromkeys(x["control"] for x in bands)
    figures = (bands_figure([x for x in bands if x["control"] == name], name, words) for name in names)
    return section("The policy", about, *figures)
