"""Normal draws, as loops that vectorise."""

import math

import numpy as np

from ..arrays import Array
from .elementary import as_float, horner, logarithm
from .jit import kernel

# Series in x², highest power first: of sin(x)/x and cos(x).
_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(7, -1, -1))
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in range(7, -1, -1))


@kernel("void(i8[::1], f8, f8[::1], f8[::1])", reorder=False)
def _box_muller(bits: Array, deviation: float, first: Array, second: Array) -> None:
    """40 bits give the radius, which reaches 7.5 deviations, and 24 give the angle."""
    for i in range(len(bits)):
        uniform = (as_float(bits[i] >> 24 & (1 << 40) - 1) + 0.5) / 2.0**40
        half = ((as_float(bits[i] & (1 << 24) - 1) + 0.5) / 2.0**24 - 0.5) * np.pi
        radius = deviation * math.sqrt(-2 * logarithm(uniform))
        sine, cosine = half * horner(_SINE, half * half), horner(_COSINE, half * half)
        first[i], second[i] = radius * (1 - 2 * sine * sine), radius * 2 * sine * cosine


def normals(rng: np.random.Generator, rows: int, columns: int, deviation: float) -> Array:
    """Independent normals, two from each 64 bits of the generator."""
    pairs = (rows * columns + 1) // 2
    out = np.empty(2 * pairs)
    _box_muller(rng.bit_generator.random_raw(pairs).view(np.int64), deviation, out[:pairs], out[pairs:])
    return out[: rows * columns].reshape(rows, columns)
