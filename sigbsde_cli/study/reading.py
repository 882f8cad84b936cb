"""A fit read at the rows of an observed path, which may lie between the times of its grid."""

import itertools
from functools import cached_property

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


class Reader:
    """Reads the fit at the walk's present state, or at several variants of it side by side."""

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
        return fixed.y + (y - y_still), fixed.z + (z - z_still)

    def row(self, k: int, share: float, now: State, as_walked: bool) -> tuple[Array, Array]:
        walk = self.walk
        now = self.result.dynamics.tracker.revalued(now)
        if not k:
            y, z = self._first(now)
        elif share and k in self._fixing_places:
            y, z = self._after_fixing(k, now)
        else:
            y, z = self._after(k, now if as_walked and not share else walk.as_if_at(k, now), now)
        if share:
            y_later, z_later = self._arriving(k + 1, walk.as_if_at(k + 1, now), now)
            y = y + share * (y_later - y)
            z = z + share * (z_later - z)
        return self.model.exercise.clipped(now, y) if self._is_open(k, share) else y, z

    def _is_open(self, k: int, share: float) -> bool:
        exercise = self.model.exercise
        return bool(exercise.bounds and (not self.equation.has_dates if share else exercise.holds_after(k)))

    def choice(self, k: int, share: float, y: float, earlier: State | None) -> str | None:
        """`earlier` is the last row's state, if no event lies between. It has the inventory until now."""
        names = []
        if self._is_open(k, share):
            values = self.model.exercise.values(self.result.dynamics.tracker.revalued(self.walk.now))
            names.append(next((BOUNDS[sense] for sense, value in values.items() if y == value[0]), WAIT))
        if not share and k in self.result.grid.choices:
            chosen = [options[taken[0]].name for options, taken in self._choices(k, earlier) if taken[0] >= 0]
            names = [name for name in names if name != WAIT] + chosen
        return "; ".join(names) or None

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

    def controls(self) -> dict[str, Array]:
        found = {name: np.ravel(program(self.walk.now)[0]) for name, program in self._policy.items()}
        return {name: x if len(x) > 1 else x[0] for name, x in found.items()}

    def worst(self, k: int, share: float) -> dict[str, Array]:
        """At time 0 the fit knows only the start, so for another state the next step serves."""
        grid = self.result.grid
        now = self.walk.now
        is_start = not k + share and all(
            np.array_equal(now[s.name], self.walk.start[s.name]) for s in self.states
        )
        j = min(max(k, 0 if is_start else 1), grid.steps - 1)
        found = (
            self.result.at(j, self.walk.as_if_at(j, now) if j else now).controls
            if self.equation.uncertain_parameters
            else {}
        )
        return {
            x.name: found.get(x.name, x.between(np.zeros((1, 1))))[..., 0] for x in self.equation.uncertain
        }

    def holdings(self, k: int, share: float, y: Array, z: Array) -> dict[str, Array]:
        if not (holding := self.model.holding):
            return {}
        now = self.walk.now | {name: x[..., None] for name, x in self.worst(k, share).items()}
        held = holding.held(now, Estimate(y, z))[:, 0]
        return {own.name: x for own, x in zip(holding.hedge.instruments, held, strict=True)}

    def require_level(self, k: int) -> None:
        if (levels := self.result.dynamics.levels(k)) and not levels.holds(
            rows := rows_of(levels.variables, self.walk.now)
        ).all():
            raise InputError(f"no choices lead to {on_path(levels.named(rows), 0)} by then.")

    def delta(self, k: int, share: float, z: Array) -> Array:
        """In each component of the states. For a flag or an inventory it is the slope from level to level."""
        now = self.walk.now
        channels = self.result.dynamics.channels
        if channels and channels.needs_brownian:  # the fit reads no state, but Z = σᵀ·delta
            parts = [item(s.variable, i) for s in self.states for i in range(max(s.variable.size, 1))]
            return np.linalg.lstsq(Exposures(self.equation, parts)(now)[1][..., 0].T, z)[0]
        count = sum(now[process.name].size for process in self.states)
        levels = self.result.dynamics.levels(k)
        wide = now.select(np.zeros(2 * count, np.intp))
        place = 0
        widths = []
        for process in self.states:
            ranges = self.result.training.seen.get(process.name, np.zeros(1))
            is_flag = process.is_still and np.array_equal(np.unique(ranges), [0, 1])
            for row, start in zip(
                np.atleast_2d(wide[process.name]), itertools.cycle(np.ravel(process.start.value))
            ):
                nudge = _NUDGE * (max(abs(row[0]), abs(start)) or 1)
                sides = np.array([0, 1]) if is_flag else row[2 * place] + np.array([-nudge, nudge])
                if levels and process.variable in levels.variables:
                    sides = levels.beside(row[2 * place])
                row[2 * place : 2 * place + 2] = sides
                widths.append(row[2 * place + 1] - row[2 * place])
                place += 1
        y = self.row(k, share, wide, as_walked=False)[0]
        return (y[1::2] - y[::2]) / widths

    def outside(self, k: int, share: float) -> str | None:
        """A coordinate that lies beyond all training paths around step k."""
        for name, ranges in self.result.training.seen.items():
            near = ranges[k : k + (2 if share else 1)]
            low = near[:, 0].min(axis=0)
            high = near[:, 1].max(axis=0)
            value = self.walk.now[name][..., 0]
            slack = 1e-6 * np.maximum(np.abs(low), np.abs(high)) + 1e-12
            beyond = np.flatnonzero((value < low - slack) | (value > high + slack))
            if len(beyond):
                x, a, b = (np.ravel(part)[beyond[0]] for part in (value, low, high))
                label = name.partition("#")[0] + (f"[{beyond[0]}]" if np.ndim(value) else "")
                return f"{label} = {x:.6g}, and the fit saw {a:.6g} to {b:.6g}"
        return None
