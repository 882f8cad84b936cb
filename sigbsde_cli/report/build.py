"""Every table and figure of a folder, from what is stored in it."""

import logging
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..store import storage
from ..study.study import Study
from ..study.sweep import Entry, Sweep
from . import plots
from .page import Section, page
from .style import drawing, panels
from .tables import Table

log = logging.getLogger(__name__)

_BRIEF = ("runs", "diverged", "y0", "y0_error", "erl2_mean", "erl2_std", "seconds_per_run")
_FURTHER = ("z0", "y0_sampling_error", "l2_mean", "erl2_z_mean", "hedging_error", "reference", "seconds")


def report_study(study: Study) -> None:
    summary, folder = study.summary(), study.folder
    if study.good and (folder / "paths.npz").exists():
        with drawing(folder / "paths.png") as figure:
            plots.paths(
                figure, storage.read_arrays(folder / "paths.npz"), summary, study.job.problem.equation
            )
    if study.good and summary["runs"] > 1:
        key, name = ("y0", "Y₀") if summary["erl2_mean"] is None else ("erl2", "ERL²")
        with drawing(folder / "histogram.png") as figure:
            axes = panels(figure, 1, 1)[0, 0]
            plots.histogram(
                axes, [r[key] for r in study.good if r[key] is not None], name, summary["diverged"]
            )
            axes.set_title(f"{summary['problem']}, solver {summary['solver']}")
    if (folder / "curves.npz").exists():
        with drawing(folder / "loss.png") as figure:
            plots.training(figure, storage.read_arrays(folder / "curves.npz"))


def report_sweep(sweep: Sweep) -> Table:
    """Returns the table to print."""
    from . import convergence

    keys = list(dict.fromkeys(["problem", "solver", *sweep.keys]))
    figures = [key for key in (*_BRIEF, *_FURTHER) if key not in keys]
    whole = Table(
        ["job", *keys, "status", *figures, "message"], [_row(e, keys, figures) for e in sweep.entries]
    )
    brief = whole.only(list(dict.fromkeys(["job", *keys, "status", *_BRIEF])))
    storage.write_text(sweep.folder / "results.csv", whole.csv())
    brief.write_typeset(sweep.folder / "results")
    if not sweep.figures:
        if convergence.SIZES.keys() & set(keys):
            with drawing(sweep.folder / "convergence.png") as figure:
                convergence.draw(figure, sweep.entries, sweep.keys)
        return brief
    sections = [Section(s["name"], s["caption"], s["command"], _content(sweep, s)) for s in sweep.figures]
    storage.write_text(sweep.folder / "index.html", page(sections))
    return next((section.content for section in sections if isinstance(section.content, Table)), brief)


def _row(entry: Entry, keys: list[str], figures: list[str]) -> list[Any]:
    summary = entry.summary | {"z0": None} if isinstance(entry.summary.get("z0"), list) else entry.summary
    message = entry.failure or " ".join(entry.summary.get("warnings") or ())
    return [
        int(entry.folder.name),
        *map(entry.values.get, keys),
        entry.status,
        *map(summary.get, figures),
        message,
    ]


def _content(sweep: Sweep, preset: dict[str, Any]) -> Path | Table | str:
    from . import paper

    entries, stem = [sweep.entries[i] for i in preset["jobs"]], sweep.folder / Path(preset["name"]).name
    png, pdf, csv = (stem.with_name(f"{stem.name}.{suffix}") for suffix in ("png", "pdf", "csv"))
    if preset["figure"] == "table":
        table = paper.beside_published(entries, preset["published"])
        table.write_typeset(stem)
        storage.write_text(csv, table.csv())
        return table
    try:
        with drawing(png, pdf) as figure:
            storage.write_text(csv, paper.KINDS[preset["figure"]](figure, entries).csv())
    except InputError as error:
        log.warning("%s was not drawn: %s", preset["name"], error)
        return f"Not drawn: {error}"
    return png
