"""Inner samples: how often a step is taken from the same state.

Most of a path's noise often comes from its last few steps, where a kink or a jump is still sharp. Taking
those several times is far cheaper than drawing more paths.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array

MOST_INNER_SAMPLES = 32
_NEARLY = 1.3  # times the least work, for which fewer inner samples and more paths are preferred
_CANDIDATES = 30  # allocations that are compared


class VarianceReduction(NamedTuple):
    """How a replay takes noise out, if only the mean of its residuals is sought."""

    inner_samples: Array | None = None
    """[step]"""
    importance: Array | None = None
    """The drifts [noise, drift] of importance sampling. It allows no inner samples."""

    @property
    def cost(self) -> float:
        """Of a path, in plain ones."""
        return 1.0 if self.inner_samples is None else float(self.inner_samples.mean())


PLAIN = VarianceReduction()


def neyman_allocation(variances: Array, enough: float) -> Array:
    """[step]: the powers of two that reach any error with the least work.

    `variances` are of each step's residual. A path whose own is below `enough` need not do better.
    """
    if not 0 < variances.max() < np.inf:
        return np.ones(len(variances), int)
    scales = np.geomspace(1, 4 * MOST_INNER_SAMPLES, _CANDIDATES)[:, None]
    wanted = (scales * np.sqrt(variances / variances.max())).clip(1, MOST_INNER_SAMPLES)
    counts = 2 ** np.rint(np.log2(wanted)).astype(int)
    work = counts.sum(axis=1) * np.maximum((variances / counts).sum(axis=1), enough)
    return counts[np.argmax(work <= _NEARLY * work.min())]
