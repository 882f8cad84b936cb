"""What each operation of a formula does, in NumPy and in PyTorch.

Stored solutions name these operations, so a name keeps its meaning for good.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from ..kernels import elementary
from ..kernels.reductions import extent

Operations = dict[str, Callable[..., Any]]

UNARY = ("exp", "log", "sqrt", "sin", "cos", "tan", "tanh", "arctan", "abs", "sign", "floor")
COMPARISONS = ("lt", "le", "gt", "ge", "eq", "ne")
REDUCTIONS = ("sum", "prod", "amax", "amin")


def _shared(lib: Any) -> Operations:
    """The operations that both libraries spell alike. A NaN never hides in a condition."""

    def compare(test: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
        return lambda a, b: lib.where(lib.isnan(a) | lib.isnan(b), np.nan, 1.0 * test(a, b))

    def reduce(function: Callable[[Any, int], Any]) -> Callable[[Any], Any]:
        return lambda vector: function(vector, 0)

    return {
        "add": lib.add,
        "sub": lib.subtract,
        "mul": lib.multiply,
        "div": lib.divide,
        "pow": lib.pow,
        "neg": lib.negative,
        "frozen": lambda x: x,  # a value that differentiation treats as a constant
        "square": lib.square,
        "max": lib.maximum,
        "min": lib.minimum,
        "where": lambda test, a, b: lib.where(lib.isnan(test), np.nan, lib.where(test != 0, a, b)),
        **{name: getattr(lib, name) for name in UNARY},
        **{name: compare(getattr(operator, name)) for name in COMPARISONS},
        **{name: reduce(getattr(lib, name)) for name in REDUCTIONS},
    }


def _compare(test: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    def compare(a: Any, b: Any) -> Any:
        found = 1.0 * test(a, b)
        return np.where(np.isnan(a) | np.isnan(b), np.nan, found) if _has_nan(a) or _has_nan(b) else found

    return compare


def _has_nan(value: Any) -> bool:
    return math.isnan(extent(value)[0])


def _where(test: Any, a: Any, b: Any) -> Any:
    found = np.where(test != 0, a, b)
    return np.where(np.isnan(test), np.nan, found) if _has_nan(test) else found[()]


def _normal_quantile(p: Any) -> Any:
    from scipy.special import ndtri  # it takes as long to load as a small run to solve

    return ndtri(p)


NUMPY: Operations = {
    **_shared(np),
    **{name: _compare(getattr(operator, name)) for name in COMPARISONS},
    "where": _where,
    "normal_quantile": _normal_quantile,
    **{name: getattr(elementary, name) for name in elementary.FUNCTIONS if name != "pow"},
}


def _scatter(where: tuple[Any, int], x: Any) -> Any:
    """The reverse of `take`: each component is added to the one that it came from."""
    rows, size = where
    out = np.zeros((size, np.shape(x)[-1] if np.ndim(x) else 1))
    for row, values in zip(rows, np.broadcast_to(x, (len(rows), out.shape[1])), strict=True):
        out[row] += values
    return out


def _curve(table: tuple[Any, Any], t: float) -> Any:
    """A vector that goes straight from each of some times to the next."""
    times, rows = table
    place = np.interp(t, times, np.arange(len(times)))
    k = min(int(place), len(times) - 2)
    return (np.multiply(rows[k], k + 1 - place) + np.multiply(rows[k + 1], place - k))[:, None]


def _row(knots: Any, x: Any) -> Any:
    found = np.searchsorted(knots, x, "right") * 1.0
    return np.where(np.isnan(x), np.nan, found) if _has_nan(x) else found


def _entry(values: Any, row: Any) -> Any:
    if _has_nan(row):
        return np.where(np.isnan(row), np.nan, _entry(values, np.nan_to_num(row)))
    return np.take(values, np.asarray(row, np.intp), mode="clip")


def _flat(function: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """It has no slope, so NumPy may serve a tensor too."""

    def either(table: Any, x: Any) -> Any:
        if hasattr(x, "detach"):
            return x.new_tensor(function(table, x.detach().cpu().numpy().astype(float)))
        return function(table, x)

    return either


TABULAR = ("row", "entry")
"""Those of `PICKING` that take each component by itself."""

PICKING: Operations = {
    "row": _flat(_row),
    "entry": _flat(_entry),
    "cumsum": lambda axis, x: x.cumsum(axis),
    "curve": _curve,
    "item": lambda position, x: x[position],
    "take": lambda rows, x: x[rows if isinstance(rows, np.ndarray) else list(rows)],
    "scatter": _scatter,
    "rank": lambda place, x: np.partition(x, -1 - place, axis=0)[-1 - place],  # 0 is the largest
    "due": lambda times, t: np.greater_equal(
        t, np.asarray(times)[:, None] if np.ndim(times) else times
    ).astype(float),
}
"""Operations of one argument, which a constant configures."""


def torch_operations() -> Operations:
    import torch

    def growth(x: Any) -> Any:
        return torch.where(x == 0, 1.0, torch.expm1(x) / torch.where(x == 0, 1.0, x))

    return {
        **_shared(torch),
        "growth": growth,
        "normal_cdf": torch.special.ndtr,
        "normal_quantile": torch.special.ndtri,
    }
