"""The backward step of a book under an entropic measure, where θ‖Z‖²/2 is too poor a guess of a step's
premium.

The book's tables give the guess instead, and the regression finds only what Y adds to them. The step is then
taken once more under the worst case's drift, where its exact condition has little noise.
"""

from ....arrays import Array, dot
from ....bellman.rules import Estimator, Rules
from ....paths.state import State
from ....problem.entropic import log_likelihood
from ..regression.frame import Reading

STEEPEST = 1.0
"""Deviations a step. Where a book bends sharply within a step, a larger drift is a poor guide."""


def anchored(reading: Reading, db: Array, dt: float) -> Array:
    """The primary variable at the step's start, plus its martingale over the step."""
    assert reading.exposures is not None and reading.curvature is not None and reading.motions is not None
    bent = dot(reading.curvature, (reading.motions @ db) ** 2 - dt) / 2
    return reading.values[0] + dot(reading.exposures[0], db) + bent


def tilted_values(rules: Rules, at: Estimator, k: int, state: State, noise: Array, z: Array) -> Array:
    """Values whose entropic risk is Y, and that hardly differ from it if `z` is good."""
    theta = rules.driver.measure.aversion
    dt = rules.grid.lengths[k]
    tilted = noise.copy()
    db = tilted[: len(z)]
    db += theta * dt * z
    return rules.ending(at, k, state, tilted).value - log_likelihood(theta, z, db, dt) / theta
