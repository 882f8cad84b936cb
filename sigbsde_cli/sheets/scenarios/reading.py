"""Paths from a user's own generator: an .npz, or a long table in CSV or Parquet."""

import itertools
import math
import warnings
import zipfile
import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError, brief
from ...files import encoding_of, plain_text
from ..cells import Cells, is_number, marks_shown, numbers
from ..columns import Header, names_time
from ..dates import YEAR, is_timestamp, moments
from ..package import require_unpacked
from ..sheet import folded, from_text, require_width
from ..workbook import Limit

MAX_UNPACKED = 2 * 1024**3
MAX_VARIABLES = 200
MIN_PATHS = 100
_SCENARIO = ("scenario", "scenarioid", "path", "trial", "simulation", "sim")
_HEAD = 1 << 16  # bytes of a CSV file that show its layout


@dataclass(frozen=True)
class Paths:
    t: Array
    values: dict[str, Array]
    """[time, path], or [time, component, path]"""
    origin: datetime | None


def read_paths(path: Path) -> Paths:
    if path.is_dir():
        raise InputError("this is a folder; give a file.")
    with path.open("rb") as file:
        start = file.read(4)
    if start == b"PK\x03\x04":
        return _from_arrays(path)
    return _from_long(*(_parquet(path) if start == b"PAR1" else _csv(path)))


def _require_small(size: float) -> None:
    if size > MAX_UNPACKED:
        raise InputError(
            f"it unpacks to {size / 2**20:,.0f} MB, over the limit of {MAX_UNPACKED >> 20:,} MB."
        )


def _from_arrays(path: Path) -> Paths:
    try:
        require_unpacked(path, MAX_UNPACKED)
        with zipfile.ZipFile(path) as archive:
            _require_small(sum(8 * _claimed(archive, name) for name in archive.namelist()))
        with np.load(path, allow_pickle=False) as stored:
            arrays = dict(stored)
    except InputError:
        raise
    except (ValueError, EOFError, zipfile.BadZipFile, zlib.error, NotImplementedError, RuntimeError) as error:
        raise InputError(
            f"expected an .npz of plain numeric arrays; pickles are never read ({error})."
        ) from None
    clock = next((name for name in ("t", "date") if name in arrays), None)
    if clock is None or arrays[clock].ndim != 1:
        raise InputError("expected an array `t` [time], and an array [path, time] for each variable.")
    t, origin = _times(arrays.pop(clock), clock)
    arrays.pop("date", None)
    for name, x in arrays.items():
        if x.dtype.kind not in "fiub" or x.ndim not in (2, 3) or x.shape[1] != len(t):
            raise InputError(
                f"'{name}' has the shape {x.shape} and the type {x.dtype}; expected numbers [path, time], "
                f"with the {len(t)} times of `{clock}`."
            )
    if len(counts := {len(x) for x in arrays.values()}) > 1:
        raise InputError(f"the variables differ in their number of paths: {min(counts)} and {max(counts)}.")
    order = np.argsort(t, kind="stable")
    if len(repeats := np.flatnonzero(np.diff(t[order]) == 0)):
        raise InputError(f"`{clock}` holds the time {t[order][repeats[0]]:.6g} twice.")
    values = {
        name: np.moveaxis(arrays.pop(name), 0, -1)[order].astype(float, order="C") for name in list(arrays)
    }
    return _checked(Paths(t[order], values, origin), range(max(counts, default=0)))


def _claimed(archive: zipfile.ZipFile, name: str) -> int:
    """How many numbers a member's header asks NumPy to make room for."""
    with archive.open(name) as member:
        is_first = np.lib.format.read_magic(member) == (1, 0)
        read = np.lib.format.read_array_header_1_0 if is_first else np.lib.format.read_array_header_2_0
        return math.prod(read(member)[0])


def _times(values: Array, name: str) -> tuple[Array, datetime | None]:
    if values.dtype.kind in "fiu" and folded(name) not in ("date", "dates"):
        if not np.isfinite(values).all():
            raise InputError(f"`{name}` holds a time that is missing or not finite.")
        return values.astype(str).astype(float) if values.dtype == np.float32 else values.astype(float), None
    texts = [str(value) for value in values.astype(str)]
    when = moments(Cells(name, range(1, len(texts) + 1), texts), None)
    return np.array([(each - min(when)) / YEAR for each in when]), min(when)


def _parquet(path: Path) -> tuple[Any, str]:
    import pyarrow
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(path)
        about = file.metadata
        unpacked = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        _require_small(max(unpacked, 8 * about.num_rows * about.num_columns))
        frame = file.read().to_pandas()
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"this is not a readable Parquet file ({error}).") from None
    return frame.reset_index(drop=not any(frame.index.names)), ""


def _csv(path: Path) -> tuple[Any, str]:
    """The shared reader finds the layout from the top of the file, and pandas reads the rest fast."""
    import pandas as pd

    def expects(name: str) -> bool:
        return folded(name) in _SCENARIO or names_time(name)

    _require_small(path.stat().st_size)
    with path.open("rb") as file:
        head = file.read(_HEAD)
    encoding = encoding_of(head, whole=len(head) < _HEAD)
    sheet = from_text(plain_text(head.decode(encoding, "ignore")), expects, Limit())
    place = sheet.header(expects)
    if place is None:
        raise InputError(
            "no header row was found. It must name `scenario`, `t` or `date`, and the variables."
        )
    number, titles = sheet.rows[place]
    if twice := [title for title, count in Counter(titles).items() if title and count > 1]:
        raise InputError(f"the header names '{twice[0]}' twice.")
    require_width(sheet.rows[place + 1 :], len(titles))
    shown = marks_shown(cell for _, cells in sheet.rows[place + 1 :] for cell in cells)
    try:
        with warnings.catch_warnings(action="ignore"):
            frame = pd.read_csv(
                path,
                sep=sheet.delimiter,
                encoding=encoding,
                encoding_errors="replace",
                skiprows=number,
                names=range(len(titles)),
                decimal="," if shown == {","} else ".",
                skipinitialspace=True,
                dtype={i: "category" for i, title in enumerate(titles) if names_time(title)},
            )
    except ValueError as error:
        raise InputError(f"not valid CSV ({str(error).strip()}).") from None
    named = {i: title for i, title in enumerate(titles) if title}
    return frame.dropna(how="all")[list(named)].rename(columns=named), sheet.delimiter


def _from_long(frame: Any, delimiter: str) -> Paths:
    import pandas as pd

    header = Header([list(map(str, frame.columns))])
    who, when = header.find(_SCENARIO), header.time([])
    if who is None or when is None:
        raise InputError(f"expected the columns `scenario`, and `t` or `date`. {header}")
    paths, labels = pd.factorize(frame.iloc[:, who], sort=True)
    codes, stamps = pd.factorize(frame.iloc[:, when])
    if len(frame) == 0 or min(paths.min(), codes.min()) < 0:
        place = f"row {np.argmax((paths < 0) | (codes < 0)) + 1} below the header" if len(frame) else "it"
        raise InputError(f"{place} has no scenario or no time.")
    stamps, clock = np.asarray(stamps), header.titles[when]
    if stamps.dtype.kind not in "fiuM" and is_number(first := str(stamps[0])) and not is_timestamp(first):
        column = Cells(clock, range(1, len(stamps) + 1), list(map(str, stamps)))
        stamps = numbers(column, delimiter, marks_shown(column.texts))
    found, origin = _times(stamps, clock)
    t, rank = np.unique(found, return_inverse=True)
    cells = rank[codes] * len(labels) + paths
    _require_full(cells, t, labels)

    values = {}
    for i, name in enumerate(header.titles):
        if i not in (who, when) and folded(name) not in ("t", "date"):
            values[name] = np.empty((len(t), len(labels)))
            values[name].reshape(-1)[cells] = _floats(frame.iloc[:, i], name, delimiter)
    # A column without a number holds remarks, unless it is a component of a vector.
    values = {name: x for name, x in _as_vectors(values).items() if not np.isnan(x).all()}
    return _checked(Paths(t, values, origin), labels)


def _floats(column: Any, name: str, delimiter: str) -> Array:
    """What is no number becomes NaN, which is then named by its scenario and time."""
    if column.dtype.kind in "fiub":
        return column.to_numpy(float)
    texts = [text if is_number(text) else "" for text in (str(cell).strip() for cell in column)]
    good, out = np.flatnonzero(list(map(bool, texts))), np.full(len(texts), np.nan)
    out[good] = numbers(Cells(name, (good + 2).tolist(), list(filter(None, texts))), delimiter, set())
    return out


def _require_full(cells: Array, t: Array, labels: Sequence[Any]) -> None:
    """Each scenario has each time once."""
    ranked = np.append(np.sort(cells), len(t) * len(labels))
    if len(wrong := np.flatnonzero(ranked != np.arange(len(ranked)))):
        is_repeat = ranked[wrong[0]] < wrong[0]
        time, path = divmod(wrong[0] - is_repeat, len(labels))
        having = cells[cells // len(labels) == time] % len(labels)
        fault = "has two rows" if is_repeat else "has no row"
        if not is_repeat and 2 * len(having) < len(labels):
            path, fault = having[0], "has a row, which most others lack,"
        raise InputError(
            f"scenario {labels[path]} {fault} at t = {t[time]:.6g}. All must have the same times."
        )


def _as_vectors(values: dict[str, Array]) -> dict[str, Array]:
    """The columns s_0, s_1, ... are the vector s."""
    for stem in [name[:-2] for name in values if name.endswith("_0") and name[:-2] not in values]:
        names = list(itertools.takewhile(values.__contains__, (f"{stem}_{i}" for i in itertools.count())))
        if names[1:]:
            values[stem] = np.stack([values.pop(name) for name in names], axis=1)
    return values


def _checked(paths: Paths, labels: Sequence[Any]) -> Paths:
    width = sum(x[0].size for x in paths.values.values()) // max(len(labels), 1)
    if len(labels) < MIN_PATHS and paths.values:
        raise InputError(f"{len(labels)} paths are too few: at least {MIN_PATHS} are needed.")
    if not 0 < width <= MAX_VARIABLES:
        raise InputError(f"expected from 1 to the limit of {MAX_VARIABLES} numeric variables; got {width}.")
    if len(paths.t) < 2 or paths.t[0] != 0:
        raise InputError(
            f"expected two times or more, the first of them 0; got {brief(paths.t[:3].tolist())}."
        )
    for name, x in paths.values.items():
        if not np.isfinite(x).all():
            time, *_, path = np.argwhere(~np.isfinite(x))[0]
            raise InputError(
                f"scenario {labels[path]} has a gap or NaN in '{name}' at t = {paths.t[time]:.6g}. "
                "Every value must be a finite number."
            )
        if len(apart := np.argwhere(~np.isclose(x[0], x[0][..., :1], rtol=1e-6, atol=1e-12))):
            raise InputError(
                f"scenario {labels[apart[0, -1]]} starts '{name}' elsewhere than scenario {labels[0]}. "
                "At t = 0 all must stand at today's values."
            )
    return paths
