"""CE-SIG: ridge regression on all words of a signature, with a free intercept."""

from collections.abc import Callable
from functools import cache, lru_cache, partial

import numpy as np

from ...arrays import Array
from ...kernels.borrowing import borrowed
from ...kernels.gram import add_gram
from ...kernels.jit import inline, kernel
from ...kernels.regress import factor, substitute
from ...signature.words import independent_rows, reduction

Expectation = Callable[[Array], tuple[Array, Array]]
"""From a target to its fitted values and their coefficients, one for each word."""

_CACHED = 16  # words, up to which the penalty of each time is kept for later runs


@inline
def _four(signature: Array, rows: Array, first: int) -> tuple[Array, Array, Array, Array]:
    """Four words, for one pass over the paths to serve. The last is repeated where they run out."""
    last = len(rows) - 1
    return (
        signature[rows[first]],
        signature[rows[min(first + 1, last)]],
        signature[rows[min(first + 2, last)]],
        signature[rows[min(first + 3, last)]],
    )


@kernel("void(f8[:, ::1], i8[::1], f8[:, ::1], f8[::1], f8[::1], f8[::1], f8[::1])")
def _project(
    signature: Array,
    rows: Array,
    lower: Array,
    target: Array,
    weights: Array,
    fitted: Array,
    coefficients: Array,
) -> None:
    signature, rows, lower, target, weights = borrowed((signature, rows, lower, target, weights))
    fitted, coefficients = borrowed((fitted, coefficients))
    count = len(rows)
    for a in range(0, count, 4):
        x0, x1, x2, x3 = _four(signature, rows, a)
        s0 = s1 = s2 = s3 = 0.0
        for i in range(len(target)):
            y = target[i]
            s0 = s0 + x0[i] * y
            s1 = s1 + x1[i] * y
            s2 = s2 + x2[i] * y
            s3 = s3 + x3[i] * y
        for j, moment in enumerate((s0, s1, s2, s3)):
            weights[a + j] = moment if a + j < count else 0.0
    substitute(lower, weights[:count])
    for a in range(count):
        coefficients[rows[a]] = weights[a]
    for a in range(0, count, 4):
        x0, x1, x2, x3 = _four(signature, rows, a)
        w0 = weights[a]
        w1 = weights[a + 1]
        w2 = weights[a + 2]
        w3 = weights[a + 3]
        for i in range(len(target)):
            fitted[i] = (fitted[i] if a else 0.0) + w0 * x0[i] + w1 * x1[i] + w2 * x2[i] + w3 * x3[i]


def project(signature: Array, rows: Array, lower: Array, target: Array) -> tuple[Array, Array]:
    """The fit of `target` on signature[rows], and its coefficients spread over all words."""
    fitted = np.empty(len(target))
    coefficients = np.zeros(len(signature))
    _project(signature, rows, lower, target, np.empty(len(rows) + 3), fitted, coefficients)
    return fitted, coefficients


def _penalty(width: int, depth: int, t: float, ridge: float) -> Array:
    """With all words = A @ independent words, the least ‖c‖² that gives b = Aᵀc is bᵀ(AᵀA)⁻¹b."""
    shuffles, powers = reduction(width, depth)
    a = shuffles * t**powers
    return np.pad(ridge * np.linalg.inv(a.T @ a), (1, 0))


_kept_penalty = lru_cache(maxsize=2**14)(_penalty)


@cache
def _rows(width: int, depth: int) -> Array:
    return np.append(0, independent_rows(width, depth))


def reduced_ridge(
    signature: Array, paths: int, width: int, depth: int, t: float, ridge: float
) -> Expectation:
    """The ridge fit on all words, computed on the empty word and the independent ones alone."""
    rows = _rows(width, depth if t else 0)
    penalty = _kept_penalty if len(rows) <= _CACHED else _penalty
    matrix = penalty(width, depth, t, ridge).copy() if t else np.zeros((1, 1))
    add_gram(signature, rows, paths, matrix)
    return partial(project, signature, rows, factor(matrix))


def sklearn_ridge(signature: Array, ridge: float) -> Expectation:
    """The same fit from scikit-learn, on every word."""
    from sklearn.linear_model import Ridge

    def expectation(target: Array) -> tuple[Array, Array]:
        model = Ridge(alpha=ridge).fit(signature[1:].T, target)
        return model.predict(signature[1:].T), np.append(model.intercept_, model.coef_)

    return expectation
