"""Claiming a folder for results, so that no run writes over another."""

import contextlib
import itertools
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path

from ..errors import InputError
from .storage import writing

_RESULTS = re.compile(
    r"(summary|records|sweep)\.json|runs\.csv|(paths|solution|curves)\.npz|(paths|histogram|loss|convergence)\.png"
    r"|(results|table)\.(csv|md|tex)|fig\d+\.(png|pdf|csv)|index\.html"
)
_PLANS = ("job.json", "failure.json")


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


@contextlib.contextmanager
def locked(folder: Path, wait: bool = False) -> Iterator[None]:
    """Hold a folder against other processes, where the system has locks. A killed process lets go."""
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        handle = None if sys.platform == "win32" else os.open(folder, os.O_RDONLY)
    try:
        if handle is not None:
            _lock(handle, folder, wait)
        yield
    finally:
        if handle is not None:
            os.close(handle)


def _lock(handle: int, folder: Path, wait: bool) -> None:
    import fcntl

    try:
        fcntl.flock(handle, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
    except BlockingIOError:
        raise InputError(
            f"{folder} is in use by another run. Wait for it, or choose another folder."
        ) from None
    except OSError:  # some network file systems have no locks
        pass


def make_room(folder: Path, overwrite: bool) -> None:
    """Refuse a folder that holds results, or with `overwrite` remove them and nothing else."""
    with writing(folder):
        places = [folder, *(child for child in folder.iterdir() if child.name.isdigit() and child.is_dir())]
        if not (folder / "sweep.json").exists():
            places = places[:1]
        results = [path for place in places for path in place.iterdir() if _RESULTS.fullmatch(path.name)]
        if results and not overwrite:
            raise InputError(
                f"{folder} already holds results ({results[0].name}). Choose another folder, add "
                "overwrite=true to replace them, or finish an interrupted study with "
                f"`sigbsde resume {folder}`."
            )
        for path in results + [place / name for place in places for name in _PLANS]:
            path.unlink(missing_ok=True)
