"""Paths that the user gave, with the words that remember their past."""

import itertools
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Self

import numpy as np

from ..arrays import Array
from ..formula.expr import var
from ..formula.program import Formula
from ..packing import pack
from ..problem.measure import Increment, Measure, Residual
from ..problem.model import Equation
from ..signature.across import Word, extended
from ..signature.words import word_count
from .cash_flows import cash_flows
from .dynamics import FEW_MOTIONS, Dynamics, Transition
from .grid import TimeGrid
from .innovations import Innovations
from .simulated import SimulatedDynamics
from .state import State
from .tracker import Channels

WORDS = "#words"
_RATES = 8
_MAX_LETTERS = 6
_DEEP_LETTERS = 2
_DEEP_RATES = (3.0, 12.0, 48.0)  # times T


def dynamics_for(equation: Equation, grid: TimeGrid, channels: Channels | None = None) -> Dynamics:
    return (
        GivenDynamics(equation, grid, channels)
        if equation.scenarios
        else SimulatedDynamics(equation, grid, channels=channels)
    )


def as_diffusion(equation: Equation) -> Equation:
    """The variables as states whose diffusions are their estimated deviations, which a state holds."""
    given = equation.given
    if not given:
        return equation
    ends = itertools.pairwise(itertools.accumulate((max(s.variable.size, 1) for s in given), initial=0))
    states = [
        replace(
            s,
            diffusion={
                range(*span): Formula(
                    "the deviation of", s.name, var(f"#deviation:{s.name}", s.variable.size)
                )
            },
        )
        for s, span in zip(given, ends, strict=True)
    ]
    return replace(equation, processes=(*states, *equation.processes[len(given) :]))


class Words:
    """Fading signatures: each variable's increments at many rates, and at a few rates the words of two
    letters in the variables and their squared increments, which remember a hidden volatility."""

    def __init__(self, letters: int, grid: TimeGrid) -> None:
        shallow, deep = (_RATES, len(_DEEP_RATES)) if letters <= _MAX_LETTERS else (0, 0)
        depth = 2 if letters <= _DEEP_LETTERS else 1
        self._rates = (
            np.append(np.geomspace(0.5, 3 * grid.steps, shallow), _DEEP_RATES[:deep]) / grid.times[-1]
        )
        self._shapes = np.array([(letters, 1)] * shallow + [(2 * letters, depth)] * deep, np.int64).reshape(
            -1, 2
        )
        starts = [shallow * letters + j * (word_count(2 * letters, depth) - 1) for j in range(deep + 1)]
        self.count = starts.pop()
        self.singles = range(shallow * letters)
        self.squares = [first + j for first in starts for j in range(letters, 2 * letters)]
        pairs = [(i, j) for j in range(2 * letters) for i in range(min(j, letters))] * (depth - 1)
        self.pairs = [first + 2 * letters * (1 + i) + j for first in starts for i, j in pairs]

    def extended(self, words: Array, change: Array, dt: float) -> Array:
        from ..signature import fading  # compiled only for scenarios

        return fading.extended(words, np.vstack([change, change**2]), self._shapes, np.exp(-self._rates * dt))


class GivenDynamics(Dynamics):
    """A state says which scenarios it holds, in `rows`."""

    drawn_motions = 0

    def __init__(
        self,
        equation: Equation,
        grid: TimeGrid,
        channels: Channels | None = None,
        itemised: bool = False,
        innovations: Sequence[Innovations] = (),
        across: Sequence[Word] = (),
    ) -> None:
        """`across` are the words across variables that a basis reads."""
        super().__init__(equation, grid, channels, itemised)
        assert equation.scenarios
        self.file = equation.scenarios
        self.draws = equation.noise
        self.words = Words(equation.noise, grid)
        self._given = equation.given
        self._across = across
        self.innovations = innovations
        """Of each step. A first look at the problem does without them."""

    @property
    def width(self) -> int:
        return super().width + self.words.count

    @property
    def random_rows(self) -> int:
        return 0

    @property
    def has_memory(self) -> bool:
        return True

    def itemised(self, equation: Equation) -> Self:
        other = type(self)(
            equation, TimeGrid(equation, self.grid.times), self.channels, True, self.innovations, self._across
        )
        other.file = self.file

        return other

    def of(self, equation: Equation, grid: TimeGrid) -> Self:
        return type(self)(equation, grid, innovations=self.innovations)

    def arrays(self) -> dict[str, Array]:
        laws = [{own.name: getattr(law, own.name) for own in fields(law)} for law in self.innovations]
        return {f"innovations.{name}": x for name, x in pack(laws).items()}

    def _variables(self, state: State) -> Array:
        return np.vstack([state[process.name] for process in self._given])

    def _features(self, state: State) -> Array:
        """What may foretell a step: the variables, their roots, fading increments and volatility."""
        x = self._variables(state)
        words = state[WORDS]
        singles = len(self.words.singles)
        roots = np.vstack([np.abs(x), words[self.words.squares]]) if singles else x[:0]
        return np.concatenate([x, words[:singles], np.sqrt(roots, out=roots)])

    def remember(self, before: State | None, state: State) -> State:
        if before is None:
            state[WORDS] = np.zeros((self.words.count, self.equation.paths(state)))
            state.variables.update({word.name: np.zeros(self.equation.paths(state)) for word in self._across})
        else:
            change = self._variables(state) - self._variables(before)
            state[WORDS] = self.words.extended(before[WORDS], change, state.t - before.t)
            state.variables.update(extended(self._across, before, change, state.t - before.t))
        return self.scaled(state)

    def scaled(self, state: State) -> State:
        if self.innovations and (self._across or self.equation.noise > FEW_MOTIONS):
            law = self.innovations[min(self.grid.places([state.t])[0], self.grid.steps - 1)]
            rows = iter(law.deviations(self._features(state)))
            for process in self._given:
                own = np.array(list(itertools.islice(rows, max(process.variable.size, 1))))
                state[f"#deviation:{process.name}"] = own.reshape(state[process.name].shape)
            state.mixing = law.lower
        return state

    def repeatable(self, state: State) -> State:
        light = {name: x for name, x in state.items() if name != WORDS}
        moved = {name for event in self.equation.events for name in event.sets}
        is_shared = (
            self.equation.inventory and moved <= self.equation.inventory.names and not self.equation.values
        )
        return replace(state, variables=light) if is_shared else state

    def _moved(self, k: int, state: State) -> State:
        given = zip(self._given, self.file.values, strict=True)
        after = state.onward() | {process.name: x[k + 1].take(state.rows, axis=-1) for process, x in given}
        return self.remember(state, after | {"t": self.grid.times[k + 1]})

    def draw(self, k: int, rng: np.random.Generator, paths: int) -> Array:
        return np.empty((0, paths))

    def residual(self, measure: Measure, increment: Increment) -> Residual:
        return measure.weighted_residual(increment)

    def transition(self, k: int, state: State, noise: Array) -> Transition:
        """Its noise is the scenarios' own innovations."""
        after = self._moved(k, state)
        change = self._variables(after) - self._variables(state)
        db = self.innovations[k](self._features(state), change) if self.innovations else 0 * change
        return Transition(k + 1, state, self.tracker.extend(state, after, k + 1), db)

    def innovations_of(self, rows: Array) -> list[Innovations]:
        """As learned from these scenarios alone."""
        state = self.start(len(rows), rows)
        learned = []
        for k, dt in enumerate(self.grid.lengths):
            after = self._moved(k, state)
            change = self._variables(after) - self._variables(state)
            if self._may_ignore_cash_flows:
                change[cash_flows(self.equation).either] = 0
            learned.append(Innovations.fitted(self._features(state), change, dt, state.weights))
            state = after
        return learned

    @property
    def _may_ignore_cash_flows(self) -> bool:
        """Not if the driver charges for Z, unless the measure is exact without it."""
        return "z" not in self.equation.driver.expr.names or self.equation.measure.is_exact

    def origin_of(self, paths: int, rows: Array | None) -> State:
        rows = np.arange(paths) % self.file.count if rows is None else rows
        weights = self.file.weights
        return self.origin(paths).but(rows=rows, weights=None if weights is None else weights[rows])
