"""What a researcher waits for: a sweep of small jobs, and formulas that are Python functions."""

import csv
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sigbsde_cli import Solution, load_problem, solve

from .harness import measure, scratch, show

SWEEP = (
    "problem=linear,entropic,cir",
    "solver=sig_paper",
    "M=256,1024,4096",
    "D=2,3",
    "lambda=0.1,0.3,1",
    "N=50",
)
_STOCK = {"start": 100, "drift": "0.05 * s", "diffusion": "0.2 * s"}
_TEXTS = {"terminal": "max(100 - s, 0)", "driver": "0.01 * z^2 - 0.05 * y"}
_FUNCTIONS: dict[str, dict[str, Any]] = {
    "Functions that can be traced": {
        "terminal": lambda s: np.maximum(100 - s, 0),
        "driver": lambda y, z: 0.01 * z**2 - 0.05 * y,
    },
    "Functions that must be called": {
        "terminal": lambda s: np.interp(s, [0, 100], [100, 0]),
        "driver": lambda y, z: 0.01 * np.asarray(z) ** 2 - 0.05 * np.asarray(y),
    },
}


def _sweep() -> list[Any]:
    command = Path(sys.executable).with_name("sigbsde")
    with scratch() as folder:
        whole = measure([command, "run", "-m", *SWEEP, f"hydra.sweep.dir={folder}"])
        with (folder / "results.csv").open() as file:
            seconds = [float(row["seconds"]) for row in csv.DictReader(file)]
    return [len(seconds), sum(seconds), whole.wall]


def _timed(formulas: dict[str, Any]) -> tuple[Solution, float]:
    started = time.process_time()
    solution = solve(load_problem({"T": 1, "state": {"s": _STOCK}, **formulas}))
    return solution, time.process_time() - started


def _functions() -> Iterator[list[Any]]:
    _timed(_TEXTS)  # loads the kernels
    _, of_text = _timed(_TEXTS)
    for name, formulas in {"Text": _TEXTS, **_FUNCTIONS}.items():
        solution, seconds = _timed(formulas)
        yield [name, f"{solution.y0:.4f} ± {solution.y0_error:.4f}", seconds, seconds / of_text]


def main() -> None:
    _sweep()  # warms the caches
    show(["jobs", "solving, s", "whole process, s"], [_sweep()])
    show(["formulas", "Y0", "processor s", "ratio"], _functions())
