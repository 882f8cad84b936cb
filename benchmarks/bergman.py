"""Bounds on Y0 of bergman_100 that use no regression: python -m benchmarks.bergman

The driver is a supremum over a rate in [r, R], at which the stocks grow and the payoff is discounted. Only
A, the rate's integral, matters. Let u(t, A) be the value of using the middle rate from t on, which is known
from the law of a maximum. Any rule is then worth u(0, 0) + E∫(rate - middle)·∂u/∂A dt. Following the sign
of ∂u/∂A gives a lower bound. The most that a rule could gain with the whole path known in advance, found by
dynamic programming over A, gives an upper bound.
"""

import numpy as np
from scipy.special import ndtr

from sigbsde_cli.arrays import Array

SIGMA, HORIZON, LOW, HIGH, STOCKS = 0.2, 0.5, 0.04, 0.06, 100
PATHS, STEPS = 4000, 100
_MIDDLE, _HALF = (LOW + HIGH) / 2, (HIGH - LOW) / 2


def _at_middle_rate() -> float:
    edges = np.linspace(-1, 2, 300_001)
    weights = np.diff(ndtr((edges + SIGMA**2 * HORIZON / 2) / (SIGMA * HORIZON**0.5)) ** STOCKS)
    best = 100 * np.exp((edges[1:] + edges[:-1]) / 2 + _MIDDLE * HORIZON)
    return np.exp(-_MIDDLE * HORIZON) * weights @ (np.maximum(best - 120, 0) - 2 * np.maximum(best - 150, 0))


def _slope(logs: Array, t: float, accrued: float) -> Array:
    """∂u/∂A, where `logs` holds the discounted stocks' logarithms."""
    final, deviation = accrued + _MIDDLE * (HORIZON - t), SIGMA * (HORIZON - t) ** 0.5
    above = [
        1 - ndtr((np.log(k) - final - logs) / deviation + deviation / 2).prod(axis=0) for k in (120, 150)
    ]
    return np.exp(-final) * (120 * above[0] - 300 * above[1])


def main() -> None:
    rng, dt, paths = np.random.default_rng(0), HORIZON / STEPS, np.arange(PATHS)
    logs, now = np.full((STOCKS, PATHS), np.log(100)), 0.0
    gain, borrowed, best = np.zeros(PATHS), np.zeros(PATHS, int), np.zeros((1, PATHS))
    for k in range(STEPS):
        t = (k + 0.5) * dt
        logs += rng.normal(-(SIGMA**2) * (t - now) / 2, SIGMA * (t - now) ** 0.5, logs.shape)
        now = t
        # The slope for each number of steps spent borrowing so far, by a cubic through four of them.
        nodes = np.linspace(0, 1, 4)
        slopes = np.array([_slope(logs, t, (LOW + 2 * _HALF * share) * t) for share in nodes])
        step = _HALF * dt * np.vander((np.arange(k + 1) + 0.5) / (k + 1), 4) @ np.polyfit(nodes, slopes, 3)
        mine = step[borrowed, paths]
        gain, borrowed = gain + np.abs(mine), borrowed + (mine > 0)
        never = np.full((1, PATHS), -np.inf)
        best = np.maximum(np.vstack([best - step, never]), np.vstack([never, best + step]))
    for name, values in (("lower", gain), ("upper", best.max(axis=0))):
        print(f"{name} bound {_at_middle_rate() + values.mean():.3f} ± {2 * values.std() / PATHS**0.5:.3f}")


if __name__ == "__main__":
    main()
