"""The dual bound: what a better policy could gain, by information relaxation.

Someone who knows the whole path, and pays the fitted martingale for that, does no worse than the best policy.
On a path, that comes to the largest sum of weighted residuals and regrets over all ways to decide. The
duality gap is the mean of what this sum has over that of the fitted policy.
"""

import numpy as np

from ..arrays import Array
from ..bellman.outcome import Outcome


class DualBound:
    """For the side of one sense.

    Arrays are [candidate, path], flat. A candidate is one way to have decided.
    """

    def __init__(self, sense: int, paths: int, candidates: int = 1) -> None:
        self.sense = sense
        self.score = np.where(np.arange(candidates * paths) < paths, 0.0, -np.inf)
        """What each candidate has gained so far, for this side."""
        self.running = np.ones(candidates * paths)
        """0 once the contract has ended without this side's doing."""
        self._best = np.full(paths, -np.inf)

    def pass_stop(self, outcome: Outcome, weight: Array) -> None:
        """Each candidate may stop here, and also goes on, at the regret of either."""
        sense = self.sense
        self.running = np.where(outcome.exercised(-sense), 0, self.running * outcome.untouched)
        if sense in outcome.exercise_values:
            weight = self.running * weight
            gain = sense * (outcome.exercise_values[sense] - outcome.continuation)
            self.finish(self.score + weight * np.minimum(gain, 0))
            self.score = self.score + sense * weight * (outcome.continuation - outcome.value)

    def add(self, weighted_residual: Array) -> None:
        self.score = self.score + self.running * (self.sense * weighted_residual)

    def finish(self, scores: Array) -> None:
        """Candidates that end with these scores."""
        self._best = np.maximum(self._best, scores.reshape(-1, len(self._best)).max(axis=0))

    def best(self) -> Array:
        """[path]: the best sum at T, in the units and the sign of Y."""
        self.finish(self.score)
        return self.sense * self._best
