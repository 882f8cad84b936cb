"""Kernels of the joint regression, whose design matrix is banded.

A column is a feature times a noise term. `local` columns are multiplied by every spline as well, and
`plain` ones are not; each is given as a pair (row of `features`, row of `noise`). Only four splines are
live on a path, so paths are grouped by cell and each cell has a small dense design matrix.
Coefficients are ordered [spline, local pair], then the plain pairs.
"""

import numpy as np

from ..arrays import Array
from ..jit import kernel

_INPUTS = "i8[::1], f8[:, ::1], f8[:, ::1], i8[:, ::1], i8[:, ::1]"
_ROWS = 256  # rows of a cell's design matrix that are built at a time


@kernel(f"f8[:, :, ::1]({_INPUTS}, f8[:, ::1], f8[::1], i8)")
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
    """For each cell, the Gram matrix of its live columns with the target as one more."""
    order, pairs = splines.shape[1], len(local)
    size = order * pairs + len(plain) + 1
    members = np.empty((cells, _ROWS), np.int64)
    filled = np.zeros(cells, np.int64)
    design, values = np.empty((size, _ROWS)), np.empty((order + len(features) + len(noise), _ROWS))
    live, feature, term = (
        values[:order],
        values[order : order + len(features)],
        values[order + len(features) :],
    )
    out = np.zeros((cells, size, size))
    for i in range(len(cell) + cells):  # the last `cells` turns empty what is left
        c = cell[i] if i < len(cell) else i - len(cell)
        if i < len(cell):
            members[c, filled[c]] = i
            filled[c] += 1
            if filled[c] < _ROWS:
                continue
        rows, filled[c] = filled[c], 0
        paths = members[c, :rows]
        for a in range(order):
            for r in range(rows):
                live[a, r] = splines[paths[r], a]
        for q in range(len(features)):
            for r in range(rows):
                feature[q, r] = features[q, paths[r]]
        for h in range(len(noise)):
            for r in range(rows):
                term[h, r] = noise[h, paths[r]]
        for a in range(order):
            for p in range(pairs):
                column, x, y, w = design[a * pairs + p], feature[local[p, 0]], term[local[p, 1]], live[a]
                for r in range(rows):
                    column[r] = w[r] * x[r] * y[r]
        for p in range(len(plain)):
            column, x, y = design[order * pairs + p], feature[plain[p, 0]], term[plain[p, 1]]
            for r in range(rows):
                column[r] = x[r] * y[r]
        for r in range(rows):
            design[size - 1, r] = target[paths[r]]
        block = design if rows == _ROWS else np.ascontiguousarray(design[:, :rows])
        if rows:
            out[c] += block @ block.T
    return out


@kernel("f8[:, ::1](f8[:, :, ::1], i8, i8)")
def assemble(grams: Array, pairs: int, plain: int) -> Array:
    """The whole Gram matrix, the target last, from the lower triangles of the cells' ones."""
    cells, size = grams.shape[:2]
    band = size - plain - 1
    whole = size + (cells - 1) * pairs
    out = np.zeros((whole, whole))
    for c in range(cells):
        for a in range(size):
            row = a + (c if a < band else cells - 1) * pairs
            for b in range(a + 1):
                column = b + (c if b < band else cells - 1) * pairs
                out[row, column] += grams[c, a, b]
                out[column, row] = out[row, column]
    return out


@kernel(f"f8[:, ::1]({_INPUTS}, f8[::1], i8)")
def predict(
    cell: Array, splines: Array, features: Array, local: Array, plain: Array, coefficients: Array, terms: int
) -> Array:
    """[noise term, path]: the fitted function that multiplies each noise term."""
    out = np.zeros((terms, len(cell)))
    pairs = len(local)
    for p in range(pairs):
        feature, total, c = features[local[p, 0]], out[local[p, 1]], coefficients[p::pairs].copy()
        if splines.shape[1] == 1:
            total += c[0] * feature
            continue
        for i in range(len(cell)):
            j = np.uint64(cell[i])
            total[i] += feature[i] * (
                splines[i, 0] * c[j]
                + splines[i, 1] * c[j + np.uint64(1)]
                + splines[i, 2] * c[j + np.uint64(2)]
                + splines[i, 3] * c[j + np.uint64(3)]
            )
    for p in range(len(plain)):
        feature, total, weight = features[plain[p, 0]], out[plain[p, 1]], coefficients[p - len(plain)]
        for i in range(len(cell)):
            total[i] += weight * feature[i]
    return out
