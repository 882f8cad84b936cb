"""Speed, scaling and memory. Every ratio compares two things that were measured in this one run."""

import itertools
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from statistics import geometric_mean, mean, median
from typing import Any

import numpy as np

import sigbsde_cli
from sigbsde_cli.kernels.normals import normals
from sigbsde_cli.paths.streams import generator

from . import choices, files, frontier, hedges, nested, peers, research, samples
from .answers import PROBLEMS
from .gauntlet import FAMILIES
from .gauntlet.attempts import Family, Result, attempt
from .harness import arguments, measure, run, scratch, show

_STUDY = ("problem=entropic", "problem.params.theta=0.1", "solver=sig_paper")
_RUNS = 50
_ROUNDS = 3
_RELEASE = "0a0d82d"  # version 0.2.0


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


@contextmanager
def _released() -> Iterator[Path]:
    with scratch() as folder:
        archive = subprocess.run(["git", "archive", _RELEASE], capture_output=True, check=True).stdout
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield folder


def _normals(summary: dict[str, Any]) -> float:
    """The seconds that one core takes to draw a run's random numbers, which no solver can go below."""
    count = (summary["settings"]["M"] + summary["fresh_paths"]) * summary["steps"] * np.size(summary["z0"])
    rng, started = generator(0, 0), time.perf_counter()
    for _ in range(64):
        normals(rng, 1, 2**15, 1.0)
    return (time.perf_counter() - started) * count / 2**21


def release(first: int = 15005, count: int = 6) -> None:
    """Whole processes on the gauntlet's draws, one at a time. Only those that both get right count."""
    with _released() as old, scratch() as folder:
        commands, ratios, shares = [folder / "then", Path(sys.executable).with_name("sigbsde")], [], []
        start = f"import sys\nsys.path.insert(0, {str(old)!r})\nfrom sigbsde_cli.cli.main import command\n"
        commands[0].write_text(f"#!{sys.executable}\n{start}command()\n")
        commands[0].chmod(0o700)
        os.environ["PYTHONDONTWRITEBYTECODE"] = ""

        def warm(family: Family, number: int, command: Path) -> Result:
            """A run that added kernels to a cache is done again."""
            before, done = cached(), attempt(family, number, str(command), folder)
            return done if cached() == before else warm(family, number, command)

        def cached() -> int:
            return len([*old.rglob("*.nbc"), *Path(sigbsde_cli.__file__).parent.rglob("*.o")])

        def rows() -> Iterator[list[Any]]:
            for number, family in itertools.product(range(first, first + count), FAMILIES.values()):
                if (then := warm(family, number, commands[0])).judgement.verdict != "right":
                    continue
                if (now := warm(family, number, commands[1])).judgement.verdict == "right":
                    ratios.append(then.seconds / now.seconds)
                    summary = json.loads((folder / now.name / "out/summary.json").read_text())
                    shares.append(_normals(summary) / now.seconds)
                    yield [now.name, then.seconds, now.seconds, ratios[-1], f"{shares[-1]:.1%}"]
            yield ["geometric mean", None, None, geometric_mean(ratios), f"{mean(shares):.1%}"]

        show(["draw", "the release, s", "now, s", "ratio", "share of the limit"], rows())


def two_cores() -> None:
    """The ceiling is what two runs gain from running side by side. On a shared machine it is under 2."""

    def row(problem: str, paths: int, steps: int) -> list[Any]:
        def seconds(workers: int) -> float:
            words = f"problem={problem} M={paths} N={steps} solver.fresh=1 workers={workers}"
            return run(*words.split()).output["seconds"]

        def side_by_side() -> float:
            with ThreadPoolExecutor(2) as pool:
                return mean(pool.map(seconds, (1, 1)))

        rounds = [(seconds(2), seconds(1), side_by_side()) for _ in range(_ROUNDS)]
        figures = [(one, two, one / two, 2 * one / paired) for two, one, paired in rounds]
        return [problem, paths, steps, *map(median, zip(*figures, strict=True))]

    show(
        ["problem", "M", "N", "one core, s", "two, s", "ratio", "ceiling"],
        itertools.starmap(row, (("cir", 2**20, 250), ("heston_call", 2**19, 50), ("hjb_100", 2**17, 25))),
    )


def features() -> None:
    """What dates, trades, sensitivities and scenarios cost, each against the same job without them."""

    def rows(folder: Path) -> Iterator[list[Any]]:
        def pair(name: str, small: Callable[[], Any], large: Callable[[], Any]) -> list[Any]:
            less, more = small(), large()
            return [name, less.wall, more.wall, more.wall / less.wall, round(more.megabytes)]

        def book(trades: int, expiries: int = 1) -> Any:
            return run(f"problem={samples.put_book(folder, trades, 50, expiries=expiries)[0]}")

        def given(paths: int, steps: int) -> Any:
            return run(f"problem={samples.fractional(folder, 'collar_fractional', 0.3, paths, steps)}")

        call = partial(run, "problem=asian_geometric", "N=252")
        days = "[" + ", ".join(f"{day}/252" for day in range(1, 253)) + "]"
        yield pair(
            "252 fixings, against a call at N = 252",
            partial(call, "problem.terminal=max(s - 100, 0)"),
            partial(call, f"problem.terminal=max(mean(at(s, {days})) - 100, 0)"),
        )
        yield pair(
            "all sensitivities of desk",
            partial(run, "problem=desk"),
            partial(run, "problem=desk", "sensitivities=true"),
        )
        yield pair("1,000 trades on 50 stocks, against 100", partial(book, 100), partial(book, 1000))
        for name, source in (
            ("guarantee", PROBLEMS / "capital/guarantee.yaml"),
            ("1,000 trades", samples.put_book(folder, 1000, 50)[0]),
        ):
            with_capital = partial(
                run,
                f"problem={source}",
                "problem.capital.horizon=0.04" if "book" in source.name else "seed=0",
            )
            yield pair(
                f"capital of {name}", partial(run, f"problem={source}", "problem.capital=null"), with_capital
            )
        yield pair(
            "1,000 trades with 52 expiries, against 100", partial(book, 100, 52), partial(book, 1000, 52)
        )
        yield pair("50,000 scenarios, against 5,000", partial(given, 5000, 50), partial(given, 50_000, 50))
        yield pair("500 dates of scenarios, against 50", partial(given, 5000, 50), partial(given, 5000, 500))

    with scratch() as folder:
        show(["job", "without, s", "with, s", "ratio", "peak MB"], rows(folder))


PARTS: dict[str, Callable[[], None]] = {
    **{part.__name__: part for part in (release, study, two_cores, features, scaling, memory)},
    "files": files.main,
    "research": research.main,
    "peers": peers.main,
    "nested": nested.main,
    "hedges": hedges.main,
    "choices": choices.main,
    "frontier": frontier.main,
}

if __name__ == "__main__":
    names, _ = arguments(__doc__, PARTS)
    for solver in ("sig", "sig_paper"):  # warms the compiler's cache
        run(f"solver={solver}", "M=512", "N=4")
    for name in names:
        PARTS[name]()
