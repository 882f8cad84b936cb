"""The value function at one time, on some paths."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from types import MappingProxyType

import numpy as np

from ..arrays import Array, dot
from ..paths.state import State
from ..problem.model import Equation


class Estimate:
    """`y` [path] is the continuation value, and `z` is [noise, path]."""

    controls: Mapping[str, Array] = MappingProxyType({})
    """The worst values of the uncertain parameters, for the step from here."""
    regret: Array | float = 0.0
    """How much faster Y grows at those than at the values that the paths came with."""

    def __init__(self, y: Array, z: Array) -> None:
        self.y = y
        self.z = z

    def hedge(self, db: Array) -> Array:
        """Z·ΔB."""
        return dot(self.z, db)

    def martingale(self, db: Array) -> Array:
        """The fitted change of Y over the step that has conditional mean 0."""
        return self.hedge(db)

    def z_end(self, db: Array, following: Estimate | None) -> Array:
        """Z at the end of the step."""
        return self.z

    def take(self, paths: Array) -> Estimate:
        return Estimate(self.y[paths], self.z[:, paths])

    def combined(self, weights: Array) -> Estimate:
        """Of paths that are repeated for some levels: their sum over those, with `weights` [path, level]."""
        return Estimate(over_levels(self.y, weights), over_levels(self.z, weights))


def over_levels(values: Array, weights: Array) -> Array:
    return np.einsum("...mj,mj->...m", values.reshape(*values.shape[:-1], *weights.shape), weights)


Estimator = Callable[[int, State], Estimate]
"""A value function's `at`: given a time of the grid, and paths that have passed its conditions."""


def blind(equation: Equation) -> Estimator:
    """For paths whose way does not depend on the solution."""

    def nothing(k: int, state: State) -> Estimate:
        paths = equation.paths(state)
        return Estimate(np.zeros(paths), np.zeros((equation.noise, paths)))

    return nothing
