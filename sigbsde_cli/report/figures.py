"""The figures of one job's folder. They need nothing of the solvers, so that a helper can draw them."""

import io
from collections.abc import Hashable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from ..arrays import Array
from ..store import storage
from . import plots
from .shown import shown
from .style import QUICK_PNG, drawing, panels, title

_last: dict[Hashable, bytes] = {}


@cache
def _of_paths() -> Figure:
    return Figure()


def draw_paths(
    file: Path | None, kept: Mapping[str, Array], caption: Mapping[str, Any], dates: plots.Dates
) -> None:
    """Without a file, the figure is only kept, for a next call that may ask for the same."""
    key = (*(x.tobytes() for x in (*kept.values(), dates[0])), dates[1], *caption.values())
    if key not in _last:
        with drawing(figure=_of_paths()) as figure:
            plots.paths(figure, kept, caption, dates)
            figure.savefig(png := io.BytesIO(), format="png", **QUICK_PNG)
        _last.clear()
        _last[key] = png.getvalue()
    if file:
        with storage.atomic(file) as opened:
            opened.write(_last[key])


def draw_study(
    folder: Path, summary: Mapping[str, Any], good: list[dict[str, Any]], dates: plots.Dates
) -> None:
    if good and (kept := storage.arrays_if_whole(folder / "paths.npz")):
        draw_paths(folder / "paths.png", shown(kept), good[0], dates)
    if good and summary["runs"] > 1:
        key, name = ("y0", "Y₀") if summary["erl2_mean"] is None else ("erl2", "ERL²")
        with drawing(folder / "histogram.png") as figure:
            axes = panels(figure, 1, 1)[0, 0]
            plots.histogram(axes, [r[key] for r in good if r[key] is not None], name, summary["diverged"])
            axes.set_title(title(summary))
    if curves := storage.arrays_if_whole(folder / "curves.npz"):
        with drawing(folder / "loss.png") as figure:
            plots.training(figure, curves)
