"""Compilation of kernels, cached on disk wherever there is room to write."""

import contextlib
import logging
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event

from .cache import cache_folder

log = logging.getLogger(__name__)

_PACKAGE = __name__.partition(".")[0]
_OPTIONS = {"nogil": True, "error_model": "numpy"}
_REORDER = {"reassoc", "contract", "arcp", "nsz"}

Function = Callable[..., Any]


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


def kernel(signature: str, reorder: bool = True) -> Callable[[Function], Function]:
    """Compile at import and for one signature, so that forked workers inherit the machine code.

    With `reorder`, sums may be reordered so that they vectorise. NaN and infinity keep their meaning.
    """
    options = {"fastmath": _REORDER if reorder else {"contract"}, **_OPTIONS}

    def compile_function(function: Function) -> Function:
        folder, usual = cache_folder(), numba.config.CACHE_DIR
        for _ in range(2 if folder else 0):
            numba.config.CACHE_DIR = str(folder)  # for this function alone, and not for the user's own
            try:
                return numba.njit(signature, cache=True, **options)(function)
            except Exception:  # a damaged file can raise anything as it is unpickled, and a disk can be full
                for path in folder.glob(f"*/*.{function.__name__}-*") if folder else ():
                    with contextlib.suppress(OSError):
                        path.unlink()
            finally:
                numba.config.CACHE_DIR = usual
        return numba.njit(signature, **options)(function)

    return compile_function


def helper(function: Function) -> Function:
    """A function that only kernels call. It is stored within them, and so costs nothing to load."""
    return numba.njit(fastmath=_REORDER, **_OPTIONS)(function)


def inline(function: Function) -> Function:
    """A helper that is written out in the loops that call it, so that they vectorise."""
    return numba.njit(inline="always", **_OPTIONS)(function)
