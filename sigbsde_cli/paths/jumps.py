"""Events at a rate. A step is half of its jumps, the diffusion, and the other half, which is of second order.

Within each half the jumps are drawn exactly, one after another. A step has several outcomes: no jump, or a
first jump of some kind from some stratum of its law. Their chances are known, so a solver can average over
them, and a jump is no noise to it.
"""

import itertools
from collections.abc import Callable
from functools import partial

import numpy as np

from ..arrays import Array, spread
from ..errors import InputError
from ..formula.operations import NUMPY
from ..formula.program import Program
from ..kernels.elementary import exp, log
from ..kernels.reductions import extent
from ..problem.terms import STRUCK
from .dynamics import Dynamics
from .state import Payments, State, mapped
from .strata import choose, scores_within, strata

MAX_JUMPS = 20_000
"""Expected on one path."""
_MAX_OUTCOMES = 24
_MAX_KINDS = 6
_RARE = 1e-6  # jumps in half a step, below which the first one's time is as good as uniform
_TO_RARE = 0.2  # the share of further jumps that may go to the rare outcomes


def require_few_jumps(expected: float, key: str) -> None:
    if expected > MAX_JUMPS:
        raise InputError(
            f"{key}.rate: about {expected:,.0f} jumps a path are over the limit of {MAX_JUMPS:,}. "
            "So many small jumps act as a diffusion; write them as one."
        )


class Jumps:
    def __init__(self, dynamics: Dynamics, reaches_far: bool) -> None:
        self._dynamics = dynamics
        equation = dynamics.equation
        self._events = equation.jumps
        wholes = [event.whole or event for event in self._events]
        self._wholes = wholes
        self._firsts = np.array([wholes.index(whole) for whole in wholes])
        """For each event, the place of the first one of its vector."""
        self._rates = Program([whole.rate.expr for whole in dict.fromkeys(wholes) if whole.rate])
        # The components of one event are one kind, and kinds beyond the limit join the last.
        order = list(dict.fromkeys(event.number for event in self._events))
        kinds = np.array([min(order.index(event.number), _MAX_KINDS - 1) for event in self._events])
        self._members = (np.arange(kinds.max() + 1)[:, None] == kinds).astype(float)
        firsts = [self._events[row.argmax()] for row in self._members]
        for far in (reaches_far, False):
            cuts = [strata(event, far) for event in firsts]
            if sum(map(len, cuts)) <= _MAX_OUTCOMES:
                break
        self._kinds = np.repeat(np.arange(len(cuts)), list(map(len, cuts)))
        self._ends = np.vstack(cuts)
        self._masses = self._ends[:, :1] - self._ends[:, 1:]
        self.outcomes = 1 + len(self._kinds)

    def rates(self, state: State) -> Array:
        """[event, path]"""
        paths = self._dynamics.equation.paths(state)
        rates = np.vstack([spread(x, len(x) if np.ndim(x) == 2 else 1, paths) for x in self._rates(state)])
        if rates.size and not 0 <= extent(rates)[0] <= extent(rates)[1] < np.inf:
            row, path = np.argwhere(~((rates >= 0) & (rates < np.inf)))[0]
            rate = self._events[row].rate
            assert rate
            rate(state)
            raise InputError(
                f"{rate.label} is negative ({rates[row, path]:.3g}) at t = {state.t:.4g}. "
                "Keep it at 0 or above, for instance with max(x, 0)."
            )
        return rates

    def unpaid(self, state: State) -> State:
        """The state with room for what this step's jumps pay."""
        equation = self._dynamics.equation
        paths = equation.paths(state)
        paying = [event for event in self._wholes if event.pay]
        if not paying:
            return state
        room = {event.trades: np.zeros((len(event.trades), paths)) for event in paying if equation.book}
        return state.but(paid=Payments(np.zeros(paths), room))

    def chances(self, start: State, end: State) -> tuple[Array, Array]:
        """Of each outcome [outcome, path], and that its first jump comes in the first half.

        `end` is where the step leads without a jump.
        """
        half = (end.t - start.t) / 2
        calm = np.ones(1)
        firsts = []
        for state in (start, end):
            rates = self._members @ self.rates(state)
            mass = rates.sum(axis=0) * half
            firsts.append((calm * half * NUMPY["growth"](-mass) * rates)[self._kinds])
            calm = calm * np.exp(-mass)
        either = firsts[0] + firsts[1]
        chances = np.vstack([calm, either * self._masses])
        return chances, np.vstack([0 * calm, firsts[0] / np.maximum(either, 1e-300)])

    def jumped(
        self,
        start: State,
        diffuse: Callable[[State], State],
        outcomes: Array,
        early: Array,
        half: float,
        most: Array,
        rng: np.random.Generator,
    ) -> tuple[State, Array]:
        """The end of the step on paths that each have an outcome with a jump. `start` is used up.

        Further jumps go to the rare outcomes more often. Each path has a weight that undoes this, of `most`
        at most.
        """
        weights = np.ones(len(early))
        is_early = rng.random(len(early)) < early
        uniform = rng.random(len(early))
        scores = scores_within(self._ends[outcomes - 1], rng)
        kinds = self._kinds[outcomes - 1]
        state = start
        for is_first in (is_early, ~is_early):
            paths = np.flatnonzero(is_first)
            left = np.full(len(early), 0.0 if state is start else half)
            rates = self.rates(state.select(paths))
            pace = np.maximum(rates.sum(axis=0), _RARE / half)
            left[paths] = half + log(1 - uniform[paths] * (1 - exp(-pace * half))) / pace
            self._strike(state, paths, self._event_of(kinds[paths], rates, rng), rng, scores[paths])
            self._go_on(state, left, weights, most, rng)
            state = diffuse(state) if state is start else state
        return state, weights

    def _go_on(
        self, state: State, left: Array, weights: Array, most: Array, rng: np.random.Generator
    ) -> None:
        """Further jumps, for as long as each path has left."""
        paths = np.arange(len(left))
        rates = self.rates(state)
        for count in itertools.count():
            left = left - rng.standard_exponential(len(paths)) / np.maximum(rates.sum(axis=0), 1e-300)
            hit = np.flatnonzero(left > 0)
            if not len(hit):
                return
            paths = paths[hit]
            left = left[hit]
            rates = rates[:, hit]
            require_few_jumps(count, self._events[rates[:, 0].argmax()].key)
            pace = rates.sum(axis=0)
            chances = (self._members @ rates / pace)[self._kinds] * self._masses
            room = np.minimum(most[paths] / weights[paths] - 1, _TO_RARE) / (1 + pace * left)
            raised = np.maximum(chances, np.where(chances > 0, room / len(chances), 0))
            taken = choose(raised, rng.random)
            own = taken, np.arange(len(paths))
            weights[paths] *= raised.sum(axis=0) * chances[own] / raised[own]
            events = self._event_of(self._kinds[taken], rates, rng)
            self._strike(state, paths, events, rng, scores_within(self._ends[taken], rng))
            rates = self.rates(state.select(paths))

    def _event_of(self, kinds: Array, rates: Array, rng: np.random.Generator) -> Array:
        """For each path, one event of its kind."""
        is_alone = len(self._members) == len(self._events)
        return kinds if is_alone else choose(rates * self._members[kinds].T, rng.random)

    def _strike(
        self, state: State, paths: Array, events: Array, rng: np.random.Generator, scores: Array
    ) -> None:
        for first in np.flatnonzero(np.bincount(firsts := self._firsts[events])):
            own = np.flatnonzero(firsts == first)
            size = int((self._firsts == first).sum())
            before = state.select(paths[own])
            struck = (events[own] - first == np.arange(size)[:, None]).astype(float)
            after = self._dynamics.events.happen(
                self._wholes[first], before | {STRUCK: struck}, rng, scores[own]
            )
            mapped(partial(_put, paths[own]), state, before, after)


def _put(paths: Array, whole: Array, old: Array, new: Array) -> None:
    if new is not old:
        whole[..., paths] = new
