"""Least squares on as many columns as the data can tell apart from noise."""

import math
from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from .borrowing import borrowed
from .jit import kernel

_SIGNIFICANT = 5.0  # beyond 2·log(columns), the largest squared t-statistic that chance tends to give


@kernel("i8(f8[:, ::1], f8[::1], f8, f8, i8[::1], i8, f8[::1])")
def _select(
    left: Array, rest: Array, variance: float, share: float, order: Array, forced: int, least: Array
) -> int:
    """Gaussian elimination on the column that explains most, while that is over `share` of the rest.

    `order` begins with the forced columns, and is overwritten by those that are chosen. Returns their count.
    """
    left, rest, order, least = borrowed((left, rest, order, least))
    count = tried = 0
    for _ in range(len(rest)):
        while tried < forced and not left[order[tried], order[tried]] > least[order[tried]]:
            tried += 1
        best = -1
        most = 0.0
        for j in range(len(rest)):
            gain = rest[j] ** 2 / left[j, j] if left[j, j] > least[j] else 0.0
            if j == order[tried] if tried < forced else gain > most:
                best = j
                most = gain
        if tried == forced and not most > share * max(variance - most, 1e-14 * abs(variance), 0.0):
            break
        order[count] = best
        count = count + 1
        tried = min(tried + 1, forced)
        variance = variance - most
        least[best] = np.inf
        pivot = left[best]
        for j in range(len(rest)):
            row = left[j]
            weight = pivot[j] / pivot[best]
            if least[j] < np.inf:
                rest[j] -= weight * rest[best]
                for i in range(len(row)):
                    row[i] -= weight * pivot[i]
    return count


def selected_fit(
    covariance: Array, moments: Array, variance: float, count: int, forced: Sequence[int] = ()
) -> Array:
    """Forward selection.

    The arguments are the columns' covariance, theirs with the target, and the target's.
    """
    order = np.array([*forced, *range(len(moments))], np.int64)
    out = np.zeros(len(moments))
    share = (_SIGNIFICANT + 2 * math.log(max(len(moments), 1))) / count
    least = 1e-9 * np.maximum(covariance.diagonal(), 0)
    chosen = order[: _select(covariance.copy(), moments.copy(), variance, share, order, len(forced), least)]
    if len(chosen):
        out[chosen] = np.linalg.solve(covariance[chosen[:, None], chosen], moments[chosen])
    return out
