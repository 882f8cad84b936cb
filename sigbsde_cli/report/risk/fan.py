"""The profile of Y as a fan, in SVG that scales with the page while its labels stay text of one size."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...arrays import Array

_POINTS = 400
_TICKS = 5


def _ticks(low: float, high: float) -> Array:
    rough = (high - low) / _TICKS
    unit = 10.0 ** math.floor(math.log10(rough))
    step = unit * next(size for size in (1, 2, 5, 10) if size * unit >= rough)
    return np.arange(math.ceil(low / step), math.floor(high / step + 1e-9) + 1) * step + 0.0


def fan(profile: Mapping[str, Sequence[Any]], dates: Array) -> str:
    t = np.array(profile["t"])
    shown = np.unique(np.linspace(0, len(t) - 1, _POINTS).astype(int))
    low, high = min(*profile["q01"], *profile["mean"]), max(*profile["q99"], *profile["mean"])
    margin = 0.04 * max(high - low, 1e-3 * abs(high)) or 1.0
    low, high = low - margin, high + margin

    def x(time: Any) -> Any:
        return 100 * time / t[-1]

    def y(value: Any) -> Any:
        return 100 * (high - value) / (high - low)

    def line(name: str, order: int = 1) -> str:
        points = zip(x(t[shown]), y(np.array(profile[name])[shown]), strict=True)
        return " ".join([f"{a:.2f},{b:.2f}" for a, b in points][::order])

    levels = _ticks(low, high)
    parts = [f'<path class="grid" d="M0 {y(level):.2f}H100"/>' for level in levels]
    parts += [
        f'<polygon class="{kind}" points="{line(a)} {line(b, -1)}"/>'
        for kind, a, b in (("outer", "q01", "q99"), ("inner", "q05", "q95"))
    ]
    parts += [
        f'<path class="date" d="M{x(time):.2f} {0 if len(dates) <= 30 else 98}V100"/>'
        for time in dates[:: len(dates) // _POINTS + 1]
    ]
    parts += [f'<polyline class="{name}" points="{line(name)}"/>' for name in ("q50", "mean")]
    labels = [f'<span class="y" style="top:{y(level):.2f}%">{level:,.10g}</span>' for level in levels]
    if profile["date"][0]:
        ends = [(t[k], profile["date"][k][:10]) for k in (0, int(np.abs(t - t[-1] / 2).argmin()), -1)]
    else:
        ends = [(time, f"{time:g}") for time in _ticks(0, t[-1])]
    labels += [
        f'<span class="x" style="left:{x(time):.2f}%;transform:translateX(-{x(time):.0f}%)">{text}</span>'
        for time, text in dict(ends).items()
    ]
    about = "The mean, the median and the quantiles of the risk over time"
    svg = f'<svg viewBox="0 0 100 100" preserveAspectRatio="none" role="img" aria-label="{about}">'
    return f'<div class="fan">{svg}{"".join(parts)}</svg>{"".join(labels)}</div>'
