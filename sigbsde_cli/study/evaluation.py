"""Y and Z along an observed path, whose times need not lie on the solver's grid.

A row between two grid times is shown to the fits of both, each time as if the path had reached the row's
state at that grid time, and their answers are interpolated. Between rows the path is a straight line.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Point, spread
from ..errors import DivergedError, InputError
from ..paths.forward import BROWNIAN, Tracker
from ..sheets.observed import Column, Observed
from ..solvers.fit import Fit

_SNAP = 1e-4  # of a step: a time this close to a grid time is that time, rounded


@dataclass(frozen=True)
class Evaluation:
    """One entry for each row, in the order of time."""

    t: Array
    y: Array
    z: Array
    """[row, Brownian motion]"""
    warnings: list[str]


def columns_for(fit: Fit) -> list[Column]:
    equation, channels = fit.equation, fit.forward.channels
    columns = [
        Column(s.name, (s.name,), s.variable.size, f"the state {s.name}")
        for s in equation.states
        if s.name in fit.reads
    ]
    if channels and channels.needs_brownian:
        taken = any(state.name == "B" for state in equation.states)
        meaning = "the Brownian path, which this solution reads (one from solver=sig needs only the states)"
        columns.append(
            Column(BROWNIAN, ("brownian",) if taken else ("B", "brownian"), equation.noise, meaning)
        )
    return columns


class _Walk:
    """Follows the observed path, and what depends on its past, through rows and grid times alike."""

    def __init__(self, fit: Fit, observed: Observed) -> None:
        self.fit, self.equation, self.forward, self.observed = fit, fit.equation, fit.forward, observed
        self.fine, self.coarse = Tracker(self.equation, None), Tracker(self.equation, self.forward.channels)
        self.start = self.forward.start(1)
        self.remembers = bool(self.equation.functionals or self.forward.channels)
        self.now = self.coarse.extend(None, self.state_at(0), True) if self.remembers else self.start
        self.grid = [self.now]

    def state_at(self, t: float) -> Point:
        times = self.observed.t
        after = min(int(np.searchsorted(times, t)), len(times) - 1)
        before = max(after - 1, 0)
        share = min((t - times[before]) / (times[after] - times[before]), 1) if after else 0
        point = {"t": t} | {state.name: self.start[state.name] for state in self.equation.states}
        for name, values in self.observed.values.items():
            point[name] = ((1 - share) * values[before] + share * values[after]).reshape(
                self.start[name].shape
            )
        return point

    def go_to(self, t: float, k: int) -> None:
        """Walk on to t, which lies in step k."""
        while self.remembers and len(self.grid) <= k:
            j = len(self.grid)
            time, is_date = self.forward.times[j], self.equation.is_date(j, self.forward.steps)
            self.now = self.fine.extend(self.now, self.state_at(time), is_date)
            self.grid.append(self.coarse.extend(self.grid[-1], self.state_at(time), is_date) | self.now)
        self.now = self.fine.extend(self.now, self.state_at(t), self.equation.dates is None)

    def as_if_at(self, j: int, on_grid: bool) -> Point:
        """The present state, met at grid time j."""
        moved = self.now | {"t": self.forward.times[j]}
        if not self.remembers:
            return moved
        if on_grid and j < len(self.grid):
            return self.grid[j] | moved
        is_date = self.equation.is_date(j, self.forward.steps)
        point = self.coarse.extend(self.grid[j - 1], dict(moved), is_date)
        later = self.fine.extend(self.now, dict(moved), is_date and j >= len(self.grid))
        return point | {f.name: later[f.name] for f in self.equation.tracked if f.kind != "integral"}

    def read(self, j: int, point: Point) -> tuple[float, Array]:
        """The value of going on, and Z."""
        if j < self.forward.steps:
            estimate = self.fit.at(j, point)
            return estimate.y[0], estimate.z[:, 0]
        before = self.as_if_at(j - 1, False) if j > 1 else self.start  # there is no Z at T
        return self.equation.terminal_value(point)[0], self.fit.at(j - 1, before).z[:, 0]

    def value(self, j: int, on_grid: bool) -> tuple[float, Array]:
        """At time 0 all fitted paths stand at the start, so step 1 says what another state adds."""
        if j or any(np.ptp(ranges[0], axis=0).any() for ranges in self.fit.seen.values()):
            return self.read(j, self.as_if_at(j, on_grid))
        is_date = self.equation.is_date(1, self.forward.steps)
        still = self.coarse.extend(self.start, self.start | {"t": self.forward.times[1]}, is_date)
        (y, z), (y_still, z_still) = self.read(1, self.as_if_at(1, False)), self.read(1, still)
        exercised = self.fit.y0 == self._floor(self.start)
        going_on = self.fit.at(0, self.start).y[0] if exercised else self.fit.y0
        return going_on + (y - y_still), self.fit.z0 + (z - z_still)

    def _floor(self, point: Point) -> float:
        return float(spread(self.equation.obstacle(point), 1)[0]) if self.equation.obstacle else -np.inf

    def row(self, k: int, share: float) -> tuple[float, Array]:
        steps = self.forward.steps
        y, z = self.value(k, on_grid=not share)
        if share:
            later = self.as_if_at(k + 1, False)
            y_later, z_later = self.read(k + 1, later)
            if self.equation.is_date(k + 1, steps):
                y_later = max(y_later, self._floor(later))
            y, z = y + share * (y_later - y), z + share * (z_later - z)
        if self.equation.dates is None or (not share and self.equation.is_date(k, steps)):
            y = max(y, self._floor(self.now))
        return y, z

    def outside(self, k: int, share: float) -> str | None:
        """A coordinate that lies beyond all fitted paths around step k."""
        for name, ranges in self.fit.seen.items():
            near = ranges[k : k + 1 + bool(share)]
            low, high, value = near[:, 0].min(axis=0), near[:, 1].max(axis=0), self.now[name][..., 0]
            slack = 1e-6 * np.maximum(np.abs(low), np.abs(high)) + 1e-12
            beyond = np.flatnonzero((value < low - slack) | (value > high + slack))
            if len(beyond):
                x, a, b = (np.ravel(part)[beyond[0]] for part in (value, low, high))
                label = name.partition("#")[0] + (f"[{beyond[0]}]" if np.ndim(value) else "")
                return f"{label} = {x:.6g}, and the fit saw {a:.6g} to {b:.6g}"
        return None


def evaluate(fit: Fit, observed: Observed) -> Evaluation:
    forward, times = fit.forward, observed.t
    places = times / forward.dt
    places = np.where(np.abs(places - places.round()) < _SNAP, places.round(), places)
    if places[0] < 0 or places[-1] > forward.steps:
        i = 0 if places[0] < 0 else int(np.argmax(places > forward.steps))
        raise InputError(
            f"row {observed.rows[i]}: t = {times[i]:.6g} lies outside the problem's span, 0 to "
            f"T = {fit.equation.horizon:g}. Times are in years, and dates count as days / 365."
        )
    walk = _Walk(fit, observed)
    if walk.remembers and places[0] > 0:
        raise InputError(
            f"row {observed.rows[0]}: the path starts at t = {times[0]:.6g}, but this solution depends on "
            "the whole path so far. Add the rows from t = 0."
        )
    y, z, strays = np.empty(len(times)), np.empty((len(times), fit.equation.noise)), []
    for i, place in enumerate(places):
        k, share = int(place), place % 1
        walk.go_to(times[i] if share else forward.times[k], k)
        try:
            y[i], z[i] = walk.row(k, share)
            if not np.isfinite([y[i], *z[i]]).all():
                raise DivergedError("the result is not finite")
        except (DivergedError, InputError) as error:
            raise InputError(f"row {observed.rows[i]}: the solution has no value here: {error}") from None
        if stray := walk.outside(k, share):
            strays.append(f"row {observed.rows[i]} (t = {times[i]:.6g}): {stray}")
    warnings = list(observed.warnings)
    if strays:
        warnings.append(
            f"{len(strays)} of {len(times)} rows lie outside the region that the fit saw, where Y and Z are "
            f"extrapolated. The first is {strays[0]}."
        )
    return Evaluation(times, y, z, warnings)
