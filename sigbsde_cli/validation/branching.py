"""A replay that takes each step several times from the same state, and follows the first.

The mean of their residuals leaves little of the noise that a hedge once a step cannot take out, which would
widen the duality gap and the bound on a nonlinear driver's error.
"""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..bellman.outcome import Outcome
from ..sampling.sampler import ValidationBatch
from .replay import Replay, ReplayedStep

BRANCHES = 16


class Branching(Replay):
    def __init__(self, batch: ValidationBatch, branches: int = BRANCHES) -> None:
        super().__init__(batch, True)
        self.branches = branches
        self.curvature = np.zeros(batch.paths)
        """What linearising the driver about the fit has left out so far, not discounted."""
        self._y_errors = np.zeros((2, batch.paths))
        self._z_errors: Array | float = 0.0  # their integral, since `_since`
        self._since = 0.0

    def step(self, k: int, start: Outcome, noise: Array | None = None) -> ReplayedStep:
        first = np.arange(self.batch.paths)
        halves = [x for _ in range(2) for x in self.inner_noises(k, len(first), self.branches // 2)]
        wide = super().step(k, start.take(np.tile(first, self.branches)), np.hstack(halves))
        if not self.model.is_exact:
            self.add_curvature(k, start, wide)
        residual, hedged = (x.reshape(self.branches, -1).mean(axis=0) for x in (wide.residual, wide.hedged))
        weight_before, weight_after = (
            x[first] if np.ndim(x) else x for x in (wide.weight_before, wide.weight_after)
        )
        outcome = wide.outcome.take(first)
        return replace(
            wide,
            outcome=outcome,
            residual=residual,
            hedged=hedged,
            weight_before=weight_before,
            weight_after=weight_after,
        )

    def add_curvature(self, k: int, start: Outcome, wide: ReplayedStep) -> None:
        """Each half of the branches estimates the errors of Y and Z. A mixed difference drops their noise."""

        def halves(values: Array) -> Array:
            return values.reshape(*values.shape[:-1], 2, self.branches // 2, self.batch.paths).mean(axis=-2)

        self._y_errors += halves(wide.hedged)
        self._z_errors += halves(wide.hedged * wide.centred)
        grid = self.model.grid
        here = start.estimate
        # A holding stays until the next trade, so a better one gains only by the mean error until then.
        if self.driver.is_exact and k + 1 < grid.steps and k + 1 not in grid.choices:
            return
        span = grid.times[k + 1] - self._since
        z_errors = np.divide(self._z_errors, span)
        self._z_errors = 0.0
        self._since = grid.times[k + 1]
        for signs in np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]]):
            f = self.driver(start.state, here.y + signs @ self._y_errors, here.z + signs @ z_errors)
            self.curvature += signs.prod() * f * (span / 8)


def branched(batch: ValidationBatch, branches: int) -> Replay:
    return Branching(batch, branches) if branches > 1 else Replay(batch, True)
