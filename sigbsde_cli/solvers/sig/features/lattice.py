"""Kernels for functions of one variable each, tabulated [unit, point, table] on even meshes."""

import numpy as np

from ....arrays import Array
from ....kernels.jit import inline, kernel


def step_back(later: Array, centres: Array, spreads: Array, scores: Array, thetas: Array) -> Array:
    """The mean, or the entropic risk, of `later` at centre + a·u + b·u² for a standard normal u.

    Centres, and a and b in `spreads` [2, unit, point], are in mesh points. Between these, `later` is a cubic.
    """
    weights = np.exp(-(scores**2) / 2)
    out = np.empty(later.shape)
    _step_back(later, centres, spreads, np.array([scores, weights / weights.sum(), scores]), thetas, out)
    return out


@kernel("void(f8[:, :, ::1], f8[:, :, ::1], f8[:, :, ::1], f8[:, ::1], f8[:, ::1], f8[:, :, ::1])")
def _step_back(later: Array, centres: Array, spreads: Array, rule: Array, thetas: Array, out: Array) -> None:
    units, points, tables = later.shape
    scores = rule[0]
    weights = rule[1]
    values = rule[2]
    for g in range(units):
        for p in range(points):
            for m in range(tables):
                theta = thetas[g, m]
                mean = 0.0
                peak = -np.inf
                for q in range(len(scores)):
                    x = centres[g, p, m] + (spreads[0, g, p] + spreads[1, g, p] * scores[q]) * scores[q]
                    x = min(max(x, 0.0), points - 1.0)
                    j = min(max(int(x), 1), points - 3)
                    s = x - j
                    a = later[g, j - 1, m]
                    b = later[g, j, m]
                    c = later[g, j + 1, m]
                    d = later[g, j + 2, m]
                    values[q] = (
                        b
                        + s * (c - b)
                        + s * (s - 1) * ((2 - s) * (a - 2 * b + c) + (1 + s) * (b - 2 * c + d)) / 6
                    )
                    mean = mean + weights[q] * values[q]
                    peak = max(peak, theta * values[q])
                if abs(peak - theta * mean) > 1e-7:
                    mass = 0.0
                    for q in range(len(scores)):
                        mass += weights[q] * np.exp(theta * values[q] - peak)
                    mean = (peak + np.log(mass)) / theta
                out[g, p, m] = mean


@inline
def _place(x: float, points: int) -> tuple[int, float, float]:
    """The nearest inner point, the way from there within the mesh, and the way beyond it."""
    inside = min(max(x, 0.5), points - 1.5)
    j = min(int(inside + 0.5), points - 2)
    return j, inside - j, x - inside


def sums(table: Array, places: Array) -> Array:
    """Each table's sum over the units [path, table], by parabolas that go on straight beyond the mesh."""
    _add_up(table, places, out := np.zeros((places.shape[1], table.shape[2])))
    return out


@kernel("void(f4[:, :, ::1], f8[:, ::1], f8[:, ::1])")
def _add_up(table: Array, places: Array, out: Array) -> None:
    units, points, tables = table.shape
    for g in range(units):
        for i in range(len(out)):
            j, s, beyond = _place(places[g, i], points)
            odd = (s + beyond) / 2
            even = s * (s / 2 + beyond)
            for m in range(tables):
                out[i, m] += (
                    (even - odd) * table[g, j - 1, m]
                    + (1 - 2 * even) * table[g, j, m]
                    + (even + odd) * table[g, j + 1, m]
                )


def derivatives(table: Array, places: Array, speeds: Array, weights: Array) -> tuple[Array, Array]:
    """The slope and the curvature [unit, path] of the first tables, mixed by `weights` [path, table].

    They are in units that move `speeds` mesh points.
    """
    slopes = np.empty(places.shape)
    bends = np.empty(places.shape)
    _derive(table, places, speeds, weights, slopes, bends)
    return slopes, bends


@kernel("void(f4[:, :, ::1], f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, ::1])")
def _derive(table: Array, places: Array, speeds: Array, weights: Array, slopes: Array, bends: Array) -> None:
    for g in range(len(table)):
        for i in range(len(weights)):
            j, s, _ = _place(places[g, i], table.shape[1])
            a = b = c = 0.0
            for m in range(weights.shape[1]):
                w = weights[i, m]
                a = a + w * table[g, j - 1, m]
                b = b + w * table[g, j, m]
                c = c + w * table[g, j + 1, m]
            slopes[g, i] = ((c - a) / 2 + s * (a - 2 * b + c)) * speeds[g, i]
            bends[g, i] = (a - 2 * b + c) * speeds[g, i] ** 2
