"""exp, log, sin, cos and normal draws as loops that vectorise.

NumPy computes them one number at a time on most processors, which makes them the largest cost of a path.
"""

import math
from typing import Any

import numpy as np

from ..arrays import Array, is_plain
from .jit import inline, kernel

_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_PI_HIGH, _PI_LOW = 3.1415926534682512, 1.2154201013012384e-10
_TWO_52 = 2.0**52
_TWO_52_BITS = 0x433 << 52  # an integer in the low bits of this pattern reads as the float 2^52 + integer
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
# Series, highest power first: of exp(x), and in x² of artanh(x)/x, sin(x)/x and cos(x).
_EXP = tuple(1 / math.factorial(n) for n in range(13, -1, -1))
_ARTANH = tuple(1 / n for n in range(19, 0, -2))
_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(7, -1, -1))
_LONG_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(11, -1, -1))
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in range(7, -1, -1))
_WORTHWHILE = 256  # numbers


@inline
def _horner(series: tuple[float, ...], x: float) -> float:
    """For an even number of terms: the odd and the even powers go side by side, which halves the wait."""
    odd, even, square = series[0], series[1], x * x
    for i in range(1, len(series) // 2):
        odd, even = odd * square + series[2 * i], even * square + series[2 * i + 1]
    return odd * x + even


@inline
def _as_float(integer: int) -> float:
    """For 0 <= integer < 2^52. Few processors convert 64-bit integers in vectors."""
    return np.int64(integer | _TWO_52_BITS).view(np.float64) - _TWO_52


@inline
def _logarithm(x: float) -> float:
    """Of a positive normal number, split as 2^power · m with m near 1."""
    bits = np.float64(x).view(np.int64)
    biased = (bits - _ROOT_HALF_BITS + (1024 << 52)) >> 52 & 0xFFF
    m = np.int64(bits - ((biased - 1024) << 52)).view(np.float64)
    s, power = (m - 1) / (m + 1), _as_float(biased) - 1024
    return power * _LN2_HIGH + (2 * s * _horner(_ARTANH, s * s) + power * _LN2_LOW)


@kernel("i8(f8[::1], f8[::1])", reorder=False)
def exp_into(x: Array, out: Array) -> int:
    """Returns how many arguments were too large for it. Results below 1e-307 are 0."""
    beyond = 0
    for i in range(len(x)):
        power = np.rint(x[i] * (1 / _LN2_HIGH))
        scale = np.int64(np.float64(power + (_TWO_52 + 1023)).view(np.int64) << 52).view(np.float64)
        value = scale * _horner(_EXP, x[i] - power * _LN2_HIGH - power * _LN2_LOW)
        out[i] = 0.0 if x[i] < -707 else value
        beyond += x[i] > 709
    return beyond


@kernel("i8(f8[::1], f8[::1])", reorder=False)
def log_into(x: Array, out: Array) -> int:
    """Returns how many arguments were out of its range."""
    inside = 0
    for i in range(len(x)):
        out[i] = _logarithm(x[i])
        inside += (x[i] > 1e-307) & (x[i] < 1e308)
    return len(x) - inside


@kernel("i8(f8[::1], f8[::1], f8)", reorder=False)
def wave_into(x: Array, out: Array, phase: float) -> int:
    """sin(x + phase·π). Returns how many arguments were too large for it."""
    inside = 0
    for i in range(len(x)):
        turns = np.rint(x[i] * (1 / np.pi) + phase)
        rest = x[i] - (turns - phase) * _PI_HIGH - (turns - phase) * _PI_LOW
        sign = 1 - 4 * (turns / 2 - np.floor(turns / 2))
        out[i] = sign * rest * _horner(_LONG_SINE, rest * rest)
        inside += abs(x[i]) < 1e5
    return len(x) - inside


def _apply(fast: Any, general: Any, x: Any) -> Any:
    if is_plain(x) and x.size >= _WORTHWHILE:
        out = np.empty(x.shape)
        if not fast(x.reshape(-1), out.reshape(-1)):
            return out
    return general(x)


def exp(x: Any) -> Any:
    return _apply(exp_into, np.exp, x)


def sin(x: Any) -> Any:
    return _apply(lambda x, out: wave_into(x, out, 0.0), np.sin, x)


def cos(x: Any) -> Any:
    return _apply(lambda x, out: wave_into(x, out, 0.5), np.cos, x)


def log(x: Any) -> Any:
    return _apply(log_into, np.log, x)


@kernel("void(i8[::1], f8, f8[::1], f8[::1])", reorder=False)
def _box_muller(bits: Array, deviation: float, first: Array, second: Array) -> None:
    """40 bits give the radius, which reaches 7.5 deviations, and 24 give the angle."""
    for i in range(len(bits)):
        uniform = (_as_float(bits[i] >> 24 & (1 << 40) - 1) + 0.5) / 2.0**40
        half = ((_as_float(bits[i] & (1 << 24) - 1) + 0.5) / 2.0**24 - 0.5) * np.pi
        radius = deviation * math.sqrt(-2 * _logarithm(uniform))
        sine, cosine = half * _horner(_SINE, half * half), _horner(_COSINE, half * half)
        first[i], second[i] = radius * (1 - 2 * sine * sine), radius * 2 * sine * cosine


def normals(rng: np.random.Generator, rows: int, columns: int, deviation: float) -> Array:
    """Independent normals, two from each 64 bits of the generator."""
    pairs = (rows * columns + 1) // 2
    out = np.empty(2 * pairs)
    _box_muller(rng.bit_generator.random_raw(pairs).view(np.int64), deviation, out[:pairs], out[pairs:])
    return out[: rows * columns].reshape(rows, columns)
