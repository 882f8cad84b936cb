"""Compilation of kernels, cached on disk wherever there is room to write."""

import contextlib
import logging
from collections.abc import Callable
from typing import Any

import numba
from numba.core import caching, event
from numba.core.runtime import rtsys

log = logging.getLogger(__name__)

_PACKAGE = __name__.partition(".")[0]


class _Announcer(event.Listener):
    """Says once that a kernel of ours is being compiled. Loading from the cache raises no event."""

    said = False

    def on_start(self, started: Any) -> None:
        if not self.said and started.data["dispatcher"].py_func.__module__.startswith(_PACKAGE):
            self.said = True
            log.info("Compiling kernels; later runs load them from the cache.")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())

_OPTIONS = {"nogil": True, "error_model": "numpy"}
_REORDER = {"reassoc", "contract", "arcp", "nsz"}


class _Slim(caching.CompileResultCacheImpl):
    def reduce(self, compiled: Any) -> Any:
        """Without the globals of Numba's own helpers: no kernel reads them, and they import the compiler."""
        *parts, helpers = super().reduce(compiled)
        return (*parts, () if isinstance(helpers, tuple) else helpers)


class _QuickCache(caching.FunctionCache):
    """Numba readies its whole compiler before it loads cached code, which takes longer than a small run."""

    _impl_class = _Slim

    def load_overload(self, signature: Any, context: Any) -> Any:
        with self._guard_against_spurious_io_errors():
            rtsys.initialize(context)
            return self._load_overload(signature, context)


def kernel(signature: str, reorder: bool = True) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Compile at import and for one signature, so that forked workers inherit the machine code.

    With `reorder`, sums may be reordered so that they vectorise. NaN and infinity keep their meaning.
    """
    fastmath = _REORDER if reorder else {"contract"}

    def compile_function(function: Callable[..., Any]) -> Callable[..., Any]:
        # The cache's inner workings may change, and there may be no folder to write it to.
        with contextlib.suppress(RuntimeError, OSError, AttributeError, TypeError):
            compiled = numba.njit(fastmath=fastmath, **_OPTIONS)(function)
            compiled._cache = _QuickCache(function)
            compiled.compile(signature)
            compiled.disable_compile()
            return compiled
        return numba.njit(signature, fastmath=fastmath, **_OPTIONS)(function)

    return compile_function


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function that only kernels call. It is stored within them, and so costs nothing to load."""
    return numba.njit(fastmath=_REORDER, **_OPTIONS)(function)


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """A helper that is written out in the loops that call it, so that they vectorise."""
    return numba.njit(inline="always", **_OPTIONS)(function)
