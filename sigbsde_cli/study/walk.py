"""Observed paths followed through rows and grid times alike, with all that depends on its past."""

import numpy as np

from ..arrays import Array, nearest
from ..bellman.outcome import Choice
from ..bellman.step import through_events
from ..paths.dynamics import Transition
from ..paths.state import State, joined
from ..paths.tracker import Tracker
from ..sheets.prices import Observed
from ..validation.result import Result

_UNDOING = 4  # passes that find a state before an event from its value after it


class Walk:
    """Between rows the path is a straight line, and a state that only events move stays as it is.

    Where the rows do not show what was chosen, the best options are taken.
    """

    def __init__(self, result: Result, observed: Observed) -> None:
        self.equation = result.equation
        self.dynamics = result.dynamics
        self.grid = result.grid
        self.observed = observed
        self._fine = Tracker(self.equation, self.grid, None)
        self._coarse = self.dynamics.tracker
        self._result = result
        self.choices: dict[int, tuple[Choice, ...]] = {}
        """What was chosen at the times that the walk has crossed."""
        self.paths = observed.paths
        self.start = self.through_events(0, self.dynamics.origin(1))
        self.now = self.start.select(np.zeros(self.paths, np.intp))
        self._still = {process.name for process in self.equation.processes if process.is_still}
        followed = {
            name for event in self.equation.events for name in event.sets
        } & result.value_function.reads - observed.values.keys()
        self.remembers = bool(self.equation.functionals or followed or self.dynamics.has_memory)
        if self.remembers and 0 not in self.grid.events:
            self.now = self.dynamics.events.landed(0, self.dynamics.origin(self.paths, self._seen(0)))
        self.nodes = [self.now]
        """The states at the grid's times so far."""

    def through_events(self, k: int, before: State) -> State:
        """With the best options, and the median of each draw."""
        if k not in self.grid.events:
            return self.dynamics.events.landed(k, before)
        outcome = through_events(self._result.model, self._result.at, Transition(k, None, before))
        self.choices[k] = outcome.choices
        return outcome.state

    def _seen(self, t: float) -> dict[str, Array]:
        times = self.observed.t
        after = min(int(np.searchsorted(times, t)), len(times) - 1)
        before = max(after - 1, 0)
        share = min((t - times[before]) / (times[after] - times[before]), 1) if after else 0
        state = {}
        for name, values in self.observed.values.items():
            weight = float(share > 1 - 1e-6) if name in self._still else share
            state[name] = ((1 - weight) * values[before] + weight * values[after]).reshape(
                *self.start[name].shape[:-1], self.paths
            )
        return state

    def _at(self, t: float) -> State:
        return self.now.onward() | self._seen(t) | {"t": t}

    def go_to(self, t: float, k: int) -> None:
        """Walk on to t, which lies in step k."""
        while self.remembers and len(self.nodes) <= k:
            self.nodes.append(self._cross(len(self.nodes)))
            self.now = self.nodes[-1]
        if not self.remembers:
            self.now = self._at(t).inside(self.grid.inside[k])
        elif t > self.now.t:
            self.now = self._fine.extend(self.now, self._at(t))

    def go_through(self, rows: range, k: int) -> State:
        """Walk past these rows, which lie within step k. Gives all their states side by side, row by row."""
        times = self.observed.t
        if self.remembers:
            states = []
            for row in rows:
                self.go_to(times[row], k)
                states.append(self.now)
            return joined(states)
        self.go_to(times[rows[-1]], k)
        wide = self.now.select(np.tile(np.arange(self.paths), len(rows)))
        for name, values in self.observed.values.items():
            wide[name] = values[rows.start : rows.stop].swapaxes(0, 1).reshape(wide[name].shape).copy()
        return wide

    def beside(self, state: State, now: State) -> State:
        """A state of the walk's own paths, repeated to stand beside rows or variants of them."""
        return state.select(np.arange(self.equation.paths(now)) % self.paths)

    def _cross(self, j: int) -> State:
        """A row at the time of an event shows the states after it."""
        seen = self._seen(self.grid.times[j])
        guess = self._at(self.grid.times[j])
        moved = {name for number in self.grid.events.get(j, ()) for name in self.equation.events[number].sets}
        guess |= {name: self.now[name] for name in moved & self._still}
        has_row = np.abs(self.observed.t - guess.t).min() < 1e-6 * self.equation.horizon
        undone = moved & seen.keys() - self._still if has_row else set()
        for _ in range(1 + _UNDOING if undone else 1):
            remembered = self.dynamics.remember(
                self.nodes[-1], self._coarse.extend(self.nodes[-1], guess.copy(), j)
            )
            fine = self._fine.extend(self.now, guess.copy(), j)
            before = remembered | {f.name: fine[f.name] for f in self.equation.tracked}
            after = self.through_events(j, before)
            guess |= {name: guess[name] + seen[name] - after[name] for name in undone}
        return after | {name: value for name, value in seen.items() if has_row or name not in moved}

    def as_if_at(self, j: int, now: State) -> State:
        """The present states, met at grid time j: after its events if it is past, else before them."""
        moved = now.onward() | {"t": self.grid.times[j]}
        if not self.remembers:
            return self._fine.revalued(moved)
        earlier = self.beside(self.nodes[j - 1], now)
        is_ahead = j >= len(self.nodes)
        state = self.dynamics.remember(earlier, self._coarse.extend(earlier, moved.copy(), j))
        later = self._fine.extend(now, moved.copy(), j if is_ahead else None)
        return state | {f.name: later[f.name] for f in self.equation.tracked if f.kind != "integral"}

    def unmarked(self) -> list[float]:
        """The times within the path that are fixed or acted on, and have no row."""
        if not self.remembers:
            return []
        named = np.array(self.equation.action_times)
        t = self.observed.t
        missed = np.abs(t[nearest(t, named)] - named) > 0.6 / 365
        return np.unique(named[missed & (named < t[-1])]).tolist()
