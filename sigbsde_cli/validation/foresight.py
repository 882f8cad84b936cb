"""What a better choice could gain, by duality.

A chooser who knows the future, and pays the fit's martingale for that, does no worse than the best policy.
His gain over the fitted one is the largest sum of residuals and regrets that any sequence of options has on a
path. Regrets soon outweigh residuals, so a few candidates a path are enough to find it.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..arrays import Array
from ..bellman.arrival import Arrival
from ..paths.state import State, joined
from ..sampling.sampler import ValidationBatch
from .branching import Branching
from .replay import Replay, Step

CANDIDATES = 4


class _Alike(Branching):
    """All candidates of a path take the same noise."""

    def takes(self, k: int, paths: int, count: int) -> Iterator[Array]:
        return (np.tile(noise, CANDIDATES) for noise in super().takes(k, paths // CANDIDATES, count))

    def uniform(self, paths: int) -> Array:
        return np.tile(super().uniform(paths // CANDIDATES).reshape(self.branches, -1), CANDIDATES).ravel()

    def add_curvature(self, k: int, start: Arrival, wide: Step) -> None:
        """The fitted policy's own paths measure that."""


class _Beam:
    """Arrays are [candidate, path], flat. The first candidate of each path follows the fitted policy."""

    def __init__(self, batch: ValidationBatch, side: int, branches: int) -> None:
        wide = batch._replace(
            paths=CANDIDATES * batch.paths,
            rows=None if batch.rows is None else np.tile(batch.rows, CANDIDATES),
        )
        self.replay = (
            _Alike(wide, branches) if batch.value_function.dynamics.is_simulated else Replay(wide, True)
        )
        self.side = side
        self.paths = batch.paths
        self.rules = self.replay.rules
        self.score = np.where(
            np.arange(wide.paths) < batch.paths, 0.0, -np.inf
        )  # what it has gained for `side`
        self.weight = np.ones(wide.paths)
        self.alive = np.ones(wide.paths)
        self.best = np.full(batch.paths, -np.inf)
        self.own = np.zeros(batch.paths)
        self.own_alive = np.ones(batch.paths)
        self._moved = sorted(
            {name for event in self.rules.equation.events if event.option for name in event.sets}
        )

    def run(self) -> tuple[Array, Array]:
        """The fitted policy's sum of residuals, and the best one's."""
        here = self.replay.start()
        last = self.rules.grid.steps
        for k in range(last + 1):
            self._exercise(here)
            here = self._choose(k, here) if k in self.rules.grid.choices else here
            if k < last:
                step = self.replay.step(k, here)
                gains = self.side * self.weight * step.opening * step.hedged
                self.score = self.score + self.alive * gains
                self.own = self.own + self.own_alive * gains[: self.paths]
                here = step.arrival
                self.weight = self.weight * step.opening * step.closing
        self._keep(self.score)
        return self.side * self.own, self.side * self.best

    def _keep(self, scores: Array) -> None:
        self.best = np.maximum(self.best, scores.reshape(-1, self.paths).max(axis=0))

    def _exercise(self, here: Arrival) -> None:
        self.own_alive = self.own_alive * (np.ones(len(self.score)) - here.stops)[: self.paths]
        self.alive = self.alive * here.untouched * (1 - here.exercised(-self.side))
        if self.side in here.floors:
            weight = self.alive * self.weight
            gain = here.floors[self.side] - self.side * here.continuation
            self._keep(self.score + weight * np.minimum(gain, 0))
            self.score = self.score + self.side * weight * (here.continuation - here.value)

    def _choose(self, k: int, here: Arrival) -> Arrival:
        policy = self.rules.policy(self.replay.at, k)
        before = here.state.before
        assert before
        states = [here.state]
        scores = [self.score]
        for is_open, state in policy.alternatives(self.side, before):
            regret = self.side * (
                self.rules.continuation(k, state, policy.estimate(state).y) - here.continuation
            )
            states.append(state)
            scores.append(
                np.where(is_open, self.score + self.alive * self.weight * np.minimum(regret, 0), -np.inf)
            )
        ended = np.array(
            [np.zeros(len(self.score), bool) | (x.ended is not None and x.ended) for x in states]
        )
        self._keep(np.where(ended, scores, -np.inf))
        every = joined([state.onward() for state in states])
        chosen, self.score = self._fittest(np.where(ended, -np.inf, scores), every)
        self.weight, self.alive = (x[chosen % len(x)] for x in (self.weight, self.alive))
        state = every.select(chosen)
        return Arrival.going_on_from(state, self.rules.estimate(self.replay.at, k, state))

    def _fittest(self, scores: Array, every: State) -> tuple[Array, Array]:
        """Of candidates that have reached the same state, only the best goes on."""
        scores = scores.reshape(-1, self.paths)
        paths = np.arange(self.paths)
        rows = np.vstack([np.zeros(scores.size), *(every[name] for name in self._moved)])
        marks: Any = (np.sqrt(np.arange(1, 1 + len(rows)) * np.pi) @ rows).reshape(scores.shape)
        places = [0 * paths]
        kept = [scores[0].copy()]
        for _ in range(CANDIDATES - 1):
            places.append(place := scores.argmax(axis=0))
            kept.append(scores[place, paths])
            scores = np.where(np.isclose(marks, marks[place, paths], rtol=1e-9, atol=0), -np.inf, scores)
        return (np.array(places) * self.paths + paths).ravel(), np.ravel(kept)


def foreseen(batch: ValidationBatch, side: int, branches: int) -> tuple[Array, Array]:
    """On each path, the sum of the residuals under the fitted policy, and the best that `side` could have."""
    return _Beam(batch, side, branches).run()
