"""Surfaces at some times, written as one formula of t and the inputs.

Their numbers are read from tables by t, which happens once a time and not once a path.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...formula import tabular
from ...formula.expr import TIME, ZERO, Expr, apply, const, total
from ..sig.regression.network import Network
from .surface import Surface

_MARGIN = 0.25  # of the points' range, beyond which a formula is flat


class Written(NamedTuple):
    value: Expr
    slopes: list[Expr]
    """In each input."""


def written(surfaces: Sequence[Surface], times: Array, inputs: Sequence[Expr]) -> Written:
    """It goes straight from each time's surface to the next."""
    spans = np.array([surface.span for surface in surfaces])
    spans += _MARGIN * np.diff(spans) * [-1, 1]
    held = [
        apply("min", apply("max", x, _curve(times, span[:, 0])), _curve(times, span[:, 1]))
        for x, span in zip(inputs, spans.swapaxes(0, 1), strict=True)
    ]
    parts = [_polynomial(surfaces, times, held)]
    if any(surface.network for surface in surfaces):
        parts.append(_networks(surfaces, times, held))
    slopes = [total(own) for own in zip(*(part.slopes for part in parts), strict=True)]
    return Written(total(part.value for part in parts), slopes)


def _curve(times: Array, values: Array) -> Expr:
    return tabular.interp(TIME, times, values) if values.any() else ZERO


def _standardising(surface: Surface, origin: Array) -> Array:
    """The matrix that takes [1, inputs - origin] to its own [1, u]."""
    matrix = np.diag(np.append(1, surface.scale))
    matrix[1:, 0] = (origin - surface.centre) * surface.scale
    return matrix


def _polynomial(surfaces: Sequence[Surface], times: Array, inputs: Sequence[Expr]) -> Written:
    """With the networks' straight parts."""
    origin = np.mean([surface.centre for surface in surfaces], axis=0)
    matrices = []
    for surface in surfaces:
        own = surface.polynomial.copy()
        if surface.network:
            own[0] += surface.network.line / 2
            own[:, 0] += surface.network.line / 2
        change = _standardising(surface, origin)
        matrices.append(change.T @ own @ change)
    with_one = [const(1), *(x - centre for x, centre in zip(inputs, origin.tolist(), strict=True))]
    rows = [
        total(_curve(times, entry) * x for entry, x in zip(row, with_one, strict=True))
        for row in np.stack(matrices, axis=-1)
    ]
    value = total(x * row for x, row in zip(with_one, rows, strict=True))
    return Written(value, [2 * row for row in rows[1:]])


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
