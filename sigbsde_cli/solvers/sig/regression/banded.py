"""Kernels of the joint regression, whose design matrix is banded.

A column is a feature times a noise term. `local` columns are multiplied by every spline as well, and
`plain` ones are not; each is given as a pair (row of `features`, row of `noise`). Only four splines are
live on a path, so paths are grouped by cell and each cell has a small dense design matrix.
Coefficients are ordered [spline, local pair], through all groups of regimes, then [group, plain pair].
"""

import numpy as np

from ....arrays import Array, aligned
from ....kernels.borrowing import borrowed
from ....kernels.gram import add_gram
from ....kernels.jit import helper, inline, kernel

_INPUTS = "i8[::1], f8[:, ::1], f8[:, ::1], i8[:, ::1], i8[:, ::1]"
_SORTED = 8192  # paths that are sorted into cells at a time, so that they are gathered from the cache
_TILE = 512  # paths that are predicted at a time
_ROWS = 256  # rows of a cell's design matrix that are built at a time
_LANES = 8  # a multiple of this many rows needs no scalar loop


@helper
def _sort_by(cell: Array, first: int, last: int, order: Array, starts: Array) -> None:
    """These paths in the order of their cells, and where each cell starts."""
    for c in range(len(starts)):
        starts[c] = 0
    for i in range(first, last):
        starts[cell[i] + 2] += 1
    for c in range(len(starts) - 2):
        starts[c + 2] += starts[c + 1]
    for i in range(first, last):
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
    places = np.empty(size + cells + 2 + _SORTED, np.int64)
    design = aligned(size + len(splines) + len(features) + len(noise), _ROWS)
    out = np.zeros((cells, size, size))
    _add_grams(cell, splines, features, local, plain, noise, target, places, design, out)
    return out


@kernel(f"void({_INPUTS}, f8[:, ::1], f8[::1], i8[::1], f8[:, ::1], f8[:, :, ::1])")
def _add_grams(  # noqa: C901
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
    cell, splines, features, local, plain = borrowed((cell, splines, features, local, plain))
    noise, target, places, design, out = borrowed((noise, target, places, design, out))
    order = len(splines)
    pairs = len(local)
    cells, size, _ = out.shape
    every = places[:size]
    starts = places[size : size + cells + 2]
    members = places[size + cells + 2 :]
    live = design[size:]
    feature = design[size + order :]
    term = design[size + order + len(features) :]
    for j in range(size):
        every[j] = j
    for turn in range((len(cell) + _SORTED - 1) // _SORTED * cells):
        chunk = turn // max(cells, 1)
        c = turn % max(cells, 1)
        if not c:
            _sort_by(cell, chunk * _SORTED, min((chunk + 1) * _SORTED, len(cell)), members, starts)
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
                    column = design[a * pairs + p]
                    x = feature[local[p, 0]]
                    y = term[local[p, 1]]
                    w = live[a]
                    for r in range(len(paths)):
                        column[r] = w[r] * x[r] * y[r]
            for p in range(len(plain)):
                column = design[order * pairs + p]
                x = feature[plain[p, 0]]
                y = term[plain[p, 1]]
                for r in range(len(paths)):
                    column[r] = x[r] * y[r]
            padded = (len(paths) + _LANES - 1) & -_LANES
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
    out = np.empty((terms, len(cell)))
    count = len(coefficients) - groups * len(plain)
    by_pair = coefficients[:count].reshape(-1, len(local)).T.copy()
    _predict(cell, splines, features, local, plain, group, by_pair, coefficients[count:], out)
    return out


@inline
def _add_local(cell: Array, splines: Array, first: int, c: Array, feature: Array, total: Array) -> None:
    if len(splines) == 1:
        for i in range(len(total)):
            total[i] += c[0] * feature[i]
        return
    s0 = splines[0, first:]
    s1 = splines[1, first:]
    s2 = splines[2, first:]
    s3 = splines[3, first:]
    c1 = c[1:]
    c2 = c[2:]
    c3 = c[3:]
    for i in range(len(total)):
        j = np.uint64(cell[i])
        total[i] += feature[i] * (s0[i] * c[j] + s1[i] * c1[j] + s2[i] * c2[j] + s3[i] * c3[j])


@kernel(f"void({_INPUTS}, i8[::1], f8[:, ::1], f8[::1], f8[:, ::1])")
def _predict(
    cell: Array,
    splines: Array,
    features: Array,
    local: Array,
    plain: Array,
    group: Array,
    by_pair: Array,
    weights: Array,
    out: Array,
) -> None:
    cell, splines, features, local, plain = borrowed((cell, splines, features, local, plain))
    group, by_pair, weights, out = borrowed((group, by_pair, weights, out))
    for first in range(0, len(cell), _TILE):
        last = min(first + _TILE, len(cell))
        groups = group[first:]
        for h in range(len(out)):
            total = out[h, first:last]
            for i in range(len(total)):
                total[i] = 0.0
        for p in range(len(local)):
            feature = features[local[p, 0], first:]
            total = out[local[p, 1], first:last]
            _add_local(cell[first:], splines, first, by_pair[p], feature, total)
        for p in range(len(plain)):
            feature = features[plain[p, 0], first:]
            total = out[plain[p, 1], first:last]
            weight = weights[p]
            if len(weights) == len(plain):
                for i in range(len(total)):
                    total[i] += weight * feature[i]
                continue
            for i in range(len(total)):
                total[i] += weights[np.uint64(groups[i] * len(plain) + p)] * feature[i]
