"""The figures of one job, and of an observed path."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..arrays import Array
from .style import COLOURS, REFERENCE, panels, plain_log, title

if TYPE_CHECKING:
    from ..study.evaluation import Evaluation

Dates = tuple[Array, str | None]
"""The times that a problem names, and the date of t = 0."""

_LINES = 30
REFERENCES = {"exact": "exact", "pde": "finite differences"}


def paths(figure: Figure, kept: Mapping[str, Array], caption: Mapping[str, Any], dates: Dates) -> None:
    """Paths of Y and Z, against the reference if there is one."""
    t = kept["t"]
    noise = kept["z"].shape[2]
    for axes, name in zip(_emptied(figure, 2 if noise else 1), "yz", strict=False):
        for key in (name, f"{name}_reference"):
            for i, values in enumerate(kept.get(key, ())):
                line = (
                    values if name == "y" else values[:, 0] if noise == 1 else np.linalg.norm(values, axis=1)
                )
                look = {"color": COLOURS[i], "linewidth": 1.8, "alpha": 0.75} if key == name else REFERENCE
                axes.plot(t[: len(line)], line, **look)
        axes.set(xlabel="time t", ylabel="Y" if name == "y" else "Z" if noise == 1 else "‖Z‖")
        axes.locator_params(nbins=5)  # each tick takes as long as a line
        _widen(axes)
        marked = _mark_dates(axes, dates, t[-1])
    handles = [Line2D([], [], color=COLOURS[0], linewidth=1.8, label="computed, a colour for each path")]
    if caption["reference"]:
        handles.append(Line2D([], [], **REFERENCE, label=REFERENCES[caption["reference"]]))
    figure.legend(handles=handles + marked, loc="lower center", ncols=3)
    figure.set_layout_engine(None)  # every run draws this, and a layout engine would draw it twice
    figure.subplots_adjust(left=0.085 if noise else 0.14, right=0.985, bottom=0.22, top=0.89, wspace=0.22)
    score = "" if caption["erl2"] is None else f", ERL² = {caption['erl2']:.2g}"
    run = f", one of {caption['runs']:,} runs" if caption["runs"] > 1 else ""
    figure.suptitle(f"{title(caption)}{run}: Y₀ = {caption['y0']:.6g}{score}")


def _emptied(figure: Figure, count: int) -> list[Axes]:
    """Its panels. Those of an earlier job serve again, since making them takes longer than drawing."""
    if len(figure.axes) != count:
        figure.clear()
        return list(panels(figure, 1, count)[0])
    figure.legends.clear()
    for axes in figure.axes:
        for artist in (*axes.lines, *axes.collections):
            artist.remove()
        axes.relim()
        axes.set_autoscale_on(True)
    return figure.axes


def _widen(axes: Axes) -> None:
    """Keep a line that is constant but for round-off looking constant."""
    low, high = axes.get_ylim()
    middle = (low + high) / 2
    if high - low < 0.1 * abs(middle):
        axes.set_ylim(middle - 0.05 * abs(middle), middle + 0.05 * abs(middle))


def _mark_dates(axes: Axes, dates: Dates, until: float, origin: str | None = None) -> list[Line2D]:
    """Lines where something happens, or ticks if they are many. Returns their entry for a legend."""
    if origin := origin or dates[1]:
        axes.set_xlabel(f"years from {origin}")
    times = dates[0][dates[0] <= until]
    if not len(times):
        return []
    look: dict[str, Any] = {
        "color": "0.55",
        "linewidth": 0.6,
        "linestyle": ":" if len(times) <= _LINES else "-",
    }
    axes.vlines(
        times, 0, 1 if len(times) <= _LINES else 0.025, transform=axes.get_xaxis_transform(), zorder=0, **look
    )
    return [Line2D([], [], label="dates of the contract", **look)]


def histogram(axes: Axes, values: list[float], name: str, diverged: int) -> None:
    """Values that span decades get a logarithmic axis."""
    low = min(values)
    high = max(values)
    mean = float(np.mean(values))
    count = int(np.clip(2 * len(values) ** 0.5, 3, 30))
    wide = low > 0 and high > 20 * low
    margin = 0 if high - low > 1e-9 * abs(mean) else 0.01 * abs(mean) or 1
    bins = np.geomspace(low, high, count + 1) if wide else np.linspace(low - margin, high + margin, count + 1)
    runs = f"{len(values)} runs" + (f"; {diverged} more diverged" if diverged else "")
    axes.hist(values, bins=bins.tolist(), color=COLOURS[0], edgecolor="white", label=runs)
    deviation = f", standard deviation {np.std(values, ddof=1):.2g}" if len(values) > 1 else ""
    axes.axvline(
        mean, ymax=0.8, color=COLOURS[1], label=f"mean {mean:.{3 if name == 'ERL²' else 6}g}{deviation}"
    )
    axes.set(
        xlabel=name, ylabel="runs", xscale="log" if wide else "linear", ylim=(0, 1.3 * axes.get_ylim()[1])
    )
    axes.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    if wide:
        plain_log(axes.xaxis)
    else:
        axes.locator_params(axis="x", nbins=6)
    axes.legend(loc="upper right")


def training(figure: Figure, curves: Mapping[str, Array]) -> None:
    """The loss, and beside it each time step's last loss (dbdp) or the learned rate (air)."""
    left, right = panels(figure, 1, 2)[0]
    loss = curves["loss"]
    left.plot(np.arange(1, len(loss) + 1), loss, linewidth=0.6, label="one batch")
    if "step" in curves:
        last = np.flatnonzero(np.diff(curves["step"], append=-1))
        right.plot(curves["step"][last], loss[last], marker=".", label="last batch of the step")
        left.set(xlabel="iteration, from the last time step to the first", ylabel="loss", yscale="log")
        right.set(xlabel="time step k", ylabel="loss", yscale="log")
        plain_log(left.yaxis)
        plain_log(right.yaxis)
    else:
        window = max(len(loss) // 40, 1)
        smooth = np.convolve(loss, np.ones(window) / window, "valid")
        left.plot(np.arange(len(smooth)) + (window + 1) / 2, smooth, label=f"mean of {window} batches")
        left.set(xlabel="epoch", ylabel="loss, the mean of β·y")
        right.plot(curves["y"], curves["beta"], linewidth=2, label="learned")
        right.plot(curves["y"], curves["best"], **REFERENCE, label="optimal")
        right.set(xlabel="y", ylabel="rate β")
    left.legend()
    right.legend()


def observed(figure: Figure, result: "Evaluation", dates: Dates) -> None:
    left, right = panels(figure, 1, 2)[0]
    look = {"marker": "o" if len(result.t) <= 60 else "", "markersize": 3}
    left.plot(result.t, result.y, **look)
    few = result.z.shape[1] <= len(COLOURS)
    for j, line in enumerate(result.z.T if few else [np.linalg.norm(result.z, axis=1)]):
        right.plot(result.t, line, label=f"z_{j}", **look)
    if few and result.z.shape[1] > 1:
        right.legend()
    left.set(xlabel="time t in years", ylabel="Y")
    right.set(xlabel="time t in years", ylabel="Z" if few else "‖Z‖")
    _widen(right)
    for axes in (left, right):
        marked = _mark_dates(
            axes, dates, result.t[-1], result.date[0] if result.date and not result.t[0] else None
        )
    if marked:
        figure.legend(handles=marked, loc="outside lower center")
    figure.suptitle("Along the observed path")
