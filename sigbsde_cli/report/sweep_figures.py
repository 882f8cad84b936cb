"""A sweep's figures for a paper: against each swept number, and the error against the time."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..arrays import Array
from .measured import Measured, Rate, rate
from .style import COLOURS, MARKERS, drawable, label, plain_log, symbol
from .tables import Table

RATED = ("solver.M", "solver.N")
"""The sizes in which an error falls as a power."""
_AXES = {"solver.M": "paths M", "solver.N": "time steps N", "solver.D": "depth D", "solver.ridge": "ridge λ"}
_WIDTH = 6.8  # inches, which is a page's text
_MOST_ROWS = 6  # of panels, one for each problem
_MOST_LINES = 21
_WIDE = 8  # a ratio from which an axis is logarithmic
_LETTERS = 110  # in a line of the legend
_STROKES = ("-", "--", ":")

Series = dict[str, list[Measured]]
Line = tuple[str, dict[str, Any], list[Measured]]
"""Its name, its look and its jobs."""


def _grouped(jobs: Iterable[Measured], keys: Sequence[str]) -> Series:
    found: Series = {}
    for job in jobs:
        name = label({key: job.values.get(key) for key in keys})
        if job.is_in_sample and "solver" in keys:
            name += " (in sample)"
        found.setdefault(name, []).append(job)
    return found


def _look(place: int) -> dict[str, Any]:
    return {
        "color": COLOURS[place % len(COLOURS)],
        "marker": MARKERS[place % len(MARKERS)],
        "linestyle": _STROKES[place // len(COLOURS) % len(_STROKES)],
        "markersize": 3.5,
    }


class _Layout:
    """Panels for each problem, a look for each choice of the other keys, and one legend below."""

    def __init__(self, jobs: Sequence[Measured], keys: Sequence[str]) -> None:
        self.rows = _grouped(jobs, [key for key in keys if key == "problem"])
        if len(self.rows) > _MOST_ROWS:
            self.rows = {"": list(jobs)}
        self._others = [key for key in keys if key != "problem" or "" in self.rows]
        self._names = list(_grouped(jobs, self._others))

    def lines(self, jobs: Sequence[Measured]) -> list[Line]:
        found = ((name, self._names.index(name), own) for name, own in _grouped(jobs, self._others).items())
        return [(name, _look(place), own) for name, place, own in found if place < _MOST_LINES]

    def finish(self, figure: Figure, height: float, note: str, right: float = 0.25) -> None:
        """Margins are set in inches, since a layout engine would draw everything twice more."""
        names = [name for name in self._names[:_MOST_LINES] if name]
        columns = int(np.clip(_LETTERS // (max(map(len, names), default=0) + 9), 1, 4))
        if len(self._names) > _MOST_LINES:
            note += f" The first {_MOST_LINES} of {len(self._names)} lines are drawn."
        handles = [Line2D([], [], label=name, **_look(place)) for place, name in enumerate(names)]
        figure.legend(
            handles=handles, loc="lower center", ncols=columns, title=note or None, title_fontsize=8
        )
        below = 0.85 + 0.19 * math.ceil(len(names) / columns)
        height += below - 0.45
        figure.set_size_inches(_WIDTH, height)
        figure.subplots_adjust(
            left=0.8 / _WIDTH,
            right=1 - right / _WIDTH,
            bottom=below / height,
            top=1 - 0.28 / height,
            wspace=0.42,
            hspace=0.45,
        )


def _band(
    axes: Axes, x: Array, samples: Sequence[Array], bars: Sequence[Any], look: Mapping[str, Any]
) -> None:
    """The mean over the runs, and one deviation to each side. A single run has `bars` instead."""
    mean = np.array([own.mean() if len(own) else np.nan for own in samples])
    half = np.array(
        [own.std(ddof=1) if len(own) > 1 else bar or 0.0 for own, bar in zip(samples, bars, strict=True)]
    )
    low = np.maximum(mean - half, mean / 10) if axes.get_yscale() == "log" else mean - half
    axes.plot(x, mean, **look)
    if half.any():
        axes.fill_between(x, low, mean + half, color=look["color"], alpha=0.18, linewidth=0)


def _along(axes: Axes, key: str, values: Array) -> None:
    ticks = np.unique(values)
    if key in RATED or 0 < _WIDE * ticks[0] <= ticks[-1]:
        axes.set_xscale("log")
    elif ticks[0] == 0 and ticks[-1] >= _WIDE**2 * ticks[1]:
        axes.set_xscale("symlog", linthresh=ticks[1], linscale=0.6)
    elif len(set(np.diff(ticks).round(12))) > 1:
        return
    ticks = ticks[:: -(-len(ticks) // 7)]
    axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.set_xticks([], minor=True)


def _note(jobs: Sequence[Measured]) -> str:
    runs = max(len(job.y0) for job in jobs)
    notes = []
    if runs > 1:
        notes.append(f"Mean ± standard deviation over {runs} runs.")
    elif any(job.bar for job in jobs):
        notes.append("Bands are the 95% error bars of Y₀.")
    if any(job.diverged for job in jobs):
        notes.append("Runs that diverged are left out.")
    return " ".join(notes)


def _error_panel(axes: Axes, name: str) -> None:
    axes.set_ylabel(name)
    if axes.has_data():
        plain_log(axes.yaxis)


def _y0_against(axes: Axes, lines: Sequence[Line], key: str) -> None:
    for _, look, line in lines:
        _band(axes, _values(line, key), [job.y0 for job in line], [job.bar for job in line], look)
    axes.set_ylabel("Y₀")
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.locator_params(axis="y", nbins=5)


def _error_against(axes: Axes, lines: Sequence[Line], key: str, error: str) -> None:
    axes.set_yscale("log")
    for _, look, line in lines:
        if any(job.error.any() for job in line):
            _band(axes, _values(line, key), [job.error for job in line], [None] * len(line), look)
    _error_panel(axes, error)
    _mark_rates(axes, [(look, _rate(line, key)) for _, look, line in lines])


def _values(jobs: Sequence[Measured], key: str) -> Array:
    return np.array([job.values[key] for job in jobs], float)


def against(figure: Figure, jobs: Sequence[Measured], keys: Sequence[str], key: str, error: str) -> None:
    """Y0 and its error against one key."""
    jobs = sorted((job for job in jobs if job.values.get(key) is not None), key=lambda job: job.values[key])
    layout = _Layout(jobs, [other for other in keys if other != key])
    has_error = any(job.error.any() for job in jobs)
    panels = figure.subplots(len(layout.rows), 2 if has_error else 1, squeeze=False)
    for (title, own), row in zip(layout.rows.items(), panels, strict=True):
        row[0].set_title(title)
        _y0_against(row[0], layout.lines(own), key)
        if has_error:
            _error_against(row[1], layout.lines(own), key, error)
    for axes in panels.flat:
        _along(axes, key, _values(jobs, key))
        axes.set_xlabel(_AXES.get(key) or drawable(symbol(key)))
    has_rates = any(axes.get_legend() for axes in panels.flat)
    layout.finish(figure, 2.5 * len(panels), _note(jobs), 1.2 if has_rates else 0.25)


def _rate(line: Sequence[Measured], key: str) -> Rate | None:
    return rate([job.values[key] for job in line], [job.error for job in line]) if key in RATED else None


def _mark_rates(axes: Axes, rates: Sequence[tuple[dict[str, Any], Rate | None]]) -> None:
    """Beside the panel, where they cover no line."""
    handles = [
        Line2D([], [], label=f"{found.slope:.2f} ± {found.half_width:.2f}".replace("-", "−"), **look)
        for look, found in rates
        if found
    ]
    if 0 < len(handles) <= len(COLOURS) + 2:
        options: dict[str, Any] = {"fontsize": 7.5, "title_fontsize": 7.5, "handlelength": 1.2}
        axes.legend(
            handles=handles, title="rate, at 95%", loc="center left", bbox_to_anchor=(1, 0.5), **options
        )


def against_time(figure: Figure, jobs: Sequence[Measured], keys: Sequence[str], error: str) -> None:
    """Each solver's jobs as points, joined along those that no other of its jobs beats in both."""
    jobs = [job for job in jobs if job.error.any()]
    layout = _Layout(jobs, ["solver", *(key for key in keys if key.startswith("problem"))])
    columns = min(len(layout.rows), 3)
    panels = figure.subplots(-(-len(layout.rows) // columns), columns, squeeze=False)
    for axes in panels.flat[len(layout.rows) :]:
        axes.remove()
    for (title, own), axes in zip(layout.rows.items(), panels.flat, strict=False):
        for _, look, line in layout.lines(own):
            seconds, errors = np.array(sorted((job.seconds.mean(), job.error.mean()) for job in line)).T
            is_best = errors <= np.minimum.accumulate(errors)
            axes.plot(seconds[is_best], errors[is_best], **look)
            axes.plot(seconds[~is_best], errors[~is_best], **look | {"linestyle": "", "alpha": 0.4})
        axes.set(xscale="log", yscale="log", xlabel="seconds a run", title=title)
        plain_log(axes.xaxis)
        if columns > 1:
            axes.tick_params("x", labelsize=7.5)
        _error_panel(axes, error if axes in panels[:, 0] else "")
    layout.finish(
        figure,
        (3.2 if columns == 1 else 2.5) * len(panels),
        "A pale point is both slower and worse than another of its solver.",
    )


def rates(jobs: Sequence[Measured], keys: Sequence[str], error: str) -> Table:
    rows = []
    for key in (key for key in RATED if key in keys):
        sized = [job for job in jobs if job.values.get(key) is not None]
        for name, line in _grouped(sized, [other for other in keys if other != key]).items():
            if found := _rate(line, key):
                rows.append(
                    [name, key, error, found.slope, *found.slope + np.array([-1, 1]) * found.half_width]
                )
    return Table(["series", "key", "measure", "rate", "rate_low", "rate_high"], rows)
