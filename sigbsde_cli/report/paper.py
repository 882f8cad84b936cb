"""The kinds of figure that a preset can ask for. Each draws its jobs and returns the data behind it."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..arrays import Array
from ..errors import InputError
from ..store import storage
from ..study.solution import load_solution
from ..study.sweep import Entry
from . import convergence, plots
from .style import COLOURS, REFERENCE, label, panels
from .tables import Table, shown

_NAMES = {"sig_paper": "SIG-BSDE", "dbdp": "DBDP", "air": "AIR"}


def _case(entry: Entry) -> str:
    return label({key: value for key, value in entry.values.items() if key.startswith("problem")})


def _by_case(entries: Sequence[Entry]) -> dict[str, list[Entry]]:
    cases: dict[str, list[Entry]] = {}
    for entry in entries:
        cases.setdefault(_case(entry), []).append(entry)
    return cases


def _solver(entry: Entry) -> str:
    return _NAMES.get(entry.values["solver"], entry.values["solver"])


def _good(entry: Entry) -> list[dict[str, Any]]:
    return entry.study.good if entry.study else []


def _blow_ups(entry: Entry) -> str:
    summary = entry.summary
    return f"{summary['diverged']} of {summary['runs']} runs diverged" if summary.get("diverged") else ""


def _first_path(entries: Sequence[Entry]) -> dict[str, Array]:
    """The first stored path of the first job that has one."""
    for entry in entries:
        if _good(entry):
            kept = storage.read_arrays(entry.folder / "paths.npz")
            return {name: values if name == "t" else values[0] for name, values in kept.items()}
    raise InputError("none of its runs ended well.")


def _along(entry: Entry, path: dict[str, Array], own: bool) -> tuple[Array, Array]:
    """A job's Y on its own grid, along a path that may be another job's."""
    if own:
        return path["t"], path["y"]
    states = {name.removeprefix("state_"): x for name, x in path.items() if name.startswith("state_")}
    y = load_solution(entry.folder).evaluate({"t": path["t"], **states}).y
    t = storage.read_arrays(entry.folder / "paths.npz")["t"]
    return t, np.interp(t, path["t"], y)


def realisation(figure: Figure, entries: Sequence[Entry]) -> Table:
    """A row for each problem, a column for each solver, all on the path that the first solver drew."""
    cases = _by_case(entries)
    rows = []
    grid = panels(figure, len(cases), max(map(len, cases.values())), sharey="row")
    for line, (case, group) in zip(grid, cases.items(), strict=True):
        good = [entry for entry in group if _good(entry)]
        path = _first_path(good) if good else {}
        for axes, entry in zip(line, group, strict=False):
            score = f"ERL² = {shown(_good(entry)[0]['erl2'], 2)}" if entry in good else entry.status
            title = f"{_solver(entry)}: {case}, {score}\n{_blow_ups(entry)}"
            axes.set(title=title.strip(), xlabel="time t", ylabel="Y")
            if entry not in good:
                continue
            curves = {_solver(entry): _along(entry, path, own=entry is good[0])}
            axes.plot(
                *curves[_solver(entry)],
                color=COLOURS[group.index(entry)],
                linewidth=2,
                alpha=0.8,
                label=_solver(entry),
            )
            if "y_reference" in path:
                name = plots.REFERENCES[good[0].summary["reference"]]
                axes.plot(path["t"], path["y_reference"], **REFERENCE, label=name)
                curves |= {name: (path["t"], path["y_reference"])} if entry is good[0] else {}
            axes.legend()
            rows += [
                [case, name, *point] for name, curve in curves.items() for point in zip(*curve, strict=True)
            ]
    return Table(("problem", "curve", "t", "y"), rows)


def histogram(figure: Figure, entries: Sequence[Entry]) -> Table:
    rows = []
    for axes, entry in zip(panels(figure, 1, len(entries))[0], entries, strict=True):
        axes.set_title(f"{_solver(entry)}: {_case(entry)}")
        if errors := [record["erl2"] for record in _good(entry) if record["erl2"] is not None]:
            plots.histogram(axes, errors, "ERL²", entry.summary["diverged"])
        else:
            axes.text(0.5, 0.5, _blow_ups(entry) or "no ERL²", ha="center", transform=axes.transAxes)
        records = entry.study.records if entry.study else []
        rows += [[_case(entry), record["run"], record["status"], record.get("erl2")] for record in records]
    return Table(("problem", "run", "status", "erl2"), rows)


def error_by_size(figure: Figure, entries: Sequence[Entry]) -> Table:
    keys = [key for key in entries[0].values if len({str(entry.values.get(key)) for entry in entries}) > 1]
    return convergence.draw(figure, entries, keys)


def _air(entries: Sequence[Entry]) -> Entry:
    if entries[0].values["solver"] != "air" or not _good(entries[0]):
        raise InputError("it needs a run of solver=air that ended well.")
    return entries[0]


def network(figure: Figure, entries: Sequence[Entry]) -> Table:
    settings = _air(entries).summary["settings"]
    sizes = [3, *[settings["width"]] * settings["layers"], 1]
    kinds = ["input", *["ReLU"] * settings["layers"], "linear"]
    figure.set_size_inches(2.6 + 1.3 * len(sizes), 4.2)
    axes = figure.subplots()
    heights = [(np.arange(n) - (n - 1) / 2)[::-1] for n in np.minimum(sizes, 24)]
    for x, (left, right) in enumerate(itertools.pairwise(heights)):
        axes.plot([x, x + 1], np.array(list(itertools.product(left, right))).T, color="0.7", linewidth=0.4)
    bottom = min(column.min() for column in heights) - 1
    for x, (column, size, kind) in enumerate(zip(heights, sizes, kinds, strict=True)):
        colour = COLOURS[{"input": 2, "ReLU": 0, "linear": 1}[kind]]
        axes.scatter([x] * len(column), column, s=min(190, 2100 / len(column)), color=colour, zorder=3)
        axes.text(x, bottom, f"{kind}\n{size} neuron{'s' if size > 1 else ''}", ha="center", va="top")
    for name, height in zip(("y", "r", "R"), heights[0], strict=True):
        axes.text(-0.15, height, name, ha="right", va="center", fontsize=12)
    axes.text(len(sizes) - 0.85, 0, "φ(y, r, R)\nβ = max(r, min(R, φ))", va="center", linespacing=1.6)
    axes.set(xlim=(-0.4, len(sizes) + 0.3), ylim=(bottom - 1.2, -bottom))
    axes.set_axis_off()
    return Table(
        ("layer", "kind", "neurons"), [[i, *layer] for i, layer in enumerate(zip(kinds, sizes, strict=True))]
    )


def training(figure: Figure, entries: Sequence[Entry]) -> Table:
    curves = storage.read_arrays(_air(entries).folder / "curves.npz")
    plots.training(figure, curves)
    rows = [["loss", epoch, loss] for epoch, loss in enumerate(curves["loss"], start=1)]
    rows += [
        [name, *point] for name in ("beta", "best") for point in zip(curves["y"], curves[name], strict=True)
    ]
    return Table(("curve", "x", "value"), rows)


def comparison(figure: Figure, entries: Sequence[Entry]) -> Table:
    """Every job's Y along the first job's path."""
    axes = panels(figure, 1, 1)[0, 0]
    rows = []
    good = [entry for entry in entries if _good(entry)]
    path = _first_path(good)
    for entry, dashes in zip(good, itertools.cycle(("-", "--", "-.", ":"))):
        t, y = _along(entry, path, own=entry is good[0])
        risk = str(entry.values.get("problem.risk") or "")
        name = (
            f"ρₜ(X, β = {risk[11:-1]})"
            if risk.startswith("discounted(")
            else f"ρₜ(X) by {_solver(entry)} {risk}"
        )
        axes.plot(t, y, linestyle=dashes, linewidth=2 if entry is good[0] else 1.1, label=name.strip())
        rows += [[name.strip(), *point] for point in zip(t, y, strict=True)]
    axes.set(xlabel="time t", ylabel="risk")
    axes.legend()
    return Table(("curve", "t", "y"), rows)


KINDS: dict[str, Callable[[Figure, Sequence[Entry]], Table]] = {
    "realisation": realisation,
    "histogram": histogram,
    "convergence": error_by_size,
    "network": network,
    "training": training,
    "comparison": comparison,
}


def beside_published(entries: Sequence[Entry], published: dict[str, dict[str, float]]) -> Table:
    """A row for each job, beside the ERL² that the paper gives for its problem and solver."""
    rows = []
    for case, group in _by_case(entries).items():
        for entry in group:
            solver = entry.values["solver"]
            get = entry.summary.get
            printed = published.get(entry.values["problem"], {}).get(solver)
            rows.append(
                [
                    case,
                    solver,
                    printed,
                    *map(get, ("erl2_mean", "erl2_std", "runs", "diverged", "seconds_per_run")),
                ]
            )
    return Table(
        ("problem", "solver", "published ERL²", "ERL²", "std", "runs", "diverged", "seconds a run"), rows
    )
