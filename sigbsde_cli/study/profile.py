"""The law of Y over the paths at each time: the columns of profile.csv."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..kernels.jit import kernel
from ..problem.model import Equation
from ..validation.confidence import NORMAL_95

_LEVELS = np.array([0.01, 0.05, 0.5, 0.95, 0.99])
NAMES = ("mean", *(f"q{round(100 * level):02}" for level in _LEVELS), "positive", "negative")
TALLIED = 3 + 2 * len(NAMES)
_OF_THE_FIT = np.array([1, 2, 1.5, 1, 1.5, 2, 1, 1])  # times its usual error; it is less sure in the tails


@kernel("void(f8[::1], f8[::1], f8[:, ::1])")
def _sum_up(y: Array, shares: Array, out: Array) -> None:
    """For y and its positive and negative parts: the mean, its variance, and the share that is not 0."""
    for part in range(3):
        low = 0.0 if part == 1 else -np.inf
        high = 0.0 if part == 2 else np.inf
        mean = variance = share = 0.0
        for i in range(len(y)):
            x = min(max(y[i], low), high)
            mean = mean + shares[i] * x
            share = share + (shares[i] if x != 0 else 0.0)
        for i in range(len(y)):
            variance += (shares[i] * (min(max(y[i], low), high) - mean)) ** 2
        out[0, part] = mean
        out[1, part] = variance
        out[2, part] = share


def tally(y: Array, weights: Array | None) -> Array:
    """Of one block: its mass; and times that, the figures, the shares of each sign and the squared errors."""
    if weights is None:
        y = np.sort(y)
        mass = count = float(len(y))
        shares = np.full(len(y), 1 / len(y))
    else:
        order = np.argsort(y)
        y = y[order]
        mass = float(weights.sum())
        shares = weights[order] / (mass or 1)
        count = 1 / float(shares @ shares or 1)
    reach = NORMAL_95 * np.sqrt(_LEVELS * (1 - _LEVELS) / count)
    levels = _LEVELS + reach * [[-1], [0], [1]]
    places = (levels * len(y)).astype(int) if weights is None else shares.cumsum().searchsorted(levels)
    low, quantiles, high = y[places.clip(0, len(y) - 1)]
    sums = np.empty((3, 3))
    _sum_up(y, shares, sums)
    means = sums[0]
    errors = NORMAL_95 * np.sqrt(sums[1])
    sides = sums[2, 1:] + 1 / count
    half_widths = np.array([errors[0], *(high - low) / 2, *errors[1:]])
    figures = np.array([1, means[0], *quantiles, *means[1:], *sides])
    return np.concatenate([mass * figures, (mass * half_widths) ** 2])


def profile_of(tallies: Array, y0: float, y0_error: float, along: float) -> Array:
    """[time, the figures and then their errors], from the sum of all tallies. `along` is the fit's error."""
    mass, figures, sides, squares = np.split(tallies, [1, 1 + len(NAMES), 3 + len(NAMES)], axis=1)
    figures = figures / mass
    errors = np.sqrt(squares) / mass
    figures[0] = [*[y0] * (len(NAMES) - 2), max(y0, 0), min(y0, 0)]
    errors[0] = 0
    of_the_fit = np.full(figures.shape, y0_error)
    of_the_fit[1:] += along * _OF_THE_FIT
    of_the_fit[:, -2:] *= np.sqrt(sides / mass)  # an exposure has it only on the paths of its own side
    errors += of_the_fit
    return np.hstack([figures, errors])


def profile_columns(equation: Equation, times: Array, profile: Array) -> dict[str, list[Any]]:
    """Earlier releases stored the mean and the quantiles alone."""
    names = [*NAMES, *(f"{name}_error" for name in NAMES)]
    return {
        "t": times.tolist(),
        "date": list(map(equation.date_of, times)),
        **dict(zip(names, profile.T.tolist(), strict=False)),
    }
