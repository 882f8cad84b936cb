"""Y0 of the contracts with dates and jumps in problems/ that carry no `reference`.

None of it uses the package.
"""

from collections.abc import Callable
from datetime import date
from functools import reduce
from math import exp, log, sqrt
from typing import Any

import numpy as np
from scipy import integrate, linalg, signal, stats
from scipy.special import ndtr

from sigbsde_cli.arrays import Array

from .quadrature import cole_hopf, lattice_step, stock

RATE, SIGMA = 0.04, 0.25
DRIFT = RATE - SIGMA**2 / 2
_H = 5e-4
_LOGS = _H * np.arange(-5000, 5001)
_MIDDLE = 5000


def _call(forward: Any, strike: float, variance: Any) -> Any:
    score = np.log(forward / strike) / np.sqrt(variance) + np.sqrt(variance) / 2
    return forward * ndtr(score) - strike * ndtr(score - np.sqrt(variance))


def _surviving(start: Any, end: Any, time: float) -> Any:
    """The density of the stock's logarithm that has not touched 0, on either side of it."""
    free = stats.norm.pdf(end - start, DRIFT * time, SIGMA * sqrt(time))
    return free * -np.expm1(-2 * np.maximum(start * end, 0) / (SIGMA**2 * time))


def cliquet() -> float:
    """The law of a sum is a convolution."""
    edges = np.arange(-0.04, 0.08001, 1e-4)
    below = ndtr((np.log1p(edges[:-1] + 5e-5) - DRIFT / 4) / (SIGMA / 2))
    law = reduce(signal.fftconvolve, [np.diff(below, prepend=0, append=1)] * 8)
    return 100 * exp(-2 * RATE) * law @ np.maximum(-0.32 + 1e-4 * np.arange(len(law)), 0.02)


def continuous_lookback() -> float:
    def above(m: float) -> float:
        return exp(m) * (
            ndtr((DRIFT - m) / SIGMA) + exp(2 * DRIFT * m / SIGMA**2) * ndtr((-DRIFT - m) / SIGMA)
        )

    return 100 * exp(-RATE) * (1 + integrate.quad(above, 0, 5)[0]) - 100


def swap_leg() -> float:
    """A payment of the short rate is worth minus the slope of the bond."""

    def bond(t: Array) -> Array:
        b = (1 - np.exp(-0.6 * t)) / 0.6
        return np.exp((0.05 - 0.03**2 / 0.72) * (b - t) - 0.03**2 * b**2 / 2.4 - 0.02 * b)

    days = [date(2027 + half // 2, 1 + 6 * (half % 2), 4) - date(2027, 1, 4) for half in range(1, 11)]
    t = np.array([day.days / 365 for day in days])
    return float(5e5 * np.sum(bond(t - 1e-5) - bond(t + 1e-5)) / 2e-5)


def barrier_dividend() -> float:
    x = (np.arange(4000) + 0.5) * _H
    after = np.log((85 * np.exp(x) - 5) / 85)
    later = _surviving(after[:, None], x, 0.6) @ np.maximum(85 * np.exp(x) - 100, 0) * _H
    return exp(-RATE) * _surviving(log(100 / 85), x, 0.4) @ later * _H


def american_basket() -> float:
    """The geometric mean is one stock. A binomial tree, averaged over two sizes."""
    variance = 0.09 * (0.4 + 0.6 / 10)

    def tree(steps: int) -> float:
        up = sqrt(variance / steps)
        chance = (exp((0.05 - 0.045 + variance / 2) / steps) - exp(-up)) / (exp(up) - exp(-up))
        payoffs = np.maximum(105 - 100 * np.exp(up * np.arange(-steps, steps + 1)), 0)
        value = payoffs[::2]
        for k in range(1, steps + 1):
            going_on = exp(-0.05 / steps) * (chance * value[1:] + (1 - chance) * value[:-1])
            value = np.maximum(going_on, payoffs[k : 2 * steps + 1 - k : 2])
        return value[0]

    return (tree(20_000) + tree(20_001)) / 2


def window_barrier() -> float:
    x = -(np.arange(4000) + 0.5) * _H
    later = _surviving(x[:, None], x, 0.5) @ np.maximum(110 - 115 * np.exp(x), 0) * _H
    return exp(-RATE) * stats.norm.pdf(x, log(100 / 115) + DRIFT / 2, SIGMA * sqrt(0.5)) @ later * _H


def range_accrual() -> float:
    inside = np.clip((_LOGS - log(0.9)) / _H + 0.5, 0, 1) * np.clip((log(1.15) - _LOGS) / _H + 0.5, 0, 1)
    growth, step = np.ones(len(_LOGS)), lattice_step(_H, DRIFT / 12, SIGMA / sqrt(12))[::-1]
    for _ in range(12):
        growth = signal.fftconvolve(growth * (1 + inside * np.expm1(0.2)), step, "same")
    return log(growth[_MIDDLE]) / 0.2


def barrier_crash() -> float:
    """The exponential of the generator on a lattice that holds the barrier and the jump."""
    h, size = 0.0025, 800
    near = SIGMA**2 / (2 * h**2)
    generator = (near + DRIFT / (2 * h)) * np.eye(size, k=1) + (near - DRIFT / (2 * h)) * np.eye(size, k=-1)
    generator += np.eye(size, k=-40) - (2 * near + 1 + RATE) * np.eye(size)
    s = 100 * np.exp(-0.25 + h * np.arange(1, size + 1))
    return (linalg.expm(generator) @ np.maximum(s - 95, 0))[99]


def bates() -> float:
    """Lewis's integral."""

    def integrand(u: float) -> float:
        w = 0.5 + 1j * u
        b = 2 + 0.6 * 0.3 * w
        d = np.sqrt(b**2 + 0.09 * (u**2 + 0.25))
        g, decay = (b - d) / (b + d), np.exp(-d)
        heston = 0.1 * (b - d - 2 * np.log((1 - g * decay) / (1 - g))) + 0.04 * (b - d) * (1 - decay) / (
            1 - g * decay
        )
        jumps = 0.5 * (np.expm1(-0.1 * w + 0.005 * w**2) - w * np.expm1(-0.095))
        return np.exp(heston / 0.09 + jumps).real / (u**2 + 0.25)

    return 1 - integrate.quad(integrand, 0, 300, limit=500)[0] / np.pi


def defaulting_trade(hazard: float = 0.1, calls: float = 1.0) -> float:
    s = stock(100, RATE, SIGMA, 1)
    losses = [2 * np.maximum(100 - s, 0) - alive * calls * np.maximum(s - 100, 0) for alive in (1, 0)]
    survived, defaulted = (exp(0.04 * cole_hopf(0.04, loss)) for loss in losses)
    return log(exp(-hazard) * survived - np.expm1(-hazard) * defaulted) / 0.04


def forward_merton() -> float:
    counts = np.arange(40)
    calls = _call(np.exp(0.7 * RATE - 0.015 * counts), 1, 0.7 * SIGMA**2 + 0.01 * counts)
    return 100 * exp(-0.7 * RATE + 0.6 * np.expm1(-0.015)) * stats.poisson.pmf(counts, 1.4) @ calls


def bermudan_merton() -> float:
    x = _H * np.arange(-3000, 3001)
    step = sum(
        stats.poisson.pmf(n, 1 / 6)
        * _H
        * stats.norm.pdf(x, DRIFT / 12 - 0.02 * n, sqrt(SIGMA**2 / 12 + 0.01 * n))
        for n in range(8)
    )
    payoff = going_on = np.maximum(100 - 100 * np.exp(_LOGS), 0)
    for _ in range(12):
        going_on = exp(-0.08 / 12) * signal.fftconvolve(np.maximum(going_on, payoff), np.flip(step), "same")
    return going_on[_MIDDLE]


CONTRACTS: dict[str, tuple[str, Callable[[], float]]] = {
    "cliquet": ("convolution", cliquet),
    "continuous_lookback": ("law of the maximum", continuous_lookback),
    "swap_leg": ("closed form", swap_leg),
    "barrier_dividend": ("method of images", barrier_dividend),
    "american_basket": ("tree", american_basket),
    "window_barrier": ("method of images", window_barrier),
    "announcement": ("closed form", lambda: exp(-RATE) * _call(100 * exp(RATE), 100, SIGMA**2 + 0.01)),
    "range_accrual": ("lattice", range_accrual),
    "barrier_crash": ("lattice", barrier_crash),
    "bates": ("Fourier", bates),
    "defaulting_trade": ("Cole-Hopf", defaulting_trade),
    "forward_merton": ("series", forward_merton),
    "catastrophe": ("closed form", lambda: 2 * (0.99999 * np.expm1(0.012) + 1e-5 * np.expm1(12)) / 0.012),
    "bermudan_merton": ("lattice", bermudan_merton),
    # The mean rate solves m' = 4 - m.
    "contagion": ("closed form", lambda: 10 * (4 * -np.expm1(-0.1) / 0.05 + np.expm1(-2.1) / 1.05)),
}
