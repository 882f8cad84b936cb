"""The yardstick for speed: Algorithm 2 from pySigLib's signatures and scikit-learn's Ridge.

    python -m benchmarks.baseline PROBLEM RUNS [M N]

Prints the seconds and the ERL² of each run as JSON. It imports nothing from sigbsde.
"""

import json
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pysiglib
from sklearn.linear_model import Ridge

DEPTH, PENALTY = 3, 0.3


class Example(NamedTuple):
    step: Callable[..., Any]  # (x, dt, db)
    start: float
    driver: Callable[..., Any]  # (x, y, z)
    solution: Callable[..., Any]  # (time left, x)


def _bond(left: Any, x: Any) -> Any:
    gamma = 3**0.5
    scale = 2 * gamma + (gamma + 1) * np.expm1(gamma * left)
    return (2 * gamma * np.exp((gamma + 1) * left / 2) / scale) ** 2 * np.exp(
        -2 * np.expm1(gamma * left) * x / scale
    )


EXAMPLES = {
    "linear": Example(
        lambda x, dt, db: x + db, 0, lambda x, y, z: 0.4 * z, lambda s, x: np.exp(0.4 * x + 0.24 * s - 0.08)
    ),
    "entropic": Example(lambda x, dt, db: x + db, 0, lambda x, y, z: 0.05 * z**2, lambda s, x: 0.05 * s - x),
    "cir": Example(
        lambda x, dt, db: x + (1 - x) * dt + x.clip(0) ** 0.5 * db, 1, lambda x, y, z: -x * y, _bond
    ),
}


def solve(example: Example, paths: int, steps: int, seed: int) -> float:
    dt, rng = 1 / steps, np.random.default_rng(seed)
    shocks = rng.normal(0, dt**0.5, (steps, paths))
    states = [np.full(paths, float(example.start))]
    prefixes = [0 * pysiglib.linear_sig(np.zeros((paths, 2)), 2, DEPTH)]
    for k, db in enumerate(shocks):
        states.append(example.step(states[-1], dt, db))
        segment = np.stack([np.full(paths, dt), db], axis=1)
        prefixes.append(
            pysiglib.sig_join(prefixes[-1], segment, 2, DEPTH)
            if k
            else pysiglib.linear_sig(segment, 2, DEPTH)
        )

    y = example.solution(0, states[-1])
    missed, total = 0.0, y @ y
    for k in range(steps - 1, -1, -1):
        words, model = prefixes[k], Ridge(alpha=PENALTY)
        z = model.fit(words, y * shocks[k] / dt).predict(words)
        y = model.fit(words, y + example.driver(states[k], y, z) * dt).predict(words)
        true = example.solution(1 - k * dt, states[k])
        missed, total = missed + (y - true) @ (y - true), total + true @ true
    return float(np.sqrt(missed / total))


def main(problem: str, runs: str, paths: str = "8192", steps: str = "500") -> None:
    results = []
    for seed in range(int(runs)):
        started = time.perf_counter()
        error = solve(EXAMPLES[problem], int(paths), int(steps), seed)
        results.append({"seconds": time.perf_counter() - started, "erl2": error})
    print(json.dumps(results))


if __name__ == "__main__":
    main(*sys.argv[1:])
