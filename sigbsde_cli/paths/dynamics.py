"""Where paths come from. A solver needs no more of them than this."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial, reduce
from typing import Self

import numpy as np

from ..arrays import Array, spread
from ..errors import InputError
from ..formula.program import on_path
from ..problem.inventory_grid import InventoryGrid, rows_of
from ..problem.model import Equation
from ..problem.terms import STRUCK
from ..signature.words import word_count
from .grid import TimeGrid
from .state import Payments, State, mapped
from .tracker import BROWNIAN, Channels, Tracker

FITTING, FRESH, CHECKING, TRAINING, ATTRIBUTING, BOUNDING, LOSING, DECIDING, INNER = range(9)
"""The streams of one seed."""
FEW_MOTIONS = 3
"""Up to this many are used one by one."""


Chooser = Callable[[int, State], Array]
"""Given a stage of a time's events and the state before it: each path's option, or its holdings."""


def generator(seed: int, stream: int, block: int = 0) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64([seed, stream, block]))


class Dynamics(ABC):
    """Paths on a grid. The state at a time is the one after that time's events."""

    is_simulated: bool
    """Whether the noise is ours to draw: normal, of a known mean, and free to be tilted."""
    draws: int
    """The rows of a step's noise. The Brownian increments come first."""

    def __init__(self, equation: Equation, grid: TimeGrid, channels: Channels | None, itemised: bool) -> None:
        self.equation = equation
        self.grid = grid
        self.channels = channels
        self.tracker = Tracker(equation, grid, channels, itemised)

    @property
    def width(self) -> int:
        """The numbers that a state holds for each path."""
        return self.equation.width + (
            word_count(self.channels.width, self.channels.depth) if self.channels else 0
        )

    def start(self, paths: int, states: Mapping[str, Array] | None = None) -> State:
        """`states` replaces the problem's own starts."""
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
        return self.land(0, self.tracker.extend(None, self.remember(None, state), 0))

    def arrays(self) -> dict[str, Array]:
        """What a stored solution must hold of them, beside the equation."""
        return {}

    def remember(self, before: State | None, state: State) -> State:
        """Adds the source's own memory of the past to a state that was given, on the grid's next time."""
        return state

    def scaled(self, state: State) -> State:
        """Adds how fast its variables move, where that is learned and no formula says it."""
        return state

    @abstractmethod
    def step(self, k: int, state: State, rng: np.random.Generator) -> tuple[State, Array]:
        """The state after step k, and the noise that led there."""

    def areas(self, k: int, state: State, noise: Array) -> Array | None:
        """[noise, path], of mean 0: increments that would move the states as the step's Lévy areas do.

        Under a random volatility these leave most of a step's residual, so Z times them is a good control.
        """
        return None

    def is_forked(self, k: int) -> bool:
        """Whether step k has several outcomes, given its normals."""
        return False

    def is_retaken(self, k: int, state: State) -> bool:
        """Whether a regression must take step k anew, since `step` does not give its outcomes."""
        return False

    @abstractmethod
    def itemised(self, equation: Equation) -> Self:
        """The same paths for a variant of the equation, on which each trade keeps its own fixings."""

    @abstractmethod
    def of(self, equation: Equation) -> Self:
        """Paths of the same kind and on the same grid, for an equation of which this one is a part."""

    def start_of(self, paths: int, rows: Array | None) -> State:
        """The start of these among the given paths; simulated ones are all alike."""
        return self.start(paths)

    def first_of_sample(self, paths: int, explore: bool = False) -> State:
        return replace(self.start(paths), explores=np.ones(paths, bool) if explore else None)

    def sample(self, paths: int, seed: int, explore: bool = False) -> list[State]:
        """Every state of a few paths."""
        rng = np.random.default_rng(seed)
        states = [self.first_of_sample(paths, explore)]
        for k in range(self.grid.steps):
            states.append(self.step(k, states[-1], rng)[0])
        return states

    def land(
        self,
        k: int,
        before: State,
        rng: np.random.Generator | None = None,
        scores: Array | None = None,
        choose: Chooser | None = None,
    ) -> State:
        """The state after the events of time k. `scores` decide the first draw among them.

        Without `choose`, the paths take options by chance, so that they go wherever a choice can lead.
        """
        state = before
        for stage, numbers in enumerate(self.grid.stages.get(k, ())):
            state = self.through(stage, numbers, state, choose or partial(self._by_chance, k), rng, scores)
            scores = None if self.equation.events[numbers[0]].draws else scores
        is_kept = k in self.grid.events or self._is_revalued(k)
        return self.landed(k, state).but(before=before if is_kept else None)

    def _is_revalued(self, k: int) -> bool:
        return bool(self.equation.values) and (k in self.grid.breaks or k == self.grid.steps)

    def landed(self, k: int, state: State) -> State:
        """A state that the last event of time k has left, made ready for the next step."""
        state = state.inside(self.grid.inside[k])
        if k in self.grid.events and (levels := self.levels(k)) and levels.is_fractional:  # round-off adds up
            state |= levels.named(levels.values[:, levels.nearest_to(rows_of(levels.variables, state))])
        return self.tracker.revalued(state) if self._is_revalued(k) else state

    def through(
        self,
        stage: int,
        numbers: list[int],
        state: State,
        choose: Chooser,
        rng: np.random.Generator | None = None,
        scores: Array | None = None,
    ) -> State:
        """The state after one event, or after the options that are chosen among these."""
        if not self.equation.events[numbers[0]].option:
            return self.happen(numbers[0], state, rng, scores)
        taken = choose(stage, state)
        if taken.ndim > 1:  # the holdings that a hedge trades to
            names = [f.expr.value for f in self.equation.events[numbers[0]].sets.values()]
            after = self.happen(numbers[0], state | dict(zip(names, taken, strict=True)), None)
            return after.but(variables={name: x for name, x in after.items() if name not in names})
        taken = taken if state.ended is None else np.where(state.ended, -1, taken)
        for place in np.flatnonzero(np.bincount(taken + 1)[1:]):
            state = self.happen(numbers[place], state, None, where=taken == place)
        return state.but(taken=state.taken | {stage: taken})

    def open_options(self, numbers: list[int], state: State) -> list[Array]:
        """[path], for each. There must be one on every path."""
        events = [self.equation.events[number] for number in numbers]
        paths = self.equation.paths(state)
        tests = (event.option and event.option.condition for event in events)
        found = [np.broadcast_to(test(state) != 0 if test else True, paths) for test in tests]
        if not (
            has_one := reduce(np.logical_or, found if state.ended is None else [*found, state.ended])
        ).all():
            key = events[0].key.partition(".m")[0]
            place = on_path(state, int(has_one.argmin()))
            raise InputError(f"{key}: no option is open at {place}. Add one that does nothing.")
        return found

    def _by_chance(self, k: int, stage: int, state: State) -> Array:
        """Some paths keep to one place among the open options, and others waver. None ends the contract."""
        numbers = self.grid.stages[k][stage]
        if (first := self.equation.events[numbers[0]].option) and first.is_trade:
            return np.full(self.equation.paths(state), -1)
        goes_on = [
            [not (option := self.equation.events[number].option) or not option.ends] for number in numbers
        ]
        counts = (np.array(self.open_options(numbers, state)) & goes_on).cumsum(axis=0)
        habit, wavering = generator(0, FITTING).random((counts.shape[1], 2)).T
        whim, mood = generator(k, CHECKING, stage).random((counts.shape[1], 2)).T
        place = (counts <= np.where(mood < 1.5 * wavering - 0.5, whim, habit) * counts[-1]).sum(axis=0)
        return np.where(counts[-1] > 0, place, -1)

    def levels(self, k: int) -> InventoryGrid | None:
        """Of the inventory, after the events of time k."""
        return self.equation.inventory.after(self.grid.just_after(k)) if self.equation.inventory else None

    def at_every_level(self, k: int, state: State) -> State:
        """Each path repeated for every level that the inventory can have after the events of time k."""
        if not (levels := self.levels(k)):
            return state
        state = state.onward() if state.paid is None else replace(state.onward(), paid=state.paid)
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

    def before(self, k: int, state: State) -> State:
        """The state as the step before time k left it."""
        return state.before or state.inside(self.grid.inside[max(k - 1, 0)])

    def happen(
        self,
        number: int,
        state: State,
        rng: np.random.Generator | None,
        scores: Array | None = None,
        struck: Array | None = None,
        where: Array | None = None,
    ) -> State:
        """The state after one event. Without `rng`, its draws take their medians.

        With `struck` [component, path], it stands for the whole vector of events that it begins. With
        `where`, it happens on those paths alone.
        """
        event = self.equation.events[number]
        paths = self.equation.paths(state)
        inputs = state.variables | {STRUCK: struck}
        after = state.copy()
        event = event.whole if event.whole and struck is not None else event
        if state.ended is not None:
            where = ~state.ended if where is None else where & ~state.ended
        if event.option and event.option.ends:
            assert where is not None
            after.ended = where if state.ended is None else where | state.ended
        where = None if where is None or where.all() else where
        for draw in event.draws:
            own = scores if scores is not None else rng.standard_normal(paths) if rng else np.zeros(paths)
            inputs[draw.variable.value] = draw(state, own)
            scores = None
        if event.pay:
            paid = np.atleast_2d(event.pay(inputs, where))
            earlier = state.paid if event.rate else state.cash
            total, by_event = earlier or (0.0, {})
            if self.equation.book:
                by_trade = by_event.get(number, 0) + (paid if event.trades[1:] else paid.sum(axis=0))
                by_event = by_event | {number: spread(by_trade, len(event.trades), paths)}
            both = Payments(spread(total + paid.sum(axis=0), paths), by_event)
            after = after.but(paid=both) if event.rate else after.but(cash=both)
        for name, formula in event.sets.items():
            after[name] = spread(formula(inputs, where, state[name]), *state[name].shape)
        if not event.sets:
            return after
        if self.equation.inventory and event.sets.keys() <= self.equation.inventory.names:
            return after
        after = self.tracker.extend(state, after.but(base=None))
        return self.tracker.revalued(after) if event.rate else after
