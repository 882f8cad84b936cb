"""Interpolation by the parabola through three nodes."""

from ..arrays import Array
from .jit import kernel


@kernel("void(f8[::1], f8[::1], i8[:, ::1], f8[:, ::1])")
def lagrange(nodes: Array, x: Array, near: Array, weights: Array) -> None:
    """For each x, the nearest inner node with its two neighbours, and their weights."""
    for i in range(len(x)):
        middle = 1
        for j in range(2, len(nodes) - 1):
            middle += 2 * x[i] > nodes[j - 1] + nodes[j]
        a = nodes[middle - 1]
        b = nodes[middle]
        c = nodes[middle + 1]
        for j in range(3):
            near[i, j] = middle - 1 + j
        weights[i, 0] = (x[i] - b) * (x[i] - c) / ((a - b) * (a - c))
        weights[i, 1] = (x[i] - a) * (x[i] - c) / ((b - a) * (b - c))
        weights[i, 2] = (x[i] - a) * (x[i] - b) / ((c - a) * (c - b))
