"""Kernels over the exposures [index, noise, path] of a few indices to many Brownian motions."""

import numpy as np

from ....arrays import Array
from ....kernels.jit import kernel


@kernel("void(f8[:, ::1], f8[:, :, ::1], f8[:, ::1], f8, f8[:, ::1])")
def index_terms(loadings: Array, exposures: Array, db: Array, dt: float, terms: Array) -> None:
    """The shocks and their products, in one pass over the exposures."""
    count, paths = len(loadings), db.shape[1]
    mixed = np.empty((count, paths))
    terms[1:] = 0.0
    for n in range(len(db)):
        for r in range(count):
            row, u, x = mixed[r], terms[1 + r], db[n]
            row[:] = 0.0
            for j in range(len(exposures)):
                weight, exposure = loadings[r, j], exposures[j, n]
                for i in range(paths):
                    row[i] += weight * exposure[i]
            for i in range(paths):
                u[i] += row[i] * x[i]
        place = 1 + count
        for r in range(count):
            for s in range(r, count):
                term, a, b = terms[place], mixed[r], mixed[s]
                for i in range(paths):
                    term[i] -= a[i] * b[i] * dt
                place += 1


@kernel("f8[:, ::1](f8[:, ::1], f8[:, :, ::1])")
def combined(weights: Array, exposures: Array) -> Array:
    out = np.zeros(exposures.shape[1:])
    for n in range(len(out)):
        for j in range(len(exposures)):
            row, weight, exposure = out[n], weights[j], exposures[j, n]
            for i in range(len(row)):
                row[i] += weight[i] * exposure[i]
    return out
