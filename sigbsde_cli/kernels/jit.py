"""Kernels: loops that Numba compiles once, and that later processes load from its cache.

With NUMBA_DISABLE_JIT=1 they run as plain Python, for a debugger.
"""

import contextlib
import logging
import pickle
import threading
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numba

from .cache import Locator, locators

log = logging.getLogger(__name__)
Function = Callable[..., Any]
_LOCK = threading.RLock()  # threads may import kernels side by side


def _options(reorder: bool) -> dict[str, Any]:
    fastmath = {"reassoc", "contract", "arcp", "nsz"} if reorder else {"contract"}
    return {"fastmath": fastmath, "error_model": "numpy"}


@cache
def _announce() -> None:
    log.info("Compiling kernels; later runs load them from the cache.")


def kernel(signature: str, reorder: bool = True) -> Callable[[Function], Function]:
    """Loaded at import, so that forked workers inherit it. Arrays must be contiguous and writable.

    With `reorder`, sums may be reordered so that they vectorise. NaN and infinity keep their meaning.
    """
    njit = partial(numba.njit, signature, nogil=True, **_options(reorder))

    def cached(function: Function, locator: Locator) -> Function:
        if not locator.is_warm:
            _announce()
        with _LOCK, locator.in_force():
            return njit(cache=True)(function)

    def decorate(function: Function) -> Function:
        for locator in () if numba.config.DISABLE_JIT else locators(function):
            with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
                return cached(function, locator)
            locator.clear()  # a file is damaged, or the place cannot take what this processor needs
            if not locator.is_warm:
                with contextlib.suppress(OSError):
                    return cached(function, locator)
        return njit()(function)

    return decorate


def helper(function: Function) -> Function:
    """A function that only kernels call."""
    return numba.njit(**_options(reorder=True))(function)


def inline(function: Function) -> Function:
    """A helper that is written out in the loops that call it, so that they vectorise."""
    return numba.njit(forceinline=True, **_options(reorder=False))(function)
