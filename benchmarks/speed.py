"""Speed, scaling and memory. Every ratio compares two things that were measured in this one run."""

import json
import sys
from collections.abc import Iterator
from statistics import mean, median
from typing import Any

from . import frontier
from .harness import arguments, measure, run, show

_STUDY = ("problem=entropic", "problem.params.theta=0.1", "solver=sig_paper")
_RUNS = 50
_ROUNDS = 5


def _baseline(runs: int) -> tuple[float, float]:
    """The seconds and the processor seconds of one run. Its start-up is not counted."""
    measured = measure([sys.executable, "-m", "benchmarks.baseline", "entropic", runs])
    seconds = mean(result["seconds"] for result in json.loads(measured.output))
    return seconds, measured.cpu / measured.wall * seconds


def study() -> None:
    """The two sides take turns, so that a machine's changing speed meets both."""
    rounds = [(_baseline(3), run(*_STUDY, f"runs={_RUNS}")) for _ in range(_ROUNDS)]
    ratio = median(_RUNS * seconds / ours.wall for (seconds, _), ours in rounds)
    by_core = median(_RUNS * cpu / ours.cpu for (_, cpu), ours in rounds)
    seconds, wall = median(base[0] for base, _ in rounds), median(ours.wall for _, ours in rounds)
    columns = ["50 baseline runs, s", "sigbsde, whole process, s", "ratio", "ratio per core", "MB of one run"]
    show(columns, [[round(_RUNS * seconds), wall, ratio, by_core, round(run(*_STUDY).megabytes)]])


def single() -> None:
    def rows() -> Iterator[list[Any]]:
        for problem in ("linear", "entropic", "cir", "ambiguous"):
            ours = run(f"problem={problem}", "M=8192", "N=500", "runs=3", "workers=1").output
            baseline = _baseline(2)[0]
            yield [
                problem,
                ours["erl2_mean"],
                ours["seconds_per_run"],
                baseline,
                ours["seconds_per_run"] / baseline,
            ]

    show(["problem", "ERL²", "sig, s", "baseline, s", "share"], rows())


def scaling() -> None:
    """The sizes take turns, as in `study`. The quicker of two runs counts: warming up would lower a ratio."""

    def seconds(solver: str, paths: int, steps: int) -> float:
        ours = run("problem=cir", f"solver={solver}", f"M={paths}", f"N={steps}", "runs=2", "workers=1")
        return min(record["seconds"] for record in ours.output["records"])

    def row(solver: str) -> list[Any]:
        sizes = ((81920, 500), (8192, 500), (8192, 5000))
        rounds = [[seconds(solver, *size) for size in sizes] for _ in range(_ROUNDS)]
        ratios = (median(each[i] / each[1] for each in rounds) for i in (0, 2))
        return [solver, median(each[1] for each in rounds), *ratios]

    show(["solver", "s at M=8192, N=500", "10 times M", "10 times N"], map(row, ("sig", "sig_paper")))


def memory() -> None:
    big = run("problem=cir", "solver.M=1048576", "solver.N=500")
    row = [
        "cir, M=1048576, N=500",
        round(big.wall),
        big.cpu / big.wall,
        round(big.megabytes),
        big.output["erl2_mean"],
    ]
    show(["job", "s", "cores busy", "peak MB", "ERL²"], [row])


PARTS = {"study": study, "single": single, "frontier": frontier.main, "scaling": scaling, "memory": memory}

if __name__ == "__main__":
    names, _ = arguments(__doc__, PARTS)
    for solver in ("sig", "sig_paper"):  # warms the compiler's cache
        run(f"solver={solver}", "M=512", "N=4")
    for name in names:
        PARTS[name]()
