"""The regression where Y has a value for each level of an inventory.

The levels share the features, and so one Gram matrix. Each is one more right-hand side, and the coefficients
are [column, level].
"""

import numpy as np

from ....arrays import Array
from ....kernels.jit import inline, kernel
from ....paths.point import Point
from ....problem.levels import Levels
from .banded import predict
from .frame import Frame, Reading
from .joint import Normal, Regressors
from .shocks import Shocks

_DESIGN = "i8[::1], f8[:, ::1], f8[:, ::1], i8[:, ::1], i8[:, ::1], i8[::1], i8"


@inline
def _live(
    i: int,
    cell: Array,
    splines: Array,
    features: Array,
    local: Array,
    plain: Array,
    first: int,
    out: tuple[Array, ...],
) -> None:
    """The live columns of path i, their features and their noise terms. Its plain ones begin at `first`."""
    columns, values, terms = out
    for a in range(len(splines)):
        for p in range(len(local)):
            j = a * len(local) + p
            columns[j], values[j], terms[j] = (
                cell[i] * len(local) + j,
                splines[a, i] * features[local[p, 0], i],
                local[p, 1],
            )
    for p in range(len(plain)):
        j = len(splines) * len(local) + p
        columns[j], values[j], terms[j] = first + p, features[plain[p, 0], i], plain[p, 1]


@kernel(f"void({_DESIGN}, f8[:, ::1], f8[:, ::1], f8[:, ::1])")
def add_moments(
    cell: Array,
    splines: Array,
    features: Array,
    local: Array,
    plain: Array,
    group: Array,
    groups: int,
    noise: Array,
    targets: Array,
    out: Array,
) -> None:
    """Of each column with each of `targets` [path, level]."""
    count = len(splines) * len(local) + len(plain)
    live = columns, values, terms = np.empty(count, np.int64), np.empty(count), np.empty(count, np.int64)
    for i in range(len(cell)):
        first = len(out) - (groups - (group[i] if groups > 1 else 0)) * len(plain)
        _live(i, cell, splines, features, local, plain, first, live)
        for j in range(count):
            weight, row, target = values[j] * noise[terms[j], i], out[columns[j]], targets[i]
            for level in range(len(row)):
                row[level] += weight * target[level]


@kernel(f"f8[:, :, ::1]({_DESIGN}, f8[:, ::1], i8)")
def at_all(
    cell: Array,
    splines: Array,
    features: Array,
    local: Array,
    plain: Array,
    group: Array,
    groups: int,
    coefficients: Array,
    size: int,
) -> Array:
    """[noise term, path, level]"""
    count, out = len(splines) * len(local) + len(plain), np.zeros((size, len(cell), coefficients.shape[1]))
    live = columns, values, terms = np.empty(count, np.int64), np.empty(count), np.empty(count, np.int64)
    for i in range(len(cell)):
        first = len(coefficients) - (groups - (group[i] if groups > 1 else 0)) * len(plain)
        _live(i, cell, splines, features, local, plain, first, live)
        for j in range(count):
            weight, row, total = values[j], coefficients[columns[j]], out[terms[j], i]
            for level in range(len(row)):
                total[level] += weight * row[level]
    return out


@kernel(f"f8[:, ::1]({_DESIGN}, f8[:, ::1], i8, i8[:, ::1], f8[:, ::1])")
def at_own(
    cell: Array,
    splines: Array,
    features: Array,
    local: Array,
    plain: Array,
    group: Array,
    groups: int,
    coefficients: Array,
    size: int,
    places: Array,
    shares: Array,
) -> Array:
    """[noise term, path], each path at the mean of its own levels [path, count]."""
    count, out = len(splines) * len(local) + len(plain), np.zeros((size, len(cell)))
    live = columns, values, terms = np.empty(count, np.int64), np.empty(count), np.empty(count, np.int64)
    for i in range(len(cell)):
        first = len(coefficients) - (groups - (group[i] if groups > 1 else 0)) * len(plain)
        _live(i, cell, splines, features, local, plain, first, live)
        for m in range(places.shape[1]):
            level, share = places[i, m], shares[i, m]
            for j in range(count):
                out[terms[j], i] += share * values[j] * coefficients[columns[j], level]
    return out


def normal_of_many(
    regressors: Regressors, shocks: Shocks, db: Array, targets: Array, shares: Array | None
) -> Normal:
    """`targets` is [path, target]."""
    frame, (terms, weights) = regressors.frame, regressors.weighted(shocks, db, shares)
    moments = np.zeros((frame.size, targets.shape[1]))
    add_moments(
        *regressors.design,
        regressors.group,
        len(frame.groups),
        terms,
        targets * np.reshape(weights, (-1, 1)),
        moments,
    )
    return Normal(regressors.cell_grams(terms, np.zeros(len(targets))), moments)


def means_of_many(regressors: Regressors, coefficients: Array) -> Array:
    """[target, path], from the coefficients of the conditional mean alone. Each target stands as a term."""
    (*inputs, local, plain), count = regressors.design, coefficients.shape[1]
    features = (np.repeat(pairs[pairs[:, 1] == 0, 0], count) for pairs in (local, plain))
    pairs = (np.column_stack([x, np.arange(len(x)) % count]) for x in features)
    return predict(
        *inputs, *pairs, regressors.group, coefficients.ravel(), count, len(regressors.frame.groups)
    )


class AtOwnLevels(Regressors):
    def __init__(self, frame: Frame, reading: Reading, dt: float, levels: Levels) -> None:
        super().__init__(frame, reading, dt)
        self._levels = levels

    def fitted(self, coefficients: Array, point: Point) -> Array:
        inputs = *self.design, self.group, len(self.frame.groups), coefficients, self.frame.layout.terms
        return at_own(*inputs, *self._levels.locate(point))


class AtEveryLevel(Regressors):
    """`reading` is of the base paths. All else has each of them repeated for every level."""

    def __init__(self, frame: Frame, reading: Reading, dt: float, count: int) -> None:
        super().__init__(frame, reading, dt)
        self._count, self._own_shocks = count, self.shocks
        self.shocks = self.shocks.take(np.repeat(np.arange(len(self.design.cell)), count))

    def grams(self, db: Array, target: Array, shares: Array | None) -> Normal:
        step = slice(None, None, self._count)
        own = None if shares is None else shares[step]
        return normal_of_many(
            self, self._own_shocks, db[:, step].copy(), target.reshape(-1, self._count), own
        )

    def fitted(self, coefficients: Array, point: Point) -> Array:
        terms = self.frame.layout.terms
        return at_all(*self.design, self.group, len(self.frame.groups), coefficients, terms).reshape(
            terms, -1
        )
