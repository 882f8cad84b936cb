"""Error against solve time: each solver at several sizes, and how soon it reaches the paper's ERL²."""

import json
import sys
from pathlib import Path
from statistics import mean, median
from typing import Any

from sigbsde_cli.problem.load import load_problem
from sigbsde_cli.report.style import MARKERS, REFERENCE, drawing, panels, plain_log
from sigbsde_cli.solvers.method import load_settings
from sigbsde_cli.study.job import Job, load_options
from sigbsde_cli.study.runner import solve_once

from .harness import measure, show

PICTURE = Path("outputs/error_vs_seconds.png")
PUBLISHED = {"linear": 0.013, "entropic": 0.073, "cir": 0.005}
_ALGORITHM_2 = [(512, 5), (2048, 10), (8192, 10), (8192, 25), (8192, 100), (8192, 500), (32768, 100)]
# Each solver is offered small sizes too. The last of dbdp's is its default.
_LADDERS: dict[str, list[dict[str, Any]]] = {
    "sig": [{"M": m, "N": n, "fresh": 0} for m, n in ((128, 1), (128, 3), (256, 6), (1024, 16))]
    + [{"M": 4096, "N": 50}, {"M": 8192, "N": 500}],
    "sig_paper": [{"M": m, "N": n} for m, n in _ALGORITHM_2],
    "dbdp": [{"N": 5, "iterations": 10}, {"N": 20, "iterations": 20}, {"N": 50, "iterations": 25}, {}],
    "baseline": [{"M": m, "N": n} for m, n in _ALGORITHM_2],
}


def _point(problem: str, solver: str, sizes: dict[str, Any]) -> tuple[float, float]:
    """The median seconds and the mean ERL² of several seeds."""
    small = sizes.get("M", 0) * sizes.get("N", 0) < 300_000
    runs = 1 if solver == "dbdp" else 9 if small else 3
    if solver == "baseline":
        command = [
            sys.executable,
            "-m",
            "benchmarks.baseline",
            problem,
            runs if small else 1,
            *sizes.values(),
        ]
        records = json.loads(measure(command).output)
    else:
        loaded = load_problem(problem, {"params.theta": 0.1} if problem == "entropic" else {})
        job = Job(loaded, load_settings(solver, sizes), load_options({})).planned()
        records = [solve_once(job, run, keep=False, threads=1)[0].record for run in range(runs)]
    return median(record["seconds"] for record in records), mean(record["erl2"] for record in records)


def main() -> None:
    _point("linear", "dbdp", {"N": 1, "iterations": 1})  # PyTorch's first step loads much of it
    PICTURE.parent.mkdir(exist_ok=True)
    rows = []
    with drawing(PICTURE) as figure:
        for axes, (problem, target) in zip(panels(figure, 1, 3)[0], PUBLISHED.items(), strict=True):
            found = {
                solver: [_point(problem, solver, sizes) for sizes in ladder]
                for solver, ladder in _LADDERS.items()
            }
            for (solver, points), marker in zip(found.items(), MARKERS, strict=False):
                axes.plot(*zip(*sorted(points), strict=True), marker=marker, markersize=4, label=solver)
            axes.axhline(target, **REFERENCE, label="published")
            axes.set(xscale="log", yscale="log", xlabel="seconds of one run", ylabel="ERL²", title=problem)
            plain_log(axes.xaxis)
            plain_log(axes.yaxis)
            soonest = {
                s: min((t for t, error in points if error <= target), default=None)
                for s, points in found.items()
            }
            printed = {"dbdp": found["dbdp"][-1][0], **{s: found[s][5][0] for s in ("baseline", "sig_paper")}}
            ours = soonest["sig"] or float("nan")
            for solver, seconds in printed.items():
                best = soonest[solver]
                rows.append(
                    [problem, 1000 * ours, solver, round(seconds / ours), best and f"{best / ours:.1f}"]
                )
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    show(["problem", "sig, ms", "against", "times sooner: at the paper's size", "at its quickest size"], rows)
    print(f"The plot is in {PICTURE}.\n")
