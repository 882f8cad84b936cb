"""Y, Z and the hedge along an observed path, whose times need not lie on the solver's grid.

A row between two grid times is shown to the fits of both, each time as if the path had reached the row's
state at that grid time, and their answers are interpolated.
"""

from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import DivergedError, InputError
from ..paths.grid import TimeGrid
from ..paths.state import State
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
    control: dict[str, Array] = field(default_factory=dict)
    """Each of `controls` at its best: [row], or [row, component]."""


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


class _Row(NamedTuple):
    y: float
    z: Array
    delta: Array
    choice: str | None
    worst: dict[str, Array]
    hold: dict[str, Array]
    control: dict[str, Array]
    outside: str | None


def _read(reader: Reader, t: float, place: float, earlier: State | None) -> _Row:
    """Walks on to a row, and reads the value function there."""
    walk = reader.walk
    k = int(place)
    share = place % 1
    walk.go_to(t if share else walk.grid.times[k], k)
    reader.require_level(k)
    y, z = reader.row(k, share, walk.now, as_walked=True)
    if not (np.isfinite(y).all() and np.isfinite(z).all()):
        raise DivergedError("the result is not finite")
    worst = reader.worst(k, share)
    hold = reader.holdings(k, share, y, z)
    choice = reader.choice(k, share, y[0], earlier)
    try:
        delta = reader.delta(k, share, z[:, 0])
    except (DivergedError, InputError):  # the state stands at the edge of a formula's range
        delta = np.full(sum(walk.now[process.name].size for process in reader.states), np.nan)
    return _Row(y[0], z[:, 0], delta, choice, worst, hold, reader.controls(), reader.outside(k, share))


def _rows(reader: Reader, observed: Observed) -> list[_Row]:
    grid = reader.walk.grid
    places = _places(grid, observed.t)
    if reader.walk.remembers and places[0] > 0:
        fault = (
            f"row {observed.rows[0]}: the path starts at t = {observed.t[0]:.6g}, but this solution "
            "depends on the whole path so far. Add the rows from t = 0."
        )
        raise InputError("\n".join([fault, *observed.warnings]))
    rows = []
    for i, place in enumerate(places):
        is_next = i and not any(places[i - 1] < j < int(place) for j in grid.events)
        try:
            rows.append(_read(reader, observed.t[i], place, reader.walk.now if is_next else None))
        except (DivergedError, InputError) as error:
            raise InputError(f"row {observed.rows[i]}: the solution has no value here: {error}") from None
    return rows


def _warnings(walk: Walk, observed: Observed, rows: list[_Row], origin: datetime | None) -> list[str]:
    warnings = list(observed.warnings)
    if outside := [i for i, row in enumerate(rows) if row.outside]:
        i = outside[0]
        warnings.append(
            f"{len(outside)} of {len(rows)} rows lie outside the region that the fit saw, where Y and Z are "
            f"extrapolated. The first is row {observed.rows[i]} (t = {observed.t[i]:.6g}): {rows[i].outside}."
        )
    if missed := walk.unmarked():
        first = spelt(origin + missed[0] * YEAR) if origin else f"t = {missed[0]:.6g}"
        warnings.append(
            f"{len(missed)} fixing(s) or event(s) have no row, so a straight line stands in. The first is "
            f"at {first}."
        )
    return warnings


def evaluate(result: Result, observed: Observed, source: str = "") -> Evaluation:
    observed = _within_span(result, observed, source)
    reader = Reader(result, Walk(result, observed))
    rows = _rows(reader, observed)
    y, z, deltas, choices, worst, hold, control, _ = map(list, zip(*rows, strict=True))
    origin = observed.origin or result.equation.today
    ends = np.cumsum([max(process.variable.size, 1) for process in reader.states])
    parts = zip(reader.states, np.split(np.array(deltas), ends[:-1], axis=1), strict=True)
    return Evaluation(
        t=observed.t,
        y=np.array(y),
        z=np.array(z),
        warnings=_warnings(reader.walk, observed, rows, origin),
        date=[spelt(origin + t * YEAR) for t in observed.t] if origin else None,
        delta={process.name: part if process.variable.size else part[:, 0] for process, part in parts},
        labels={process.name: process.labels for process in reader.states if process.labels},
        choice=choices if result.equation.bounds or result.equation.options else None,
        worst=_by_name(worst),
        hold=_by_name(hold),
        control=_by_name(control),
    )
