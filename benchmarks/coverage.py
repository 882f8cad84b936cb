"""How often the default `y0_error` holds the true error, how wide it is, and what it costs."""

import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from statistics import median
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from sigbsde_cli import load_problem
from sigbsde_cli.machine import cores, keep_freed_memory
from sigbsde_cli.solvers.fit import Context
from sigbsde_cli.solvers.method import load_settings, method
from sigbsde_cli.study.job import Job, load_options

from . import samples
from .catalogue import CASES, chosen
from .harness import arguments, scratch, show

_GIVEN = [(name, paths) for name in ("short_call", "bermudan_put") for paths in (2000, 100_000)]


class Run(NamedTuple):
    error: float
    bound: float
    cost: float
    """The time with the bound, over that of the fit and its fresh paths alone."""


def _run(source: str, true: float, seed: int) -> Run:
    keep_freed_memory()
    job = Job(load_problem(source), load_settings("sig"), load_options({"seed": seed})).planned()
    with np.errstate(all="ignore"), threadpool_limits(1):
        started = time.process_time()
        fit = method("sig").solve(job.problem.equation, job.settings, job.seed_of(0), Context())
        solved = time.process_time()
        bound = sum(error_parts(fit, job.settings, job.seed_of(0), 1).values())
    return Run(
        abs(fit.y0 / true - 1), bound / abs(true), (time.process_time() - started) / (solved - started)
    )


def _given(name: str, paths: int, seed: int) -> Run:
    with scratch() as folder:
        return _run(str(samples.markov(folder, name, paths, seed)), CASES[name].y0, seed)


def _row(name: str, runs: list[Run]) -> list[Any]:
    error, bound, cost = np.median(runs, axis=0)
    inside = f"{sum(run.error <= run.bound for run in runs)} of {len(runs)}"
    return [
        name,
        inside,
        f"{error:.4%}",
        f"{bound:.4%}",
        median(run.bound / (run.error or 1e-16) for run in runs),
        cost,
        max(run.cost for run in runs),
    ]


def rows(names: list[str], seeds: range) -> Iterator[list[Any]]:
    groups: dict[str, list[Run]] = {}
    with ProcessPoolExecutor(cores()) as pool:
        tasks = {
            (case.name, case.group): [pool.submit(_run, case.source, case.y0, seed) for seed in seeds]
            for case in chosen(names)
        }
        for name, paths in _GIVEN * ("scenarios" in names):
            tasks[f"{name}, {paths:,} scenarios", "scenarios"] = [
                pool.submit(_given, name, paths, seed) for seed in seeds
            ]
        for (name, group), futures in tasks.items():
            runs = [future.result() for future in futures]
            groups.setdefault(group, []).extend(runs)
            yield _row(name, runs)
    yield from (_row(f"all {group}", runs) for group, runs in groups.items())
    yield _row("all", [run for runs in groups.values() for run in runs])


if __name__ == "__main__":
    asked = arguments(
        __doc__, ["classic", "dated", "jumps", "scenarios"], further=[*CASES, "further", "books"]
    )
    show(
        ["problem", "inside", "median error", "median bound", "bound / error", "cost", "highest cost"],
        rows(*asked),
    )
