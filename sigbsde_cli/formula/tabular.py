"""Functions that are given by a table. Each finds its row, and is a polynomial there."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .expr import Expr, const, picked


def require_rising(knots: Array, place: Callable[[int], str]) -> None:
    for i in np.flatnonzero(~(np.diff(knots) > 0))[:1] + 1:
        fault = "repeats the one before" if knots[i] == knots[i - 1] else f"comes after {knots[i - 1]:.6g}"
        raise InputError(
            f"{place(int(i))}: the knot {knots[i]:.6g} {fault}. Knots must rise; sort the table."
        )


def _row(x: Expr, knots: Array) -> Expr:
    """How many knots are at most x."""
    return picked("row", x, tuple(knots.tolist()), x.size)


def _entry(row: Expr, values: Array) -> Expr:
    return picked("entry", row, tuple(values.ravel().tolist()), row.size)


def _lines(knots: Array, values: Array) -> tuple[Array, Array]:
    """Along the first axis, the intercept and the slope for each `_row`. Both ends are flat."""
    knots = knots.reshape(-1, *[1] * (values.ndim - 1))
    flat = np.zeros_like(values[:1])
    slopes = np.concatenate([flat, np.diff(values, axis=0) / np.diff(knots, axis=0), flat])
    return np.concatenate([values[:1], values - slopes[1:] * knots]), slopes


def lookup(x: Expr, knots: Array, values: Array) -> Expr:
    """An x that only round-off puts below a knot, as 1.1 - 1 for 0.1, belongs to it."""
    return _entry(_row(x, knots[1:] - 1e-12 * np.abs(knots).max()), values)


def lookup_rows(x: Expr, knots: Array, values: Array) -> Expr:
    """Like `lookup`, for one number x and a vector [knot, component] at each knot."""
    size = values.shape[1]
    return _entry(lookup(x, knots, np.arange(len(knots))) * size + const(np.arange(size)), values)


def interp(x: Expr, knots: Array, values: Array) -> Expr:
    row = _row(x, knots)
    level, slope = _lines(knots, values)
    return _entry(row, level) + _entry(row, slope) * x


def interp_rows(x: Expr, knots: Array, values: Array) -> Expr:
    """Like `interp`, for one number x and a vector [knot, component] at each knot."""
    size = values.shape[1]
    places = _row(x, knots) * size + const(np.arange(size))
    level, slope = _lines(knots, values)
    return _entry(places, level) + _entry(places, slope) * x


def surface(a: Expr, b: Expr, down: Array, along: Array, values: Array) -> Expr:
    cell = _row(a, down) * (len(along) + 1) + _row(b, along)
    (level, in_b), (in_a, in_both) = (
        [_entry(cell, part.T) for part in _lines(along, half.T)] for half in _lines(down, values)
    )
    return level + in_a * a + (in_b + in_both * a) * b
