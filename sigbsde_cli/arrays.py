"""Array types. Paths run along the last axis: a scalar is [path], a vector [component, path]."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]

Variables: TypeAlias = Mapping[str, Any]
"""What a formula reads, by name."""


_DOUBLE = np.dtype(float)
_LINE = 8  # numbers


def is_plain(value: Any) -> bool:
    """Whether a kernel can take it as it is: a writable contiguous array of doubles."""
    return isinstance(value, np.ndarray) and value.dtype == _DOUBLE and value.flags.carray


def spread(value: Any, *shape: int) -> Array:
    """`value` as a writable contiguous array of this shape; a formula may give a mere constant."""
    if is_plain(value) and value.shape == shape:
        return value
    full = np.empty(shape)
    full[...] = value
    return full


def dot(a: Array, b: Array) -> Array:
    """Of two [row, path], for each path."""
    return a[0] * b[0] if len(a) == len(b) == 1 else np.einsum("nm,nm->m", a, b)


def squared(a: Array) -> Array:
    return dot(a, a)


def nearest(rising: Array, values: Array) -> Array:
    """For each value, the place of the entry that is closest to it."""
    return np.searchsorted((rising[1:] + rising[:-1]) / 2, values)


def aligned(rows: int, columns: int) -> Array:
    """Empty, with at least these columns. Each row starts a line of the cache: a load across two is slow."""
    columns += _LINE + -columns % _LINE  # rows that lie 4 KB apart would share their place in it
    room = np.empty(rows * columns + _LINE)
    return room[-room.ctypes.data // 8 % _LINE :][: rows * columns].reshape(rows, columns)
