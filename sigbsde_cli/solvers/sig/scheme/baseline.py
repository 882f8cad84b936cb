"""The backward step of a book under an entropic measure, less a baseline.

There θ‖Z‖²/2 is too poor a guess of a step's premium. The book's tables give the guess instead, and the
regression finds only what Y adds to them. The step is then taken once more under the worst case's drift,
where its exact condition has little noise.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ....arrays import Array, dot
from ....problem.entropic import OUTLIER, log_likelihood
from .refinements import Newton
from .regressing import FittedBlock
from .targets import Targets, TrainingStep, form_targets
from .value_function import SigValueFunction


@dataclass(frozen=True, eq=False)
class BaselineTargets(Targets):
    drifted: Array
    """Values whose entropic risk is Y, and that hardly differ from it if the baseline's Z is good."""


def baseline_targets(value_function: SigValueFunction, k: int, sample: TrainingStep) -> Targets:
    """The baseline, plus its martingale over the step, plus what Y added to it a step later."""
    targets = form_targets(value_function, k, sample)
    reading = targets.reading
    later = sample.later
    assert reading.exposures is not None and reading.curvature is not None and reading.motions is not None
    z = reading.exposures[0]
    bent = dot(reading.curvature, (reading.motions @ targets.db) ** 2 - targets.dt) / 2
    added = 0 if later.primary is None else later.estimate.y - later.primary
    values = reading.values[0] + dot(z, targets.db) + bent + added
    drifted = _drifted(value_function, k, sample, value_function.guide(k, z))
    return BaselineTargets(**vars(replace(targets, values=values)), drifted=drifted)


def _drifted(value_function: SigValueFunction, k: int, sample: TrainingStep, z: Array) -> Array:
    theta = value_function.driver.measure.aversion
    dt = value_function.grid.lengths[k]
    noise = sample.transition.noise.copy()
    db = noise[: len(z)]
    db += theta * dt * z
    step = value_function.step(k, sample.state, noise)
    return step.value - log_likelihood(theta, z, db, dt) / theta


@dataclass(frozen=True)
class BaselineNewton(Newton):
    steps: int

    def count(self, block: FittedBlock) -> int:
        return self.steps

    def residual(self, block: FittedBlock) -> Array:
        assert isinstance(block.targets, BaselineTargets)
        theta = block.driver.measure.aversion
        exponent = theta * (block.targets.drifted - block.now.y)
        return np.expm1(np.minimum(exponent, math.log(OUTLIER))) / theta
