"""Whole processes beside those of the last release, taking turns. And what a second core gains."""

import itertools
import json
import os
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from statistics import geometric_mean, mean, median
from typing import Any, NamedTuple

from . import research, samples
from .gauntlet import FAMILIES
from .gauntlet.attempts import attempt
from .harness import Measured, measure, run, scratch, show, unpack_release

_FIRST_GROUP = (
    *("one_state", "sums", "basket", "baskets", "made_to_measure"),
    *("counters", "heston", "loans", "scenarios"),
)
_ROUNDS = 3


class Commands(NamedTuple):
    then: Path
    now: Path


@contextmanager
def _commands() -> Iterator[Commands]:
    os.environ["PYTHONDONTWRITEBYTECODE"] = ""
    with scratch() as folder:
        unpack_release(folder)
        start = f"import sys\nsys.path.insert(0, {str(folder)!r})\nfrom sigbsde_cli.cli.main import command\n"
        (folder / "then").write_text(f"#!{sys.executable}\n{start}command()\n")
        (folder / "then").chmod(0o700)
        yield Commands(folder / "then", Path(sys.executable).with_name("sigbsde"))


def gauntlet(first: int = 47100, count: int = 20) -> None:
    """One core a run. Only draws that both get right count, and one more of each family warms the caches."""
    with _commands() as commands, scratch() as folder:
        for name, command in itertools.product(_FIRST_GROUP, commands):
            attempt(FAMILIES[name], first - 1, str(command), folder)

        def timed(name: str, number: int, command: Path) -> tuple[float, float] | None:
            done = attempt(FAMILIES[name], number, str(command), folder)
            if done.judgement.verdict != "right":
                return None
            return done.seconds, json.loads((folder / done.name / "out/summary.json").read_text())["seconds"]

        pairs = []
        for number, name in itertools.product(range(first, first + count), _FIRST_GROUP):
            then, now = (timed(name, number, command) for command in commands)
            if then and now:
                pairs.append((then, now))
    rows = []
    for place, what in enumerate(("whole process", "the solve itself")):
        before = [then[place] for then, _ in pairs]
        after = [now[place] for _, now in pairs]
        sooner = geometric_mean(before) / geometric_mean(after)
        rows.append([what, len(pairs), median(before), median(after), sooner])
    show(["seconds of", "draws", "median then", "median now", "times sooner"], rows)


def _compared(name: str, commands: Commands, words: Sequence[str], rounds: int) -> list[Any]:
    """`{}` in a word stands for a folder of that command's own."""

    def once(command: Path) -> Measured:
        return measure([command, *(word.format(command.name) for word in words)])

    then, now = zip(*(map(once, commands) for _ in range(rounds)), strict=True)
    before, after = (min(each, key=lambda done: done.wall) for each in (then, now))
    return [
        name,
        before.wall,
        after.wall,
        before.wall / after.wall,
        round(before.megabytes),
        round(after.megabytes),
    ]


def jobs() -> None:
    """The quickest of a few rounds counts, since the first may compile kernels."""

    def rows(commands: Commands, folder: Path) -> Iterator[list[Any]]:
        def solved(name: str, *words: str, rounds: int = _ROUNDS) -> list[Any]:
            place = [f"hydra.run.dir={folder}/{{}}", "overwrite=true"]
            return _compared(name, commands, ["run", *words, *place], rounds)

        yield solved("A hedge with costs on 100 dates", f"problem={samples.costly_hedge(folder, 100)}")
        yield solved("1,000 Americans", f"problem={samples.americans(folder, 1000, 50).path}", rounds=2)
        yield solved("The paper's study", *samples.STUDY, "runs=50")
        yield solved("bermudan_put", "problem=bermudan_put")
        words = ["evaluate", f"{folder}/{{}}", str(samples.prices(folder, 100_000))]
        yield _compared("evaluate on 100,000 rows", commands, words, 2)
        yield solved("A sweep of 54 small jobs", "-m", *research.SWEEP, rounds=2)

    with _commands() as commands, scratch() as folder:
        show(["job", "then, s", "now, s", "times sooner", "then, MB", "now, MB"], rows(commands, folder))


def two_cores() -> None:
    """The ceiling is what two runs gain from running side by side. On a shared machine it is under 2."""

    def row(name: str, *words: str) -> list[Any]:
        def seconds(workers: int) -> float:
            return run(*words, f"workers={workers}").wall

        def side_by_side() -> float:
            with ThreadPoolExecutor(2) as pool:
                return mean(pool.map(seconds, (1, 1)))

        rounds = [(seconds(2), seconds(1), side_by_side()) for _ in range(_ROUNDS)]
        figures = [(one, two, one / two, 2 * one / paired) for two, one, paired in rounds]
        return [name, *map(median, zip(*figures, strict=True))]

    def rows(folder: Path) -> Iterator[list[Any]]:
        yield row("1,000 trades, entropic", f"problem={samples.put_book(folder, 1000, 50)[0]}")
        yield row("400 Americans", f"problem={samples.americans(folder, 400, 20).path}")
        yield row("heston_call, M = 2^17", "problem=heston_call", "M=131072")
        yield row("cir, M = 2^17, N = 250", "problem=cir", "M=131072", "N=250")

    with scratch() as folder:
        show(["job", "one core, s", "two, s", "gain", "ceiling"], rows(folder))
