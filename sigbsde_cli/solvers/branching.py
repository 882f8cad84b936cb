"""A replay that takes each step several times from the same point, and follows the first.

The mean of their residuals leaves little of the noise that a hedge once a step cannot take out, which would
widen the dual gap and the bound on a nonlinear driver's error.
"""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from .arrival import Arrival
from .fit import Trial
from .replay import Replay, Step

BRANCHES = 32


class Branching(Replay):
    def __init__(self, trial: Trial, branches: int = BRANCHES) -> None:
        super().__init__(trial, True)
        self.branches = branches
        self.curvature = np.zeros(trial.paths)
        """What linearising the driver about the fit has left out so far, not discounted."""
        self._y_errors = np.zeros((2, trial.paths))

    def step(self, k: int, start: Arrival) -> Step:
        first = np.arange(self.trial.paths)
        wide = super().step(k, start.take(np.tile(first, self.branches)))
        if not self.driver.is_exact or self.rules.is_traded_on_dates:
            self.add_curvature(start, wide)
        residual, hedged = (x.reshape(self.branches, -1).mean(axis=0) for x in (wide.residual, wide.hedged))
        opening, closing = (x[first] if np.ndim(x) else x for x in (wide.opening, wide.closing))
        arrival = wide.arrival.take(first)
        return replace(
            wide, arrival=arrival, residual=residual, hedged=hedged, opening=opening, closing=closing
        )

    def add_curvature(self, start: Arrival, wide: Step) -> None:
        """Each half of the branches estimates the errors of Y and Z. A mixed difference drops their noise."""

        def halves(values: Array) -> Array:
            return values.reshape(*values.shape[:-1], 2, self.branches // 2, self.trial.paths).mean(axis=-2)

        self._y_errors += halves(wide.hedged)
        z_errors, here = halves(wide.hedged * wide.centred) / wide.dt, start.estimate
        for signs in np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]]):
            f = self.driver(start.point, here.y + signs @ self._y_errors, here.z + signs @ z_errors)
            self.curvature += signs.prod() * f * (wide.dt / 8)
