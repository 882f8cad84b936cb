"""The dual bound where there are options to choose: a beam search over the ways to decide.

Regrets soon outweigh residuals, so a few candidates a path are enough to find the best way.
"""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..arrays import Array
from ..bellman.conditions.switch import Switch
from ..bellman.outcome import Outcome
from ..bellman.step import through_events
from ..paths.dynamics import Transition
from ..paths.state import State, joined
from ..sampling.sampler import ValidationBatch
from .branching import Branching
from .dual import DualBound
from .replay import Replay, ReplayedStep

CANDIDATES = 4


class _Alike(Branching):
    """All candidates of a path take the same noise."""

    def inner_noises(self, k: int, paths: int, count: int) -> Iterator[Array]:
        return (np.tile(noise, CANDIDATES) for noise in super().inner_noises(k, paths // CANDIDATES, count))

    def uniform(self, paths: int) -> Array:
        return np.tile(super().uniform(paths // CANDIDATES).reshape(self.branches, -1), CANDIDATES).ravel()

    def add_curvature(self, k: int, start: Outcome, wide: ReplayedStep) -> None:
        """The fitted policy's own paths measure that."""


class _Beam:
    """Arrays are [candidate, path], flat. The first candidate of each path follows the fitted policy."""

    def __init__(self, batch: ValidationBatch, sense: int, branches: int) -> None:
        wide = batch._replace(
            paths=CANDIDATES * batch.paths,
            rows=None if batch.rows is None else np.tile(batch.rows, CANDIDATES),
        )
        self.replay = _Alike(wide, branches) if branches > 1 else Replay(wide, True)
        self.model = self.replay.model
        self.paths = batch.paths
        self.dual = DualBound(sense, batch.paths, CANDIDATES)
        self.weight = np.ones(wide.paths)
        self._moved = sorted(self.model.equation.chosen_states)

    def run(self) -> tuple[Array, Array]:
        own = np.zeros(self.paths)
        alive = np.ones(self.paths)
        here = self.replay.start()
        last = self.model.grid.steps
        for k in range(last + 1):
            alive = alive * (np.ones(len(self.weight)) - here.stops)[: self.paths]
            self.dual.pass_stop(here, self.weight)
            if k in self.model.grid.choices:
                here = self._choose(k, here)
            if k < last:
                step = self.replay.step(k, here)
                residual = self.weight * step.weight_before * step.hedged
                self.dual.add(residual)
                own = own + alive * residual[: self.paths]
                here = step.outcome
                self.weight = self.weight * step.weight_before * step.weight_after
        return own, self.dual.best()

    def _alternatives(self, k: int, before: State) -> Iterator[Outcome]:
        """Every way through the events of time k that this side could force."""
        switches = [x for x in self.model.events[k] if isinstance(x, Switch) and x.sense == self.dual.sense]
        transition = Transition(k, None, before)
        for places in itertools.product(*(range(len(switch.options)) for switch in switches)):
            yield through_events(
                self.model, self.replay.at, transition, dict(zip(switches, places, strict=True))
            )

    def _choose(self, k: int, here: Outcome) -> Outcome:
        dual = self.dual
        states = [here.state]
        scores = [dual.score]
        for other in self._alternatives(k, here.before):
            regret = np.minimum(dual.sense * (other.value - here.continuation), 0)
            states.append(other.state)
            scores.append(dual.score + dual.running * self.weight * regret)
        ended = np.array([np.zeros(len(dual.score), bool) if x.ended is None else x.ended for x in states])
        dual.finish(np.where(ended, scores, -np.inf))
        every = joined([state.onward() for state in states])
        chosen, dual.score = self._fittest(np.where(ended, -np.inf, scores), every)
        parents = chosen % len(self.weight)
        self.weight = self.weight[parents]
        dual.running = dual.running[parents]
        state = every.select(chosen)
        return Outcome.of(state, self.model.estimate(self.replay.at, k, state))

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


def beam_search(batch: ValidationBatch, sense: int, branches: int) -> tuple[Array, Array]:
    """On each path, the sum of the residuals under the fitted policy, and this side's best."""
    return _Beam(batch, sense, branches).run()
