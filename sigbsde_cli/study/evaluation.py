"""Y, Z and the hedge along an observed path, whose times need not lie on the solver's grid.

A row between two grid times is shown to the fits of both, each time as if the path had reached the row's
state at that grid time, and their answers are interpolated.
"""

import itertools
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array
from ..errors import DivergedError, InputError
from ..formula.expr import item
from ..formula.program import on_path
from ..paths.exposures import Exposures
from ..paths.grid import TimeGrid
from ..paths.point import Point
from ..paths.tracker import BROWNIAN
from ..problem.levels import rows_of
from ..problem.terms import State
from ..sheets.columns import Column
from ..sheets.dates import YEAR, spelt
from ..sheets.prices import Observed
from ..solvers.estimate import Estimate
from ..solvers.fit import Fit
from ..trust.decisions import BOUNDS, WAIT
from .walk import Walk

_SNAP = 1e-4  # of a step: a time this close to a grid time is that time, rounded
_NUDGE = 1e-4  # of a state's size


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


def _observed(fit: Fit) -> list[State]:
    """Those that Y depends on, and those that a hedge's holdings do."""
    hedge = fit.equation.hedge
    names = fit.reads | {name for x in (hedge.holdings if hedge else ()) for name in x.names}
    return [state for state in fit.equation.states if state.name in names and state.name[0] != "#"]


def columns_for(fit: Fit) -> list[Column]:
    """A state that dated events alone move needs no column, since they are followed."""
    equation, channels = fit.equation, fit.source.channels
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
        for s in equation.states
        if s in _observed(fit)
    ]
    if channels and channels.needs_brownian:
        taken = any(state.name == "B" for state in equation.states)
        meaning = "the Brownian path, which this solution reads (one from solver=sig needs only the states)"
        columns.append(
            Column(BROWNIAN, ("brownian",) if taken else ("B", "brownian"), equation.noise, meaning)
        )
    return columns


class _Reader:
    """Reads the fit at the walk's present point, or at several variants of it side by side."""

    def __init__(self, fit: Fit, walk: Walk) -> None:
        self.fit, self.walk, self.equation, self.rules = fit, walk, fit.equation, fit.rules
        self.states = _observed(fit)

    def _floored(self, point: Point, y: Array) -> Array:
        return self.rules.exercise.clipped(point, y) if self.rules.exercise else y

    def _after(self, j: int, point: Point, now: Point) -> tuple[Array, Array]:
        """The value of going on from after the events of time j, and Z."""
        if j < self.fit.grid.steps:
            estimate = self.fit.at(j, point)
            return estimate.y, estimate.z
        return self.rules.terminal(point).y, self._last_z(self.equation.paths(point), now)

    def _last_z(self, paths: int, now: Point) -> Array:
        """There is no Z at T, so the last step's serves."""
        k = self.fit.grid.steps - 1
        z = self.fit.at(k, self.walk.as_if_at(k, now) if k else self.fit.source.start(1)).z
        return z[:, np.arange(paths) % z.shape[1]]

    def _arriving(self, j: int, before: Point, now: Point) -> tuple[Array, Array]:
        """Y and Z just before the events of time j."""
        y, z = self.rules.before_events(self.fit.at, j, before)
        return y, z if j < self.fit.grid.steps else self._last_z(len(y), now)

    def _first(self, now: Point) -> tuple[Array, Array]:
        """At time 0 all fitted paths stand at the start, so step 1 says what another state adds."""
        fit, start = self.fit, self.walk.start
        if 0 not in fit.grid.choices and any(np.ptp(ranges[0], axis=0).any() for ranges in fit.seen.values()):
            return self._after(0, now | {"t": 0.0}, now)
        still = fit.source.remember(
            start, fit.source.tracker.extend(start, start.onward() | {"t": fit.grid.times[1]}, 1)
        )
        (y, z), (y_still, z_still) = (
            self._arriving(1, self.walk.as_if_at(1, now), now),
            self._arriving(1, still, now),
        )
        floors = self.rules.exercise.now(start) if self.rules.exercise else {}
        exercised = any(side * fit.y0 == floor[0] for side, floor in floors.items())
        going_on = fit.at(0, start).y[0] if exercised else fit.y0
        return going_on + (y - y_still), fit.z0[:, None] + (z - z_still)

    def row(self, k: int, share: float, now: Point, as_walked: bool) -> tuple[Array, Array]:
        walk, now = self.walk, self.fit.source.tracker.revalued(now)
        y, z = (
            self._after(k, now if as_walked and not share else walk.as_if_at(k, now), now)
            if k
            else self._first(now)
        )
        if share:
            y_later, z_later = self._arriving(k + 1, walk.as_if_at(k + 1, now), now)
            y, z = y + share * (y_later - y), z + share * (z_later - z)
        return self._floored(now, y) if self._is_open(k, share) else y, z

    def _is_open(self, k: int, share: float) -> bool:
        exercise = self.rules.exercise
        return bool(exercise and (not self.equation.has_dates if share else exercise.holds_after(k)))

    def choice(self, k: int, share: float, y: float, earlier: Point | None) -> str | None:
        """`earlier` is the last row's point, if no event lies between. It has the inventory until now."""
        now, grid, names = self.walk.now, self.fit.grid, []
        if self.rules.exercise and self._is_open(k, share):
            floors = self.rules.exercise.now(self.fit.source.tracker.revalued(now))
            names.append(next((BOUNDS[side] for side, floor in floors.items() if side * y == floor[0]), WAIT))
        if not share and k in grid.choices:
            counted = self.equation.inventory.names if self.equation.inventory and earlier else ()
            point = self.walk.nodes[k] if self.walk.remembers or not k else now
            if not point.taken:
                before = self.fit.source.before(k, now) | {name: earlier[name] for name in counted if earlier}
                point = self.fit.source.land(k, before, choose=self.rules.chooser(self.fit.at, k))
            events = (
                self.equation.events[grid.stages[k][stage][x[0]]]
                for stage, x in point.taken.items()
                if x[0] >= 0
            )
            names = [
                *(name for name in names if name != WAIT),
                *(event.option.name for event in events if event.option),
            ]
        return "; ".join(names) or None

    def worst(self, k: int, share: float) -> dict[str, Array]:
        """At time 0 the fit knows only the start, so for another state the next step serves."""
        grid, now = self.fit.grid, self.walk.now
        is_start = not k + share and all(
            np.array_equal(now[s.name], self.walk.start[s.name]) for s in self.states
        )
        j = min(max(k, 1 - is_start), grid.steps - 1)
        found = (
            self.fit.at(j, self.walk.as_if_at(j, now) if j else now).controls
            if self.equation.in_doubt
            else {}
        )
        return {
            x.name: found.get(x.name, x.between(np.zeros((1, 1))))[..., 0] for x in self.equation.uncertain
        }

    def holdings(self, k: int, share: float, y: Array, z: Array) -> dict[str, Array]:
        if not (trader := self.rules.trader):
            return {}
        now = self.walk.now | {name: x[..., None] for name, x in self.worst(k, share).items()}
        held = trader.held(now, Estimate(y, z))[:, 0]
        return {own.name: x for own, x in zip(trader.hedge.instruments, held, strict=True)}

    def require_level(self, k: int) -> None:
        if (levels := self.fit.source.levels(k)) and not levels.holds(
            rows := rows_of(levels.variables, self.walk.now)
        ).all():
            raise InputError(f"no choices lead to {on_path(levels.named(rows), 0)} by then.")

    def delta(self, k: int, share: float, z: Array) -> Array:
        """In each component of the states. For a flag or an inventory it is the slope from level to level."""
        now, channels = self.walk.now, self.fit.source.channels
        if channels and channels.needs_brownian:  # the fit reads no state, but Z = σᵀ·delta
            parts = [item(s.variable, i) for s in self.states for i in range(max(s.variable.size, 1))]
            return np.linalg.lstsq(Exposures(self.equation, parts)(now)[1][..., 0].T, z)[0]
        count = sum(now[state.name].size for state in self.states)
        levels = self.fit.source.levels(k)
        wide, place, widths = now.select(np.zeros(2 * count, np.intp)), 0, []
        for state in self.states:
            ranges = self.fit.seen.get(state.name, np.zeros(1))
            is_flag = state.is_still and np.array_equal(np.unique(ranges), [0, 1])
            for row, start in zip(
                np.atleast_2d(wide[state.name]), itertools.cycle(np.ravel(state.start.value))
            ):
                nudge = _NUDGE * (max(abs(row[0]), abs(start)) or 1)
                sides = np.array([0, 1]) if is_flag else row[2 * place] + np.array([-nudge, nudge])
                if levels and state.variable in levels.variables:
                    sides = levels.beside(row[2 * place])
                row[2 * place : 2 * place + 2] = sides
                widths.append(row[2 * place + 1] - row[2 * place])
                place += 1
        y = self.row(k, share, wide, as_walked=False)[0]
        return (y[1::2] - y[::2]) / widths

    def outside(self, k: int, share: float) -> str | None:
        """A coordinate that lies beyond all fitted paths around step k."""
        for name, ranges in self.fit.seen.items():
            near = ranges[k : k + 1 + bool(share)]
            low, high, value = near[:, 0].min(axis=0), near[:, 1].max(axis=0), self.walk.now[name][..., 0]
            slack = 1e-6 * np.maximum(np.abs(low), np.abs(high)) + 1e-12
            beyond = np.flatnonzero((value < low - slack) | (value > high + slack))
            if len(beyond):
                x, a, b = (np.ravel(part)[beyond[0]] for part in (value, low, high))
                label = name.partition("#")[0] + (f"[{beyond[0]}]" if np.ndim(value) else "")
                return f"{label} = {x:.6g}, and the fit saw {a:.6g} to {b:.6g}"
        return None


def _places(grid: TimeGrid, times: Array) -> Array:
    """Each time as a step and a share of it."""
    k = (np.searchsorted(grid.times, times, "right") - 1).clip(0, grid.steps - 1)
    places = k + (times - grid.times[k]) / grid.lengths[k]
    return np.where(np.abs(places - places.round()) < _SNAP, places.round(), places)


def _within_span(fit: Fit, observed: Observed, source: str) -> Observed:
    places = _places(fit.grid, observed.t)
    inside = (places >= 0) & (places <= fit.grid.steps)
    first = int(np.argmin(inside))
    fault = (
        f"row {observed.rows[first]}: t = {observed.t[first]:.6g} lies outside the problem's span, "
        f"0 to T = {fit.equation.horizon:g}"
    )
    if not inside.any():
        raise InputError(
            f"{fault}, as do all rows. Times are in years, and dates count from --start or `today`."
        )
    return observed.only(inside, f"{source}{fault}. {(~inside).sum()} such row(s) are left out.")


def _by_name(rows: list[dict[str, Array]]) -> dict[str, Array]:
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def evaluate(fit: Fit, observed: Observed, source: str = "") -> Evaluation:
    observed = _within_span(fit, observed, source)
    places, times = _places(fit.grid, observed.t), observed.t
    walk = Walk(fit, observed)
    if walk.remembers and places[0] > 0:
        fault = (
            f"row {observed.rows[0]}: the path starts at t = {times[0]:.6g}, but this solution depends on "
            "the whole path so far. Add the rows from t = 0."
        )
        raise InputError("\n".join([fault, *observed.warnings]))
    reader, strays, deltas, choices, worst, held = _Reader(fit, walk), [], [], [], [], []
    y, z = np.empty(len(times)), np.empty((len(times), fit.equation.noise))
    for i, place in enumerate(places):
        k, share = int(place), place % 1
        try:
            is_next = i and not any(places[i - 1] < j < k for j in fit.grid.events)
            earlier = walk.now if is_next else None
            walk.go_to(times[i] if share else fit.grid.times[k], k)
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
            deltas.append(np.full(sum(walk.now[state.name].size for state in reader.states), np.nan))
        if stray := reader.outside(k, share):
            strays.append(f"row {observed.rows[i]} (t = {times[i]:.6g}): {stray}")
    warnings, origin = list(observed.warnings), observed.origin or fit.equation.today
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
    ends = np.cumsum([max(state.variable.size, 1) for state in reader.states])
    parts = zip(reader.states, np.split(np.array(deltas), ends[:-1], axis=1), strict=True)
    delta = {state.name: part if state.variable.size else part[:, 0] for state, part in parts}
    labels = {state.name: state.labels for state in reader.states if state.labels}
    dates = [spelt(origin + t * YEAR) for t in times] if origin else None
    return Evaluation(
        times,
        y,
        z,
        warnings,
        dates,
        delta,
        labels,
        choices if fit.equation.bounds or fit.equation.options else None,
        _by_name(worst),
        _by_name(held),
    )
