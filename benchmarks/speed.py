"""Speed, scaling and memory. Every ratio compares two things that were measured in this one run."""

import json
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import mean, median
from typing import Any

from . import choices, designs, files, frontier, hedges, nested, peers, release, research, samples
from .answers import PROBLEMS
from .harness import arguments, measure, run, scratch, show

_RUNS = 50
_ROUNDS = 3


def _baseline(runs: int) -> tuple[float, float]:
    """The seconds and the processor seconds of one run. Its start-up is not counted."""
    measured = measure([sys.executable, "-m", "benchmarks.baseline", "entropic", runs])
    seconds = mean(result["seconds"] for result in json.loads(measured.output))
    return seconds, measured.cpu / measured.wall * seconds


def study() -> None:
    """The two sides take turns, so that a machine's changing speed meets both."""
    rounds = [(_baseline(3), run(*samples.STUDY, f"runs={_RUNS}")) for _ in range(_ROUNDS)]
    ratio = median(_RUNS * seconds / ours.wall for (seconds, _), ours in rounds)
    by_core = median(_RUNS * cpu / ours.cpu for (_, cpu), ours in rounds)
    seconds, wall = median(base[0] for base, _ in rounds), median(ours.wall for _, ours in rounds)
    columns = ["50 baseline runs, s", "sigbsde, whole process, s", "ratio", "ratio per core", "MB of one run"]
    show(columns, [[round(_RUNS * seconds), wall, ratio, by_core, round(run(*samples.STUDY).megabytes)]])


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
    **{part.__name__: part for part in (study, features, scaling, memory)},
    "gauntlet": release.gauntlet,
    "release": release.jobs,
    "two_cores": release.two_cores,
    "designs": designs.main,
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
