"""Chen's recursion over all paths at once, on arrays laid out [word, path]."""

import numpy as np

from ..arrays import Array
from ..jit import kernel
from .words import word_count

_BLOCK = 256  # paths whose words fit in the first-level cache together


def identity(width: int, depth: int, paths: int) -> Array:
    """The signature of paths that have not moved."""
    signature = np.zeros((word_count(width, depth), paths))
    signature[0] = 1
    return signature


@kernel("void(f8[:, ::1], f8[:, ::1], i8)")
def extend(signature: Array, increment: Array, depth: int) -> None:
    """Append a straight segment, in place: S <- S ⊗ exp(increment). Its negative takes it off again.

    Level n gains (..((x/n + S_1) ⊗ x/(n-1) + S_2) ⊗ ..) ⊗ x by Horner's rule. Levels are updated from
    the top, so that the lower ones still hold their old values.
    """
    width, paths = increment.shape
    scratch = np.empty((len(signature) - width**depth, _BLOCK))
    for start in range(0, paths, _BLOCK):
        stop = min(start + _BLOCK, paths)
        scratch[0] = 1.0
        for level in range(depth, 0, -1):
            first, count = 0, 1  # the rows of the prefixes
            for remaining in range(level, 0, -1):
                share = 1.0 / remaining
                for prefix in range(first, first + count):
                    partial = scratch[prefix]
                    for letter in range(width):
                        row = prefix * width + letter + 1
                        word, x = signature[row, start:stop], increment[letter, start:stop]
                        if remaining == 1:
                            for i in range(len(x)):
                                word[i] += partial[i] * x[i]
                        else:
                            out = scratch[row]
                            for i in range(len(x)):
                                out[i] = word[i] + partial[i] * x[i] * share
                first, count = first + count, count * width
