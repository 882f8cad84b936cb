"""A fit read at the rows of observed paths, which may lie between the times of its grid."""

import itertools
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..analytics.decisions import BOUNDS, WAIT
from ..arrays import Array
from ..bellman.estimate import Estimate
from ..bellman.outcome import Choice
from ..bellman.step import at_instant
from ..errors import InputError
from ..formula.expr import CLOCK, item
from ..formula.program import Program, on_path
from ..paths.exposures import Exposures
from ..paths.state import State
from ..problem.inventory_grid import rows_of
from ..problem.narrowing import as_scalar
from ..problem.terms import Process
from ..validation.result import Result
from .walk import Walk

_NUDGE = 1e-4  # of a state's size


def observed_states(result: Result) -> list[Process]:
    """Those that Y depends on, and those that a hedge's holdings do."""
    hedge = result.equation.hedge
    names = result.value_function.reads | {
        name for x in (hedge.holdings if hedge else ()) for name in x.names
    }
    return [
        process for process in result.equation.processes if process.name in names and process.name[0] != "#"
    ]


class Points(NamedTuple):
    """States side by side: those of one row, or of several rows that lie inside one step."""

    k: int
    share: Array
    """[point]: of step k. It is 0 for all of them, or for none."""
    now: State

    @property
    def is_inside(self) -> bool:
        return bool(self.share[0])

    def select(self, points: Array) -> "Points":
        return Points(self.k, self.share[points], self.now.select(points))


class Reader:
    """Reads the fit at the points that the walk has just passed. They run along the last axis."""

    def __init__(self, result: Result, walk: Walk) -> None:
        self.result = result
        self.walk = walk
        self.equation = result.equation
        self.model = result.model
        self.states = observed_states(result)

    def _after(self, j: int, state: State, now: State) -> tuple[Array, Array]:
        """The continuation value after the events of time j, and Z."""
        if j < self.result.grid.steps:
            estimate = self.result.at(j, state)
            return estimate.y, estimate.z
        return self.model.terminal(state).y, self._last_z(self.equation.paths(state), now)

    def _last_z(self, paths: int, now: State) -> Array:
        """There is no Z at T, so the last step's serves."""
        k = self.result.grid.steps - 1
        z = self.result.at(k, self.walk.as_if_at(k, now) if k else self.result.dynamics.start(1)).z
        return z[:, np.arange(paths) % z.shape[1]]

    def _arriving(self, j: int, before: State, now: State) -> tuple[Array, Array]:
        """Y and Z just before the events of time j."""
        outcome = at_instant(self.model, self.result.at, j, before)
        return outcome.value, outcome.z if j < self.result.grid.steps else self._last_z(
            len(outcome.value), now
        )

    def _first(self, now: State) -> tuple[Array, Array]:
        """At time 0 all training paths stand at the start, so step 1 says what another state adds."""
        result = self.result
        start = self.walk.start
        if 0 not in result.grid.choices and any(
            np.ptp(ranges[0], axis=0).any() for ranges in result.training.seen.values()
        ):
            return self._after(0, now | {"t": 0.0}, now)
        still = result.dynamics.remember(
            start, result.dynamics.tracker.extend(start, start.onward() | {"t": result.grid.times[1]}, 1)
        )
        y, z = self._arriving(1, self.walk.as_if_at(1, now), now)
        y_still, z_still = self._arriving(1, still, now)
        exercised = any(result.y0 == value[0] for value in self.model.exercise.values(start).values())
        continuation = result.at(0, start).y[0] if exercised else result.y0
        return continuation + (y - y_still), result.z0[:, None] + (z - z_still)

    @cached_property
    def _fixing_places(self) -> set[int]:
        """The times at which a still state is replaced by a function of those that move."""
        still = {process.name for process in self.equation.processes if process.is_still}
        places = set[int]()
        for event in self.equation.events if self.walk.remembers else ():
            for name in event.sets.keys() & still if event.is_plain else ():
                read = as_scalar(event.sets[name].expr, event.rows[:1] or [0]).names
                if name not in read and read - still - CLOCK:
                    places.update(self.result.grid.places(event.times))
        return places

    def _after_fixing(self, k: int, now: State) -> tuple[Array, Array]:
        """There the training paths had just the fixing that their state gave, so the next step says what a
        move adds.
        """
        node = self.walk.nodes[k]
        fixed = self.result.at(k, node)
        y, z = self._arriving(k + 1, self.walk.as_if_at(k + 1, now), now)
        y_still, z_still = self._arriving(k + 1, self.walk.as_if_at(k + 1, node), node)
        own = np.arange(len(y)) % self.walk.paths
        return y + (fixed.y - y_still)[own], z + (fixed.z - z_still)[:, own]

    @cached_property
    def is_steady(self) -> bool:
        """Whether rows inside one step may be read together, since nothing reads their own times."""
        equation = self.equation
        read = [f.expr for f in equation.limits] + [f.argument for f in equation.extremes]
        is_steered = equation.hedge or self._policy
        return not (is_steered or equation.values or equation.lags or any("t" in x.names for x in read))

    def values(self, points: Points, as_walked: bool) -> tuple[Array, Array]:
        """Y and Z."""
        walk = self.walk
        k = points.k
        now = self.result.dynamics.tracker.revalued(points.now)
        if not k:
            y, z = self._first(now)
        elif points.is_inside and k in self._fixing_places:
            y, z = self._after_fixing(k, now)
        else:
            y, z = self._after(k, now if as_walked and not points.is_inside else walk.as_if_at(k, now), now)
        if points.is_inside:
            y_later, z_later = self._arriving(k + 1, walk.as_if_at(k + 1, now), now)
            y = y + points.share * (y_later - y)
            z = z + points.share * (z_later - z)
        return self.model.exercise.clipped(now, y) if self._is_open(points) else y, z

    def _is_open(self, points: Points) -> bool:
        exercise = self.model.exercise
        is_allowed = not self.equation.has_dates if points.is_inside else exercise.holds_after(points.k)
        return bool(exercise.bounds and is_allowed)

    def choices(self, points: Points, y: Array, earlier: State | None) -> Array:
        """Texts, or None.

        `earlier` is the last row's state, if no event lies between: it has the inventory.
        """
        names = np.full(len(y), None)
        if self._is_open(points):
            names[:] = WAIT
            values = self.model.exercise.values(self.result.dynamics.tracker.revalued(points.now))
            for sense, value in reversed(values.items()):
                names[y == value] = BOUNDS[sense]
        if points.is_inside or points.k not in self.result.grid.choices:
            return names
        choices = self._choices(points.k, earlier)
        for point, name in enumerate(names):
            places = ((options, taken[point % len(taken)]) for options, taken in choices)
            chosen = [options[place].name for options, place in places if place >= 0]
            names[point] = "; ".join([name] * (name not in (None, WAIT)) + chosen) or None
        return names

    def _choices(self, k: int, earlier: State | None) -> tuple[Choice, ...]:
        walk = self.walk
        if k not in walk.choices or (k and not walk.remembers):
            before = walk.now.inside(self.result.grid.inside[max(k - 1, 0)])
            if earlier and self.equation.inventory:
                before |= {name: earlier[name] for name in self.equation.inventory.names}
            walk.through_events(k, before)
        return walk.choices[k]

    @cached_property
    def _policy(self) -> dict[str, Program]:
        feedback = self.equation.feedback
        return (
            {x.name: Program([feedback.formulas[x.variable]]) for x in feedback.controls} if feedback else {}
        )

    def controls(self, points: Points) -> dict[str, Array]:
        return {name: _on_points(program(points.now)[0], points) for name, program in self._policy.items()}

    def worst(self, points: Points) -> dict[str, Array]:
        """At time 0 the fit knows only the start, so for another state the next step serves."""
        now = points.now
        found: Mapping[str, Array] = {}
        if self.equation.uncertain_parameters:
            is_start = not (points.k or points.is_inside)
            is_start = is_start and all((now[s.name] == self.walk.start[s.name]).all() for s in self.states)
            j = min(max(points.k, 0 if is_start else 1), self.result.grid.steps - 1)
            found = self.result.at(j, self.walk.as_if_at(j, now) if j else now).controls
        return {
            x.name: _on_points(found.get(x.name, x.between(np.zeros((1, 1)))), points)
            for x in self.equation.uncertain
        }

    def holdings(self, points: Points, y: Array, z: Array) -> dict[str, Array]:
        if not (holding := self.model.holding):
            return {}
        held = holding.held(points.now | self.worst(points), Estimate(y, z))
        return {own.name: x for own, x in zip(holding.hedge.instruments, held, strict=True)}

    def require_level(self, points: Points) -> None:
        if levels := self.result.dynamics.levels(points.k):
            rows = rows_of(levels.variables, points.now)
            for point in np.flatnonzero(~levels.holds(rows))[:1]:
                raise InputError(f"no choices lead to {on_path(levels.named(rows), int(point))} by then.")

    def delta(self, points: Points, z: Array) -> Array:
        """[component of the states, point].

        For a flag or an inventory it is the slope from level to level.
        """
        now = points.now
        channels = self.result.dynamics.channels
        if channels and channels.needs_brownian:  # the fit reads no state, but Z = σᵀ·delta
            parts = [item(s.variable, i) for s in self.states for i in range(max(s.variable.size, 1))]
            exposures = Exposures(self.equation, parts)(now)[1]
            return np.einsum("psn,np->sp", np.linalg.pinv(exposures.T), z)
        count = len(points.share)
        components = sum(max(process.variable.size, 1) for process in self.states)
        wide = points.select(np.tile(np.arange(count), 2 * components))
        widths: list[Array] = []
        for process in self.states:
            rows = wide.now[process.name].reshape(-1, components, 2, count)
            for row, start in zip(rows, itertools.cycle(np.ravel(process.start.value))):
                sides = row[len(widths)]
                sides[:] = self._sides(process, points.k, sides[0], start)
                widths.append(sides[1] - sides[0])
        y = self.values(wide, as_walked=False)[0].reshape(components, 2, count)
        return (y[:, 1] - y[:, 0]) / widths

    def _sides(self, process: Process, k: int, x: Array, start: float) -> Array:
        """[below or above, point]"""
        levels = self.result.dynamics.levels(k)
        if levels and process.variable in levels.variables:
            return levels.beside(x)
        ranges = self.result.training.seen.get(process.name, np.zeros(1))
        if process.is_still and np.array_equal(np.unique(ranges), [0, 1]):
            return np.array([[0], [1]])
        size = np.maximum(np.abs(x), abs(start))
        return x + np.array([[-_NUDGE], [_NUDGE]]) * np.where(size > 0, size, 1)

    def outside(self, points: Points) -> Array:
        """For each point: a text on a coordinate that lies beyond all training paths around its step, or
        None.
        """
        found = np.full(len(points.share), None)
        for name, ranges in reversed(list(self.result.training.seen.items())):
            near = ranges[points.k : points.k + (2 if points.is_inside else 1)]
            low = near[:, 0].min(axis=0).reshape(-1, 1)
            high = near[:, 1].max(axis=0).reshape(-1, 1)
            values = np.atleast_2d(points.now[name])
            slack = 1e-6 * np.maximum(np.abs(low), np.abs(high)) + 1e-12
            is_beyond = (values < low - slack) | (values > high + slack)
            for point in np.flatnonzero(is_beyond.any(axis=0)):
                i = is_beyond[:, point].argmax()
                label = name.partition("#")[0] + (f"[{i}]" if points.now[name].ndim > 1 else "")
                found[point] = (
                    f"{label} = {values[i, point]:.6g}, and the fit saw {low[i, 0]:.6g} to {high[i, 0]:.6g}"
                )
        return found


def _on_points(values: Array, points: Points) -> Array:
    return np.broadcast_to(values, (*np.shape(values)[:-1], len(points.share)))
