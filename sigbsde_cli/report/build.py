"""Every table and figure of a folder, from what is stored in it."""

import logging
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..store import storage
from ..study.sweep import Entry, Sweep
from .page import Section, page
from .style import drawing
from .tables import Table

log = logging.getLogger(__name__)

_BRIEF = ("runs", "diverged", "y0", "y0_error", "erl2_mean", "erl2_std", "seconds_per_run")
_FURTHER = ("z0", "y0_sampling_error", "l2_mean", "erl2_z_mean", "hedging_error", "reference", "seconds")
_LATER = ("trust", "erl2_estimate")  # only where some job has them, so that a stored table stays as it was


def report_sweep(sweep: Sweep) -> Table:
    """Returns the table to print."""
    from . import convergence

    keys = list(dict.fromkeys(["problem", "solver", *sweep.keys]))
    figures = [key for key in (*_BRIEF, *_FURTHER) if key not in keys]
    later = [key for key in _LATER if any(entry.summary.get("trust") for entry in sweep.entries)]
    rows = [[*_row(entry, keys, figures), *map(entry.summary.get, later)] for entry in sweep.entries]
    whole = Table(["job", *keys, "status", *figures, "message", *later], rows)
    brief = whole.only(list(dict.fromkeys(["job", *keys, "status", *_BRIEF, *later[:1]])))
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

    entries = [sweep.entries[i] for i in preset["jobs"]]
    stem = sweep.folder / Path(preset["name"]).name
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
