"""Holding a folder against other processes."""

import contextlib
import os
import platform
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError
from .storage import writing

_MARKER = ".lock"
_FILE = ".flock"


@contextmanager
def locked(folder: Path, wait: bool = False) -> Iterator[None]:
    """By the system's lock, which a killed process lets go of; or by a marker where a disk refuses that."""
    with contextlib.ExitStack() as held:
        with writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
            if (folder / _MARKER).exists() or not _system_lock(folder, wait, held):
                _mark(folder, wait)
                held.callback(release, folder)
        yield


def _in_use(folder: Path, more: str = "") -> InputError:
    return InputError(f"{folder} is in use by another run. Wait for it, or choose another folder.{more}")


def _system_lock(folder: Path, wait: bool, held: contextlib.ExitStack) -> bool:
    """On a file that is open for writing: over NFS, a folder's own lock holds on one host only."""
    if sys.platform == "win32":
        return False
    import fcntl

    path = folder / _FILE
    while True:
        file = held.enter_context(path.open("a"))
        try:
            fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except BlockingIOError:
            raise _in_use(folder) from None
        except OSError:
            path.unlink(missing_ok=True)
            return False
        with contextlib.suppress(OSError):  # its last holder may have removed it meanwhile
            if os.path.samestat(os.fstat(file.fileno()), path.stat()):
                held.callback(path.unlink, missing_ok=True)
                return True


def _mark(folder: Path, wait: bool) -> None:
    """Making a folder is atomic on network disks too."""
    marker = folder / _MARKER
    while True:
        with contextlib.suppress(FileExistsError):
            marker.mkdir()
            (marker / f"{os.getpid()}@{platform.node()}").touch()
            return
        process, _, host = next((path.name for path in marker.glob("*@*")), "@").partition("@")
        is_local = host == platform.node() and sys.platform != "win32"
        if is_local and not _is_alive(int(process)):
            release(folder)
        elif wait and is_local:
            time.sleep(0.2)
        else:
            raise _in_use(folder, f" If process {process} on {host} has ended, delete {marker}.")


def _is_alive(process: int) -> bool:
    try:
        os.kill(process, 0)
    except OSError as error:
        return isinstance(error, PermissionError)
    return True


def release(folder: Path) -> None:
    """Remove the marker of a process that is known to have ended."""
    shutil.rmtree(folder / _MARKER, ignore_errors=True)
