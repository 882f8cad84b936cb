"""Kernels for functions of one variable each, tabulated [unit, point, table] on even meshes."""

import numpy as np

from ...arrays import Array
from ...kernels.jit import kernel


@kernel("f8[:, :, ::1](f8[:, :, ::1], f8[:, :, ::1], f8[:, ::1], f8[::1], f8[:, ::1])")
def step_back(later: Array, centres: Array, spreads: Array, scores: Array, thetas: Array) -> Array:
    """The mean, or the entropic risk, of `later` at centre + spread·u for a standard normal u.

    Centres and spreads are in mesh points. Between these, `later` is a cubic.
    """
    units, points, tables = later.shape
    out, values = np.empty(later.shape), np.empty(len(scores))
    weights = np.exp(-(scores**2) / 2)
    weights /= weights.sum()
    for g in range(units):
        for p in range(points):
            for m in range(tables):
                theta, mean, peak = thetas[g, m], 0.0, -np.inf
                for q in range(len(scores)):
                    x = min(max(centres[g, p, m] + spreads[g, p] * scores[q], 0.0), points - 1.0)
                    j = min(max(int(x), 1), points - 3)
                    s, a, b, c, d = (
                        x - j,
                        later[g, j - 1, m],
                        later[g, j, m],
                        later[g, j + 1, m],
                        later[g, j + 2, m],
                    )
                    values[q] = (
                        b
                        + s * (c - b)
                        + s * (s - 1) * ((2 - s) * (a - 2 * b + c) + (1 + s) * (b - 2 * c + d)) / 6
                    )
                    mean, peak = mean + weights[q] * values[q], max(peak, theta * values[q])
                if abs(peak - theta * mean) > 1e-7:
                    mass = 0.0
                    for q in range(len(scores)):
                        mass += weights[q] * np.exp(theta * values[q] - peak)
                    mean = (peak + np.log(mass)) / theta
                out[g, p, m] = mean
    return out


@kernel("Tuple((f8[:, ::1], f8[:, :, ::1], f8[:, ::1]))(f4[:, :, ::1], f8[:, ::1], f8[:, ::1], i8)")
def look_up(table: Array, places: Array, speeds: Array, sloped: int) -> tuple[Array, Array, Array]:
    """Each table's sum over the units [table, path], by parabolas that go on straight beyond the mesh.

    Then the first `sloped` tables' slopes [table, unit, path], and the first one's curvature, in units that
    move `speeds` mesh points.
    """
    units, points, tables = table.shape
    paths = places.shape[1]
    sums, slopes, bends = (
        np.zeros((tables, paths)),
        np.empty((sloped, units, paths)),
        np.empty((units, paths)),
    )
    for g in range(units):
        for i in range(paths):
            inside = min(max(places[g, i], 0.5), points - 1.5)
            j = min(int(inside + 0.5), points - 2)
            s, beyond, speed = inside - j, places[g, i] - inside, speeds[g, i]
            for m in range(tables):
                a, b, c = (
                    np.float64(table[g, j - 1, m]),
                    np.float64(table[g, j, m]),
                    np.float64(table[g, j + 1, m]),
                )
                half, second = (c - a) / 2, a - 2 * b + c
                slope = half + s * second
                sums[m, i] += b + s * (half + slope) / 2 + beyond * slope
                if m < sloped:
                    slopes[m, g, i] = slope * speed
                if m == 0:
                    bends[g, i] = second * speed * speed
    return sums, slopes, bends
