"""Reductions that every step needs, each in one pass and without a temporary array."""

from typing import Any

import numpy as np

from ..arrays import Array, is_plain, spread
from .jit import inline, kernel


@inline
def _in_order(bits: int) -> int:
    """Flips a negative float's bits, and back, so that floats sort as integers, with NaN at the ends."""
    return bits ^ (bits >> 63 & (1 << 63) - 1)


@kernel("void(f8[::1], f8[::1])")
def _extent(values: Array, out: Array) -> None:
    """Integers are compared, because a comparison of floats that respects NaN does not vectorise."""
    low = high = _in_order(np.float64(values[0]).view(np.int64))
    for i in range(len(values)):
        bits = _in_order(np.float64(values[i]).view(np.int64))
        low = min(low, bits)
        high = max(high, bits)
    least = np.int64(_in_order(low)).view(np.float64)
    most = np.int64(_in_order(high)).view(np.float64)
    out[0], out[1] = (np.nan, np.nan) if np.isnan(least) or np.isnan(most) else (least, most)


def extent(values: Any) -> tuple[float, float]:
    """The least and the greatest value; both are NaN if any value is, and 0 if there is none."""
    if isinstance(values, float):
        return values, values
    if is_plain(values) and values.size:
        _extent(values.ravel(), out := np.empty(2))
        return out.item(0), out.item(1)
    return (np.min(values), np.max(values)) if np.size(values) else (0.0, 0.0)


@kernel("i8(f8[::1])")
def count_infinite(values: Array) -> int:
    """NaN counts too."""
    count = 0
    for i in range(len(values)):
        count += not abs(values[i]) < np.inf
    return count


@kernel("void(f8[::1], f8[::1], f8[::1])")
def _squares(computed: Array, true: Array, out: Array) -> None:
    missed = total = 0.0
    for i in range(len(computed)):
        value = true[i] if len(true) > 1 else true[0]
        missed = missed + (computed[i] - value) ** 2
        total = total + value**2
    out[0] += missed
    out[1] += total
    out[2] = missed


def add_squares(computed: Array, true: Any, sums: Array) -> None:
    """`sums` gains the squared errors and the squared true values. Its third entry holds the former gain."""
    true = spread(true, 1) if isinstance(true, float) else spread(true, *computed.shape)
    _squares(spread(computed, *computed.shape).ravel(), true.ravel(), sums)
