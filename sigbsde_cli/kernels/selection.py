"""Least squares on as many columns as the data can tell apart from noise."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array

_SIGNIFICANT = 5.0  # beyond 2·log(columns), the largest squared t-statistic that chance tends to give


def selected_fit(
    covariance: Array, moments: Array, variance: float, count: int, forced: Sequence[int] = ()
) -> Array:
    """Forward selection.

    The arguments are the columns' covariance, theirs with the target, and the target's.
    """
    left, rest, chosen = covariance.copy(), moments.copy(), list[int]()
    waiting = list(forced)
    least = 1e-9 * covariance.diagonal().clip(0)
    for _ in moments:
        usable = left.diagonal() > least
        usable[chosen] = False  # round-off may leave a little of them
        gains = np.where(usable, rest**2 / np.where(usable, left.diagonal(), 1), 0)
        waiting = [j for j in waiting if usable[j]]
        best = waiting[0] if waiting else int(gains.argmax())
        unexplained = max(variance - gains[best], 1e-14 * abs(variance), 0)
        if not waiting and not gains[best] * count > (_SIGNIFICANT + 2 * np.log(len(moments))) * unexplained:
            break
        chosen.append(best)
        variance, pivot = variance - gains[best], left[best] / left[best, best]
        left, rest = left - np.outer(pivot, left[best]), rest - pivot * rest[best]
    out = np.zeros(len(moments))
    out[chosen] = np.linalg.solve(covariance[np.ix_(chosen, chosen)], moments[chosen])
    return out
