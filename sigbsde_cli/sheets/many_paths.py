"""Arrays that hold several observed paths, or a mesh of states at one time."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .columns import Column
from .prices import Observed, Request, from_columns

MAX_NUMBERS = 2**25


def read_arrays(path: Path) -> dict[str, Array]:
    """An .npz file. Its states may be named as a run's paths.npz names them."""
    try:
        with np.load(path, allow_pickle=False) as stored:
            if sum(member.file_size for member in stored.zip.infolist()) > 8 * MAX_NUMBERS:
                raise InputError(f"it holds more than the limit of {MAX_NUMBERS:,} numbers.")
            return {name.removeprefix("state_"): stored[name] for name in stored.files}
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"cannot be read as NumPy arrays: {error}") from None


def _given(columns: Mapping[str, Any], request: Request) -> dict[str, tuple[Column, str]]:
    """By the state's key: its column, and the name that it has here."""
    found = {}
    for column in request.wanted:
        names = [request.columns.get(column.names[0]), *column.names]
        if name := next((name for name in names if name in columns), None):
            found[column.key] = column, name
    return found


def has_many(columns: Mapping[str, Any], request: Request) -> bool:
    """Whether a state has one more axis than a single path would give it."""
    times = np.shape(columns.get("t", columns.get("date", [0])))
    for column, name in _given(columns, request).values():
        shape = np.shape(columns[name])
        is_one_column = shape == (*(times or (1,)), max(column.size, 1))
        if len(shape) > len(times) + bool(column.size) and not is_one_column:
            return True
    return False


def from_many(columns: Mapping[str, Any], request: Request) -> Observed:
    """Each state is [path, row], or [path] for one time, and a vector has its components last."""
    clock = {key: np.atleast_1d(columns[key]) for key in ("t", "date") if key in columns}
    if not clock:
        raise InputError("give the times as `t`, or as `date`.")
    rows = len(next(iter(clock.values())))
    given = _given(columns, request)
    arrays = {key: _by_row(name, columns[name], column, rows) for key, (column, name) in given.items()}
    if len({x.shape[2] for x in arrays.values()}) > 1:
        raise InputError("each state must have the same number of paths.")
    if sum(x.size for x in arrays.values()) > MAX_NUMBERS:
        raise InputError(
            f"there are more than the limit of {MAX_NUMBERS:,} numbers. Take fewer paths at once."
        )
    first = {
        name: arrays[key][:, :, 0] if column.size else arrays[key][:, 0, 0]
        for key, (column, name) in given.items()
    }
    one = from_columns(clock | first, request)
    return replace(one, values={key: x[one.rows - 1] for key, x in arrays.items()})


def _by_row(name: str, given: Any, column: Column, rows: int) -> Array:
    """[row, component, path]"""
    values = np.asarray(given)
    own = (rows, column.size) if column.size else (rows,)
    if values.dtype.kind not in "fiu" or values.shape[1:] not in (own, own[1:] if rows == 1 else own):
        raise InputError(f"'{name}' must hold numbers of the shape [path, {', '.join(map(str, own))}].")
    if not values.size or not np.isfinite(values).all():
        raise InputError(f"'{name}' is empty, or has a gap.")
    return np.moveaxis(values.reshape(len(values), rows, -1), 0, -1).astype(float)
