"""The user's code. It runs only if this very command or call has named it, never on a stored file's word."""

import sys
import traceback
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from .errors import DivergedError, InputError, SolverError

_files: dict[str, str] = {}
_modules: dict[str, ModuleType] = {}


def is_own(name: object) -> bool:
    return str(name).lower().endswith(".py")


def allow(sources: Iterable[object]) -> None:
    """These files, and no others, may be run from now on, and are read anew."""
    _modules.clear()
    allow_again(
        {str(source): str(Path(str(source)).expanduser().resolve()) for source in sources if is_own(source)}
    )


def allow_also(source: object) -> None:
    """One more file, which is read anew."""
    if is_own(source):
        _files[str(source)] = str(Path(str(source)).expanduser().resolve())
        _modules.pop(str(source), None)


def allow_module(module: ModuleType) -> str:
    """Returns its name as a solver."""
    allow([])
    _modules[name := f"{module.__name__}.py"] = module
    return name


def allowed() -> dict[str, str]:
    """For the processes that do a part of this command's work."""
    return dict(_files)


def allow_again(files: Mapping[str, str]) -> None:
    if files != _files:
        _modules.clear()
    _files.clear()
    _files.update(files)


@contextmanager
def running(name: str, group: str = "solver") -> Iterator[None]:
    """Whatever the user's code raises is shown with its own traceback."""
    try:
        yield
    except (InputError, DivergedError, MemoryError):
        raise
    except (Exception, SystemExit) as error:
        frames = error.__traceback__
        while frames and Path(frames.tb_frame.f_code.co_filename).is_relative_to(Path(__file__).parent):
            frames = frames.tb_next
        shown = "".join(traceback.format_exception(type(error), error, frames)).rstrip()
        raise SolverError(f"{group}={name} failed:\n{shown}") from error


def _find(name: str) -> str | None:
    """After `resume` from another folder, the same file has another path."""
    alike = [path for other, path in _files.items() if Path(other).name == Path(name).name]
    return _files.get(name) or (alike[0] if len(alike) == 1 else None)


def is_named(name: str) -> bool:
    return name in _modules or bool(_find(name))


def file_of(name: str, group: str = "solver") -> Path:
    if not (path := _find(name)):
        raise InputError(
            f"{group}={name} is code, which runs only if the command names it. Add {group}={name}."
        )
    return Path(path)


def module(name: str, group: str = "solver") -> ModuleType:
    if name not in _modules:
        _modules[name] = _loaded(name, file_of(name, group), group)
    return _modules[name]


def _loaded(name: str, path: Path, group: str) -> ModuleType:
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"{group}={name}: cannot be read: {error.strerror}.") from None
    found = sys.modules[f"_own_{path.stem}"] = ModuleType(f"_own_{path.stem}")
    found.__file__ = str(path)
    if str(path.parent) not in sys.path:  # for the modules beside it
        sys.path.append(str(path.parent))
    with running(name, group):
        exec(compile(source, path, "exec"), vars(found))
    return found


def has_fit(name: str) -> bool:
    """Beside a `solve`, a function of that name may be a helper of the file's own."""
    found = module(name)
    return callable(getattr(found, "fit", None)) and not callable(getattr(found, "solve", None))


def defaults(name: str) -> dict[str, Any]:
    """Also checks that the file is a solver."""
    found = module(name)
    if not (callable(getattr(found, "solve", None)) or has_fit(name)):
        raise InputError(f"solver={name}: it has no function `solve` or `fit` of (paths, seed, **settings).")
    given = getattr(found, "DEFAULTS", None)
    if not isinstance(given, Mapping) or not {"M", "N"} <= given.keys():
        raise InputError(f"solver={name}: it needs `DEFAULTS`, a mapping that holds at least M and N.")
    for key in (key for key in given if key in ("name", "paths", "seed") or not str(key).isidentifier()):
        raise InputError(f"solver={name}: {key!r} in DEFAULTS cannot name a setting. Choose another name.")
    return dict(given)
