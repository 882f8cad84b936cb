"""CE-SIG: ridge regression on all words of a signature, with a free intercept."""

from collections.abc import Callable
from functools import cache, lru_cache, partial

import numpy as np

from ..arrays import Array
from ..jit import kernel
from ..signature.words import independent_rows, reduction
from .gram import add_gram
from .regress import factor, solve

Expectation = Callable[[Array], tuple[Array, Array]]
"""From a target to its fitted values and their coefficients, one for each word."""

_BLOCK = 512
_CACHED = 64  # words, up to which the penalty of each time is kept for later runs


@kernel("UniTuple(f8[::1], 2)(f8[:, ::1], i8[::1], f8[:, ::1], f8[::1])")
def project(signature: Array, rows: Array, lower: Array, target: Array) -> tuple[Array, Array]:
    """The fit of `target` on signature[rows], and its coefficients spread over all words."""
    moments = np.zeros(len(rows))
    for a in range(len(rows)):
        word, dot = signature[rows[a]], 0.0
        for i in range(len(word)):
            dot += word[i] * target[i]
        moments[a] = dot
    weights, coefficients = solve(lower, moments), np.zeros(len(signature))
    for a in range(len(rows)):
        coefficients[rows[a]] = weights[a]
    fitted = np.zeros(len(target))
    for start in range(0, len(target), _BLOCK):
        out = fitted[start : start + _BLOCK]
        for row in rows:
            word, weight = signature[row, start : start + _BLOCK], coefficients[row]
            for i in range(len(word)):
                out[i] += weight * word[i]
    return fitted, coefficients


def _penalty(width: int, depth: int, t: float, ridge: float) -> Array:
    """With all words = A @ independent words, the least ‖c‖² that gives b = Aᵀc is bᵀ(AᵀA)⁻¹b."""
    shuffles, powers = reduction(width, depth)
    a = shuffles * t**powers
    return np.pad(ridge * np.linalg.inv(a.T @ a), (1, 0))


_kept_penalty = lru_cache(maxsize=2048)(_penalty)


@cache
def _rows(width: int, depth: int) -> Array:
    return np.append(0, independent_rows(width, depth))


def reduced_ridge(signature: Array, width: int, depth: int, t: float, ridge: float) -> Expectation:
    """The ridge fit on all words, computed on the empty word and the independent ones alone."""
    rows = _rows(width, depth if t else 0)
    penalty = _kept_penalty if len(rows) <= _CACHED else _penalty
    matrix = penalty(width, depth, t, ridge).copy() if t else np.zeros((1, 1))
    add_gram(signature, rows, signature.shape[1], matrix)
    return partial(project, signature, rows, factor(matrix))


def sklearn_ridge(signature: Array, ridge: float) -> Expectation:
    """The same fit from scikit-learn, on every word."""
    from sklearn.linear_model import Ridge

    def expectation(target: Array) -> tuple[Array, Array]:
        model = Ridge(alpha=ridge).fit(signature[1:].T, target)
        return model.predict(signature[1:].T), np.append(model.intercept_, model.coef_)

    return expectation
