"""Where Numba keeps the compiled kernels.

By itself Numba notices an edit only in a kernel's own file, overlooks a change of its settings, and passes
over a cache that it cannot write to. So the folder is named by a digest of all kernels and of those settings.
"""

import contextlib
import getpass
import glob
import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, ClassVar

import numba

_PACKAGE = Path(__file__).resolve().parent.parent
_BESIDE = _PACKAGE / "kernels/__pycache__"
_HARMLESS = ("CACHE", "THREAD", "CUDA", "COLOR")
"""Numba's settings with one of these in their names change no machine code."""


def _digest(parts: Iterable[bytes]) -> str:
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:16]


@cache
def _of_sources() -> str:
    sources = (path.read_bytes() for path in sorted(_PACKAGE.rglob("*.py")))
    return "kernels-" + _digest(source for source in sources if b"numba" in source or b"jit import" in source)


def _of_settings() -> str:
    names = [
        name for name in dir(numba.config) if name.isupper() and not any(word in name for word in _HARMLESS)
    ]
    settings = [f"{name}={getattr(numba.config, name)!r}" for name in names]
    return _digest(text.encode() for text in (numba.__version__, *settings))


def _constants(function: Callable[..., Any]) -> Iterator[str]:
    """The globals that are frozen into a kernel and its helpers. They may come from any file."""
    for name in function.__code__.co_names:
        value = function.__globals__.get(name)
        if isinstance(value, int | float | tuple):
            yield f"{name}={value!r}"
        elif hasattr(value, "py_func"):
            yield from _constants(value.py_func)  # type: ignore[union-attr]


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
def _is_writable(folder: Path) -> bool:
    if folder.is_relative_to(_BESIDE) and not folder.parent.exists():
        for outdated in _BESIDE.glob("kernels-*"):
            shutil.rmtree(outdated, ignore_errors=True)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


class Locator:
    """One kernel's place in a cache, with the methods that NUMBA_CACHE_LOCATOR_CLASSES asks for."""

    _chosen: ClassVar["Locator | None"] = None

    def __init__(self, function: Callable[..., Any], folder: Path) -> None:
        self._function = function
        self._path = folder / f"{function.__module__.partition('.')[2]}.{function.__name__}"

    @property
    def is_warm(self) -> bool:
        return bool(glob.glob("*.nbi", root_dir=self._path))

    def clear(self) -> None:
        shutil.rmtree(self._path, ignore_errors=True)

    @contextlib.contextmanager
    def in_force(self) -> Iterator[None]:
        """For one kernel only, so that the user's own Numba functions are cached as usual."""
        usual = numba.config.CACHE_LOCATOR_CLASSES
        numba.config.CACHE_LOCATOR_CLASSES = f"{__name__}.Locator"
        Locator._chosen = self
        try:
            yield
        finally:
            numba.config.CACHE_LOCATOR_CLASSES = usual

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> "Locator | None":
        return cls._chosen

    def get_cache_path(self) -> str:
        return str(self._path)

    def ensure_cache_path(self) -> None:
        self._path.mkdir(exist_ok=True)

    def get_source_stamp(self) -> str:
        return _digest(text.encode() for text in _constants(self._function))

    def get_disambiguator(self) -> str:
        return ""


def locators(function: Callable[..., Any]) -> Iterator[Locator]:
    """In each place that has this kernel already, or can be written to."""
    name = Path(_of_sources(), _of_settings())
    for place in _places():
        locator = Locator(function, place / name)
        if locator.is_warm or _is_writable(place / name):
            yield locator
