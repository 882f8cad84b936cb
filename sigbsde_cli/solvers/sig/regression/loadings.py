"""Kernels over the exposures [variable, noise, path] of a few variables to many Brownian motions."""

import numpy as np

from ....arrays import Array
from ....kernels.jit import kernel

_BLOCK = 512  # paths, whose terms stay in the first-level cache


def variable_terms(loadings: Array, exposures: Array, db: Array, dt: float, terms: Array) -> None:
    """The shocks and the means of their products, negated, in one pass over the exposures."""
    terms[1:] = 0.0
    _add_terms(loadings, exposures, db, dt, np.empty((len(loadings), _BLOCK)), terms)


@kernel("void(f8[:, ::1], f8[:, :, ::1], f8[:, ::1], f8, f8[:, ::1], f8[:, ::1])")
def _add_terms(loadings: Array, exposures: Array, db: Array, dt: float, mixed: Array, terms: Array) -> None:
    count = len(loadings)
    for first in range(0, db.shape[1], _BLOCK):
        last = min(first + _BLOCK, db.shape[1])
        for n in range(len(db)):
            for r in range(count):
                row = mixed[r]
                u = terms[1 + r, first:last]
                x = db[n, first:last]
                for i in range(len(x)):
                    row[i] = 0.0
                for j in range(len(exposures)):
                    weight = loadings[r, j]
                    exposure = exposures[j, n, first:last]
                    for i in range(len(x) if weight else 0):
                        row[i] += weight * exposure[i]
                for i in range(len(x)):
                    u[i] += row[i] * x[i]
            place = 1 + count
            for r in range(count):
                for s in range(r, count):
                    term = terms[place, first:last]
                    a = mixed[r]
                    b = mixed[s]
                    for i in range(len(term)):
                        term[i] -= a[i] * b[i] * dt
                    place += 1


def combined(weights: Array, exposures: Array) -> Array:
    _combine(weights, exposures, out := np.empty(exposures.shape[1:]))
    return out


@kernel("void(f8[:, ::1], f8[:, :, ::1], f8[:, ::1])")
def _combine(weights: Array, exposures: Array, out: Array) -> None:
    for n in range(len(out)):
        for j in range(len(exposures)):
            row = out[n]
            weight = weights[j]
            exposure = exposures[j, n]
            for i in range(len(row)):
                row[i] = (row[i] if j else 0.0) + weight[i] * exposure[i]
