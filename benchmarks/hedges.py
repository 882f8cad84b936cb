"""Our hedge beside pfhedge's network, which trains for 20 times our processor time, on the same paths."""

import os
import subprocess
import time
from pathlib import Path

import numpy as np

from sigbsde_cli import Solution, solve
from sigbsde_cli.arrays import Array
from sigbsde_cli.validation.replay import Replay

from .answers import PROBLEMS
from .harness import scratch, show

_PATHS, _THETA, _COST, _LONGER = 200_000, 50, 0.002, 20


def _followed(solution: Solution) -> tuple[dict[str, Array], Array]:
    """Out-of-sample paths [path, date] of each state, and what our hedge holds on them."""
    fit = solution._result
    assert fit.equation.hedge
    places, blocks = fit.grid.places([*fit.equation.hedge.times, fit.equation.horizon]), []
    names = [state.name for state in fit.equation.processes]
    for batch in fit.batches(2**40, 0, _PATHS, largest=20_000):
        points = [
            path_step.here.state for path_step in Replay(batch, False).path_steps() if path_step.k in places
        ]
        blocks.append([np.array([point[name] for point in points]).T for name in names])
    *states, held = np.concatenate(blocks, axis=1)
    return dict(zip(names, states, strict=False)), held[:, :-1]


def _weights(s: Array, held: Array) -> Array:
    costs = _COST * s[:, :-1] * np.abs(np.diff(held, axis=1, prepend=0))
    return np.exp(_THETA * (np.maximum(s[:, -1] - 1, 0) + (costs - held * np.diff(s)).sum(axis=1)))


def _row(name: str, python: str) -> list:
    started = time.process_time()
    solution = solve(PROBLEMS / f"hedged/{name}.yaml")
    seconds, (states, held) = time.process_time() - started, _followed(solution)
    with scratch() as folder:
        np.savez(folder / "paths.npz", allow_pickle=False, **states)
        peer = [
            python,
            Path(__file__).with_name("pfhedge_peer.py"),
            folder / "paths.npz",
            str(_LONGER * seconds),
        ]
        subprocess.run([*map(str, peer), str(folder / "held.npy")], check=True)
        ours, theirs = (_weights(states["s"], x) for x in (held, np.load(folder / "held.npy")))
    doubt = 1.96 * np.std(theirs / theirs.mean() - ours / ours.mean()) / _PATHS**0.5 / _THETA
    risks = np.log([ours.mean(), theirs.mean()]) / _THETA
    return [
        name,
        seconds,
        f"{risks[0]:.5f}",
        _LONGER * seconds,
        f"{risks[1]:.5f}",
        f"{risks[1] - risks[0]:+.5f} ± {doubt:.5f}",
    ]


def main() -> None:
    """PFHEDGE names the Python of pfhedge's environment. `make bench` sets it."""
    solve(PROBLEMS / "hedged/heston_hedge.yaml", M=512, N=20, fresh=1)  # loads the kernels
    rows = (_row(name, os.environ["PFHEDGE"]) for name in ("costly_call", "heston_hedge"))
    show(["problem", "our processor s", "our risk", "its s", "its risk", "its excess"], rows)
