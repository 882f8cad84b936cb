"""Surfaces at some times, written as one formula of t and the inputs.

Their numbers are read from tables by t, which happens once a time and not once a path.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...formula import tabular
from ...formula.expr import ONE, TIME, Expr, apply, const, item, total
from ..sig.regression.network import Network
from .surface import Surface

_MARGIN = 0.25  # of the points' range, beyond which a formula is flat


class Written(NamedTuple):
    value: Expr
    slopes: list[Expr]
    """In each input."""


def written(surfaces: Sequence[Surface], times: Array, inputs: Sequence[Expr]) -> Written:
    """It goes straight from each time's surface to the next."""
    held = _held(surfaces, times, inputs)
    origin, with_one = _centred(surfaces, held)
    matrices = np.array([_matrix(surface, origin) for surface in surfaces])
    columns = len(with_one) if any(surface.is_curved for surface in surfaces) else 1
    rows = _product(times, matrices[..., :columns], with_one[:columns])
    slopes = [2 * item(rows, j) for j in range(1, len(with_one))]
    halves = slopes if columns == 1 else [slope / 2 for slope in slopes]
    value = item(rows, 0) + total(x * half for x, half in zip(with_one[1:], halves, strict=True))
    if not any(surface.network for surface in surfaces):
        return Written(value, slopes)
    more = _networks(surfaces, times, held)
    return Written(value + more.value, [a + b for a, b in zip(slopes, more.slopes, strict=True)])


def written_vector(components: Sequence[Sequence[Surface]], times: Array, inputs: Sequence[Expr]) -> Expr:
    """Straight components are one product of a matrix and a vector."""
    if any(surface.network or surface.is_curved for surfaces in components for surface in surfaces):
        return stacked([written(surfaces, times, inputs).value for surfaces in components])
    origin, with_one = _centred(components[0], _held(components[0], times, inputs))
    lines = np.array([[_matrix(surface, origin)[0] for surface in surfaces] for surfaces in components])
    lines[..., 1:] *= 2
    return _product(times, lines.swapaxes(0, 1), with_one)


def stacked(parts: Sequence[Expr]) -> Expr:
    return total(part * const(unit) for part, unit in zip(parts, np.eye(len(parts)), strict=True))


def _held(surfaces: Sequence[Surface], times: Array, inputs: Sequence[Expr]) -> list[Expr]:
    """The inputs, kept near the points of that time."""
    spans = np.array([surface.span for surface in surfaces])
    spans += _MARGIN * np.diff(spans) * [-1, 1]
    low, high = (tabular.interp_rows(TIME, times, spans[..., end]) for end in (0, 1))
    return [apply("min", apply("max", x, item(low, j)), item(high, j)) for j, x in enumerate(inputs)]


def _centred(surfaces: Sequence[Surface], inputs: Sequence[Expr]) -> tuple[Array, list[Expr]]:
    """An origin among the points, and [1, inputs - origin]."""
    origin = np.mean([surface.centre for surface in surfaces], axis=0)
    return origin, [ONE, *(x - centre for x, centre in zip(inputs, origin.tolist(), strict=True))]


def _product(times: Array, matrices: Array, vector: Sequence[Expr]) -> Expr:
    """`matrices` is [time, row, column]."""
    columns = (tabular.interp_rows(TIME, times, column) for column in np.moveaxis(matrices, -1, 0))
    return total(column * x for column, x in zip(columns, vector, strict=True))


def _standardising(surface: Surface, origin: Array) -> Array:
    """The matrix that takes [1, inputs - origin] to its own [1, u]."""
    matrix = np.diag(np.append(1, surface.scale))
    matrix[1:, 0] = (origin - surface.centre) * surface.scale
    return matrix


def _matrix(surface: Surface, origin: Array) -> Array:
    """Of its polynomial and its network's straight part, in [1, inputs - origin]."""
    own = surface.polynomial.copy()
    if surface.network:
        own[0] += surface.network.line / 2
        own[:, 0] += surface.network.line / 2
    change = _standardising(surface, origin)
    return change.T @ own @ change


def _networks(surfaces: Sequence[Surface], times: Array, inputs: Sequence[Expr]) -> Written:
    """The hidden units of the times before and after t, side by side."""
    some = next(surface.network for surface in surfaces if surface.network)
    absent = Network(*map(np.zeros_like, some))
    networks = [surface.network or absent for surface in surfaces]
    origin = np.zeros(len(inputs))
    hidden = np.array([n.hidden @ _standardising(s, origin) for n, s in zip(networks, surfaces, strict=True)])
    heights = np.array([network.heights for network in networks])

    def of_both(table: Array) -> Expr:
        return tabular.lookup_rows(TIME, times[:-1], np.hstack([table[:-1], table[1:]]))

    start = tabular.lookup(TIME, times[:-1], times[:-1])
    share = (TIME - start) / tabular.lookup(TIME, times[:-1], np.diff(times))
    is_later = const(np.repeat([0, 1], heights.shape[1]))
    height = of_both(heights) * (is_later * share + (1 - is_later) * (1 - share))
    bias, *weights = map(of_both, np.moveaxis(hidden, -1, 0))
    units = apply("tanh", bias + total(weight * x for weight, x in zip(weights, inputs, strict=True)))
    bells = 1 - units**2
    return Written(apply("sum", height * units), [apply("sum", height * w * bells) for w in weights])
