"""Where compiled kernels are kept.

A kernel may call those of other files. So the folder is named after the source of all of them, and any change
starts a new one. Machines of several kinds can share it.
"""

import contextlib
import getpass
import hashlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from .native import Code, host

_PACKAGE = Path(__file__).resolve().parent.parent
_BESIDE = _PACKAGE / "kernels/__pycache__"


def _name() -> str:
    digest = hashlib.sha256()
    for folder, _, names in sorted(os.walk(_PACKAGE)):
        for name in sorted(name for name in names if name.endswith(".py")):
            with open(os.path.join(folder, name), "rb", buffering=0) as file:  # pathlib takes thrice as long
                source = file.read()
            digest.update(source if b"jit import" in source or b"llvmlite" in source else b"")
    return f"kernels-{digest.hexdigest()[:16]}"


def _places() -> Iterator[Path]:
    if named := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(named, "sigbsde")
    yield _BESIDE
    with contextlib.suppress(RuntimeError):  # there may be no home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "sigbsde")
    user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    with contextlib.suppress(OSError):
        (private := Path(tempfile.gettempdir(), f"sigbsde-{user}")).mkdir(0o700, exist_ok=True)
        status = private.lstat()  # loading a kernel runs it, so nobody else may write there
        if not hasattr(os, "getuid") or (status.st_uid == user and not status.st_mode & 0o077):
            yield private


@cache
def _folder() -> Path | None:
    """In the first place that can be written to, if any."""
    name = _name()
    for place in _places():
        with contextlib.suppress(OSError):
            if place == _BESIDE and not (place / name).is_dir():
                for outdated in place.glob("kernels-*"):
                    shutil.rmtree(outdated, ignore_errors=True)
            (place / name).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=place / name).close()
            return place / name
    return None


@cache
def _suffix() -> str:
    return hashlib.sha256(host().encode()).hexdigest()[:16]


def load(symbol: str) -> Code | None:
    """A damaged file would crash the process, so each begins with its digest."""
    with contextlib.suppress(OSError):
        content = (folder / f"{symbol}-{_suffix()}.o").read_bytes() if (folder := _folder()) else b""
        if content[:32] == hashlib.sha256(content[32:]).digest():
            needs, _, machine_code = content[32:].partition(b"\n")
            return Code(machine_code, needs.decode().split())
    return None


def store(symbol: str, code: Code) -> None:
    content = " ".join(code.needs).encode() + b"\n" + code.machine_code
    with contextlib.suppress(OSError):  # the disk may be full
        if folder := _folder():
            (folder / f"{symbol}-{_suffix()}.o").write_bytes(hashlib.sha256(content).digest() + content)
