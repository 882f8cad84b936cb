"""Kernels: functions that Numba compiles once, and that later processes load without it.

Numba takes longer to start than many problems take to solve. To run without it, a kernel allocates nothing
and raises nothing: it writes into its arguments, and returns a count or nothing.
"""

import logging
from collections.abc import Callable
from functools import cache
from typing import Any

from .cache import load, store
from .native import Code, can_link, linked

log = logging.getLogger(__name__)

Function = Callable[..., Any]

_undeclared: list[tuple[Function, Function, bool, bool]] = []
"""The arguments of `compiler.declare`, for all that a kernel may call."""


@cache
def _announce() -> None:
    log.info("Compiling kernels; later runs load them from the cache.")


def _compiled(kernel: Function, signature: str, reorder: bool, symbol: str) -> Code:
    _announce()
    from . import compiler

    while _undeclared:
        compiler.declare(*_undeclared.pop())
    return compiler.compiled(kernel, signature, reorder, symbol)


def kernel(signature: str, reorder: bool = True) -> Callable[[Function], Function]:
    """Loaded at import, so that forked workers inherit it. Arrays must be contiguous and writable.

    With `reorder`, sums may be reordered so that they vectorise. NaN and infinity keep their meaning.
    """

    def decorate(function: Function) -> Function:
        symbol = f"{function.__module__}.{function.__name__}"
        if not (code := load(symbol)) or not can_link(code):
            store(symbol, code := _compiled(function, signature, reorder, symbol))
        _undeclared.append((built_in := linked(code, symbol), function, reorder, False))
        return built_in

    return decorate


def helper(function: Function) -> Function:
    """A function that only kernels call."""
    _undeclared.append((function, function, True, False))
    return function


def inline(function: Function) -> Function:
    """A helper that is written out in the loops that call it, so that they vectorise."""
    _undeclared.append((function, function, False, True))
    return function
