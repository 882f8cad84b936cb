"""Whole paths, as a solver of the user's own gets them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array, spread
from ...bellman.model import Model
from ...paths.state import State


class Sample(NamedTuple):
    """Each list has an entry for each time, or for each step."""

    states: list[State]
    before: list[State]
    """The same, before that time's events."""
    increments: list[Array]


def simulated(model: Model, paths: int, rng: np.random.Generator) -> Sample:
    dynamics = model.dynamics
    sample = Sample([dynamics.start(paths)], [dynamics.origin(paths)], [])
    for k in range(model.grid.steps):
        transition = dynamics.transition(k, sample.states[-1], dynamics.draw(k, rng, paths))
        sample.states.append(dynamics.land(transition))
        sample.before.append(transition.end)
        sample.increments.append(transition.noise[: model.equation.noise])
    return sample


def _stacked(values: Sequence[Array]) -> Array:
    return np.moveaxis(np.array(values), -1, 0).copy()


class Paths:
    """Unlike everywhere else, the paths run along the first axis. Only training paths have a `terminal`."""

    def __init__(self, model: Model, sample: Sample, is_for_training: bool) -> None:
        equation = model.equation
        states = sample.states
        self._model = model
        self._sample = sample
        self.t = model.grid.times.copy()
        self.dB = _stacked(sample.increments)
        self.state = {x.name: _stacked([state[x.name] for state in states]) for x in equation.processes}
        self.past = {
            f.name.replace("#", "_"): _stacked([x[f.name] for x in states]) for f in equation.functionals
        }
        if is_for_training:
            self.terminal = model.terminal(states[-1]).y.copy()

    def driver(self, k: int, y: Array, z: Array) -> Array:
        wanted = (len(self.dB),), (len(self.dB), self.dB.shape[2])
        if (np.shape(y), np.shape(z)) != wanted:
            raise ValueError(
                f"driver takes y and z of the shapes {wanted}; got {np.shape(y)} and {np.shape(z)}."
            )
        z = np.array(np.transpose(z), float, order="C")
        return np.array(spread(self._model.driver(self._sample.states[k], np.asarray(y, float), z), len(y)))

    def obstacle(self, k: int) -> Array | None:
        exercise = self._model.exercise
        k = range(len(self.t))[k]
        if not exercise.bounds or not self._model.grid.dates[k]:
            return None
        return exercise.values(self._sample.before[k])[1].copy()
