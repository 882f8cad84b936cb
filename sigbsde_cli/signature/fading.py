"""Signatures with fading memory: an increment counts by exp(-rate·age) for each letter that it fills."""

import numpy as np

from ..arrays import Array
from ..kernels.jit import kernel


def extended(words: Array, increment: Array, shapes: Array, fades: Array) -> Array:
    """Several signatures side by side, after their pasts have faded and a straight segment is appended.

    Each has a row of `shapes`: how many of the first letters it reads, and its depth, 1 or 2. With a fade of
    1 it is the plain signature, without the empty word.
    """
    _extend(words, increment, shapes, fades, out := np.empty(words.shape))
    return out


@kernel("void(f8[:, ::1], f8[:, ::1], i8[:, ::1], f8[::1], f8[:, ::1])")
def _extend(words: Array, increment: Array, shapes: Array, fades: Array, out: Array) -> None:
    first = 0
    for number in range(len(fades)):
        width = shapes[number, 0]
        fade = fades[number]
        for a in range(width):
            old = words[first + a]
            new = out[first + a]
            x = increment[a]
            for i in range(len(x)):
                new[i] = fade * old[i] + x[i]
            for b in range(width if shapes[number, 1] == 2 else 0):
                row = first + width * (1 + a) + b
                pair = words[row]
                longer = out[row]
                y = increment[b]
                for i in range(len(x)):
                    longer[i] = fade * fade * pair[i] + (fade * old[i] + x[i] / 2) * y[i]
        first += width * (1 + width * (shapes[number, 1] - 1))
