"""The page's part on what is best done, and when."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

import numpy as np

from ...analytics.decisions import WORST
from .chart import Chart, legend, time_ticks
from .text import Wording, section

_IDLE = "#d5dade"
_COLOURS = ("#d55e00", "#e69f00", "#0072b2", "#009e73", "#cc79a7", "#56b4e9")
_MOST_CHOICES = 4
_MOST_KEYS = 9


def _colours(idle: Sequence[bool]) -> list[str]:
    """Many options get a ramp from red through yellow to blue."""
    count = len(idle) - sum(idle)
    ramp = (
        f"hsl({np.interp(i, [0, count / 2, count - 1], [10, 60, 220]):.0f},70%,48%)" for i in range(count)
    )
    colours = iter(_COLOURS if count <= len(_COLOURS) else ramp)
    return [_IDLE if is_idle else next(colours) for is_idle in idle]


def _map(choice: Mapping[str, Any], found: Mapping[str, Any], horizon: float, words: Wording) -> str:
    t = np.array(choice["t"])
    edges = found["edges"]
    cells = np.array(found["cells"])
    halves = np.pad(np.diff(t) if len(t) > 1 else [horizon], 1, "edge").clip(0, horizon / 12) * 0.52
    left = t - halves[: len(t)]
    right = t + halves[1 : len(t) + 1]
    chart = Chart((min(left[0], 0), max(right[-1], horizon)), (edges[0], edges[-1]))
    for option, colour in enumerate(_colours(choice["idle"])):
        if len(places := np.argwhere(cells == option)):
            chart.boxes("cell", [(left[i], right[i], edges[j], edges[j + 1]) for i, j in places], colour)
    drawn = chart.html("The option that is taken most", time_ticks(horizon, words.today), words.time_axis)
    return f"<figure><figcaption>By {escape(found['axis'])}</figcaption>{drawn}</figure>"


def _maps(choices: Sequence[Mapping[str, Any]], horizon: float, words: Wording) -> list[str]:
    parts = []
    for choice in choices[:_MOST_CHOICES]:
        keys = list(zip(_colours(choice["idle"]), choice["options"], strict=True))
        shown = np.unique(np.linspace(0, len(keys) - 1, _MOST_KEYS).round().astype(int))
        parts += [_map(choice, found, horizon, words) for found in choice["maps"]]
        parts.append(legend(keys[i] for i in shown))
    return parts


def decisions(found: Sequence[Mapping[str, Any]], horizon: float, words: Wording) -> str:
    topics = {
        False: (
            "What is best done, and when",
            "The option that is taken most, when all choose at their best.",
        ),
        True: (
            "Where each param is at its worst",
            "The value within its bounds that makes the risk largest.",
        ),
    }
    sections = []
    for is_worst, (title, about) in topics.items():
        if parts := _maps([x for x in found if x["title"].startswith(WORST) == is_worst], horizon, words):
            sections.append(section(title, f"{about} No path goes where it is white.", *parts))
    return "".join(sections)
