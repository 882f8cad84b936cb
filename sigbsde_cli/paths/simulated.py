"""Paths by simulation."""

import itertools
from collections.abc import Iterator
from functools import cached_property, partial
from typing import Self

import numpy as np

from ..arrays import Array, spread
from ..errors import InputError
from ..formula.program import Formula, Program, is_finite, zero_where_undefined
from ..kernels.normals import normals, stratified
from ..problem.measure import Increment, Measure, Residual
from ..problem.model import Equation
from ..problem.terms import Event, Process
from . import schemes
from .dynamics import Dynamics, Transition
from .grid import TimeGrid
from .jumps import Jumps
from .memory import Memory
from .state import State, joined
from .strata import choose, importance_sampled, overdispersed_chances, scores_within
from .streams import generator
from .tracker import BROWNIAN, Channels

_VISITS = 0.7  # how many more jumps an overdispersed path takes


def chance_generator(noise: Array, purpose: int) -> np.random.Generator:
    """For the numbers that jumps and draws need, whose count varies. The step's noise thus fixes them too."""
    return generator(int(noise[-1, :1].view(np.uint64)[0]), purpose)


class SimulatedDynamics(Dynamics):
    """Steps paths by Euler's scheme, or by the most accurate one that fits."""

    def __init__(
        self,
        equation: Equation,
        grid: TimeGrid,
        euler: bool = False,
        channels: Channels | None = None,
        itemised: bool = False,
        importance: float = 0.0,
    ) -> None:
        """`importance` is the share of the paths that `transition` leads to rare outcomes, with weights."""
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
        self._importance = importance
        self.reaches_far = bool(importance) or equation.measure.charges_jumps
        self.jumps = Jumps(self, self.reaches_far) if equation.jumps else None
        self._drawing = self._first_draws()
        self.drawn_motions = equation.noise
        self.has_chance = bool(self.jumps or self._drawing)
        self._lay_out_noise(extra)

    def _first_draws(self) -> dict[int, Event]:
        """For each time with draws, its first event that has any."""
        found: dict[int, Event] = {}
        for k in self.grid.events:
            for first, *_ in self.events.stages(k):
                if first.draws:
                    found.setdefault(k, first)
        return found

    def _lay_out_noise(self, extra: int) -> None:
        """Its rows: ΔB, the scheme's own, a kernel's, the bridges', and a seed for jumps."""
        equation = self.equation
        counts = (
            equation.noise,
            extra,
            equation.noise if self._memories else 0,
            self.tracker.draws,
            int(self.has_chance),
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

    def of(self, equation: Equation, grid: TimeGrid) -> Self:
        return type(self)(equation, grid)

    def with_importance_sampling(self, equation: Equation, share: float) -> Self:
        return type(self)(equation, self.grid, channels=self.channels, importance=share)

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

    def inner_noises(self, k: int, rng: np.random.Generator, paths: int, count: int) -> Iterator[Array]:
        """They are stratified together."""
        for noise in stratified(rng, self.draws, paths, count):
            noise[self._db] *= self.grid.lengths[k] ** 0.5
            yield noise

    def residual(self, measure: Measure, increment: Increment) -> Residual:
        return measure.residual(increment)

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

    def is_forked(self, k: int) -> bool:
        return bool(self.jumps) or k + 1 in self._drawing

    def transition(self, k: int, state: State, noise: Array) -> Transition:
        if not self.is_forked(k):
            return self._calm(k, state, noise, None)
        rng = chance_generator(noise, 0)
        transition = (
            self._one_jump_outcome(k, state, noise, rng) if self.jumps else self._calm(k, state, noise, rng)
        )
        if k + 1 not in self._drawing:
            return transition
        end = transition.end
        paths = noise.shape[1]
        ends = self.strata(self._drawing[k + 1])
        chances = np.repeat(ends[:, :1] - ends[:, 1:], paths, axis=1)
        if self._importance:
            taken, end.weights = importance_sampled(
                chances, end.weight * np.ones(paths), 1 / len(self._drawing), rng
            )
        elif state.overdispersed is None:
            taken = choose(chances, rng.random)
        else:
            taken = choose(chances + np.where(state.overdispersed, 1 / len(ends), 0), rng.random)
        return transition._replace(scores=scores_within(ends[taken], rng))

    def _calm(self, k: int, state: State, noise: Array, rng: np.random.Generator | None) -> Transition:
        return Transition(k + 1, state, self._diffuse(k, state.onward(), noise, k + 1), noise, rng=rng)

    def outcomes(self, k: int, state: State, noise: Array) -> Transition:
        rng = chance_generator(noise, 1) if self.is_forked(k) else None
        if not (self.jumps and rng):
            return self._calm(k, state, noise, rng)
        start = self.jumps.unpaid(state.onward())
        calm = self._diffuse(k, start, noise)
        chances, early = self.jumps.chances(start, calm)
        count = noise.shape[1]
        taken, paths = np.divmod(np.arange(count, chances.size), count)
        diffuse = partial(self._diffuse, k, noise=noise.take(paths, axis=1))
        # What the weights add or take goes to the calm outcome, whose chance must stay positive.
        most = 1 + chances[0, paths]
        half = self.grid.lengths[k] / 2
        jumped, weights = self.jumps.jumped(
            start.select(paths), diffuse, taken, early[taken, paths], half, most, rng
        )
        added = chances[1:] * (weights.reshape(-1, count) - 1)
        chances += np.vstack([-added.sum(axis=0), added])
        end = joined([calm, jumped])
        return Transition(k + 1, state, self.tracker.extend(end, end.copy(), k + 1), noise, chances, rng)

    def _one_jump_outcome(self, k: int, state: State, noise: Array, rng: np.random.Generator) -> Transition:
        assert self.jumps
        start = self.jumps.unpaid(state.onward())
        end = self._diffuse(k, start, noise)
        chances, early = self.jumps.chances(start, end)
        count = noise.shape[1]
        if self._importance:
            taken, start.weights = importance_sampled(
                chances, start.weight * np.ones(count), self._importance, rng
            )
            end.weights = start.weights
        else:
            taken = choose(overdispersed_chances(chances, state, _VISITS / self.grid.steps), rng.random)
        if len(paths := np.flatnonzero(taken)):
            taken = taken[paths]
            diffuse = partial(self._diffuse, k, noise=noise.take(paths, axis=1))
            most = np.full(len(paths), 1 + self._importance)
            half = self.grid.lengths[k] / 2
            jumped, weights = self.jumps.jumped(
                start.select(paths), diffuse, taken, early[taken, paths], half, most, rng
            )
            if jumped.weights is not None:
                jumped.weights = jumped.weights * weights
            places = np.arange(count)
            places[paths] = count + np.arange(len(paths))
            end = joined([end, jumped]).select(places)
        return Transition(k + 1, state, self.tracker.extend(end, end.copy(), k + 1), noise, rng=rng)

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
