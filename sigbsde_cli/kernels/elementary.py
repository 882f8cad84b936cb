"""The elementary functions as loops that vectorise.

NumPy computes them one number at a time on most processors, which makes them the largest cost of a path.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array, is_plain
from .jit import helper, inline, kernel

FUNCTIONS = ("exp", "log", "sin", "cos", "tanh", "arctan", "growth", "normal_cdf", "pow")
"""`growth` is (exp(x) - 1)/x."""
EXP, LOG, SIN, COS, TANH, ARCTAN, GROWTH, NORMAL_CDF, POW = range(len(FUNCTIONS))

_LN2_HIGH = 0.6931471803691238
_LN2_LOW = 1.9082149292705877e-10
_PI_HIGH = 3.1415926534682512
_PI_LOW = 1.2154201013012384e-10
_TWO_52 = 2.0**52
_TWO_52_BITS = 0x433 << 52  # an integer in the low bits of this pattern reads as the float 2^52 + integer
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
# Series, highest power first: of exp(x), and in x² of artanh(x)/x and sin(x)/x.
_EXP = tuple(1 / math.factorial(n) for n in range(13, -1, -1))
_ARTANH = tuple(1 / n for n in range(19, 0, -2))
_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(11, -1, -1))
_GROWTH = tuple(1 / math.factorial(n) for n in range(14, 0, -1))
_WORTHWHILE = 256  # numbers
_FAR = 37.0  # deviations, beyond which a normal tail is below 1e-299


def interpolant(function: Callable[[float], float], terms: int) -> tuple[float, ...]:
    """The series that meets a function at Chebyshev's points in [-1, 1]."""
    nodes = np.cos((np.arange(terms) + 0.5) * np.pi / terms)
    return tuple(np.linalg.solve(np.vander(nodes), list(map(function, nodes))).tolist())


def _mills(u: float) -> float:
    """The normal tail beyond x over exp(-x²/2)·t, where t = 4/(4 + x) = 0.548 + 0.452·u."""
    x = (4 / (t := 0.548 + 0.452 * u) - 4) * 0.5**0.5
    return math.erfc(x) * math.exp(x * x) / (2 * t)


_MILLS = interpolant(_mills, 22)
_ARCTAN = interpolant(lambda u: math.atan(x := (0.5 + u / 2) ** 0.5) / x, 22)


@inline
def horner(series: tuple[float, ...], x: float) -> float:
    """For an even number of terms: the odd and the even powers go side by side, which halves the wait."""
    odd = series[0]
    even = series[1]
    square = x * x
    for i in range(1, len(series) // 2):
        odd = odd * square + series[2 * i]
        even = even * square + series[2 * i + 1]
    return odd * x + even


@inline
def as_float(integer: int) -> float:
    """For 0 <= integer < 2^52. Few processors convert 64-bit integers in vectors."""
    return np.int64(integer | _TWO_52_BITS).view(np.float64) - _TWO_52


@inline
def logarithm(x: float) -> float:
    """Of a positive normal number, split as 2^power · m with m near 1."""
    bits = np.float64(x).view(np.int64)
    biased = (bits - _ROOT_HALF_BITS + (1024 << 52)) >> 52 & 0xFFF
    m = np.int64(bits - ((biased - 1024) << 52)).view(np.float64)
    s = (m - 1) / (m + 1)
    power = as_float(biased) - 1024
    return power * _LN2_HIGH + (2 * s * horner(_ARTANH, s * s) + power * _LN2_LOW)


@inline
def _exponential(x: float) -> float:
    """For x up to 709. Results below 1e-307 are 0."""
    power = np.rint(x * (1 / _LN2_HIGH))
    scale = np.int64(np.float64(power + (_TWO_52 + 1023)).view(np.int64) << 52).view(np.float64)
    value = scale * horner(_EXP, x - power * _LN2_HIGH - power * _LN2_LOW)
    return 0.0 if x < -707 else value


@inline
def _wave(x: float, phase: float) -> float:
    """sin(x + phase·π), for |x| up to 1e5."""
    turns = np.rint(x * (1 / np.pi) + phase)
    rest = x - (turns - phase) * _PI_HIGH - (turns - phase) * _PI_LOW
    return (1 - 4 * (turns / 2 - np.floor(turns / 2))) * rest * horner(_SINE, rest * rest)


@inline
def _growth(x: float) -> float:
    near = horner(_GROWTH, x)
    far = (_exponential(x) - 1) / x
    return near if abs(x) < 0.4 else far


@inline
def _tanh(x: float) -> float:
    twice = 2 * min(abs(x), 20.0)
    near = twice * horner(_GROWTH, twice)
    far = _exponential(twice) - 1
    rise = near if twice < 0.4 else far
    return math.copysign(rise / (rise + 2), x)


@inline
def _arctan(x: float) -> float:
    size = abs(x)
    inverse = 1 / abs(x)
    small = inverse if size > 1 else size
    angle = small * horner(_ARCTAN, 2 * small * small - 1)
    return math.copysign(np.pi / 2 - angle if size > 1 else angle, x)


@inline
def _normal_cdf(x: float) -> float:
    size = min(abs(x), _FAR)
    t = 4 / (4 + size)
    tail = t * horner(_MILLS, (t - 0.548) * (1 / 0.452)) * _exponential(-x * x / 2)
    return tail if x < 0 else 1 - tail


@helper
def _slowly(function: int, x: float, y: float) -> float:
    """With the C library, which knows every corner."""
    if function == POW:
        return x**y
    if function == GROWTH:
        return np.expm1(x) / x if x else 1.0
    if function == NORMAL_CDF:
        return math.erfc(-x * 0.5**0.5) / 2
    if function in (EXP, LOG):
        return np.exp(x) if function == EXP else np.log(x)
    if function in (TANH, ARCTAN):
        return math.tanh(x) if function == TANH else math.atan(x)
    return np.sin(x) if function == SIN else np.cos(x)


@kernel("void(i8, f8[::1], f8[::1], f8[::1])", reorder=False)
def apply_into(function: int, x: Array, y: Array, out: Array) -> None:  # noqa: C901
    """Only `pow` reads y. A whole exponent gives exact results, so it takes the slow way."""
    served = 0
    if function == EXP:
        for i in range(len(x)):
            out[i] = _exponential(x[i])
            served += 1 if x[i] <= 709 else 0
    elif function == LOG:
        for i in range(len(x)):
            out[i] = logarithm(x[i])
            served += 1 if (x[i] > 1e-307) & (x[i] < 1e308) else 0
    elif function <= COS:
        for i in range(len(x)):
            out[i] = _wave(x[i], 0.5 if function == COS else 0.0)
            served += 1 if abs(x[i]) < 1e5 else 0
    elif function == TANH:
        for i in range(len(x)):
            out[i] = _tanh(x[i])
            served += 1 if x[i] == x[i] else 0
    elif function == ARCTAN:
        for i in range(len(x)):
            out[i] = _arctan(x[i])
            served += 1 if x[i] == x[i] else 0
    elif function == GROWTH:
        for i in range(len(x)):
            out[i] = _growth(x[i])
            served += 1 if x[i] <= 709 else 0
    elif function == NORMAL_CDF:
        for i in range(len(x)):
            out[i] = _normal_cdf(x[i])
            served += 1 if x[i] == x[i] else 0
    elif len(y) and y[0] != np.floor(y[0]):
        for i in range(len(x)):
            exponent = y[i] * logarithm(x[i])
            value = _exponential(exponent)
            is_zero = (x[i] == 0) & (y[i] > 0)
            is_usual = (x[i] > 1e-307) & (x[i] < 1e308) & (exponent <= 709)
            out[i] = 0.0 if is_zero else value
            served += 1 if (is_zero | is_usual) & (y[i] != np.floor(y[i])) else 0
    for i in range(len(x) if served < len(x) else 0):
        out[i] = _slowly(function, x[i], y[i])


def _apply(function: int, general: Callable[[Any], Any] | None, x: Any) -> Any:
    """`general` serves a few numbers sooner, where NumPy has the function."""
    if general and not (is_plain(x) and x.size >= _WORTHWHILE):
        return general(x)
    x = x if is_plain(x) else np.array(x, float, order="C")
    apply_into(function, flat := x.ravel(), flat, (out := np.empty(x.shape)).ravel())
    return out[()]


exp = partial(_apply, EXP, np.exp)
log = partial(_apply, LOG, np.log)
sin = partial(_apply, SIN, np.sin)
cos = partial(_apply, COS, np.cos)
tanh = partial(_apply, TANH, np.tanh)
arctan = partial(_apply, ARCTAN, np.arctan)
growth = partial(_apply, GROWTH, None)
normal_cdf = partial(_apply, NORMAL_CDF, None)
