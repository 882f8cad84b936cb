"""The tables, the page and the figures of one job, from what is stored in its folder."""

from collections.abc import Callable, Mapping
from typing import Any

from ..arrays import Array
from ..helper import ask
from ..problem.model import Equation
from ..store import storage
from ..study.job import Job
from ..study.profile import profile_columns
from ..study.study import Study
from ..study.summary import TABLES
from .risk.page import risk_page
from .shown import shown
from .tables import Table


def dates_of(equation: Equation) -> tuple[Array, str | None]:
    return equation.named_times, equation.date_of(0)


def _caption(job: Job, record: Mapping[str, Any]) -> dict[str, Any]:
    """Of the run whose paths are kept."""
    names = {"problem": job.problem.name, "solver": job.settings.name, "runs": job.options.runs}
    return names | {key: record[key] for key in ("y0", "erl2", "reference")}


def draw_ahead(job: Job, kept: dict[str, Array], record: Mapping[str, Any]) -> None:
    """Has the helper, if there is one, draw the paths while the solver goes on."""
    ask("report.figures:draw_paths", None, shown(kept), _caption(job, record), dates_of(job.problem.equation))


def report_study(study: Study, meanwhile: Callable[[], None] | None = None) -> None:
    """`meanwhile` is other work, to be done while the figures are drawn."""
    summary = study.summary()
    folder = study.folder
    equation = study.job.problem.equation
    captions = [_caption(study.job, record) for record in study.good]
    drawn = ask("report.figures:draw_study", folder, summary, captions, dates_of(equation))
    kept = storage.arrays_if_whole(folder / "paths.npz") if study.good else {}
    if "profile" in kept:  # format 1 has none
        details = study.good[0].get("details", {})
        tables = {name: details[name] for name in TABLES if name in details}
        tables["profile"] = profile_columns(equation, kept["t"], kept["profile"])
        for name, columns in tables.items():
            storage.write_text(folder / f"{name}.csv", Table.of(columns).csv())
        storage.write_text(
            folder / "index.html", risk_page(summary, study.job.problem, details, tables["profile"])
        )
    if meanwhile:
        meanwhile()
    drawn()
