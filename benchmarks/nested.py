"""The 99.5% VaR of `two_factors`, beside a nested Monte Carlo at the same error.

The nested one steps exactly in law from the horizon to T, uses antithetic pairs and the discounted asset as
a control, and splits its work between outer and inner paths as suits it best.
"""

import time

import numpy as np

from sigbsde_cli import solve
from sigbsde_cli.arrays import Array

from .answers import PROBLEMS
from .harness import show

_TRUE, _Y0 = 18.553, 23.80737
_SPEED, _LEVEL, _RATE_VOL, _VOL, _PREMIUM = 0.1, 0.03, 0.01, 0.18, 0.04
_SEEDS = range(8)


def _rates(r: Array, t: float, normals: Array) -> tuple[Array, Array]:
    """The short rate after t, and its integral, from normals [2, ...]."""
    fade = np.exp(-_SPEED * t)
    once, twice = (1 - fade) / _SPEED, (1 - fade**2) / (2 * _SPEED)
    cross = (once - twice) / _SPEED
    lower = _RATE_VOL * np.linalg.cholesky([[(t - 2 * once + twice) / _SPEED**2, cross], [cross, twice]])
    integral = _LEVEL * t + (r - _LEVEL) * once + lower[0, 0] * normals[0]
    return _LEVEL + (r - _LEVEL) * fade + lower[1, 0] * normals[0] + lower[1, 1] * normals[-1], integral


def nested(outer: int, inner: int, seed: int) -> float:
    rng, losses = np.random.default_rng(seed), []
    for _ in range(outer // (block := 2**17 // inner)):
        first = rng.standard_normal((3, block, 1))
        r, grown = _rates(np.full((block, 1), _LEVEL), 1, first[:2])
        asset = 100 * np.exp(grown + _PREMIUM - _VOL**2 / 2 + _VOL * first[2])
        later = rng.standard_normal((2, block, inner // 2))
        later = np.concatenate([later, -later], axis=2)
        discounted = asset * np.exp(_VOL * 19**0.5 * later[1] - 19 * _VOL**2 / 2)
        paid = np.maximum(150 * np.exp(-_rates(r, 19, later[:1])[1]) - discounted, 0)
        pairs, control = (x.reshape(block, 2, -1).mean(axis=1) for x in (paid, discounted - asset))
        slope = np.mean((pairs - pairs.mean(axis=1, keepdims=True)) * control) / np.mean(control**2)
        losses.append(np.exp(-grown[:, 0]) * (pairs - slope * control).mean(axis=1) - _Y0)
    return float(np.quantile(np.concatenate(losses), 0.995))


def main() -> None:
    """Its error falls no faster than the cube root of its work, which gives its time at our error."""

    def timed(name: str, at_risk: object) -> list:
        started = time.process_time()
        errors = [at_risk(seed) / _TRUE - 1 for seed in _SEEDS]  # type: ignore[operator]
        return [
            name,
            float(np.sqrt(np.mean(np.square(errors)))),
            (time.process_time() - started) / len(_SEEDS),
        ]

    def ours(seed: int) -> float:
        return (solve(PROBLEMS / "capital/two_factors.yaml", seed=seed).capital or {})["var"][0]

    ours(0)  # loads the kernels
    _, error, seconds = own = timed("sigbsde", ours)
    sizes = ((2**17, 256), (2**18, 512))
    rows = [timed(f"{a:,} by {b:,} paths", lambda seed, a=a, b=b: nested(a, b, seed)) for a, b in sizes]
    rows = [[*row, row[2] * (row[1] / error) ** 3 / seconds] for row in rows]
    show(["method", "relative error", "processor s", "times our time, at our error"], [[*own, 1.0], *rows])
