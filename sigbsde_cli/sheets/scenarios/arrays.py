"""Paths in an .npz: an array for the times, and one for each variable."""

import math
import zipfile
import zlib
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ..package import require_unpacked
from .clock import times_of
from .layout import MAX_UNPACKED, Content, Layout, Times, require_few, require_small


def _claimed(archive: zipfile.ZipFile, name: str) -> int:
    """How many numbers a member's header asks NumPy to make room for."""
    with archive.open(name) as member:
        is_first = np.lib.format.read_magic(member) == (1, 0)
        read = np.lib.format.read_array_header_1_0 if is_first else np.lib.format.read_array_header_2_0
        return math.prod(read(member)[0])


def _loaded(path: Path) -> dict[str, Array]:
    try:
        require_unpacked(path, MAX_UNPACKED)
        with zipfile.ZipFile(path) as archive:
            require_small(sum(8 * _claimed(archive, name) for name in archive.namelist()))
        with np.load(path, allow_pickle=False) as stored:
            return dict(stored)
    except InputError:
        raise
    except (ValueError, EOFError, zipfile.BadZipFile, zlib.error, NotImplementedError, RuntimeError) as error:
        raise InputError(
            f"expected an .npz of plain numeric arrays; pickles are never read ({error})."
        ) from None


def _pop_times(arrays: dict[str, Array], layout: Layout) -> tuple[Times | None, str]:
    """With the name of their array."""
    names = [layout.time] if layout.time else ["t", "date", "time", "times", "dates"]
    clocks = [name for name in names if name in arrays and arrays[name].ndim == 1 and arrays[name].size]
    if not clocks and (layout.time or not layout.step):
        raise InputError("expected an array `t` [time] or else `step`, and each variable [path, time].")
    require_few(times=len(arrays[clocks[0]]) if clocks else 0)
    times = times_of(arrays[clocks[0]], clocks[0], "", layout) if clocks else None
    for name in {*clocks, "t", "date"} & arrays.keys():
        del arrays[name]
    return times, clocks[0] if clocks else ""


def _pop_weights(arrays: dict[str, Array], layout: Layout) -> Array | None:
    weights = arrays.pop(str(layout.weights)) if np.ndim(arrays.get(str(layout.weights), 0)) == 1 else None
    if weights is not None and weights.dtype.kind not in "fiu":
        raise InputError(f"the weights '{layout.weights}' must be numbers.")
    return weights


def _require_paths(arrays: dict[str, Array], times: Times | None, clock: str) -> None:
    for name, x in arrays.items():
        if x.dtype.kind not in "fiub" or x.ndim not in (2, 3) or (times and x.shape[1] != len(times.t)):
            raise InputError(
                f"'{name}' has the shape {x.shape} and the type {x.dtype}; expected numbers [path, time]"
                + (f", with the {len(times.t)} times of `{clock}`." if times else ".")
            )


def from_arrays(path: Path, layout: Layout) -> Content:
    arrays = _loaded(path)
    times, clock = _pop_times(arrays, layout)
    weights = _pop_weights(arrays, layout)
    if layout.variables:  # the rest may be anything
        arrays = {name: x for name, x in arrays.items() if x.ndim > 1}
    _require_paths(arrays, times, clock)
    order = np.argsort(times.t, kind="stable") if times else slice(None)
    if times and len(repeats := np.flatnonzero(np.diff(times.t[order]) == 0)):
        raise InputError(f"`{clock}` holds the time {times.t[order][repeats[0]]:.6g} twice.")
    values = {
        name: np.ascontiguousarray(np.moveaxis(arrays.pop(name), 0, -1)[order], float)
        for name in list(arrays)
    }
    return Content(times and times._replace(t=times.t[order]), values, weights=weights)
