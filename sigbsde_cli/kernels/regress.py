"""Penalised least squares from the normal equations."""

import math

import numpy as np

from ..arrays import Array
from ..errors import DivergedError
from .jit import helper, kernel

_RANK = 1e-13  # a column with less of its square left, once the earlier ones are taken out, is dropped


@kernel("f8[:, ::1](f8[:, ::1])")
def _cholesky(matrix: Array) -> Array:
    """The lower factor, from the lower triangle. A dependent column gets zeros, and so no coefficient."""
    lower = np.zeros(matrix.shape)
    firsts = np.zeros(len(matrix), np.int64)  # the zeros that lead a row stay zero, which makes a band cheap
    for i in range(len(matrix)):
        while firsts[i] < i and matrix[i, firsts[i]] == 0:
            firsts[i] += 1
        row = lower[i]
        for j in range(firsts[i], i + 1):
            other, left, first = lower[j], matrix[i, j], max(firsts[i], firsts[j])
            mine, theirs = row[first:j], other[first:j]
            for k in range(len(mine)):
                left -= mine[k] * theirs[k]
            if j < i:
                row[j] = left / other[j] if other[j] else 0.0
            elif left > _RANK * matrix[i, i]:
                row[i] = np.sqrt(left)
            else:
                row[:] = 0.0
    return lower


@helper
def _forward(lower: Array, values: Array) -> Array:
    out = np.zeros(len(values))
    for i in range(len(values)):
        row, left = lower[i], values[i]
        for k in range(i):
            left -= row[k] * out[k]
        out[i] = left / row[i] if row[i] else 0.0
    return out


@kernel("f8[::1](f8[:, ::1], f8[::1])")
def solve(lower: Array, moments: Array) -> Array:
    """The coefficients, given `factor` of the penalised Gram matrix."""
    out = _forward(lower, moments)
    for i in range(len(out) - 1, -1, -1):
        row = lower[i]
        out[i] = value = out[i] / row[i] if row[i] else 0.0
        for k in range(i):
            out[k] -= row[k] * value
    return out


@kernel("f8[:, ::1](f8[:, ::1], f8[:, ::1])")
def solve_many(lower: Array, moments: Array) -> Array:
    """As `solve`, for moments [column, target]."""
    out, size = moments.copy(), len(moments)
    for step in range(2 * size):
        i = step if step < size else 2 * size - 1 - step
        row = out[i]
        for k in range(i) if step < size else range(i + 1, size):
            if weight := lower[i, k] if step < size else lower[k, i]:
                for j in range(len(row)):
                    row[j] -= weight * out[k, j]
        for j in range(len(row)):
            row[j] = row[j] / lower[i, i] if lower[i, i] else 0.0
    return out


def factor(matrix: Array) -> Array:
    if not math.isfinite(matrix.trace()):
        raise DivergedError("the regression's features overflowed")
    return _cholesky(np.ascontiguousarray(matrix))
