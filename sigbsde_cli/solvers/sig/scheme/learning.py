"""The refinement that learns a step's primary variable from what its regression leaves."""

from dataclasses import replace
from functools import partial

import numpy as np

from ....arrays import Array
from ....paths.streams import INNER, generator
from ..regression.network import Network, trained
from .refinements import InnerSamples
from .regressing import BlockResidual, FittedBlock, FittedStep, Regression

_INNER_SHARE = 4  # inner samples at kinks and jumps, all together, as a multiple of the steps
_MOST_INNER = 32  # at one of them
_USUAL = 0.99  # the quantile of the residuals' size beyond which they are winsorised
_SETTLED = 1e-18  # of the variance of all labels: that of a regime whose value is known


class LearnVariable(InnerSamples):
    """Each step starts from the later one's network, trains it and fits again.

    The labels are the fitted mean plus the residual, so they are free of the martingale's noise. Where a kink
    or a jump is paid, the network must change most and the residual is noisiest. There it is trained twice,
    the second time on inner samples.
    """

    def apply(self, step: FittedStep, regression: Regression) -> FittedStep:
        grid = self._dynamics.grid
        if step.k == 0:  # all paths stand at the start
            return super().apply(step, regression)
        if step.k + 1 in grid.ends:
            if self._dynamics.drawn_motions:
                self._count = 2 * min(_INNER_SHARE * grid.steps // (2 * len(grid.ends)), _MOST_INNER)
            step = self._learned(step, regression, step.residual)
        self._count_for(step)
        return self._learned(step, regression, partial(self._mean_residual, step))

    @staticmethod
    def _as_before(learned: FittedStep, step: FittedStep) -> list[FittedBlock]:
        """The new fit, beside the targets that the paths gave."""
        pairs = zip(learned.blocks, step.blocks, strict=True)
        return [FittedBlock(new.driver, old.targets, new.regressors, new.now) for new, old in pairs]

    def _learned(self, step: FittedStep, regression: Regression, residual: BlockResidual) -> FittedStep:
        frame = step.fit.frame
        labels = regression.each(lambda block: block.now.fitted[0] + residual(block), step.blocks)
        every = np.hstack(labels)
        if step.k + 1 not in self._dynamics.grid.ends:  # at a kink, large residuals are what it must learn
            means = np.hstack([block.now.fitted[0] for block in step.blocks])
            every = means + _winsorised(every - means)
        is_open = _is_open(every, np.hstack([block.regressors.group for block in step.blocks]))
        if not is_open.any():
            return step
        inputs = np.hstack([block.targets.reading.values[1:] for block in step.blocks])
        start = Network.unpacked(frame.network) if frame.network.size else None
        units = step.value_function.basis.settings.units
        network = trained(start, units, inputs[:, is_open], every[is_open], generator(self._seed, INNER))
        targets = [
            replace(block.targets, values=own + block.now.martingale(block.targets.db))
            for block, own in zip(step.blocks, labels, strict=True)
        ]
        frame = regression.frame(step.k, targets, replace(frame, network=network.packed()))
        again = regression.fit(step.value_function, step.k, targets, frame)
        return replace(step, value_function=again.value_function, blocks=self._as_before(again, step))


def _winsorised(residuals: Array) -> Array:
    """A network bends to a lone outlier. Its gradient is steep there, which makes the next one larger."""
    most = np.quantile(np.abs(residuals), _USUAL)
    return residuals.clip(-most, most)


def _is_open(labels: Array, groups: Array) -> Array:
    """The paths of those regimes in which the value varies. Others, such as a called note, teach nothing."""
    groups = groups if len(groups) else np.zeros(len(labels), int)
    counts = np.bincount(groups).clip(1)
    means = np.bincount(groups, labels) / counts
    variances = np.bincount(groups, np.square(labels - means[groups])) / counts
    return (variances > _SETTLED * np.mean(np.square(labels)))[groups]
