"""What signature words gain on scenarios whose payout another program computed.

Each payout is a martingale that no formula names, plus a call, so Y is known on every path.
"""

import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pysiglib
from scipy.special import ndtr
from sklearn.linear_model import Ridge

from sigbsde_cli import load_problem, solve
from sigbsde_cli.arrays import Array

from .harness import arguments, scratch, show

_PATHS = 20_000
_SCORED = 1000
_TIMES = np.linspace(0, 1, 41)
_WHEN = [8, 16, 24, 32]  # places among the times
_DEPTHS = (2, 3, 4, 5)
_MOST_WORDS = 2000


def _area(x: Array) -> Array:
    """[path, step]: the increments of Lévy's area of the first two variables."""
    moves = np.diff(x, axis=1)
    return (x[:, :-1, 0] * moves[..., 1] - x[:, :-1, 1] * moves[..., 0]) / 2


def _trend(x: Array) -> Array:
    """Likewise, the gains of holding the second variable by the recent trend of the first."""
    moves = np.diff(x, axis=1)
    ages = _TIMES[:-1, None] - _TIMES[1:]
    trend = moves[..., 0] @ np.where(ages >= 0, np.exp(-4 * ages), 0).T
    return 2 * trend * moves[..., 1]


def _sample(gains: Callable[[Array], Array], paths: int, variables: int, seed: int) -> tuple[Array, Array]:
    """The variables [path, time, variable], and the true Y [path, time]."""
    moves = np.random.default_rng(seed).normal(0, _TIMES[1] ** 0.5, (paths, len(_TIMES) - 1, variables))
    x = np.pad(moves.cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))
    deviation = np.sqrt(1 - _TIMES + 1e-30)
    score = x[..., 0] / deviation
    call = deviation * (score * ndtr(score) + np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi))
    return x, call + np.pad(gains(x).cumsum(axis=1), ((0, 0), (1, 0)))


def _columns(x: Array, y: Array) -> dict[str, Array]:
    payout = np.where(_TIMES == 1, y, 0.0)
    return {"t": _TIMES, "payout": payout, **{f"x{j}": x[..., j] for j in range(x.shape[2])}}


def _off(found: Array, true: Array) -> float:
    return float(np.linalg.norm(found - true[:, _WHEN]) / np.linalg.norm(true[:, _WHEN]))


def _ours(folder: Path, unseen: tuple[Array, Array], **settings: Any) -> tuple[float, float]:
    """The error along paths, and the processor seconds."""
    problem = load_problem({"scenarios": str(folder / "paths.npz"), "terminal": "payout", "driver": 0})
    started = time.process_time()
    solution = solve(problem, **settings)
    seconds = time.process_time() - started
    return _off(solution.evaluate(_columns(*unseen)).y[:, _WHEN], unseen[1]), seconds


def _signatures(seen: tuple[Array, Array], unseen: tuple[Array, Array], allowed: float) -> tuple[float, int]:
    """The least error of any depth whose fits at all times take no more seconds, and that depth."""

    def words(x: Array, k: int, depth: int) -> Array:
        clock = np.broadcast_to(_TIMES[:, None], (*x.shape[:2], 1))
        return pysiglib.sig(np.concatenate([clock, x], axis=2)[:, : k + 1].copy(), depth)

    tries: list[tuple[float, int]] = []
    for depth in _DEPTHS:
        if (1 + seen[0].shape[2]) ** depth > _MOST_WORDS:
            break
        started = time.process_time()
        fits = [Ridge(alpha=0.3).fit(words(seen[0], k, depth), seen[1][:, -1]) for k in _WHEN]
        if tries and (time.process_time() - started) * len(_TIMES) / len(_WHEN) > allowed:
            break
        found = [fit.predict(words(unseen[0], k, depth)) for fit, k in zip(fits, _WHEN, strict=True)]
        tries.append((_off(np.column_stack(found), unseen[1]), depth))
    return min(tries)


def _rows(names: list[str]) -> Iterator[list[Any]]:
    for name in names:
        for variables in (3, 12):
            seen = _sample(_PAYOUTS[name], _PATHS, variables, 0)
            unseen = _sample(_PAYOUTS[name], _SCORED, variables, 1)
            with scratch() as folder:
                np.savez(folder / "paths.npz", allow_pickle=False, **_columns(*seen))
                ours, seconds = _ours(folder, unseen)
                without, _ = _ours(folder, unseen, words=False)
            theirs, depth = _signatures(seen, unseen, seconds)
            yield [name, variables, seconds, f"{ours:.1%}", f"{without:.1%}", f"{theirs:.1%}, depth {depth}"]


_PAYOUTS = {"area": _area, "trend": _trend}

if __name__ == "__main__":
    chosen, _ = arguments(__doc__, _PAYOUTS)
    show(["payout", "variables", "our s", "sig", "without words", "pySigLib and ridge"], _rows(chosen))
