"""How often a step is taken from the same state.

Most of a path's noise often comes from its last few steps, where a kink or a jump is still sharp. Taking
those several times is far cheaper than drawing more paths.
"""

import numpy as np

from ..arrays import Array

MOST = 32
_NEARLY = 1.3  # times the least work, for which fewer repeats and more paths are preferred


def repeats_for(variances: Array, enough: float) -> Array:
    """[step]: the powers of two that reach any error with the least work, by Neyman's allocation.

    `variances` are of each step's residual. A path whose own is below `enough` need not do better.
    """
    if not 0 < variances.max() < np.inf:
        return np.ones(len(variances), int)
    ladder = np.geomspace(1, 4 * MOST, 30)[:, None]
    counts = 2 ** np.rint(np.log2((ladder * np.sqrt(variances / variances.max())).clip(1, MOST))).astype(int)
    work = counts.sum(axis=1) * np.maximum((variances / counts).sum(axis=1), enough)
    return counts[np.argmax(work <= _NEARLY * work.min())]
