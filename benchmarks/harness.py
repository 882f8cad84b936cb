"""What the benchmarks share: timing a command, choosing parts, and printing tables."""

import argparse
import json
import os
import platform
import re
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from io import BytesIO
from pathlib import Path
from typing import Any

from sigbsde_cli.machine import cores
from sigbsde_cli.report.tables import Table
from sigbsde_cli.store.storage import read_arrays

_RELEASE = "65a5e66"  # version 0.3.0


@dataclass(frozen=True)
class Measured:
    wall: float
    cpu: float
    megabytes: float
    """The peak of the largest process."""
    output: Any


# A child's peak memory starts from its parent's, so a small process stands in between.
_WAITER = """
import os, sys, time
started = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ), 0)
print(f"\\n{time.perf_counter() - started} {usage.ru_utime + usage.ru_stime} {usage.ru_maxrss}", end="")
sys.exit(os.waitstatus_to_exitcode(status))
"""


def measure(command: Sequence[object]) -> Measured:
    """A whole process, from its start to its exit."""
    warm = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}  # Python's own cache is one of the warm ones
    waiter = [sys.executable, "-S", "-c", _WAITER, *map(str, command)]
    done = subprocess.run(waiter, capture_output=True, text=True, env=warm)
    if done.returncode not in (0, 3):
        raise SystemExit(f"{command} failed:\n{done.stderr}")
    output, _, usage = done.stdout.rpartition("\n")
    wall, cpu, peak = map(float, usage.split())
    return Measured(wall, cpu, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024), output)


def run(*overrides: str) -> Measured:
    """`sigbsde run`. The output is its summary, with `records` and the kept `paths`."""
    command = Path(sys.executable).with_name("sigbsde")
    with tempfile.TemporaryDirectory() as folder:
        measured = measure([command, "run", *overrides, f"hydra.run.dir={folder}"])
        summary, records = (
            json.loads(Path(folder, f"{name}.json").read_text()) for name in ("summary", "records")
        )
        kept = Path(folder, "paths.npz")
        return replace(
            measured, output=summary | records | {"paths": read_arrays(kept) if kept.exists() else None}
        )


@contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


def unpack_release(folder: Path) -> None:
    """The last release's source, from git's history."""
    archive = subprocess.run(["git", "archive", _RELEASE], capture_output=True, check=True).stdout
    with tarfile.open(fileobj=BytesIO(archive)) as files:
        files.extractall(folder, filter="data")


def arguments(
    about: str | None, names: Iterable[str], seeds: int = 5, further: Iterable[str] = ()
) -> tuple[list[str], range]:
    """The parts that the command line asks for, by default all, and the seeds. Prints the hardware."""
    known = list(names)
    parser = argparse.ArgumentParser(description=about)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(known)}")
    parser.add_argument("--seeds", type=int, default=seeds)
    args = parser.parse_args()
    if unknown := set(args.names) - {*known, *further}:
        parser.error(f"unknown: {', '.join(unknown)}")
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    print(
        f"{model[1] if model else platform.machine()}, {cores()} cores, Python {platform.python_version()}\n"
    )
    return args.names or known, range(args.seeds)


def show(columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """A Markdown table, each row as soon as it is known."""
    print(Table(columns, []).markdown(), end="")
    for row in rows:
        print(Table(columns, [row]).markdown().splitlines()[-1], flush=True)
    print()


def worst(values: Iterable[float], true: float) -> float:
    """The relative error that is largest in size."""
    return max((value / true - 1 for value in values), key=abs)
