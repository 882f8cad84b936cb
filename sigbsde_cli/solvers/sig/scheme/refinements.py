"""What may follow a step's first regression. A `Scheme` lists those that its problem needs."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ....arrays import Array
from ....paths.dynamics import Dynamics
from ....paths.streams import INNER, generator
from ....problem.measure import Increment
from ....validation.inner_samples import MOST_INNER_SAMPLES
from .regressing import FittedBlock, FittedStep, Regression

_RINGING = 1e3  # the smoothing for each share of the last step's variance that its regression leaves
_MOST_SMOOTHING = 3.0  # beyond it, the splines are too stiff to follow a kink at all
_CALM = 0.01  # of the deviation of Y: that of a residual which is not worth an inner sample


class Refinement(ABC):
    @abstractmethod
    def apply(self, step: FittedStep, regression: Regression) -> FittedStep: ...

    def measured(self) -> dict[str, Any]:
        """Fields of `Training`, once all steps are done."""
        return {}


class AdaptSmoothing(Refinement):
    """A kink or a jump at T rings out into the tails, by as much as the last step's regression leaves."""

    def apply(self, step: FittedStep, regression: Regression) -> FittedStep:
        if step.is_last:
            first = step.blocks[0]
            share = first.residual_variance() / (first.targets.values.var() or 1)
            regression.smoothing = max(regression.smoothing, min(_RINGING * share, _MOST_SMOOTHING))
        return step


@dataclass(frozen=True)
class Refit(Refinement):
    """Fits again with the deferred part of the driver, where no earlier step can take it.

    That is at time 0, and at `cuts`, where a choice among options moves the paths between two steps. The last
    step is fitted again too, since at T neither Z nor the place of the kinks was known.
    """

    cuts: Collection[int]
    keeps_frame: bool = False

    def apply(self, step: FittedStep, regression: Regression) -> FittedStep:
        is_cut = step.k in self.cuts
        if step.is_last or (step.value_function.driver.uses_z and (step.k == 0 or is_cut)):
            targets = regression.each(FittedBlock.settled, step.blocks)
            frame = step.fit.frame if self.keeps_frame else None
            step = regression.fit(step.value_function, step.k, targets, frame)
            step = replace(step, residual=FittedBlock.settled_residual)
        return replace(step, defers_driver=not is_cut)


class Newton(Refinement):
    """Newton's method on the measure's exact condition for a step, if it has one.

    For `entropic(θ)` that is E[exp(θ·(Y' - C))] = 1, where the trapezoidal rule misses a part of the premium.
    """

    def apply(self, step: FittedStep, regression: Regression) -> FittedStep:
        for _ in range(self.count(step.blocks[0])):
            step = regression.corrected(step, self.residual)
            step = replace(step, residual=self.residual, defers_driver=False)
        return step

    def count(self, block: FittedBlock) -> int:
        return block.driver.measure.newton_steps(block.targets.state, block.residual_variance)

    def residual(self, block: FittedBlock) -> Array:
        return block.driver.measure.newton_residual(increment_of(block))


class WeightedNewton(Newton):
    """The same for given steps. They need not be normal, so the driver is only a start for them."""

    def count(self, block: FittedBlock) -> int:
        return block.driver.measure.newton_steps(block.targets.state, lambda: math.inf)

    def residual(self, block: FittedBlock) -> Array:
        return block.driver.measure.weighted_newton_residual(increment_of(block))


def increment_of(block: FittedBlock) -> Increment:
    targets = block.targets
    now = block.now
    rise = targets.step.value - now.y
    change = rise + targets.dt / 2 * (block.driver(targets.state, now.y, now.z) + block.f_end)
    return Increment(
        targets.state, targets.dt, targets.db, None, now.z, block.z_end, rise, change, now.martingale
    )


class MeasureNoise(Refinement):
    """Notes each step's residual variance, by which out-of-sample paths get their inner samples."""

    def __init__(self, steps: int) -> None:
        self._variances = np.zeros(steps)

    def apply(self, step: FittedStep, regression: Regression) -> FittedStep:
        self._variances[step.k] = step.blocks[0].residual_variance()
        return step

    def measured(self) -> dict[str, Any]:
        return {"variances": self._variances}


class InnerSamples(MeasureNoise):
    """Takes a noisy step near T several times, and corrects the fit by the mean of the residuals.

    The count falls by half a step, so all of them cost no more than a few steps do.
    """

    def __init__(self, dynamics: Dynamics, seed: int) -> None:
        super().__init__(dynamics.grid.steps)
        self._dynamics = dynamics
        self._seed = seed
        self._count = MOST_INNER_SAMPLES // 2 if dynamics.drawn_motions else 1

    def apply(self, step: FittedStep, regression: Regression) -> FittedStep:
        self._count_for(step)
        if self._count == 1:
            return step
        return regression.corrected(step, partial(self._mean_residual, step))

    def _count_for(self, step: FittedStep) -> None:
        first = step.blocks[0]
        self._variances[step.k] = variance = first.residual_variance()
        calm = _CALM**2 * float(first.targets.values.var()) if self._count > 1 else 0
        wanted = (variance / calm) ** 0.5 if 0 < calm < math.inf > variance else 1
        self._count = 2 ** int(math.log2(max(min(wanted, self._count / 2), 1)))

    def _mean_residual(self, step: FittedStep, block: FittedBlock) -> Array:
        rng = generator(self._seed, INNER, step.k * len(step.blocks) + step.blocks.index(block))
        total = step.residual(block)
        if self._count == 1:
            return total
        for noise in self._dynamics.inner_noises(step.k, rng, len(total), self._count):
            targets = block.targets.resampled(step.value_function, step.k, noise)
            total = total + step.residual(FittedBlock(block.driver, targets, block.regressors, block.now))
        return total / (1 + self._count)


@dataclass(frozen=True)
class LongstaffSchwartz(Refinement):
    """Regresses each path's own outcome in place of the next step's fit, so that noise is not handed on."""

    has_martingales: bool
    """Whether the fitted martingales are taken off that outcome."""

    def apply(self, step: FittedStep, regression: Regression) -> FittedStep:
        if not step.is_last:
            step = regression.corrected(step, self._residuals)
        return replace(step, later_residuals=self._discounted)

    def _residuals(self, block: FittedBlock) -> Array:
        return block.targets.later_residuals + (block.residual() if self.has_martingales else block.noise())

    def _discounted(self, block: FittedBlock) -> Array:
        _, f_y = block.driver.with_slopes(block.targets.state, block.now.y, block.now.z, 1)
        return self._residuals(block) * (1 + block.targets.dt * f_y)
