"""Normal draws, as loops that vectorise."""

import math
from collections.abc import Iterator
from statistics import NormalDist

import numpy as np

from ..arrays import Array
from .elementary import as_float, horner, interpolant, logarithm
from .jit import inline, kernel

# Series in x², highest power first: of sin(x)/x and cos(x).
_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(7, -1, -1))
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in range(7, -1, -1))
# The normal quantile of p from 1e-17 to a half, in u where (-2·log p)^¼ = 2.03 + 0.95·u.
_QUANTILE = interpolant(lambda u: NormalDist().inv_cdf(math.exp(-((2.03 + 0.95 * u) ** 4) / 2)), 18)


@kernel("void(i8[::1], f8, f8[::1], f8[::1])", reorder=False)
def _box_muller(bits: Array, deviation: float, first: Array, second: Array) -> None:
    """40 bits give the radius, which reaches 7.5 deviations, and 24 give the angle."""
    for i in range(len(bits)):
        uniform = (as_float(bits[i] >> 24 & (1 << 40) - 1) + 0.5) / 2.0**40
        half = ((as_float(bits[i] & (1 << 24) - 1) + 0.5) / 2.0**24 - 0.5) * np.pi
        radius = deviation * math.sqrt(-2 * logarithm(uniform))
        sine = half * horner(_SINE, half * half)
        cosine = horner(_COSINE, half * half)
        first[i] = radius * (1 - 2 * sine * sine)
        second[i] = radius * 2 * sine * cosine


def normals(rng: np.random.Generator, rows: int, columns: int, deviation: float) -> Array:
    """Independent normals, two from each 64 bits of the generator."""
    pairs = (rows * columns + 1) // 2
    out = np.empty(2 * pairs)
    _box_muller(rng.bit_generator.random_raw(pairs).view(np.int64), deviation, out[:pairs], out[pairs:])
    return out[: rows * columns].reshape(rows, columns)


@inline
def _quantile(chance: float) -> float:
    return horner(_QUANTILE, (math.sqrt(math.sqrt(-2 * logarithm(chance))) - 2.03) * (1 / 0.95))


@kernel("void(f8[::1], f8[::1])", reorder=False)
def _quantiles(chances: Array, out: Array) -> None:
    for i in range(len(chances)):
        quantile = _quantile(max(min(chances[i], 1 - chances[i]), 1e-17))
        out[i] = quantile if chances[i] < 0.5 else -quantile


def quantiles(chances: Array) -> Array:
    """Of the standard normal law, as far as 8.5 deviations."""
    _quantiles(chances, out := np.empty(len(chances)))
    return out


@kernel("void(i8[::1], i8[::1], i8, f8[::1])", reorder=False)
def _within(bits: Array, strata: Array, count: int, out: Array) -> None:
    """The size of each normal lies in one of `count` strata. 48 bits say where, and one gives the sign."""
    for i in range(len(bits)):
        chance = (as_float(strata[i]) + (as_float(bits[i] & (1 << 48) - 1) + 0.5) / 2.0**48) * (0.5 / count)
        quantile = _quantile(chance)
        out[i] = -quantile if bits[i] < 0 else quantile


def stratified(rng: np.random.Generator, rows: int, columns: int, count: int) -> Iterator[Array]:
    """A Latin hypercube in antithetic pairs. `count` is a power of two, from 2 to 64.

    Each array by itself holds independent standard normals. Together they put each entry once into each of
    `count` equally likely strata.
    """
    firsts = rng.integers(count // 2, size=(rows, columns))
    for turn in rng.permuted(np.tile(np.arange(count // 2), (rows, 1)), axis=1).T:
        bits = rng.bit_generator.random_raw(rows * columns).view(np.int64)
        out = np.empty((rows, columns))
        _within(bits, (firsts ^ turn[:, None]).ravel(), count // 2, out.ravel())
        yield from (out, -out)
