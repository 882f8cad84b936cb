"""Y, Z and the hedge along an observed path, whose times need not lie on the solver's grid.

A row between two grid times is shown to the fits of both, each time as if the path had reached the row's
state at that grid time, and their answers are interpolated.
"""

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array
from ..errors import DivergedError, InputError
from ..paths.grid import TimeGrid
from ..paths.tracker import BROWNIAN
from ..sheets.columns import Column
from ..sheets.dates import YEAR, spelt
from ..sheets.prices import Observed
from ..validation.result import Result
from .reading import Reader, observed_states
from .walk import Walk

_SNAP = 1e-4  # of a step: a time this close to a grid time is that time, rounded


@dataclass(frozen=True)
class Evaluation:
    """One entry for each row, in the order of time."""

    t: Array
    y: Array
    z: Array
    """[row, Brownian motion]"""
    warnings: list[str]
    date: list[str] | None = None
    delta: dict[str, Array] = field(default_factory=dict)
    """∂Y/∂state, by the state's name: [row], or [row, component]."""
    labels: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """Of the components of each state that has `names`."""
    choice: list[str | None] | None = None
    """The best option, at the rows where anyone chooses or may exercise."""
    worst: dict[str, Array] = field(default_factory=dict)
    """Each uncertain param at its worst: [row], or [row, component]."""
    hold: dict[str, Array] = field(default_factory=dict)
    """The units of each instrument that the hedge holds from that row on."""


def columns_for(result: Result) -> list[Column]:
    """A state that dated events alone move needs no column, since they are followed."""
    equation = result.equation
    channels = result.dynamics.channels
    by_chance = {name for event in equation.events if event.rate or event.draws for name in event.sets}
    columns = [
        Column(
            s.name,
            (s.name,),
            s.variable.size,
            f"the state {s.name}",
            tuple(np.broadcast_to(s.start.value, max(s.variable.size, 1))),
            optional=s.is_still and s.name not in by_chance,
            parts=s.labels,
        )
        for s in equation.processes
        if s in observed_states(result)
    ]
    if channels and channels.needs_brownian:
        taken = any(process.name == "B" for process in equation.processes)
        meaning = "the Brownian path, which this solution reads (one from solver=sig needs only the states)"
        columns.append(
            Column(BROWNIAN, ("brownian",) if taken else ("B", "brownian"), equation.noise, meaning)
        )
    return columns


def _places(grid: TimeGrid, times: Array) -> Array:
    """Each time as a step and a share of it."""
    k = (np.searchsorted(grid.times, times, "right") - 1).clip(0, grid.steps - 1)
    places = k + (times - grid.times[k]) / grid.lengths[k]
    return np.where(np.abs(places - places.round()) < _SNAP, places.round(), places)


def _within_span(result: Result, observed: Observed, source: str) -> Observed:
    places = _places(result.grid, observed.t)
    inside = (places >= 0) & (places <= result.grid.steps)
    first = int(np.argmin(inside))
    fault = (
        f"row {observed.rows[first]}: t = {observed.t[first]:.6g} lies outside the problem's span, "
        f"0 to T = {result.equation.horizon:g}"
    )
    if not inside.any():
        raise InputError(
            f"{fault}, as do all rows. Times are in years, and dates count from --start or `today`."
        )
    return observed.only(inside, f"{source}{fault}. {(~inside).sum()} such row(s) are left out.")


def _by_name(rows: list[dict[str, Array]]) -> dict[str, Array]:
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def evaluate(result: Result, observed: Observed, source: str = "") -> Evaluation:
    observed = _within_span(result, observed, source)
    places = _places(result.grid, observed.t)
    times = observed.t
    walk = Walk(result, observed)
    if walk.remembers and places[0] > 0:
        fault = (
            f"row {observed.rows[0]}: the path starts at t = {times[0]:.6g}, but this solution depends on "
            "the whole path so far. Add the rows from t = 0."
        )
        raise InputError("\n".join([fault, *observed.warnings]))
    reader = Reader(result, walk)
    strays = []
    deltas = []
    choices = []
    worst = []
    held = []
    y = np.empty(len(times))
    z = np.empty((len(times), result.equation.noise))
    for i, place in enumerate(places):
        k = int(place)
        share = place % 1
        try:
            is_next = i and not any(places[i - 1] < j < k for j in result.grid.events)
            earlier = walk.now if is_next else None
            walk.go_to(times[i] if share else result.grid.times[k], k)
            reader.require_level(k)
            y[i : i + 1], z[i, :, None] = reader.row(k, share, walk.now, as_walked=True)
            if not np.isfinite([y[i], *z[i]]).all():
                raise DivergedError("the result is not finite")
            worst.append(reader.worst(k, share))
            held.append(reader.holdings(k, share, y[i : i + 1], z[i, :, None]))
            choices.append(reader.choice(k, share, y[i], earlier))
        except (DivergedError, InputError) as error:
            raise InputError(f"row {observed.rows[i]}: the solution has no value here: {error}") from None
        try:
            deltas.append(reader.delta(k, share, z[i]))
        except (DivergedError, InputError):  # the state stands at the edge of a formula's range
            deltas.append(np.full(sum(walk.now[process.name].size for process in reader.states), np.nan))
        if stray := reader.outside(k, share):
            strays.append(f"row {observed.rows[i]} (t = {times[i]:.6g}): {stray}")
    warnings = list(observed.warnings)
    origin = observed.origin or result.equation.today
    if strays:
        warnings.append(
            f"{len(strays)} of {len(times)} rows lie outside the region that the fit saw, where Y and Z are "
            f"extrapolated. The first is {strays[0]}."
        )
    if missed := walk.unmarked():
        first = spelt(origin + missed[0] * YEAR) if origin else f"t = {missed[0]:.6g}"
        warnings.append(
            f"{len(missed)} fixing(s) or event(s) have no row, so a straight line stands in. The first is "
            f"at {first}."
        )
    ends = np.cumsum([max(process.variable.size, 1) for process in reader.states])
    parts = zip(reader.states, np.split(np.array(deltas), ends[:-1], axis=1), strict=True)
    delta = {process.name: part if process.variable.size else part[:, 0] for process, part in parts}
    labels = {process.name: process.labels for process in reader.states if process.labels}
    dates = [spelt(origin + t * YEAR) for t in times] if origin else None
    return Evaluation(
        times,
        y,
        z,
        warnings,
        dates,
        delta,
        labels,
        choices if result.equation.bounds or result.equation.options else None,
        _by_name(worst),
        _by_name(held),
    )
