"""Files that are either whole or absent, and text that stays text."""

import contextlib
import csv
import io
import json
import math
import os
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..arrays import Array
from ..errors import DamagedError, InputError, WriteError

FORMAT_VERSION = 4
# What `report` makes again need not survive a power cut, and waiting for the disk outlasts a small run.
_MADE_AGAIN = (".png", ".pdf", ".html", ".csv", ".md", ".tex", ".yaml")


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write `path` into a message."""
    try:
        yield
    except OSError as error:
        raise WriteError(
            f"Cannot write {path}: {error.strerror or error}. "
            "Free some space, or choose a folder that you can write to."
        ) from None


@contextlib.contextmanager
def atomic(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` once it is complete."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    with writing(path):
        try:
            with partial.open("wb") as file:
                yield file
                if path.suffix not in _MADE_AGAIN:
                    file.flush()
                    os.fsync(file.fileno())
            partial.replace(path)
        finally:
            with contextlib.suppress(OSError):
                partial.unlink()


def write_text(path: Path, text: str) -> None:
    with atomic(path) as file:
        file.write(text.encode(errors="backslashreplace"))


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    with atomic(path) as file:
        np.savez(file, **arrays)


def json_text(data: Any) -> str:
    return json.dumps(_plain(data), indent=2, allow_nan=False) + "\n"


def write_json(path: Path, data: Mapping[str, Any]) -> None:
    write_text(path, json_text({"format_version": FORMAT_VERSION, **data}))


def _plain(data: Any) -> Any:
    """What is not a finite number becomes null."""
    if isinstance(data, np.ndarray | np.generic):
        data = data.tolist()
    if isinstance(data, dict):
        return {key: _plain(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [_plain(value) for value in data]
    return None if isinstance(data, float) and not math.isfinite(data) else data


def csv_text(columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [_cell(value) for value in row] for row in (columns, *rows)
    )
    return text.getvalue()


def _cell(value: Any) -> Any:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe leads it."""
    if type(value) is float:  # most cells
        return value if math.isfinite(value) else None
    value = _plain(value)
    risky = isinstance(value, str) and (value[:1] in ("\t", "\r") or value.lstrip()[:1] in tuple("=+-@"))
    return f"'{value}" if risky else value


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn a failure to make sense of a stored file into a message."""
    try:
        yield
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}.") from None
    except (
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        EOFError,
        RuntimeError,  # a damaged archive may claim a password, or an unknown compression
        zipfile.BadZipFile,
        zlib.error,
    ):
        raise DamagedError(
            f"{path}: the file is damaged, or sigbsde did not write it. `sigbsde resume` makes a "
            "job's results again."
        ) from None


def require_known_format(path: Path, version: int) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path}: its format version is {version}, newer than {FORMAT_VERSION}. Upgrade sigbsde."
        )


def read_json(path: Path) -> dict[str, Any]:
    with reading(path):
        data = json.loads(path.read_bytes())
        require_known_format(path, data["format_version"])
        return data


def read_arrays(path: Path) -> dict[str, Array]:
    with reading(path), np.load(path, allow_pickle=False) as stored:
        return dict(stored)


def is_whole(path: Path) -> bool:
    """Whether a file of arrays is there, and passes its checksums."""
    try:
        with reading(path), zipfile.ZipFile(path) as archive:
            return bool(archive.namelist()) and archive.testzip() is None
    except InputError:
        return False


def arrays_if_whole(path: Path) -> dict[str, Array]:
    return read_arrays(path) if is_whole(path) else {}
