"""Paths by simulation."""

import itertools
from collections.abc import Iterator
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np

from ..arrays import Array, spread
from ..errors import InputError
from ..formula.program import Formula, Program, is_finite, zero_where_undefined
from ..kernels.normals import normals, stratified
from ..problem.model import Equation
from ..problem.terms import Process
from . import schemes
from .dynamics import Chooser, Dynamics, generator
from .grid import TimeGrid
from .jumps import Jumps
from .memory import Memory
from .state import State, joined
from .strata import choose, explored, favoured, scores_within, strata
from .tracker import BROWNIAN, Channels

_WIDER = 1.0  # how much more variance an exploring path's Brownian motions have
_VISITS = 0.7  # how many more jumps an exploring path takes
_DATED_PIECES = 4  # a dated draw comes once and may be large, so its law is cut finer than a jump's


class Fork(NamedTuple):
    """Each path's outcomes side by side, outcome after outcome, and their chances [outcome, path]."""

    state: State
    chances: Array | None


def chance_generator(noise: Array, purpose: int) -> np.random.Generator:
    """For the numbers that jumps and draws need, whose count varies. The step's noise thus fixes them too."""
    return generator(int(noise[-1, :1].view(np.uint64)[0]), purpose)


class SimulatedDynamics(Dynamics):
    """Steps paths by Euler's scheme, or by the most accurate one that fits."""

    is_simulated = True

    def __init__(
        self,
        equation: Equation,
        grid: TimeGrid,
        euler: bool = False,
        channels: Channels | None = None,
        itemised: bool = False,
        favour: float = 0.0,
    ) -> None:
        """`favour` is the share of the paths that `advance` leads to rare outcomes, with weights."""
        super().__init__(equation, grid, channels, itemised)
        self._euler = euler
        self._memories = [Memory(process, grid) for process in equation.processes if process.kernel]
        plain = {process.name: schemes.euler(process) for process in equation.processes if not process.kernel}
        steps, extra = (plain, 0) if euler else schemes.accurate(equation)
        self._names = list(steps)
        self._step = Program([*steps.values(), *(x for memory in self._memories for x in memory.formulas)])
        areas = schemes.areas(equation, steps) if extra else {}
        self._areas = Program(list(areas.values()))
        self._swept = [j for on in areas for j in on]
        self._favour = favour
        self._reaches_far = bool(favour) or equation.measure.charges_jumps
        self.jumps = Jumps(self, self._reaches_far) if equation.jumps else None
        self._drawing = {
            k: drawing[0]
            for k, numbers in grid.events.items()
            if (drawing := [equation.events[number] for number in numbers if equation.events[number].draws])
        }
        capital = equation.capital
        self._real_steps = grid.places(capital.horizons)[-1] if capital and capital.real_world else 0
        self._stride = int(np.clip(grid.steps // 6, 2, 8))
        self.can_stray = (
            bool(equation.noise) and not self._memories
        )  # a kernel would make spikes of the kicks
        self.has_chance = bool(self.jumps or self._drawing)
        counts = (
            equation.noise,
            extra,
            equation.noise * bool(self._memories),
            self.tracker.draws,
            self.has_chance,
        )
        ends = list(itertools.accumulate(counts, initial=0))
        self._db, self._extra, self._near, self._bridges, _ = itertools.starmap(
            slice, itertools.pairwise(ends)
        )
        self.draws = ends[-1]
        self._rows = {
            on.start: slice(on.start, on.stop) if len(on) > 1 else on.start
            for process in equation.processes
            for on in process.diffusion
        }

    @property
    def width(self) -> int:
        return super().width + sum(memory.width for memory in self._memories)

    def itemised(self, equation: Equation) -> Self:
        """Where the variant has moved a time of the file, the grid stretches with it."""
        old, new = (np.array([0, *each.timing.marks, each.horizon]) for each in (self.equation, equation))
        is_moved = len(old) == len(new) and (old != new).any()
        times = np.interp(self.grid.times, old, new) if is_moved else self.grid.times
        return type(self)(equation, TimeGrid(equation, times), self._euler, self.channels, itemised=True)

    def of(self, equation: Equation) -> Self:
        return type(self)(equation, self.grid)

    def remember(self, before: State | None, state: State) -> State:
        for memory in self._memories:
            memory.observe(before, state)
        return state

    def draw(self, k: int, rng: np.random.Generator, paths: int) -> Array:
        """The noise of step k: the Brownian increments, then standard normals."""
        deviation = self.grid.lengths[k] ** 0.5
        noise = normals(rng, self.draws, paths, deviation)
        if self.draws > self.equation.noise:
            noise[self.equation.noise :] /= deviation
        return noise

    def takes(self, k: int, rng: np.random.Generator, paths: int, count: int) -> Iterator[Array]:
        """Noises for taking step k several times from the same states. They are stratified together."""
        for noise in stratified(rng, self.draws, paths, count):
            noise[self._db] *= self.grid.lengths[k] ** 0.5
            yield noise

    @cached_property
    def _unmixing(self) -> Array:
        mixing = self.equation.mixing
        return (np.eye(self.equation.noise) if mixing is None else np.linalg.pinv(mixing, 1e-3))[
            :, self._swept
        ]

    def areas(self, k: int, state: State, noise: Array) -> Array | None:
        if not self._swept:
            return None
        found = self._areas(state.variables | {"#dt": self.grid.lengths[k], "#extra": noise[self._extra]})
        return self._unmixing @ zero_where_undefined(np.vstack(found))

    def step(self, k: int, state: State, rng: np.random.Generator) -> tuple[State, Array]:
        noise = self.draw(k, rng, self.equation.paths(state))
        if self._is_real(k, state):
            return self._partly_real(k, state, noise), noise
        if not self._is_detour(k, state):
            return self.advance(k, state, noise), noise
        taken = noise.copy()
        dt = self.grid.lengths[k]
        if state.drift is not None:
            taken[self._db] += state.drift * dt
        elif state.strays is not None:
            span = self.grid.lengths[k - k % self._stride :][: self._stride].sum()
            kicks = normals(rng, self.equation.noise, noise.shape[1], (_WIDER * span) ** 0.5)
            taken[self._db] += kicks * state.explores + state.strays * span
        return self.advance(k, state, taken), noise

    def _is_detour(self, k: int, state: State) -> bool:
        """Whether some paths go elsewhere in step k than its noise would take them, to cover the tails."""
        return state.drift is not None or (state.strays is not None and k % self._stride == self._stride // 2)

    def is_retaken(self, k: int, state: State) -> bool:
        strays = state.strays is not None and self._is_detour(k, state)
        return self.is_forked(k) or strays or self._is_real(k, state)

    def _is_real(self, k: int, state: State) -> bool:
        """Until the last horizon of `capital`, the paths that explore do so in the real world."""
        return k < self._real_steps and state.explores is not None and not state.explores[0]

    @cached_property
    def _real(self) -> "SimulatedDynamics":
        return SimulatedDynamics(self.equation.real_world, self.grid, channels=self.channels)

    def _partly_real(self, k: int, state: State, noise: Array) -> State:
        assert state.explores is not None
        natural = int((~state.explores).sum())
        own = noise[:, :natural].copy()
        wide = noise[:, natural:].copy()
        wide[self._db] *= (1 + _WIDER) ** 0.5
        real = self._real.advance(k, state.select(slice(natural, None)), wide)
        return joined([self.advance(k, state.select(slice(natural)), own), real])

    def is_forked(self, k: int) -> bool:
        return bool(self.jumps) or k + 1 in self._drawing

    def advance(self, k: int, state: State, noise: Array, choose_option: Chooser | None = None) -> State:
        """The state after step k, with one outcome for each path."""
        if not self.is_forked(k):
            return self.land(k + 1, self._diffuse(k, state.onward(), noise, k + 1), choose=choose_option)
        rng = chance_generator(noise, 0)
        scores = None
        before = self.outcomes(k, state, noise, rng, only_one=True).state
        if k + 1 in self._drawing:
            ends = self._strata(k + 1)
            chances = np.repeat(ends[:, :1] - ends[:, 1:], noise.shape[1], axis=1)
            if self._favour:
                share = 1 / len(self._drawing)
                taken, before.weights = favoured(chances, before.weight * np.ones(noise.shape[1]), share, rng)
            else:
                taken = choose(
                    chances + (0 if state.explores is None else state.explores) / len(ends), rng.random
                )
            scores = scores_within(ends[taken], rng)
        return self.land(k + 1, before, rng, scores, choose_option)

    def outcomes(
        self, k: int, state: State, noise: Array, rng: np.random.Generator, only_one: bool = False
    ) -> Fork:
        """Of step k, before the events at its end."""
        if not self.jumps:
            return Fork(self._diffuse(k, state.onward(), noise, k + 1), None)
        start = self.jumps.unpaid(state.onward())
        count = noise.shape[1]
        calm = self._diffuse(k, start, noise)
        chances, early = self.jumps.chances(start, calm)
        if only_one:
            if self._favour:
                taken, start.weights = favoured(chances, start.weight * np.ones(count), self._favour, rng)
                calm.weights = start.weights
            else:
                taken = choose(explored(chances, state, _VISITS / self.grid.steps), rng.random)
            paths = np.flatnonzero(taken)
            taken = taken[paths]
        else:
            taken, paths = np.divmod(np.arange(count, chances.size), count)
        end = calm
        if len(paths):
            diffuse = partial(self._diffuse, k, noise=noise.take(paths, axis=1))
            half = self.grid.lengths[k] / 2
            # What the weights add or take goes to the calm outcome, whose chance must stay positive.
            most = np.full(len(paths), 1 + self._favour) if only_one else 1 + chances[0, paths]
            jumped, weights = self.jumps.jumped(
                start.select(paths), diffuse, taken, early[taken, paths], half, most, rng
            )
            if only_one and jumped.weights is not None:
                jumped.weights = jumped.weights * weights
            end = joined([calm, jumped])
            if only_one:
                places = np.arange(count)
                places[paths] = count + np.arange(len(paths))
                end = end.select(places)
            else:
                added = chances[1:] * (weights.reshape(-1, count) - 1)
                chances += np.vstack([-added.sum(axis=0), added])
        return Fork(self.tracker.extend(end, end.copy(), k + 1), None if only_one else chances)

    def landings(
        self, k: int, before: State, rng: np.random.Generator, choose_option: Chooser | None = None
    ) -> Fork:
        """The outcomes of the events at time k."""
        if k not in self._drawing:
            return Fork(self.land(k, before, choose=choose_option), None)
        ends = self._strata(k)
        count = self.equation.paths(before)
        taken, paths = np.divmod(np.arange(len(ends) * count), count)
        state = self.land(k, before.select(paths), rng, scores_within(ends[taken], rng))
        return Fork(state, np.repeat(ends[:, :1] - ends[:, 1:], count, axis=1))

    def _strata(self, k: int) -> Array:
        return strata(self._drawing[k], self._reaches_far, 1 if self.jumps else _DATED_PIECES)

    def _diffuse(self, k: int, state: State, noise: Array, place: int | None = None) -> State:
        inputs = state.variables | {"#dt": self.grid.lengths[k], "#extra": noise[self._extra]}
        for name, block in (("#dB", noise[self._db]), ("#near", noise[self._near])):
            if len(block):
                mixed = block if self.equation.mixing is None else self.equation.mixing @ block
                inputs |= {f"{name}{first}": mixed[rows] for first, rows in self._rows.items()}
        after = state | {"t": self.grid.times[k + 1]}
        values = iter(self._step(inputs))
        after.base = None
        after.variables.update(zip(self._names, values, strict=False))
        for memory in self._memories:
            memory.step(state, after, next(values), next(values))
        for process in self.equation.processes:
            if not is_finite(after[process.name]):
                _blame(process, state, after[process.name])
            after[process.name] = spread(after[process.name], *state[process.name].shape)
        if BROWNIAN in state:
            after[BROWNIAN] = state[BROWNIAN] + noise[self._db]
        return self.tracker.extend(state, after, place, noise[self._bridges])


def _blame(process: Process, state: State, value: Array) -> None:
    for formula in process.coefficients:
        formula(state)
    labels = " with ".join(formula.label for formula in process.coefficients)
    step = Formula(f"{labels}, in the step of", process.name, process.variable)
    raise InputError(step.complaint(value, state) + " If the dynamics are stiff, raise solver.N.")
