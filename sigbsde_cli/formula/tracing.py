"""Stand-ins for NumPy arrays, on which a Python function builds a formula instead of computing numbers.

They take the usual arithmetic and functions of NumPy, and raise TypeError for all else. They do not follow
axes, so a traced formula must be checked against the function itself.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from .expr import ONE, ZERO, Expr, apply, const, item, take, total, widened
from .operations import UNARY
from .parse import FUNCTIONS


def _truth(x: Expr) -> Expr:
    return apply("ne", x, 0)


def _dot(a: Expr, b: Expr) -> Expr:
    return apply("sum", a * b)


def _stacked(parts: Sequence[Any]) -> Expr:
    units = np.eye(len(parts))
    return total(expr_of(part) * const(unit) for part, unit in zip(parts, units, strict=True))


def _built_in(name: str) -> Callable[..., Expr]:
    return FUNCTIONS[name][1]


_OPERATIONS = {
    **{"add": "add", "subtract": "sub", "multiply": "mul", "divide": "div", "power": "pow"},
    **{"negative": "neg", "square": "square", "maximum": "max", "minimum": "min", "absolute": "abs"},
    **{"less": "lt", "less_equal": "le", "greater": "gt", "greater_equal": "ge"},
    **{"equal": "eq", "not_equal": "ne", "ndtr": "normal_cdf", "ndtri": "normal_quantile", "where": "where"},
    **{name: name for name in UNARY},
}
_FUNCTIONS: dict[str, Callable[..., Expr]] = {
    **{name: partial(apply, op) for name, op in _OPERATIONS.items()},
    **{name: _built_in(name) for name in ("sinh", "cosh", "erf", "clip")},
    **dict.fromkeys(("logical_and", "bitwise_and"), lambda a, b: _truth(a) * _truth(b)),
    **dict.fromkeys(("logical_or", "bitwise_or"), lambda a, b: apply("max", _truth(a), _truth(b))),
    **dict.fromkeys(("logical_not", "invert"), lambda x: apply("eq", x, 0)),
    **dict.fromkeys(("dot", "matmul"), _dot),
    "positive": operator.pos,
    "log1p": lambda x: apply("log", 1 + x),
    "expm1": lambda x: apply("exp", x) - 1,
    "zeros_like": lambda x: widened(ZERO, x.size),
    "ones_like": lambda x: widened(ONE, x.size),
    "full_like": lambda x, value: widened(value, x.size),
}
_OVER_COMPONENTS: dict[str, Callable[[Expr], Expr]] = {
    **{name: _built_in(name) for name in ("sum", "prod", "mean", "max", "min", "cumsum")},
    **{"amax": _built_in("max"), "amin": _built_in("min")},
    "norm": lambda x: apply("sqrt", _dot(x, x)),
}


def expr_of(value: Any) -> Expr:
    if isinstance(value, Traced):
        return value.expr
    numbers = np.asarray(value, float)
    if numbers.ndim > 1:
        raise TypeError("a formula holds no matrix")
    return const(numbers)


class Traced(NDArrayOperatorsMixin):
    def __init__(self, expr: Expr) -> None:
        self.expr = expr

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        options.pop("out", None)  # `x += 1` then binds a new one
        if method != "__call__" or options or ufunc.__name__ not in _FUNCTIONS:
            return NotImplemented
        if ufunc is np.matmul and not isinstance(inputs[1], Traced) and np.ndim(inputs[1]) == 2:
            return Traced(_stacked([inputs[0] @ column for column in np.transpose(inputs[1])]))
        return Traced(_FUNCTIONS[ufunc.__name__](*map(expr_of, inputs)))

    def __array_function__(self, function: Any, _: Any, args: Sequence[Any], options: dict[str, Any]) -> Any:
        name = function.__name__
        if name in ("column_stack", "stack"):
            return Traced(_stacked(args[0]))
        if name in _OVER_COMPONENTS and options.keys() <= {"axis", "keepdims"}:
            return Traced(_OVER_COMPONENTS[name](expr_of(args[0])))
        if name in _FUNCTIONS and not options:
            return Traced(_FUNCTIONS[name](*map(expr_of, args)))
        return NotImplemented

    def __getattr__(self, name: str) -> Any:
        if name in _OVER_COMPONENTS or name in ("clip", "dot"):
            return partial(getattr(np, name), self)
        raise AttributeError(name)

    def astype(self, kind: type) -> Traced:
        if kind is not float:
            raise TypeError("a formula holds floats")
        return self

    def __getitem__(self, index: Any) -> Traced:
        last = index[-1] if isinstance(index, tuple) else index
        if last is None:
            return self
        places = np.arange(self.expr.size)[last]
        return Traced(take(self.expr, places) if places.ndim else item(self.expr, int(places)))

    def __array__(self, *args: Any, **options: Any) -> Any:
        raise TypeError("a formula has no numbers yet")

    def __bool__(self) -> bool:
        raise TypeError("a formula has no truth yet")

    def __iter__(self) -> Any:
        raise TypeError("a formula has no paths yet")
