"""Cubic B-splines on uneven knots, continued as straight lines beyond the outer ones."""

from functools import lru_cache
from statistics import NormalDist

import numpy as np

from ....arrays import Array
from ....kernels.borrowing import borrowed
from ....kernels.jit import helper, inline, kernel
from ....kernels.reductions import extent

_TILE = 512  # paths
_BINS = 128
_ADAPTIVE_SHARE = 0.6
_REACH = 0.5  # of an outer cell, over that of all inner ones
_FEWEST = 0.5  # the share of `least` that bending must leave in a cell


@helper
def _pieces(knots: Array, out: Array) -> None:
    """[cell, spline, power]: the four live splines as polynomials in x - knots[cell], by Cox and de Boor."""
    cells = len(knots) - 1
    for cell in range(cells):
        piece = out[cell]
        piece[0, 0] = 1.0
        for degree in range(1, 4):
            for a in range(degree - 1, -1, -1):
                low = knots[max(cell + a + 1 - degree, 0)] - knots[cell]
                high = knots[min(cell + a + 1, cells)] - knots[cell]
                for power in range(degree, -1, -1):
                    times_x = piece[a, power - 1] if power else 0.0
                    piece[a + 1, power] += (times_x - low * piece[a, power]) / (high - low)
                    piece[a, power] = (high * piece[a, power] - times_x) / (high - low)


@kernel("void(f8[::1], f8[::1], i8[::1])")
def count_below(edges: Array, x: Array, counts: Array) -> None:
    """Adds how many edges each x has reached. Unlike a bisection, this vectorises."""
    for first in range(0, len(edges) - 3, 4):
        a = edges[first]
        b = edges[first + 1]
        c = edges[first + 2]
        d = edges[first + 3]
        for i in range(len(x)):
            counts[i] += int(x[i] >= a) + int(x[i] >= b) + int(x[i] >= c) + int(x[i] >= d)
    for j in range(len(edges) // 4 * 4, len(edges)):
        a = edges[j]
        for i in range(len(x)):
            counts[i] += x[i] >= a


@inline
def _live(pieces: Array, c: int, s: float, beyond: float, i: int, values: Array) -> None:
    """Of path i, which lies s into cell c, and then further `beyond` the outer knots."""
    for a in range(4):
        p0 = pieces[c, a, 0]
        p1 = pieces[c, a, 1]
        p2 = pieces[c, a, 2]
        p3 = pieces[c, a, 3]
        values[a, i] = p0 + s * (p1 + s * (p2 + s * p3))
        if beyond != 0:
            values[a, i] += beyond * (p1 + s * (2 * p2 + 3 * s * p3))


@kernel("void(f8[::1], f8[::1], f8[:, :, ::1], i8[::1], f8[:, ::1])")
def _evaluate(knots: Array, x: Array, pieces: Array, cell: Array, values: Array) -> None:
    knots, x, pieces, cell, values = borrowed((knots, x, pieces, cell, values))
    _pieces(knots, pieces)
    for first in range(0, len(x), _TILE):
        own = x[first : first + _TILE]
        cells = cell[first : first + _TILE]
        for i in range(len(own)):
            cells[i] = 0
        count_below(knots[1:-1], own, cells)
        s0 = values[0, first:]
        s1 = values[1, first:]
        s2 = values[2, first:]
        s3 = values[3, first:]
        for i in range(len(own)):  # the outer two are pure cubes, and all four add up to 1
            c = np.uint64(cells[i])
            s = own[i] - knots[c]
            rest = knots[c + np.uint64(1)] - own[i]
            a = -pieces[c, 0, 3] * rest * rest * rest
            d = pieces[c, 3, 3] * s * s * s
            b = pieces[c, 1, 0] + s * (pieces[c, 1, 1] + s * (pieces[c, 1, 2] + s * pieces[c, 1, 3]))
            s0[i] = a
            s1[i] = b
            s2[i] = 1 - a - b - d
            s3[i] = d
        for i in range(len(own)):
            if not knots[0] <= own[i] <= knots[-1]:
                c = np.uint64(cells[i])
                inside = min(max(own[i], knots[0]), knots[-1])
                _live(pieces, c, inside - knots[c], own[i] - inside, first + i, values)


def evaluate(knots: Array, x: Array) -> tuple[Array, Array]:
    """Each x's cell, and the values [4, path] of the splines cell .. cell+3. No knots give the constant."""
    if len(knots) < 2:
        return np.zeros(len(x), np.int64), np.ones((1, len(x)))
    cell = np.empty(len(x), np.int64)
    values = np.empty((4, len(x)))
    _evaluate(knots, x, np.zeros((len(knots), 4, 4)), cell, values)
    return cell, values


@kernel("void(f8[::1], i8[::1], i8[::1], f8[::1], f8[:, :, ::1], i8[::1], f8[:, ::1])")
def _in_groups(
    knots: Array, ends: Array, group: Array, x: Array, pieces: Array, cell: Array, values: Array
) -> None:
    knots, ends, group, x, pieces = borrowed((knots, ends, group, x, pieces))
    cell, values = borrowed((cell, values))
    for g in range(len(ends) - 1):
        _pieces(knots[ends[g] : ends[g + 1]], pieces[ends[g] :])
    for i in range(len(x)):
        c = ends[group[i]]
        last = ends[group[i] + 1] - 1
        inside = min(max(x[i], knots[c]), knots[last])
        inner = knots[c + 1 : last]
        for j in range(len(inner)):
            c += inside >= inner[j]
        cell[i] = c + 2 * group[i]
        _live(pieces, np.uint64(c), inside - knots[c], x[i] - inside, i, values)


def in_groups(knots: Array, ends: Array, group: Array, x: Array) -> tuple[Array, Array]:
    """As `evaluate`, where each group has knots of its own. The splines are numbered through all groups."""
    cell = np.empty(len(x), np.int64)
    values = np.empty((4, len(x)))
    _in_groups(knots, ends, group, x, np.zeros((len(knots), 4, 4)), cell, values)
    return cell, values


@kernel("void(i8[::1], f8[:, ::1], f8[:, ::1])")
def _scatter(cell: Array, values: Array, out: Array) -> None:
    for a in range(len(values)):
        for i in range(len(cell)):
            out[cell[i] + a, i] = values[a, i]


def fill(knots: Array, x: Array, out: Array) -> None:
    """All splines at x, into out[spline, path]."""
    out[:] = 0.0
    _scatter(*evaluate(knots, x), out)


def count(knots: Array) -> int:
    return len(knots) + 2 if len(knots) > 1 else 1


def roughness(knots: Array) -> Array:
    """The penalty matrix of the coefficients' second differences. It is 0 on straight lines."""
    _add_roughness(knots, out := np.zeros((count(knots), count(knots))))
    return out


@kernel("void(f8[::1], f8[:, ::1])")
def _add_roughness(knots: Array, out: Array) -> None:
    last = len(knots) - 1
    for a in range(len(out) - 2):
        left = knots[min(a + 1, last)] - knots[max(a - 2, 0)]
        right = knots[min(a + 2, last)] - knots[max(a - 1, 0)]
        row = (right / (left + right), -1.0, left / (left + right))
        for i in range(3):
            for j in range(3):
                out[a + i, a + j] += row[i] * row[j]


def _bin_means(edges: Array, x: Array, values: Array) -> Array:
    """The mean of `values` around each bin of x, with the neighbouring bins at half weight."""
    count_below(edges[1:-1], x, bins := np.ones(len(x), np.int64))
    sums = np.bincount(bins, values, len(edges) + 1)
    counts = np.bincount(bins, None, len(edges) + 1) + 1e-9
    return (sums[:-2] + 2 * sums[1:-1] + sums[2:]) / (counts[:-2] + 2 * counts[1:-1] + counts[2:])


def _capped(mass: Array, most: Array) -> Array:
    """What exceeds `most` goes to the other bins, by the room that each has."""
    kept = np.minimum(mass, most)
    room = most - kept
    return kept + room * ((1 - kept.sum()) / room.sum()) if room.any() else kept


@lru_cache(maxsize=64)
def _levels(tail: float) -> Array:
    """Chances that are even in normal score, from `tail` to 1 - `tail`."""
    reach = -NormalDist().inv_cdf(min(tail, 0.5))
    return np.array(list(map(NormalDist().cdf, np.linspace(-reach, reach, _BINS + 1))))


def place_knots(x: Array, wanted: int, least: int, bending: Array | None = None, sample: int = 8192) -> Array:
    """Up to `wanted` knots over the range of x, with about `least` values or more in the outer cells.

    They lie at quantiles that are even in normal score, so that tails get their share. `bending` says how
    far from linear the solution is on each path, and draws half of them to kinks and jumps. It leaves no
    cell nearly empty: there the regression would amplify its own errors, step after step.
    """
    low, high = extent(x)
    inner = min(wanted - 2, len(x) // (2 * least) - 1)
    if not high > low:
        return np.empty(0)
    if inner < 1:
        return np.array([low, high])
    ranked = np.sort(x[:: min(max(len(x) // sample, 1), 8)])
    levels = _levels(max(least / len(x), 4 / len(ranked), 0.25 ** (inner / 2)))
    edges = ranked[(levels * len(ranked)).astype(int)]
    mass = np.full(_BINS, 1 / _BINS)
    if bending is not None:
        known = bending[: sample // 2]
        pull = np.sqrt(_bin_means(edges, x[: len(known)], known))
        if 0 < (total := pull.sum()) < np.inf:
            mass += _ADAPTIVE_SHARE * (pull / total - mass)
            most = (levels[1:] - levels[:-1]) * (len(x) / (_FEWEST * least * max(inner - 1, 1)))
            mass = _capped(mass, np.maximum(most, 1 / _BINS))
    shares = np.arange(inner) / (inner - 1) if inner > 1 else [0.5]
    knots = np.interp(shares, np.concatenate([[0], mass.cumsum()]), edges)
    # Over a heavy tail a cubic would swing between its few paths, so it gives way to the straight line early.
    if reach := _REACH * (knots[-1] - knots[0]):
        low = max(low, knots[0] - reach)
        high = min(high, knots[-1] + reach)
    # An atom repeats quantiles. Knots closer than this would leave cells that no path visits.
    gap = 1e-3 * (edges[3 * _BINS // 4] - edges[_BINS // 4]) + 1e-9 * (high - low)
    apart = (knots - np.concatenate([[low], knots[:-1]]) > gap) & (high - knots > gap)
    return np.concatenate([[low], knots[apart], [high]])
