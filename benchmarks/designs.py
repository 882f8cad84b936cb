"""What antithetic pairs, and Sobol points with a Brownian bridge, would gain on the paths that correct Y0."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from sigbsde_cli import solve
from sigbsde_cli.arrays import Array
from sigbsde_cli.bellman.outcome import Outcome
from sigbsde_cli.paths.streams import FRESH
from sigbsde_cli.sampling.sampler import ValidationBatch
from sigbsde_cli.validation.replay import Replay, ReplayedStep
from sigbsde_cli.validation.residuals import summed

from .harness import show

_PROBLEMS = ("short_call", "bermudan_put", "asian_geometric", "heston_call", "autocall")
_PATHS = 1024
_REPEATS = 256


def _antithetic(times: Array, motions: int, rng: np.random.Generator) -> Array:
    """The increments [step, motion, path]."""
    half = rng.standard_normal((len(times) - 1, motions, _PATHS // 2))
    return np.concatenate([half, -half], axis=-1) * np.sqrt(np.diff(times))[:, None, None]


def _bridged(times: Array, motions: int, rng: np.random.Generator) -> Array:
    """The first Sobol coordinates place the ends of the paths, the next their middles, and so on."""
    last = len(times) - 1
    points = qmc.Sobol(last * motions, seed=rng).random(_PATHS).clip(1e-12, 1 - 1e-12)
    scores = iter(ndtri(points.T).reshape(last, motions, _PATHS))
    path = np.zeros((last + 1, motions, _PATHS))
    path[last] = times[last] ** 0.5 * next(scores)
    spans = [(0, last)]
    for left, right in spans:
        if right - left > 1:
            middle = (left + right) // 2
            share = (times[middle] - times[left]) / (times[right] - times[left])
            deviation = (share * (times[right] - times[middle])) ** 0.5
            path[middle] = (1 - share) * path[left] + share * path[right] + deviation * next(scores)
            spans += [(left, middle), (middle, right)]
    return np.diff(path, axis=0)


class _Designed(Replay):
    def __init__(self, batch: ValidationBatch, design: Callable[..., Array]) -> None:
        super().__init__(batch, True)
        self._increments = design(self.model.grid.times, self.dynamics.drawn_motions, self.rng)

    def step(self, k: int, start: Outcome, noise: Array | None = None) -> ReplayedStep:
        noise = self.dynamics.draw(k, self.rng, _PATHS)
        noise[: self.dynamics.drawn_motions] = self._increments[k]
        return super().step(k, start, noise)


def _row(name: str) -> list[Any]:
    result = solve(name)._result
    batches = [ValidationBatch(result.value_function, (1, FRESH, block), _PATHS) for block in range(_REPEATS)]

    def variance(replay_of: Callable[[ValidationBatch], Replay]) -> float:
        return float(np.var([summed(replay_of(batch).path_steps()).error.mean() for batch in batches]))

    plain = variance(lambda batch: Replay(batch, True))
    ours = variance(lambda batch: Replay(batch, True, reduction=result.variance_reduction))
    antithetic = variance(lambda batch: _Designed(batch, _antithetic))
    bridged = variance(lambda batch: _Designed(batch, _bridged))
    return [name, plain / antithetic, plain / bridged, plain / ours / result.variance_reduction.cost]


def main() -> None:
    """Each figure is by how much the work for the same standard error falls, against independent paths."""
    show(["problem", "antithetic pairs", "Sobol with a bridge", "our inner samples"], map(_row, _PROBLEMS))
