"""Penalised least squares from the normal equations."""

import math

import numpy as np

from ..arrays import Array
from ..errors import DivergedError
from .borrowing import borrowed
from .jit import kernel

_RANK = 1e-13  # a column with less of its square left, once the earlier ones are taken out, is dropped


@kernel("i8(f8[:, ::1], i8[::1], f8[:, ::1])")
def _cholesky(matrix: Array, firsts: Array, lower: Array) -> int:
    """Returns 1 on an overflow. `firsts` counts the zeros that lead each row, which make a band cheap."""
    matrix, firsts, lower = borrowed((matrix, firsts, lower))
    for i in range(len(matrix)):
        if not math.isfinite(matrix[i, i]):
            return 1
        while firsts[i] < i and matrix[i, firsts[i]] == 0:
            firsts[i] += 1
        row = lower[i]
        for j in range(firsts[i], i + 1):
            other = lower[j]
            left = matrix[i, j]
            first = max(firsts[i], firsts[j])
            mine = row[first:j]
            theirs = other[first:j]
            for k in range(len(mine)):
                left -= mine[k] * theirs[k]
            if j < i:
                row[j] = left / other[j] if other[j] else 0.0
            elif left > _RANK * matrix[i, i]:
                row[i] = math.sqrt(left)
            else:
                row[:] = 0.0
    return 0


def factor(matrix: Array) -> Array:
    """The lower factor, from the lower triangle. A dependent column gets zeros, and so no coefficient."""
    if _cholesky(
        np.ascontiguousarray(matrix), np.zeros(len(matrix), np.int64), lower := np.zeros(matrix.shape)
    ):
        raise DivergedError("the regression's features overflowed")
    return lower


@kernel("void(f8[:, ::1], f8[::1])")
def substitute(lower: Array, values: Array) -> None:
    """`solve` in place, for one target."""
    for i in range(len(values)):
        row = lower[i]
        left = values[i]
        for k in range(i):
            left -= row[k] * values[k]
        values[i] = left / row[i] if row[i] else 0.0
    for i in range(len(values) - 1, -1, -1):
        row = lower[i]
        values[i] = value = values[i] / row[i] if row[i] else 0.0
        for k in range(i):
            values[k] -= row[k] * value


@kernel("void(f8[:, ::1], f8[:, ::1])")
def _substitute_many(lower: Array, values: Array) -> None:
    size = len(values)
    for step in range(2 * size):
        i = step if step < size else 2 * size - 1 - step
        row = values[i]
        for k in range(i) if step < size else range(i + 1, size):
            if weight := lower[i, k] if step < size else lower[k, i]:
                for j in range(len(row)):
                    row[j] -= weight * values[k, j]
        for j in range(len(row)):
            row[j] = row[j] / lower[i, i] if lower[i, i] else 0.0


def solve(lower: Array, moments: Array) -> Array:
    """The coefficients, given `factor` of the penalised Gram matrix and moments [column, any target]."""
    (substitute if moments.ndim == 1 else _substitute_many)(lower, out := moments.copy())
    return out
