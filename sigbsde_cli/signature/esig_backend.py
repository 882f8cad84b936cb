"""Signatures from esig, one path a call: slow, but independent of the Chen kernel."""

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .words import word_count

_RETRIES = 8


def signatures(paths: Array, depth: int) -> Array:
    """The signatures [word, path] of paths given as [path, time, letter]."""
    if paths.shape[1] == 1:
        return np.eye(word_count(paths.shape[2], depth), 1).repeat(len(paths), axis=1)
    return np.array([_signature(path, depth) for path in paths]).T.copy()


def _signature(path: Array, depth: int) -> Array:
    try:
        import esig
    except ImportError:
        raise InputError(
            "esig is not installed, since it has no wheel for this platform or this Python. With a C++ "
            "compiler, `pip install esig` builds it. Or use solver.backend=numba, which agrees with it."
        ) from None
    for _ in range(_RETRIES):
        try:
            return esig.stream2sig(np.ascontiguousarray(path), depth)
        except (RuntimeError, ValueError):
            # esig fails at some lengths. A repeated point changes the length and not the signature.
            path = np.vstack([path, path[-1:]])
    return esig.stream2sig(path, depth)
