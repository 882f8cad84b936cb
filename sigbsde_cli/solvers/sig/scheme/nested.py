"""The refinement for a measure that is taken period by period."""

from ....arrays import Array
from ....paths.streams import INNER, generator
from ....validation.periods import Period
from ..regression.stored import StepFit
from .refinements import Refinement
from .regressing import FittedBlock, FittedStep, Regression

INNER_PATHS = 64  # for each training path and time


class RiskOfPeriod(Refinement):
    """The step's regression gives the mean of the next value, and Z.

    This moves that mean to the period's risk.
    """

    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._steps: dict[int, StepFit] = {}

    def apply(self, step: FittedStep, regression: Regression) -> FittedStep:
        later = step.value_function.with_steps({**self._steps, **step.value_function.steps})
        period = Period(Period.model_of(later.model), later.at, step.k)

        def residual(block: FittedBlock) -> Array:
            rng = generator(self._seed, INNER, step.k * len(step.blocks) + step.blocks.index(block))
            return period.risk(block.targets.state, block.now, INNER_PATHS, rng).risk - block.now.y

        step = regression.corrected(step, residual)
        self._steps |= step.value_function.steps
        return step
