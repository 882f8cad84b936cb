"""CE-SIG: ridge regression on all words of a signature, with a free intercept."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..jit import kernel
from ..signature.words import independent_rows, reduction
from .regress import NormalEquations

Expectation = Callable[[Array], tuple[Array, Array]]
"""From a target to its fitted values and their coefficients, one for each word."""

_BLOCK = 512
_BLAS_FROM = 24  # words; below this a plain loop beats BLAS


@kernel("f8[:, ::1](f8[:, ::1], i8[::1])")
def gram(signature: Array, rows: Array) -> Array:
    """signature[rows] @ signature[rows].T"""
    out = np.zeros((len(rows), len(rows)))
    for start in range(0, signature.shape[1], _BLOCK):
        for a in range(len(rows)):
            left = signature[rows[a], start : start + _BLOCK]
            for b in range(a + 1):
                right = signature[rows[b], start : start + _BLOCK]
                dot = 0.0
                for i in range(len(left)):
                    dot += left[i] * right[i]
                out[a, b] += dot
                out[b, a] = out[a, b]
    return out


@kernel("f8[::1](f8[:, ::1], i8[::1], f8[::1])")
def moments(signature: Array, rows: Array, target: Array) -> Array:
    """signature[rows] @ target"""
    out = np.empty(len(rows))
    for a in range(len(rows)):
        word = signature[rows[a]]
        dot = 0.0
        for i in range(len(word)):
            dot += word[i] * target[i]
        out[a] = dot
    return out


@kernel("f8[::1](f8[:, ::1], i8[::1], f8[::1])")
def combine(signature: Array, rows: Array, weights: Array) -> Array:
    """weights @ signature[rows]"""
    out = np.zeros(signature.shape[1])
    for a in range(len(rows)):
        word, weight = signature[rows[a]], weights[a]
        for i in range(len(word)):
            out[i] += weight * word[i]
    return out


def reduced_ridge(signature: Array, width: int, depth: int, t: float, ridge: float) -> Expectation:
    """The ridge fit on all words, computed on the independent ones alone.

    With all words = A @ independent words, the smallest ‖c‖² that gives the coefficients b = Aᵀc is
    bᵀ(AᵀA)⁻¹b, so that is the penalty on b.
    """
    rows = np.append(0, independent_rows(width, depth)) if t else np.zeros(1, np.int64)
    if len(rows) < _BLAS_FROM:
        matrix = gram(signature, rows)
    else:
        chosen = signature[rows]
        matrix = chosen @ chosen.T
    if t:
        shuffles, powers = reduction(width, depth)
        a = shuffles * t**powers
        matrix[1:, 1:] += ridge * np.linalg.inv(a.T @ a)
    equations = NormalEquations(matrix)

    def expectation(target: Array) -> tuple[Array, Array]:
        coefficients = np.zeros(len(signature))
        coefficients[rows] = weights = equations.solve(moments(signature, rows, target))
        return combine(signature, rows, weights), coefficients

    return expectation


def sklearn_ridge(signature: Array, ridge: float) -> Expectation:
    """The same fit from scikit-learn, on every word."""
    from sklearn.linear_model import Ridge

    def expectation(target: Array) -> tuple[Array, Array]:
        model = Ridge(alpha=ridge).fit(signature[1:].T, target)
        return model.predict(signature[1:].T), np.append(model.intercept_, model.coef_)

    return expectation
