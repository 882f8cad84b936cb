"""Y, Z and the hedge along an observed path, whose times need not lie on the solver's grid.

A row between two grid times is shown to the fits of both, each time as if the path had reached the row's
state at that grid time, and their answers are interpolated.
"""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import DivergedError, InputError
from ..paths.grid import TimeGrid
from ..paths.state import State, mapped
from ..paths.tracker import BROWNIAN
from ..sheets.columns import Column
from ..sheets.dates import YEAR, spelt
from ..sheets.prices import Observed
from ..validation.result import Result
from .reading import Points, Reader, observed_states
from .walk import Walk

_AT_ONCE = 2**15  # numbers in the states that are read together
_SNAP = 1e-4  # of a step: a time this close to a grid time is that time, rounded


@dataclass(frozen=True)
class Evaluation:
    """What `Solution.evaluate` gives: one entry for each row, in the order of time.

    For several paths, all but `t` and `date` lead with an axis for them.
    """

    t: Array
    """[row]: in years."""
    y: Array
    """[row]: the risk of what is still to be paid."""
    z: Array
    """[row, noise]"""
    warnings: list[str]
    """Such as that the path leaves the region that the fit saw."""
    date: list[str] | None = None
    """If the rows or the problem have dates."""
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


def places_of(grid: TimeGrid, times: Array) -> Array:
    """Each time as a step and a share of it."""
    k = (np.searchsorted(grid.times, times, "right") - 1).clip(0, grid.steps - 1)
    places = k + (times - grid.times[k]) / grid.lengths[k]
    return np.where(np.abs(places - places.round()) < _SNAP, places.round(), places)


def within_span(result: Result, observed: Observed, source: str) -> Observed:
    places = places_of(result.grid, observed.t)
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


class _Read(NamedTuple):
    """Each array ends with an axis for the points: row by row, and within a row path by path."""

    y: Array
    z: Array
    delta: Array
    choice: Array
    worst: dict[str, Array]
    hold: dict[str, Array]
    control: dict[str, Array]
    outside: Array

    @classmethod
    def joined(cls, parts: Sequence["_Read"]) -> "_Read":
        return cls(
            *(mapped(lambda *x: np.concatenate(x, axis=-1), *field) for field in zip(*parts, strict=True))
        )


def _read(reader: Reader, points: Points, earlier: State | None) -> _Read:
    reader.require_level(points)
    y, z = reader.values(points, as_walked=True)
    if not (np.isfinite(y).all() and np.isfinite(z).all()):
        raise DivergedError("the result is not finite")
    worst = reader.worst(points)
    hold = reader.holdings(points, y, z)
    choice = reader.choices(points, y, earlier)
    return _Read(
        y, z, _delta(reader, points, z), choice, worst, hold, reader.controls(points), reader.outside(points)
    )


def _delta(reader: Reader, points: Points, z: Array) -> Array:
    """It is NaN where a state stands at the edge of a formula's range."""
    try:
        return reader.delta(points, z)
    except (DivergedError, InputError):
        rows = np.arange(len(points.share)).reshape(-1, reader.walk.paths)
        if len(rows) > 1:
            return np.hstack([_delta(reader, points.select(own), z[:, own]) for own in rows])
        return np.full((sum(max(x.variable.size, 1) for x in reader.states), rows.size), np.nan)


def _batches(reader: Reader, places: Array) -> Iterator[range]:
    """Of the rows that are read together."""
    width = reader.equation.width
    most = max(_AT_ONCE // (width * width * reader.walk.paths), 1) if reader.is_steady else 1
    is_first = (np.diff(places // 1, prepend=-1) > 0) | np.roll(places % 1 == 0, 1)
    for first, end in itertools.pairwise([*np.flatnonzero(is_first).tolist(), len(places)]):
        for start in range(first, end, most):
            yield range(start, min(start + most, end))


def _passed(walk: Walk, places: Array, rows: range) -> Points:
    k = int(places[rows[0]])
    share = np.repeat(places[rows.start : rows.stop] % 1, walk.paths)
    if len(rows) > 1:
        return Points(k, share, walk.go_through(rows, k))
    walk.go_to(walk.observed.t[rows[0]] if share[0] else walk.grid.times[k], k)
    return Points(k, share, walk.now)


@contextmanager
def _at_row(number: int) -> Iterator[None]:
    try:
        yield
    except (DivergedError, InputError) as error:
        raise InputError(f"row {number}: the solution has no value here: {error}") from None


def _read_all(reader: Reader, observed: Observed) -> _Read:
    walk = reader.walk
    places = places_of(walk.grid, observed.t)
    if walk.remembers and places[0] > 0:
        fault = (
            f"row {observed.rows[0]}: the path starts at t = {observed.t[0]:.6g}, but this solution "
            "depends on the whole path so far. Add the rows from t = 0."
        )
        raise InputError("\n".join([fault, *observed.warnings]))
    parts = []
    for rows in _batches(reader, places):
        first = rows[0]
        is_next = first and not any(places[first - 1] < j < int(places[first]) for j in walk.grid.events)
        earlier = walk.now if is_next else None
        with _at_row(observed.rows[first]):
            points = _passed(walk, places, rows)
        with suppress(DivergedError, InputError):
            parts.append(_read(reader, points, earlier))
            continue
        for row, own in zip(rows, np.arange(len(points.share)).reshape(len(rows), -1), strict=True):
            with _at_row(observed.rows[row]):  # one by one, to name the row at fault
                parts.append(_read(reader, points.select(own), earlier))
    return _Read.joined(parts)


def _warnings(walk: Walk, observed: Observed, outside: Array, origin: datetime | None) -> list[str]:
    warnings = list(observed.warnings)
    if len(points := np.flatnonzero(outside)):
        i = points[0] // walk.paths
        warnings.append(
            f"{len(points)} of {len(outside)} rows lie outside the region that the fit saw, where Y and Z "
            "are "
            f"extrapolated. The first is row {observed.rows[i]} (t = {observed.t[i]:.6g}): "
            f"{outside[points[0]]}."
        )
    if missed := walk.unmarked():
        first = spelt(origin + missed[0] * YEAR) if origin else f"t = {missed[0]:.6g}"
        warnings.append(
            f"{len(missed)} fixing(s) or event(s) have no row, so a straight line stands in. The first is "
            f"at {first}."
        )
    return warnings


def by_row(values: Array, observed: Observed) -> Array:
    """From [..., point] to [row, ...], or to [path, row, ...] where the paths came as such."""
    shaped = np.moveaxis(
        values.reshape(*values.shape[:-1], len(observed.t), observed.paths), (-1, -2), (0, 1)
    )
    return shaped if observed.has_paths else shaped[0]


def dates_of(observed: Observed, origin: datetime | None) -> list[str] | None:
    return [spelt(origin + t * YEAR) for t in observed.t.tolist()] if origin else None


def evaluate(result: Result, observed: Observed) -> Evaluation:
    reader = Reader(result, Walk(result, observed))
    read = _read_all(reader, observed)
    shaped = mapped(partial(by_row, observed=observed), read._asdict())
    origin = observed.origin or result.equation.today
    ends = np.cumsum([max(process.variable.size, 1) for process in reader.states])
    parts = zip(reader.states, np.split(shaped["delta"], ends[:-1], axis=-1), strict=True)
    return Evaluation(
        t=observed.t,
        y=shaped["y"],
        z=shaped["z"],
        warnings=_warnings(reader.walk, observed, read.outside, origin),
        date=dates_of(observed, origin),
        delta={process.name: part if process.variable.size else part[..., 0] for process, part in parts},
        labels={process.name: process.labels for process in reader.states if process.labels},
        choice=shaped["choice"].tolist() if result.equation.bounds or result.equation.options else None,
        worst=shaped["worst"],
        hold=shaped["hold"],
        control=shaped["control"],
    )
