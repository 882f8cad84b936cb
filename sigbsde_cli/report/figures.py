"""The figures of one job's folder. They need nothing of the solvers, so that a helper can draw them."""

import io
from collections.abc import Hashable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from ..arrays import Array
from ..store import storage
from . import plots
from .shown import shown
from .style import drawing, panels, title

_last: dict[Hashable, bytes] = {}


@cache
def _canvas() -> FigureCanvasAgg:
    """One for all jobs of a process, so that what it knows of the sizes of texts serves again."""
    return FigureCanvasAgg(Figure(dpi=120))


def _png(canvas: FigureCanvasAgg) -> bytes:
    """With a palette, which is written three times sooner and is a third of the size."""
    canvas.draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    png = io.BytesIO()
    image.quantize(method=Image.Quantize.FASTOCTREE).save(png, "png", compress_level=1)
    return png.getvalue()


def draw_paths(
    file: Path | None, kept: Mapping[str, Array], caption: Mapping[str, Any], dates: plots.Dates
) -> None:
    """Without a file, the figure is only kept, for a next call that may ask for the same."""
    key = (*(x.tobytes() for x in (*kept.values(), dates[0])), dates[1], *caption.values())
    if key not in _last:
        with drawing(figure=_canvas().figure) as figure:
            plots.paths(figure, kept, caption, dates)
            png = _png(_canvas())
        _last.clear()
        _last[key] = png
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
