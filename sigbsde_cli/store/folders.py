"""Claiming a folder for results, so that no run writes over another, or over a user's own file."""

import contextlib
import itertools
import json
import os
import re
import shutil
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ..errors import InputError
from .storage import atomic, reading, writing


def new_folder(wanted: Path) -> Path:
    """`wanted`, or the first of wanted-2, wanted-3, ... that does not exist yet."""
    with writing(wanted):
        wanted.parent.mkdir(parents=True, exist_ok=True)
        for count in itertools.count(1):
            folder = wanted.with_name(f"{wanted.name}-{count}") if count > 1 else wanted
            with contextlib.suppress(FileExistsError):
                folder.mkdir()
                break
    return folder


PENDING = ".pending"
"""Within a folder that holds results: the run that will replace them if it ends well."""
SIZES = ("solver.M", "solver.N", "solver.D")
_PLANS = ("job.json", "failure.json", "sweep.json", "submitted.json")
_HYDRA = tuple(f".hydra/{name}.yaml" for name in ("config", "hydra", "overrides"))
_OF_EVERY_STUDY = ("summary.json", "records.json", "runs.csv", "paths.npz", "solution.npz", "paths.png")


def study_files(runs: int, trains: bool, further: Sequence[str] = ()) -> list[str]:
    names = list(_OF_EVERY_STUDY)
    if runs > 1:
        names.append("histogram.png")
    if trains:
        names += ["curves.npz", "loss.png"]
    return [*names, *further]


def figure_name(key: str) -> str:
    """Of a sweep's figure against one key, without its suffix."""
    return "sweep_" + re.sub(r"[^\w.-]", "_", key)


def sweep_files(keys: Sequence[str], figures: Sequence[Mapping[str, Any]]) -> list[str]:
    names = ["results.csv", "results.md", "results.tex", "repeat.txt"]
    if figures:
        names.append("index.html")
    else:
        stems = ["error_vs_time", *map(figure_name, keys)]
        names += [f"{stem}.{suffix}" for stem in stems for suffix in ("png", "pdf")]
        if set(SIZES) & set(keys):
            names += ["convergence.png", "rates.csv"]
    for figure in figures:
        suffixes = ("csv", "md", "tex") if figure["figure"] == "table" else ("csv", "png", "pdf")
        names += [f"{Path(figure['name']).name}.{suffix}" for suffix in suffixes]
    return names


def _plan(path: Path) -> dict[str, Any] | None:
    """None unless a run wrote it."""
    with contextlib.suppress(OSError, ValueError, TypeError):
        return plan if "format_version" in (plan := json.loads(path.read_bytes())) else None
    return None


def written(folder: Path) -> list[Path]:
    """The files that a run wrote here, by its own plan."""
    names = [name for name in _PLANS if _plan(folder / name)]
    deeper = []
    with reading(folder):
        if job := _plan(folder / "job.json"):
            named = job.get("files") or study_files(job["options"]["runs"], "layers" in job["solver"])
            names += [*_HYDRA, *(Path(name).name for name in named)]
        if sweep := _plan(folder / "sweep.json"):
            names += ["multirun.yaml", *sweep_files(sweep["keys"], sweep["figures"])]
            deeper = [path for number in range(len(sweep["jobs"])) for path in written(folder / str(number))]
    return [folder / name for name in names if (folder / name).is_file()] + deeper


def make_room(folder: Path, wanted: Iterable[str], overwrite: bool) -> Path:
    """Where to run, so that the files `wanted` end up in `folder`. No result is removed yet."""
    ours = written(folder)
    results = [path for path in ours if path.name not in _PLANS and path.suffix != ".yaml"]
    if results and not overwrite:
        raise InputError(
            f"{folder} already holds results ({results[0].name}). Choose another folder, add "
            f"overwrite=true to replace them, or finish an interrupted study with `sigbsde resume {folder}`."
        )
    for path in sorted({folder / name for name in wanted}.difference(ours)):
        if os.path.lexists(path):
            raise InputError(
                f"{path} is not the result of a run, and this run would replace it. Move it, or choose "
                "another folder."
            )
    with writing(folder):
        discard(folder)
        if results:
            (folder / PENDING).mkdir()
            return folder / PENDING
        for path in ours:
            path.unlink()
    return folder


def discard(folder: Path) -> None:
    shutil.rmtree(folder / PENDING, ignore_errors=True)


def promote(folder: Path) -> None:
    """The pending run takes the place of the old one. It is removed last, so `resume` can do this again."""
    pending = folder / PENDING
    new = {folder / path.relative_to(pending): path for path in written(pending)}
    with writing(folder):
        for path in reversed([path for path in written(folder) if path not in new]):
            path.unlink()
            for parent in itertools.takewhile(folder.__ne__, path.parents):
                with contextlib.suppress(OSError):
                    parent.rmdir()
        for path, source in new.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            with atomic(path) as file, source.open("rb") as original:
                shutil.copyfileobj(original, file)
    discard(folder)
