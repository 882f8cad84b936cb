"""Where paths come from. A solver needs no more of them than this."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from ..arrays import Array, spread
from ..problem.inventory_grid import InventoryGrid, rows_of
from ..problem.measure import Increment, Measure, Residual
from ..problem.model import Equation
from ..problem.terms import Event
from ..signature.words import word_count
from .events import Events
from .grid import TimeGrid
from .state import State, mapped
from .strata import strata
from .streams import CHECKING, FITTING, generator
from .tracker import BROWNIAN, Channels, Tracker

FEW_MOTIONS = 3
"""Up to this many are used one by one."""


_DATED_PIECES = 4  # a dated draw comes once and may be large, so its law is cut finer than a jump's


class Transition(NamedTuple):
    """The way of some paths to a time of the grid, up to the instant before that time's conditions."""

    k: int
    """The time at which it ends."""
    start: State | None
    """None if no step has brought the paths there."""
    end: State
    """Where a step has several outcomes, they stand side by side, outcome after outcome."""
    noise: Array = np.empty((0, 0))
    """[row, path]. The Brownian increments come first."""
    chances: Array | None = None
    """[outcome, path]"""
    rng: np.random.Generator | None = None
    """For the draws of time k. Without it they take their medians."""
    scores: Array | None = None
    """[path]: the normal scores of the first of those draws, if each path is to have just one value of it."""

    @classmethod
    def instant(cls, k: int, state: State) -> "Transition":
        """For paths that are simply put there."""
        return cls(k, None, state, rng=generator(0, CHECKING))


class Dynamics(ABC):
    """Paths on a grid. The state at a time is the one after that time's events."""

    drawn_motions: int
    """How many Brownian motions are ours to draw."""
    reaches_far = False
    """Whether draws are stratified far into their tails."""
    draws: int
    """The rows of a step's noise. The Brownian increments come first."""

    def __init__(self, equation: Equation, grid: TimeGrid, channels: Channels | None, itemised: bool) -> None:
        self.equation = equation
        self.grid = grid
        self.channels = channels
        self.tracker = Tracker(equation, grid, channels, itemised)
        self.events = Events(equation, grid, self.tracker)

    @property
    def width(self) -> int:
        """The numbers that a state holds for each path."""
        held = sum(np.sum(self.grid.times <= lag) + 2 for lag in self.equation.lags)
        return (
            self.equation.width
            + int(held)
            + (word_count(self.channels.width, self.channels.depth) if self.channels else 0)
        )

    @property
    def random_rows(self) -> int:
        """How many rows `draw` gives. With none, a step has the same outcome whenever it is taken."""
        return self.draws

    @property
    def has_memory(self) -> bool:
        """Whether a state holds more of its past than the equation's own functionals."""
        return bool(self.channels) or any(process.kernel for process in self.equation.processes)

    def origin(self, paths: int, states: Mapping[str, Array] | None = None) -> State:
        """At time 0, before today's events. `states` replaces the problem's own starts."""
        state = State({"t": 0.0, "#inside": self.grid.inside[0]})
        for process in self.equation.processes:
            size = process.variable.size
            start = (states or {}).get(process.name, process.start.number)
            state[process.name] = spread(start, *((size, paths) if size else (paths,)))
        for number, own in enumerate(self.equation.uncertain_parameters):
            # Until a solution sets them: mostly high, to reach far, and in part anywhere within the bounds.
            shares = generator(0, FITTING, number).uniform(-0.5, 2.5, (paths, len(own.low))).T.clip(0, 1)
            shares[:, ::3] = 1
            state[own.name] = np.ascontiguousarray(own.between(shares))
        if self.channels and self.channels.needs_brownian:
            state[BROWNIAN] = np.zeros((self.equation.noise, paths))
        return self.tracker.extend(None, self.remember(None, state), 0)

    def origin_of(self, paths: int, rows: Array | None) -> State:
        """Of these among the given paths; simulated ones are all alike."""
        return self.origin(paths)

    def start(self, paths: int, rows: Array | None = None) -> State:
        """After today's events."""
        return self.events.by_chance(0, self.origin_of(paths, rows))

    def arrays(self) -> dict[str, Array]:
        """What a stored solution must hold of them, beside the equation."""
        return {}

    def remember(self, before: State | None, state: State) -> State:
        """Adds the dynamics' own memory of the past to a state that was given, on the grid's next time."""
        return state

    def scaled(self, state: State) -> State:
        """Adds how fast its variables move, where that is learned and no formula says it."""
        return state

    @abstractmethod
    def draw(self, k: int, rng: np.random.Generator, paths: int) -> Array:
        """[row, path]: the random numbers of step k. The increments of the `drawn_motions` come first."""

    def inner_noises(self, k: int, rng: np.random.Generator, paths: int, count: int) -> Iterator[Array]:
        """Noises for inner samples, which take step k several times from the same states."""
        return (self.draw(k, rng, paths) for _ in range(count))

    @abstractmethod
    def residual(self, measure: Measure, increment: Increment) -> Residual:
        """Of a step. A change of measure shifts the paths if they are ours to draw, and else weights them."""

    @abstractmethod
    def transition(self, k: int, state: State, noise: Array) -> Transition:
        """Step k on this noise, with one outcome for each path."""

    def outcomes(self, k: int, state: State, noise: Array) -> Transition:
        """Step k on this noise, with all outcomes of its jumps and their chances."""
        return self.transition(k, state, noise)

    def land(self, transition: Transition) -> State:
        """The state after the events at the transition's end, whose options are taken by chance."""
        return self.events.by_chance(transition.k, transition.end, transition.rng, transition.scores)

    def advance(self, k: int, state: State, noise: Array) -> State:
        return self.land(self.transition(k, state, noise))

    def step(self, k: int, state: State, rng: np.random.Generator) -> State:
        return self.advance(k, state, self.draw(k, rng, self.equation.paths(state)))

    def strata(self, event: Event) -> Array:
        """Of a dated event's first draw."""
        return strata(event, self.reaches_far, 1 if self.equation.jumps else _DATED_PIECES)

    def areas(self, k: int, state: State, noise: Array) -> Array | None:
        """[noise, path], of mean 0: increments that would move the states as the step's Lévy areas do.

        Under a random volatility these leave most of a step's residual, so Z times them is a good control.
        """
        return None

    def is_forked(self, k: int) -> bool:
        """Whether step k has several outcomes, given its normals."""
        return False

    @abstractmethod
    def itemised(self, equation: Equation) -> Self:
        """The same paths for a variant of the equation, on which each trade keeps its own fixings."""

    @abstractmethod
    def of(self, equation: Equation, grid: TimeGrid) -> Self:
        """Paths of the same kind, for an equation of which this one is a part."""

    def with_importance_sampling(self, equation: Equation, share: float) -> Self:
        """For a variant of the equation, with this share of the paths led to rare jumps, if it has any."""
        return self

    def sample(self, paths: int, seed: int, overdispersed: bool = False) -> list[State]:
        """Every state of a few paths."""
        rng = np.random.default_rng(seed)
        states = [self.start(paths).but(overdispersed=np.ones(paths, bool) if overdispersed else None)]
        for k in range(self.grid.steps):
            states.append(self.step(k, states[-1], rng))
        return states

    def levels(self, k: int) -> InventoryGrid | None:
        """Of the inventory, after the events of time k."""
        return self.events.levels(k)

    def at_every_level(self, k: int, state: State) -> State:
        """Each path repeated for every level that the inventory can have after the events of time k."""
        if not (levels := self.levels(k)):
            return state
        state = state.onward()
        wide = mapped(lambda x: np.repeat(x, levels.count, axis=-1), self.repeatable(state))
        return replace(wide | levels.named(np.tile(levels.values, self.equation.paths(state))), base=state)

    def repeatable(self, state: State) -> State:
        """Without what only the features read, which take it from the `base`."""
        return state

    def places(self, k: int, state: State) -> Array:
        """Where each path of such a state, now at other levels, stands in the one for time k."""
        levels = self.levels(k)
        paths = self.equation.paths(state)
        assert levels and state.base
        origin = np.arange(paths) // (paths // self.equation.paths(state.base))
        return origin * levels.count + levels.nearest_to(rows_of(levels.variables, state))
