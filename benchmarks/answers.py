"""Y0 of the problems in problems/, by methods that share no code with `sig`."""

from collections.abc import Callable
from math import exp, log, sqrt
from pathlib import Path

import numpy as np
from scipy import integrate, signal, stats
from scipy.special import ndtr

import sigbsde_cli

from .quadrature import U, cole_hopf, lattice_step, normal_mean, stock

PROBLEMS = Path(__file__).parent / "problems"


def vasicek_bond() -> float:
    speed, level, sigma, horizon = 0.6, 0.05, 0.03, 10
    b = (1 - exp(-speed * horizon)) / speed
    a = (level - sigma**2 / (2 * speed**2)) * (b - horizon) - sigma**2 * b**2 / (4 * speed)
    return 1e6 * exp(a - 0.02 * b)


def variance_call() -> float:
    scale = 0.6**2 * (1 - exp(-4.5)) / 6
    law = stats.ncx2(6 * 0.04 / 0.6**2, 0.04 * exp(-4.5) / scale, scale=scale)
    return integrate.quad(law.sf, 0.05, 10)[0]


def barrier() -> float:
    h = log(1.25) / 2000.5  # the barrier lies halfway between two points
    s, step = (
        100 * np.exp(h * np.arange(-15000, 15001)),
        lattice_step(h, (0.04 - 0.25**2 / 2) / 50, 0.25 / sqrt(50)),
    )
    value = np.maximum(s - 95, 0)
    for _ in range(25):
        value = signal.fftconvolve(value * (s < 125), step[::-1], "same")
    return exp(-0.02) * value[15000]


def fixed_lookback() -> float:
    """The maximum of a random walk has the law of Lindley's recursion W <- max(W + step, 0)."""
    h = 2e-4
    law, step = np.eye(1, 20000)[0], lattice_step(h, (0.03 - 0.045) / 12, 0.3 / sqrt(12))
    for _ in range(24):
        moved = signal.fftconvolve(law, step)
        law = np.append(moved[: len(step) // 2 + 1].sum(), moved[len(step) // 2 + 1 :])[:20000]
    return exp(-0.06) * law @ np.maximum(2500 * np.exp(h * np.arange(20000)) - 2800, 0)


def average_entropic() -> float:
    mean = 32 - 2 * (1 - exp(-4)) / 4
    variance = 9 * (1 - (1 - exp(-4)) / 2 + (1 - exp(-8)) / 8)
    return cole_hopf(0.4, np.maximum(mean + sqrt(variance) * U - 32, 0))


def max_call() -> float:
    h = 0.0025
    s, step = 100 * np.exp(h * np.arange(-900, 901)), lattice_step(h, -0.07 / 3, 0.2 / sqrt(3))[::-1]
    payoff = going_on = np.maximum(np.maximum.outer(s, s) - 100, 0)
    for _ in range(9):
        going_on = exp(-0.05 / 3) * signal.fftconvolve(
            np.maximum(going_on, payoff), np.outer(step, step), "same"
        )
    return going_on[900, 900]


def heston_long() -> float:
    """Lewis's integral."""
    speed, level, xi, rho, horizon = 1.2, 0.06, 0.7, -0.6, 5

    def integrand(u: float) -> float:
        b = speed - rho * xi * (0.5 + 1j * u)
        d = np.sqrt(b**2 + xi**2 * (u**2 + 0.25))
        g, decay = (b - d) / (b + d), np.exp(-d * horizon)
        constant = speed * level * ((b - d) * horizon - 2 * np.log((1 - g * decay) / (1 - g)))
        return np.exp((constant + 0.09 * (b - d) * (1 - decay) / (1 - g * decay)) / xi**2).real / (
            u**2 + 0.25
        )

    return 1 - integrate.quad(integrand, 0, 200, limit=500)[0] / np.pi


def geometric_basket() -> float:
    squares = np.array([0.1, 0.2, 0.3, 0.4, 0.5]) ** 2
    mean = 100 * np.exp(2 * (0.03 - squares.mean() / 2) + sqrt(2 * squares.sum()) / 5 * U)
    return exp(-0.06) * normal_mean(np.maximum(100 - mean, 0))


def _by_pde(name: str) -> Callable[[], float]:
    return lambda: sigbsde_cli.solve(PROBLEMS / f"{name}.yaml", "pde", points=4001, steps=2000).y0


ANSWERS: dict[str, tuple[str, Callable[[], float]]] = {
    "digital_index": (
        "closed form",
        lambda: 1000 * exp(-0.0025) * ndtr((log(2500 / 2550) + (0.03 - 0.0162) / 12) / (0.18 / sqrt(12))),
    ),
    "vasicek_bond": ("closed form", vasicek_bond),
    "entropic_jump": ("closed form", lambda: log(1 + (exp(4) - 1) * ndtr(-0.6 / sqrt(0.5))) / 4),
    "entropic_stock": ("Cole-Hopf", lambda: cole_hopf(0.15, 100 - stock(100, 0.06, 0.25, 1))),
    "variance_call": ("noncentral χ²", variance_call),
    **{name: ("pde", _by_pde(name)) for name in ("straddle_ambiguity", "local_volatility", "long_bermudan")},
    "exchange": (
        "closed form",
        lambda: normal_mean(np.maximum(stock(1.1, 0, sqrt(0.18**2 + 0.16**2), 5) - 1, 0)),
    ),
    "barrier": ("lattice", barrier),
    "fixed_lookback": ("lattice", fixed_lookback),
    "average_entropic": ("Cole-Hopf", average_entropic),
    "max_call": ("lattice", max_call),
    "heston_long": ("Fourier", heston_long),
    "best_of_three": ("Cole-Hopf", lambda: cole_hopf(1.5, -U.clip(0, 2), count=3)),
    "geometric_basket": ("closed form", geometric_basket),
    # A payoff that rises with the sum meets its worst drift along the sum.
    "basket_ambiguity": ("closed form", lambda: normal_mean(np.maximum(0.8 * sqrt(0.5) + U - 0.5, 0))),
    "book_of_calls": (
        "Cole-Hopf",
        lambda: 20 * cole_hopf(0.02, (stock(100, 0.05, 0.2, 1) - 100).clip(0, 30)),
    ),
}
