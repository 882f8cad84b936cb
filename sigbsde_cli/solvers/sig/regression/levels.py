"""The regression where Y has a value for each level of an inventory.

The levels share the features, and so one Gram matrix. Each is one more right-hand side, and the coefficients
are [column, level].
"""

import numpy as np

from ....arrays import Array
from ....kernels.jit import inline, kernel
from ....paths.state import State
from ....problem.inventory_grid import InventoryGrid
from .banded import predict
from .frame import Frame, Reading
from .joint import Normal, Regressors
from .shocks import Shocks

_FEW_LEVELS = 6  # up to these, a loop over the paths runs faster than one over the levels
_DESIGN = "Tuple((i8[::1], f8[:, ::1], f8[:, ::1], i8[:, ::1], i8[:, ::1], i8[::1], i8[:, ::1], f8[::1]))"


def _design(regressors: Regressors, columns: int) -> tuple[Array, ...]:
    """The kernels' first arguments. The last two are room for a path's live columns."""
    design = regressors.design
    groups = len(regressors.frame.groups)
    firsts = columns - (groups - (regressors.group if groups > 1 else np.zeros(1, np.int64))) * len(
        design.plain
    )
    count = len(design.splines) * len(design.local) + len(design.plain)
    return *design, firsts, np.empty((2, count), np.int64), np.empty(count)


@inline
def _live(i: int, design: tuple[Array, ...]) -> None:
    """The live columns of path i, their noise terms and their features. Plain ones begin at its `first`."""
    cell, splines, features, local, plain, firsts, live, values = design
    for a in range(len(splines)):
        for p in range(len(local)):
            j = a * len(local) + p
            live[0, j] = cell[i] * len(local) + j
            live[1, j] = local[p, 1]
            values[j] = splines[a, i] * features[local[p, 0], i]
    for p in range(len(plain)):
        j = len(splines) * len(local) + p
        live[0, j] = firsts[min(i, len(firsts) - 1)] + p
        live[1, j] = plain[p, 1]
        values[j] = features[plain[p, 0], i]


@kernel(f"void(f8[:, ::1], f8[:, ::1], f8[:, ::1], {_DESIGN})")
def _add_moments(out: Array, noise: Array, targets: Array, design: tuple[Array, ...]) -> None:
    """Of each column with each of `targets` [path, level]."""
    live = design[6]
    values = design[7]
    for i in range(len(targets)):
        _live(i, design)
        for j in range(len(values)):
            weight = values[j] * noise[live[1, j], i]
            row = out[live[0, j]]
            target = targets[i]
            for level in range(len(row)):
                row[level] += weight * target[level]


@kernel(f"void(f8[:, :, ::1], f8[:, ::1], {_DESIGN})")
def _add_at_all(out: Array, coefficients: Array, design: tuple[Array, ...]) -> None:
    """[noise term, path, level]"""
    live = design[6]
    values = design[7]
    for i in range(out.shape[1]):
        _live(i, design)
        for j in range(len(values)):
            weight = values[j]
            row = coefficients[live[0, j]]
            total = out[live[1, j], i]
            for level in range(len(row)):
                total[level] += weight * row[level]


@kernel(f"void(f8[:, ::1], f8[:, ::1], i8[:, ::1], f8[:, ::1], {_DESIGN})")
def _add_at_own(
    out: Array, coefficients: Array, places: Array, shares: Array, design: tuple[Array, ...]
) -> None:
    """[noise term, path], each path at the mean of its own levels [path, count]."""
    live = design[6]
    values = design[7]
    for i in range(out.shape[1]):
        _live(i, design)
        for m in range(places.shape[1]):
            level = places[i, m]
            share = shares[i, m]
            for j in range(len(values)):
                out[live[1, j], i] += share * values[j] * coefficients[live[0, j], level]


def normal_of_many(
    regressors: Regressors, shocks: Shocks, db: Array, targets: Array, shares: Array | None
) -> Normal:
    """`targets` is [path, target]."""
    terms, weights = regressors.weighted(shocks, db, shares)
    moments = np.zeros((regressors.frame.size, targets.shape[1]))
    _add_moments(moments, terms, targets * np.reshape(weights, (-1, 1)), _design(regressors, len(moments)))
    return Normal(regressors.cell_grams(terms, np.zeros(len(targets))), moments)


def means_of_many(regressors: Regressors, coefficients: Array) -> Array:
    """[target, path], from the coefficients of the conditional mean alone. Each target stands as a term."""
    design = regressors.design
    count = coefficients.shape[1]
    features = (np.repeat(pairs[pairs[:, 1] == 0, 0], count) for pairs in (design.local, design.plain))
    local, plain = (np.column_stack([x, np.arange(len(x)) % count]) for x in features)
    design = design._replace(local=local, plain=plain)
    return predict(*design, regressors.group, coefficients.ravel(), count, len(regressors.frame.groups))


class AtOwnLevels(Regressors):
    def __init__(self, frame: Frame, reading: Reading, dt: float, levels: InventoryGrid) -> None:
        super().__init__(frame, reading, dt)
        self._levels = levels

    def fitted(self, coefficients: Array, state: State) -> Array:
        out = np.zeros((self.frame.layout.terms, len(self.design.cell)))
        _add_at_own(out, coefficients, *self._levels.locate(state), _design(self, len(coefficients)))
        return out


class AtEveryLevel(Regressors):
    """`reading` is of the base paths. All else has each of them repeated for every level."""

    def __init__(self, frame: Frame, reading: Reading, dt: float, count: int) -> None:
        super().__init__(frame, reading, dt)
        self._count = count
        self._own_shocks = self.shocks
        self.shocks = self.shocks.take(np.repeat(np.arange(len(self.design.cell)), count))

    def grams(self, db: Array, target: Array, shares: Array | None) -> Normal:
        step = slice(None, None, self._count)
        own = None if shares is None else shares[step]
        return normal_of_many(
            self, self._own_shocks, db[:, step].copy(), target.reshape(-1, self._count), own
        )

    def fitted(self, coefficients: Array, state: State) -> Array:
        if self._count <= _FEW_LEVELS:
            columns = np.ascontiguousarray(coefficients.T)
            each = [Regressors.fitted(self, column, state) for column in columns]
            return np.stack(each, axis=-1).reshape(self.frame.layout.terms, -1)
        out = np.zeros((self.frame.layout.terms, len(self.design.cell), coefficients.shape[1]))
        _add_at_all(out, coefficients, _design(self, len(coefficients)))
        return out.reshape(len(out), -1)
