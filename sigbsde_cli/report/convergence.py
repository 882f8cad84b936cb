"""The error against M, N or D, on logarithmic axes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..arrays import Array
from ..study.sweep import Entry
from .style import MARKERS, REFERENCE, label, panels, plain_log
from .tables import Table

SIZES = {"solver.M": "paths M", "solver.N": "time steps N", "solver.D": "depth D"}


def draw(figure: Figure, entries: Sequence[Entry], keys: Sequence[str]) -> Table:
    """A panel for each size that was swept, a line for each choice of the other keys. Returns the points."""
    sizes = [key for key in SIZES if key in keys] or ["solver.M"]
    points = []
    for axes, size in zip(panels(figure, 1, len(sizes))[0], sizes, strict=True):
        rows = [row for entry in entries if (row := _point(entry, size, keys))]
        if rows:
            points += _panel(axes, pd.DataFrame(rows), size)
        axes.set_xlabel(SIZES[size])
    return Table(("series", "key", "size", "measure", "value", "standard_deviation", "slope"), points)


def _point(entry: Entry, size: str, keys: Sequence[str]) -> dict[str, Any] | None:
    summary = entry.summary
    x = entry.values.get(size) or summary.get("settings", {}).get(size.removeprefix("solver."))
    if (summary.get("y0") is None and not summary.get("diverged")) or x is None:
        return None
    others = {key: entry.values.get(key) for key in keys if key != size} or {"problem": summary["problem"]}
    figures = {key: summary.get(key) for key in ("erl2_mean", "erl2_std", "y0", "y0_std", "reference_y0")}
    return {
        "series": label(others),
        "x": x,
        **{key: np.nan if v is None else v for key, v in figures.items()},
    }


def _panel(axes: Axes, points: pd.DataFrame, size: str) -> list[list[Any]]:
    """ERL² if there is a reference solution; else the distance of Y0 from the best value known."""
    scored = bool(points.erl2_mean[points.y0.notna()].notna().all())
    measure = "ERL²" if scored else "|Y₀ − reference, or finest Y₀|"
    out = []
    anchor = None
    for i, (name, series) in enumerate(points.sort_values("x", kind="stable").groupby("series", sort=False)):
        lost = series.x[series.y0.isna()].to_numpy(float)
        if len(lost):  # off the scale, so along its upper edge
            top: dict[str, Any] = {
                "transform": axes.get_xaxis_transform(),
                "label": f"{name}: every run diverged",
            }
            axes.plot(lost, np.full(len(lost), 0.97 - 0.02 * i), "x--", color=f"C{i}", **top)
            out += [[name, size, int(x), measure, None, None, None] for x in lost]
        if (series := series.dropna(subset="y0")).empty:
            continue
        best = series.reference_y0.fillna(series.y0.iloc[-1])
        series = series.assign(
            error=series.erl2_mean if scored else (series.y0 - best).abs(),
            bar=series.erl2_std if scored else series.y0_std,
        ).query("error > 0")
        x, error, bar = (series[column].to_numpy(float) for column in ("x", "error", "bar"))
        slope = _line(axes, i, name, x, error, bar)
        anchor = anchor or (len(x) and (x[-1], error[-1]))
        out += [[name, size, int(a), measure, b, c, slope] for a, b, c in zip(x, error, bar, strict=True)]
    if anchor:
        _frame(axes, points, size, anchor, measure, scored)
    return out


def _line(axes: Axes, i: int, name: str, x: Array, error: Array, bar: Array) -> float | None:
    """Draws one series, and gives its slope."""
    first = len(x) // 2 if len(x) >= 6 else 0  # the rate holds for large sizes
    slope = float(np.polyfit(np.log(x[first:]), np.log(error[first:]), 1)[0]) if len(set(x)) > 2 else None
    note = "" if slope is None else f": slope {slope:.2f}" + (f" from {x[first]:g} on" if first else "")
    bars = [np.minimum(np.nan_to_num(bar), 0.9 * error), np.nan_to_num(bar)]
    marks: dict[str, Any] = {
        "marker": MARKERS[i % len(MARKERS)],
        "markersize": 4,
        "capsize": 2,
        "color": f"C{i}",
    }
    axes.errorbar(x, error, bars, label=name + note, **marks)
    return slope


def _frame(axes: Axes, points: pd.DataFrame, size: str, anchor: Any, measure: str, scored: bool) -> None:
    ticks = np.unique(points.x)
    if size == "solver.M" and len(ticks) > 1:
        axes.plot(ticks, 0.7 * anchor[1] * np.sqrt(anchor[0] / ticks), **REFERENCE, label="1/√M")
    bars_shown = points.erl2_std.notna().any() or points.y0_std.notna().any()
    axes.set(
        xscale="log",
        yscale="log",
        ylabel=measure + (", mean ± standard deviation" if bars_shown and scored else ""),
    )
    if points.y0.isna().any():
        low, high = axes.get_ylim()
        axes.set_ylim(low, high * (high / low) ** 0.12)
    ticks = ticks[:: -(-len(ticks) // 10)]
    axes.set_xticks(ticks, [str(tick) for tick in ticks])
    axes.set_xticks([], minor=True)
    plain_log(axes.yaxis)
    if points.series.nunique() > 2:
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2))
        axes.figure.set_figheight(max(axes.figure.get_figheight(), 3.8 + 0.19 * points.series.nunique()))  # type: ignore[union-attr]
    else:
        axes.legend()
