"""The annuities' capital by policy, beside a nested revaluation that shares no code with the product."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import norm, qmc

from .harness import arguments, run, show

FOLDER = Path(__file__).parent.parent / "examples/annuities"
_VOL = np.array([0.18, 0.12, 0.05])
_CORRELATION = np.array([[1, 0.1, 0.1, -0.4], [0.1, 1, 0.5, 0.1], [0.1, 0.5, 1, 0.1], [-0.4, 0.1, 0.1, 1]])
_REVERSION = 0.15
_MEAN_RATE = 0.03
_RATE_VOL = 0.007
_LEVEL = 0.995


def _year(normals: np.ndarray) -> np.ndarray:
    """[shock to the rate, to its integral, and to each fund's logarithm; ...], from five normals."""
    left = (np.arange(400) + 0.5) / 400
    decay = np.exp(-_REVERSION * left)
    kernels = np.array(
        [_RATE_VOL * decay, _RATE_VOL * (1 - decay) / _REVERSION, *np.outer(_VOL, 1 + 0 * left)]
    )
    motions = [0, 0, 1, 2, 3]
    covariance = kernels @ kernels.T / len(left) * _CORRELATION[np.ix_(motions, motions)]
    variances, axes = np.linalg.eigh(covariance)
    return np.tensordot((axes * np.sqrt(variances))[:, ::-1], normals, 1)


class Book:
    def __init__(self) -> None:
        policies = np.loadtxt(FOLDER / "policies.csv", delimiter=",", skiprows=1, usecols=range(1, 8))
        self.age, self.term, self.premium, self.guarantee = policies.T[:4, :, None]
        self.mix = policies[:, 4:]
        self.mortality = np.loadtxt(FOLDER / "mortality.csv", delimiter=",", skiprows=1).T

    def step(self, year: int, state: tuple, shocks: np.ndarray) -> tuple[tuple, np.ndarray]:
        """The state at the year's end, and what each policy then pays, discounted to today."""
        rate, logs, in_force, discount = state
        decay = np.exp(-_REVERSION)
        accrued = _MEAN_RATE + (rate - _MEAN_RATE) * (1 - decay) / _REVERSION + shocks[1]
        rate = _MEAN_RATE + (rate - _MEAN_RATE) * decay + shocks[0]
        logs = logs + accrued - _VOL[:, None] ** 2 / 2 + shocks[2:]
        discount = discount * np.exp(-accrued)
        account = self.premium * np.exp(self.mix @ logs - 0.012 * year)
        dying = np.interp(self.age + year - 1, *self.mortality)
        share = np.where(year == self.term, 1, dying) * (year <= self.term)
        paid = discount * in_force * share * np.maximum(self.guarantee - account, 0)
        lapsing = 0.02 + 0.08 / (1 + (self.guarantee / account) ** 6)
        return (rate, logs, in_force * (1 - dying) * (1 - lapsing), discount), paid

    def value(self, first: int, state: tuple, power: int, seed: int) -> np.ndarray:
        """[policy]: of all that is paid from this year on."""
        normals = norm.ppf(qmc.Sobol(5 * (11 - first), seed=seed).random_base2(power) + 2**-31).T
        total = np.zeros(len(self.mix))
        for year, own in enumerate(normals.reshape(-1, 5, 2**power), first):
            state, paid = self.step(year, state, _year(own))
            total += paid.mean(axis=1)
        return total

    def shortfalls(self) -> tuple[float, np.ndarray]:
        """Y0, and each policy's mean loss in the book's tail. The first year is tilted to the tail."""
        start = (0.02, np.zeros((3, 1)), 1.0, 1.0)
        today = self.value(1, start, 15, 0)
        slopes = [
            self.value(2, self.step(1, start, _year(x[:, None]))[0], 9, 0).sum()
            for x in (*np.eye(5), *-np.eye(5))
        ]
        tilt = np.subtract(slopes[:5], slopes[5:])
        tilt *= 2.7 / np.linalg.norm(tilt)
        normals = norm.ppf(qmc.Sobol(5, seed=1).random_base2(12)) + tilt
        weights = np.exp(tilt @ tilt / 2 - normals @ tilt) / len(normals)
        losses = []
        for number, own in enumerate(normals):
            state, paid = self.step(1, start, _year(own[:, None]))
            losses.append(paid[:, 0] + self.value(2, state, 9, number) - today)
        order = np.argsort(-np.sum(losses, axis=1))
        shares = np.diff(weights[order].cumsum().clip(None, 1 - _LEVEL), prepend=0) / (1 - _LEVEL)
        return today.sum(), shares @ np.array(losses)[order]


def row(seed: int, y0: float, true: np.ndarray) -> list[Any]:
    done = run(f"problem={FOLDER / 'annuities.yaml'}", f"seed={seed}")
    found = np.array(done.output["records"][0]["details"]["capital_by_trade"]["es"])
    errors = [done.output["y0"] / y0 - 1, found.sum() / true.sum() - 1, np.abs(found / true - 1).max()]
    return [seed, done.output["trust"], *(f"{x:+.2%}" for x in errors), done.wall]


if __name__ == "__main__":
    _, seeds = arguments(__doc__, [], seeds=4)
    y0, true = Book().shortfalls()
    columns = ["seed", "trust", "Y0", "expected shortfall", "worst policy", "s"]
    show(columns, (row(seed, y0, true) for seed in seeds))
