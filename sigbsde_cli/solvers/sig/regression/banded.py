"""Kernels of the joint regression, whose design matrix is banded.

A column is a feature times a noise term. `local` columns are multiplied by every spline as well, and
`plain` ones are not; each is given as a pair (row of `features`, row of `noise`). Only four splines are
live on a path, so paths are grouped by cell and each cell has a small dense design matrix.
Coefficients are ordered [spline, local pair], through all groups of levels, then [group, plain pair].
"""

import numpy as np

from ....arrays import Array
from ....kernels.gram import add_gram
from ....kernels.jit import helper, inline, kernel

_INPUTS = "i8[::1], f8[:, ::1], f8[:, ::1], i8[:, ::1], i8[:, ::1]"
_ROWS = 256  # rows of a cell's design matrix that are built at a time
_LINE = 8  # numbers in a line of the cache. A load across two takes twice as long.


@helper
def _sort_by(cell: Array, order: Array, starts: Array) -> None:
    """The paths in the order of their cells, and where each cell starts."""
    for i in range(len(cell)):
        starts[cell[i] + 2] += 1
    for c in range(len(starts) - 2):
        starts[c + 2] += starts[c + 1]
    for i in range(len(cell)):
        order[starts[cell[i] + 1]] = i
        starts[cell[i] + 1] += 1


@inline
def _gather(source: Array, paths: Array, out: Array) -> None:
    for r in range(len(paths)):
        out[r] = source[np.uint64(paths[r])]


def cell_grams(
    cell: Array,
    splines: Array,
    features: Array,
    local: Array,
    plain: Array,
    noise: Array,
    target: Array,
    cells: int,
) -> Array:
    """For each cell, the lower triangle of the Gram matrix of its live columns and the target."""
    size = len(splines) * len(local) + len(plain) + 1
    places = np.zeros(size + cells + 2 + len(cell), np.int64)
    rows, out = size + len(splines) + len(features) + len(noise), np.zeros((cells, size, size))
    room = np.empty(rows * (_ROWS + _LINE) + _LINE)
    scratch = room[-room.ctypes.data // 8 % _LINE :][: rows * (_ROWS + _LINE)].reshape(rows, -1)
    _add_grams(cell, splines, features, local, plain, noise, target, places, scratch, out)
    return out


@kernel(f"void({_INPUTS}, f8[:, ::1], f8[::1], i8[::1], f8[:, ::1], f8[:, :, ::1])")
def _add_grams(
    cell: Array,
    splines: Array,
    features: Array,
    local: Array,
    plain: Array,
    noise: Array,
    target: Array,
    places: Array,
    design: Array,
    out: Array,
) -> None:
    """The last rows of `design` take a cell's inputs. `places` is room for three lists of integers."""
    order, pairs, (cells, size, _) = len(splines), len(local), out.shape
    every, starts, members = places[:size], places[size : size + cells + 2], places[size + cells + 2 :]
    live, feature, term = design[size:], design[size + order :], design[size + order + len(features) :]
    for j in range(size):
        every[j] = j
    _sort_by(cell, members, starts)
    for c in range(cells):
        for first in range(starts[c], starts[c + 1], _ROWS):
            paths = members[first : min(first + _ROWS, starts[c + 1])]
            for j in range(order):
                _gather(splines[j], paths, live[j])
            for j in range(len(features)):
                _gather(features[j], paths, feature[j])
            for j in range(len(noise)):
                _gather(noise[j], paths, term[j])
            _gather(target, paths, design[size - 1])
            for a in range(order):
                for p in range(pairs):
                    column, x, y, w = design[a * pairs + p], feature[local[p, 0]], term[local[p, 1]], live[a]
                    for r in range(len(paths)):
                        column[r] = w[r] * x[r] * y[r]
            for p in range(len(plain)):
                column, x, y = design[order * pairs + p], feature[plain[p, 0]], term[plain[p, 1]]
                for r in range(len(paths)):
                    column[r] = x[r] * y[r]
            padded = (len(paths) + _LINE - 1) & -_LINE
            for j in range(size):
                for r in range(len(paths), padded):
                    design[j, r] = 0.0
            add_gram(design, every, padded, out[c])


def penalised(whole: Array, roughness: Array, weights: Array, diagonal: Array) -> Array:
    """The Gram matrix without the target, plus each local pair's weighted roughness and a diagonal."""
    _penalise(roughness, weights, diagonal, out := whole[:-1, :-1].copy())
    return out


@kernel("void(f8[:, ::1], f8[::1], f8[::1], f8[:, ::1])")
def _penalise(roughness: Array, weights: Array, diagonal: Array, out: Array) -> None:
    pairs = len(weights)
    for i in range(len(out)):
        out[i, i] += diagonal[i]
    for a in range(len(roughness)):
        for b in range(len(roughness)):
            for p in range(pairs):
                out[a * pairs + p, b * pairs + p] += weights[p] * roughness[a, b]


def assemble(grams: Array, pairs: int, plain: int) -> Array:
    """The whole Gram matrix, the target last, from the lower triangles of the cells' ones."""
    size = grams.shape[1] + (len(grams) - 1) * pairs
    _assemble(grams, pairs, plain, out := np.zeros((size, size)))
    return out


@kernel("void(f8[:, :, ::1], i8, i8, f8[:, ::1])")
def _assemble(grams: Array, pairs: int, plain: int, out: Array) -> None:
    cells, size, _ = grams.shape
    band = size - plain - 1
    for c in range(cells):
        for a in range(size):
            row = a + (c if a < band else cells - 1) * pairs
            for b in range(a + 1):
                column = b + (c if b < band else cells - 1) * pairs
                out[row, column] += grams[c, a, b]
                out[column, row] = out[row, column]


def predict(
    cell: Array,
    splines: Array,
    features: Array,
    local: Array,
    plain: Array,
    group: Array,
    coefficients: Array,
    terms: int,
    groups: int,
) -> Array:
    """[noise term, path]: the fitted function that multiplies each noise term."""
    out, own = np.zeros((terms, len(cell))), np.empty((len(coefficients) - groups * len(plain)) // len(local))
    _predict(cell, splines, features, local, plain, group, coefficients, groups, own, out)
    return out


@kernel(f"void({_INPUTS}, i8[::1], f8[::1], i8, f8[::1], f8[:, ::1])")
def _predict(
    cell: Array,
    splines: Array,
    features: Array,
    local: Array,
    plain: Array,
    group: Array,
    coefficients: Array,
    groups: int,
    c: Array,
    out: Array,
) -> None:
    pairs = len(local)
    for p in range(pairs):
        feature, total = features[local[p, 0]], out[local[p, 1]]
        for a in range(len(c)):
            c[a] = coefficients[a * pairs + p]
        if len(splines) == 1:
            for i in range(len(cell)):
                total[i] += c[0] * feature[i]
            continue
        (s0, s1, s2, s3), c1, c2, c3 = (splines[0], splines[1], splines[2], splines[3]), c[1:], c[2:], c[3:]
        for i in range(len(cell)):
            j = np.uint64(cell[i])
            total[i] += feature[i] * (s0[i] * c[j] + s1[i] * c1[j] + s2[i] * c2[j] + s3[i] * c3[j])
    weights = coefficients[len(coefficients) - groups * len(plain) :]
    for p in range(len(plain)):
        feature, total, weight = features[plain[p, 0]], out[plain[p, 1]], weights[p]
        if groups == 1:
            for i in range(len(cell)):
                total[i] += weight * feature[i]
            continue
        for i in range(len(cell)):
            total[i] += weights[np.uint64(group[i] * len(plain) + p)] * feature[i]
