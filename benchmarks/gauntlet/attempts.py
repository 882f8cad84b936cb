"""Runs the command on drawn problems as a user would, and counts the verdicts."""

import subprocess
import tempfile
import time
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat
from pathlib import Path
from typing import NamedTuple

import numpy as np
import yaml

from .draws import Case
from .judge import VERDICTS, Judgement, judged

PATIENCE = 120  # seconds
_NOTICEABLE = 0.005  # an error along paths from which the run's own estimate of it is judged

Family = Callable[[np.random.Generator], Case]


class Result(NamedTuple):
    name: str
    seconds: float
    judgement: Judgement


def written(family: Family, number: int, folder: Path) -> Case:
    case = family(np.random.default_rng([zlib.crc32(family.__name__.encode()), number]))
    folder.mkdir(parents=True, exist_ok=True)
    text = yaml.safe_dump(case.problem, sort_keys=False, default_flow_style=None, width=200)
    (folder / "problem.yaml").write_text(text)
    for name, arrays in case.files.items():
        np.savez(folder / name, **arrays)
    return case


def attempt(family: Family, number: int, command: str, keep: Path | None) -> Result:
    name = f"{family.__name__}-{number}"
    words = f"run problem=problem.yaml seed={number} workers=1 hydra.run.dir=out overwrite=true".split()
    with tempfile.TemporaryDirectory() as scratch:
        folder = keep / name if keep else Path(scratch)
        case, started = written(family, number, folder), time.perf_counter()
        try:
            done = subprocess.run(
                [command, *words], cwd=folder, text=True, capture_output=True, timeout=PATIENCE
            )
        except subprocess.TimeoutExpired:
            return Result(name, PATIENCE, Judgement("failed", "no answer"))
        seconds = time.perf_counter() - started
        if done.returncode:
            cause = done.stderr.strip().rpartition("\n")[2][:120]
            return Result(name, seconds, Judgement("failed", f"exit {done.returncode}: {cause}"))
        return Result(name, seconds, judged(case, folder / "out"))


def run(families: Sequence[Family], numbers: Iterable[int], command: str, keep: Path | None) -> list[Result]:
    """Two at a time. Prints all that is not right."""
    results, jobs = [], [(family, number) for number in numbers for family in families]
    with ProcessPoolExecutor(2) as pool:
        for result in pool.map(attempt, *zip(*jobs, strict=True), repeat(command), repeat(keep)):
            results.append(result)
            if (found := result.judgement).verdict != "right":
                print(f"{result.name:22}{found.verdict:8}{result.seconds:4.0f} s  {found.remark}", flush=True)
    return results


def show(results: Sequence[Result]) -> None:
    """`over 0.5%` counts the draws that are so far off along paths, and `said so` those within twice that."""
    heads = (*VERDICTS, "in bar", "over 0.5%", "said so", "median s", "most s")
    print(f"\n{'':16}", *(f"{word:>9}" for word in heads))
    for name in (*dict.fromkeys(r.name.partition("-")[0] for r in results), "all"):
        own = [r for r in results if name in ("all", r.name.partition("-")[0])]
        found, seconds = [r.judgement for r in own], [r.seconds for r in own]
        counts, ratios = (
            Counter(x.verdict for x in found),
            [x.estimate / x.off for x in found if x.off > _NOTICEABLE],
        )
        figures = [*(counts[word] for word in VERDICTS), sum(x.covered for x in found)]
        figures += [len(ratios), sum(0.5 <= ratio <= 2 for ratio in ratios)]
        print(f"{name:16}", *(f"{x:9}" for x in figures), f"{np.median(seconds):9.1f} {max(seconds):9.1f}")
    further = [figure for result in results for figure in result.judgement.figures]
    for name in dict.fromkeys(figure[0] for figure in further):
        held, shares = zip(*(figure[1:] for figure in further if figure[0] == name), strict=True)
        print(f"{name}: its error held in {sum(held)} of {len(held)}; the median is {np.median(shares):.2%}")
