"""The figures of one job's folder. They need nothing of the solvers, so that a helper can draw them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..store import storage
from . import plots
from .style import drawing, panels, title


def draw_study(
    folder: Path, summary: Mapping[str, Any], good: list[dict[str, Any]], dates: plots.Dates
) -> None:
    if good and (folder / "paths.npz").exists():
        with drawing(folder / "paths.png") as figure:
            plots.paths(figure, storage.read_arrays(folder / "paths.npz"), summary, dates)
    if good and summary["runs"] > 1:
        key, name = ("y0", "Y₀") if summary["erl2_mean"] is None else ("erl2", "ERL²")
        with drawing(folder / "histogram.png") as figure:
            axes = panels(figure, 1, 1)[0, 0]
            plots.histogram(axes, [r[key] for r in good if r[key] is not None], name, summary["diverged"])
            axes.set_title(title(summary))
    if (folder / "curves.npz").exists():
        with drawing(folder / "loss.png") as figure:
            plots.training(figure, storage.read_arrays(folder / "curves.npz"))
