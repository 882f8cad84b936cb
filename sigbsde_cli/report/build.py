"""Every table and figure of a folder, from what is stored in it."""

import logging
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from ..errors import InputError
from ..machine import cores
from ..store import storage
from ..store.folders import SIZES, figure_name
from ..study.pool import worker_pool
from ..study.sweep import Entry, Sweep
from . import sweep_figures
from .measured import Measured, measured
from .page import Section, page
from .style import drawing
from .tables import Table
from .typeset import results_table

log = logging.getLogger(__name__)

_BRIEF = ("runs", "diverged", "y0", "y0_error", "erl2_mean", "erl2_std", "seconds_per_run")
_FURTHER = ("z0", "y0_sampling_error", "l2_mean", "erl2_z_mean", "hedging_error", "reference", "seconds")
_LATER = ("trust", "erl2_estimate")  # only where some job has them, so that a stored table stays as it was


def report_sweep(sweep: Sweep) -> Table:
    """Returns the table to print."""
    keys = list(dict.fromkeys(["problem", "solver", *sweep.keys]))
    figures = [key for key in (*_BRIEF, *_FURTHER) if key not in keys]
    later = [key for key in _LATER if any(entry.summary.get("trust") for entry in sweep.entries)]
    if any(entry.summary.get("scored") for entry in sweep.entries):
        later.append("scored")
    rows = [[*_row(entry, keys, figures), *map(entry.summary.get, later)] for entry in sweep.entries]
    whole = Table(["job", *keys, "status", *figures, "message", *later], rows)
    in_words = [key for key in later if key != "erl2_estimate"]
    brief = whole.only(list(dict.fromkeys(["job", *keys, "status", *_BRIEF, *in_words])))
    storage.write_text(sweep.folder / "results.csv", whole.csv())
    storage.write_text(sweep.folder / "results.md", brief.markdown())
    jobs, error = measured(sweep.entries)
    remarks = _how_to_repeat(sweep)
    storage.write_text(sweep.folder / "results.tex", results_table(jobs, keys, error, remarks))
    storage.write_text(sweep.folder / "repeat.txt", "\n".join(remarks) + "\n")
    if not sweep.figures:
        _draw_all(sweep, jobs, error)
        return brief
    sections = [Section(s["name"], s["caption"], s["command"], _content(sweep, s)) for s in sweep.figures]
    storage.write_text(sweep.folder / "index.html", page(sections))
    return next((section.content for section in sections if isinstance(section.content, Table)), brief)


def _how_to_repeat(sweep: Sweep) -> list[str]:
    summaries = [entry.summary for entry in sweep.entries if entry.summary]
    seeds = dict.fromkeys(str(summary["seed"]) for summary in summaries)
    versions = dict.fromkeys(pair for summary in summaries for pair in summary.get("versions", {}).items())
    command = [f"Command: {sweep.command}"] if sweep.command else []
    return [
        *command,
        f"Seed: {', '.join(seeds)}. Each job's runs.csv has the seed of each run.",
        f"Versions: {', '.join(map(' '.join, versions))}.",
    ]


def _is_numeric(jobs: list[Measured], key: str) -> bool:
    values = [job.values[key] for job in jobs if job.values.get(key) is not None]
    return all(type(value) in (int, float) for value in values) and len(set(values)) > 1


def _draw(paths: list[Path], draw: Callable[..., None], *arguments: Any) -> None:
    with drawing(*paths, figure=Figure()) as figure:
        draw(figure, *arguments)


def _draw_each(tasks: list[tuple[Any, ...]]) -> None:
    """Each task holds the arguments of `_draw`."""
    if len(tasks) > 1 and cores() > 1 and sys.platform == "linux":  # elsewhere a worker starts slowly
        with worker_pool(min(cores(), len(tasks))) as pool:
            for drawn in [pool.submit(_draw, *task) for task in tasks]:
                drawn.result()
    else:
        for task in tasks:
            _draw(*task)


def _draw_all(sweep: Sweep, jobs: list[Measured], error: str) -> None:
    def both(name: str) -> list[Path]:
        return [sweep.folder / f"{name}.png", sweep.folder / f"{name}.pdf"]

    numeric = [key for key in sweep.keys if _is_numeric(jobs, key)]
    tasks: list[tuple[Any, ...]] = []
    for key in numeric:
        tasks.append((both(figure_name(key)), sweep_figures.against, jobs, sweep.keys, key, error))
    if any(job.error.any() for job in jobs):
        tasks.append((both("error_vs_time"), sweep_figures.against_time, jobs, sweep.keys, error))
    _draw_each(tasks)
    if sizes := [key for key in SIZES if key in numeric]:
        with storage.atomic(sweep.folder / "convergence.png") as file:
            file.write(both(figure_name(sizes[0]))[0].read_bytes())
    if (rates := sweep_figures.rates(jobs, sweep.keys, error)).rows:
        storage.write_text(sweep.folder / "rates.csv", rates.csv())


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
