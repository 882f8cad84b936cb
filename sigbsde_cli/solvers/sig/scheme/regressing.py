"""The regression of one backward step, over all blocks of training paths.

The targets are regressed on φ·[1, u, u² - 1], for features φ and shocks u. The first block is their
conditional mean, the second is Z·√Δt, and the third is Z's change with u. Y solves Y = mean + f(Y, Z)·Δt/2.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ....arrays import Array
from ....errors import DivergedError
from ....problem.driver import Driver
from ....sampling.threads import Mapper
from ..regression import joint
from ..regression.basis import Basis
from ..regression.frame import Frame
from ..regression.joint import Normal, Prediction, Regressors
from ..regression.stored import StepFit
from .targets import Slice, Targets
from .value_function import SigValueFunction, Stabilisation


class FittedBlock:
    """One block's targets beside the regression's prediction.

    The targets held f at the later step's own Z. The trapezoidal rule wants this step's Z carried to its end,
    which is known only now. What that changes is of order Δt², so it can join the next targets instead.
    """

    def __init__(self, driver: Driver, targets: Targets, regressors: Regressors, now: Prediction) -> None:
        self.driver = driver
        self.targets = targets
        self.regressors = regressors
        self.now = now
        self.z_end = now.z
        self.f_end = targets.f_end
        self.deferred: Any = 0.0
        if driver.uses_z:
            self.z_end = now.z_end(targets.db, targets.following)
            (self.f_end,) = targets.step.driven(driver, self.z_end)
            self.deferred = targets.dt / 2 * (self.f_end - targets.f_end)

    def noise(self) -> Array:
        """The targets less their conditional mean."""
        return self.targets.values - self.now.fitted[0]

    def residual(self) -> Array:
        """What the regression leaves."""
        return self.noise() - self.now.martingale(self.targets.db)

    def settled_residual(self) -> Array:
        return self.residual() + self.deferred

    def residual_variance(self) -> float:
        return float(np.mean(self.residual() ** 2))

    def bending(self) -> Array:
        return self.targets.mean_of_levels(np.abs(self.noise() - self.now.hedge(self.targets.db)))

    def settled(self) -> Targets:
        """The targets again, with the deferred part of the driver."""
        values = self.targets.values + self.deferred
        return replace(self.targets, values=values, f_end=self.f_end, bending=self.bending())


BlockResidual = Callable[[FittedBlock], Array]


@dataclass(frozen=True, eq=False)
class FittedStep:
    """Step k as it is fitted so far."""

    k: int
    value_function: SigValueFunction
    """At times k and k + 1."""
    blocks: list[FittedBlock]
    residual: BlockResidual = FittedBlock.residual
    """What must have conditional mean 0."""
    defers_driver: bool = True
    """Whether the earlier step's targets take the deferred part of the driver."""
    later_residuals: Callable[[FittedBlock], Array | float] = lambda block: 0.0

    @property
    def fit(self) -> StepFit:
        return self.value_function.steps[self.k]

    @property
    def is_last(self) -> bool:
        return self.k == self.value_function.grid.steps - 1

    def slice_of(self, block: FittedBlock) -> Slice:
        return Slice(
            state=block.targets.sample.state,
            estimate=block.now,
            deferred=block.deferred if self.defers_driver else 0.0,
            bending=block.bending() if block is self.blocks[0] else None,
            primary=block.targets.reading.values[0],
            later_residuals=self.later_residuals(block),
        )


class Regression:
    """`final` holds the regression variables at T. `each` maps a function over the blocks."""

    def __init__(self, basis: Basis, stabilisation: Stabilisation, final: Array, each: Mapper) -> None:
        self.each = each
        self.smoothing = stabilisation.smoothing
        self._basis = basis
        self._is_truncated = stabilisation.is_truncated
        self._final = final

    def fit(
        self, value_function: SigValueFunction, k: int, targets: list[Targets], frame: Frame | None = None
    ) -> FittedStep:
        """In a new frame, unless one is given."""
        later = value_function.steps.get(k + 1)
        frame = frame or self.frame(k, targets, later.frame if later else None)
        if self._is_truncated:  # a mean, and Z·√Δt, lie within the range of what is averaged
            frame = replace(frame, span=np.quantile(np.hstack([own.values for own in targets]), [0, 1]))
        mean = float(targets[0].values.mean())

        def prepared(own: Targets) -> tuple[Regressors, Normal]:
            regressors = value_function.predictor.regressors(k, frame, own.reading, own.state)
            return regressors, regressors.grams(own.db, own.values - mean, own.state.weights)

        regressors, normals = zip(*self.each(prepared, targets), strict=True)
        earlier = value_function.steps.get(k)
        fit = StepFit(frame, self.solved(frame, normals, mean), earlier.gains if earlier else None)
        value_function = value_function.with_steps({**value_function.steps, k: fit})
        return FittedStep(k, value_function, self._predicted(value_function, k, targets, regressors))

    def corrected(self, step: FittedStep, residual: BlockResidual) -> FittedStep:
        """Adds the regression of a residual to the conditional mean."""

        def normal(block: FittedBlock) -> Normal:
            return block.regressors.grams(block.targets.db, residual(block), block.targets.state.weights)

        frame = step.fit.frame
        change = self.solved(frame, self.each(normal, step.blocks), 0)
        fit = step.fit._replace(coefficients=step.fit.coefficients + (change.T * joint.is_mean(frame)).T)
        value_function = step.value_function.with_steps({**step.value_function.steps, step.k: fit})
        targets = [block.targets for block in step.blocks]
        regressors = [block.regressors for block in step.blocks]
        blocks = self._predicted(value_function, step.k, targets, regressors)
        return replace(step, value_function=value_function, blocks=blocks)

    def solved(self, frame: Frame, normals: Sequence[Normal], mean: float) -> Array:
        return joint.coefficients(frame, normals, mean, self._basis.settings, self.smoothing)

    def frame(self, k: int, targets: list[Targets], later: Frame | None) -> Frame:
        count = self._basis.framing(len(targets), targets[0].reading.values.shape[1])
        return self._basis.frame(k, [own.block for own in targets[:count]], self._final, later)

    def _predicted(
        self,
        value_function: SigValueFunction,
        k: int,
        targets: Sequence[Targets],
        regressors: Sequence[Regressors],
    ) -> list[FittedBlock]:
        coefficients = value_function.steps[k].coefficients
        if not np.isfinite(coefficients).all():
            raise DivergedError(f"the regression overflowed at t = {value_function.grid.times[k]:.4g}")

        def predicted(b: int) -> FittedBlock:
            now = value_function.predictor.predict(regressors[b], coefficients, targets[b].state)
            return FittedBlock(value_function.driver, targets[b], regressors[b], now)

        return self.each(predicted, range(len(targets)))
