"""Chen's recursion over all paths at once, on arrays laid out [word, path]."""

import numpy as np

from ..arrays import Array
from ..kernels.jit import kernel
from .words import word_count

_BLOCK = 256  # paths whose words fit in the first-level cache together


def identity(width: int, depth: int, paths: int) -> Array:
    """The signature of paths that have not moved."""
    signature = np.zeros((word_count(width, depth), paths))
    signature[0] = 1
    return signature


def extend(signature: Array, increment: Array, depth: int) -> None:
    """Append a straight segment, in place: S <- S ⊗ exp(increment). Its negative takes it off again."""
    _extend(signature, increment, depth, np.ones((len(signature) - len(increment) ** depth, _BLOCK)))


@kernel("void(f8[:, ::1], f8[:, ::1], i8, f8[:, ::1])")
def _extend(signature: Array, increment: Array, depth: int, scratch: Array) -> None:
    """Level n gains (..((x/n + S_1) ⊗ x/(n-1) + S_2) ⊗ ..) ⊗ x by Horner's rule.

    Levels are updated from the top, so that the lower ones still hold their old values.
    """
    width, paths = increment.shape
    for start in range(0, paths, _BLOCK):
        stop = min(start + _BLOCK, paths)
        for level in range(depth, 0, -1):
            first = 0
            count = 1  # the rows of the prefixes
            for remaining in range(level, 0, -1):
                share = 1.0 / remaining
                for prefix in range(first, first + count):
                    partial = scratch[prefix]
                    for letter in range(width):
                        row = prefix * width + letter + 1
                        word = signature[row, start:stop]
                        x = increment[letter, start:stop]
                        if remaining == 1:
                            for i in range(len(x)):
                                word[i] += partial[i] * x[i]
                        else:
                            out = scratch[row]
                            for i in range(len(x)):
                                out[i] = word[i] + partial[i] * x[i] * share
                first = first + count
                count = count * width


@kernel("void(f8[:, ::1], f8, f8, f8[::1])")
def extend_independent(signature: Array, t: float, dt: float, db: Array) -> None:
    """`extend` for (t, B) to depth 3, the paper's case, in one pass from time t to t + dt.

    It keeps up only the words that end in B. The one other word that they need is Bt = t·B - tB.
    """
    b = signature[2]
    tb = signature[4]
    bb = signature[6]
    ttb = signature[8]
    tbb = signature[10]
    btb = signature[12]
    bbb = signature[14]
    for i in range(len(db)):
        x = db[i]
        old_b = b[i]
        old_tb = tb[i]
        old_bb = bb[i]
        ttb[i] += x * (t * t / 2 + t * dt / 2 + dt * dt / 6)
        tbb[i] += x * (old_tb + x * (t / 2 + dt / 6))
        btb[i] += x * (old_b * (t + dt / 2) - old_tb + x * (dt / 6))
        bbb[i] += x * (old_bb + x * (old_b / 2 + x / 6))
        tb[i] = old_tb + x * (t + dt / 2)
        bb[i] = old_bb + x * (old_b + x / 2)
        b[i] = old_b + x
