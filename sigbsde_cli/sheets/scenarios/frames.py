"""A CSV file, a sheet or a Parquet file as columns. The top shows the layout, and pandas reads the rest."""

import itertools
import re
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError, brief
from ...files import encoding_of, plain_text
from ..cells import (
    UNCOMPUTED,
    Cells,
    is_gap,
    is_number,
    is_per_cent,
    marks_shown,
    numbers,
    scaled_numbers,
)
from ..columns import Header, names_time
from ..dates import DAYS_TO_1904, is_serial
from ..sheet import Sheet, folded, from_text, read_sheet, require_width
from ..workbook import Limit
from .clock import counts_time, is_time
from .layout import MAX_TIMES, Layout, require_few, require_small

SCENARIO = ("scenario", "scenarioid", "path", "trial", "simulation", "sim", "sample")
_MORE = [stem + end for stem in (*SCENARIO, "scen") for end in ("", "id", "no", "no.", "number", "index")]
MAX_PARTS = 10_000
_HEAD_ROWS = 120
_HEAD_BYTES = 1 << 20
_CHUNK = 1 << 19  # cells


@dataclass
class Frame:
    titles: list[str] | None
    columns: dict[int, Any]
    """Pandas' series, by their place. One is removed when it has been read, to free its memory."""
    delimiter: str = ""
    first: int = 1
    """The number of its first row."""

    def floats(self, place: int) -> Array:
        """What is no number becomes NaN, which is then named by its scenario and time."""
        column = self.columns.pop(place)
        name = self.titles[place] if self.titles else str(place + 1)
        if column.dtype.kind in "fiub":
            return column.to_numpy(float, na_value=np.nan) / (100 if is_per_cent(name) else 1)
        texts = [str(cell).strip() for cell in column]
        good = [i for i, text in enumerate(texts) if is_number(text) or text == UNCOMPUTED]
        cells = Cells(name, range(self.first, self.first + len(texts)), texts)
        out = np.full(len(texts), np.nan)
        out[good] = scaled_numbers(cells.only(good), self.delimiter, set())
        return out


def keys_of(titles: Sequence[str], layout: Layout) -> tuple[int | None, int | None]:
    """The places of the scenario and of the time."""
    header = Header([titles])
    taken = [x.column or name for name, x in layout.variables.items()]
    who = header.find([layout.scenario] if layout.scenario else [*SCENARIO, *_MORE])
    when = header.find([layout.time]) if layout.time else header.time(taken)
    if when is None and not layout.time:
        counting = [i for i, title in enumerate(titles) if counts_time(title) and title not in taken]
        if counting[1:]:
            raise InputError(
                f"'{titles[counting[0]]}' or '{titles[counting[1]]}' may be the time. Give `time`."
            )
        when = next(iter(counting), None)
    return who, when


def _hint(layout: Layout) -> Callable[[str], bool]:
    given = {folded(name) for name in (layout.scenario, layout.time) if name}

    def expects(name: str) -> bool:
        if name[:1] in "-0123456789" and not given:
            return False
        return folded(name) in (*_MORE, *given) or names_time(name) or counts_time(name)

    return expects


def _top(sheet: Sheet, layout: Layout) -> tuple[list[str] | None, int]:
    """The header if there is one, and the place of the first row of values."""
    place = sheet.header(_hint(layout))
    rows = [cells for _, cells in sheet.rows[:_HEAD_ROWS]]
    if place is not None and None not in keys_of(rows[place], layout):
        return rows[place], place + 1
    widths = [max(i for i, cell in enumerate(cells) if cell) for cells in rows]
    if not widths:
        raise InputError("it is empty.")
    place = widths.index(Counter(widths).most_common(1)[0][0])
    return (rows[place], place + 1) if _is_header(rows[place], rows[place + 1 :]) else (None, place)


def _is_header(row: list[str], body: list[list[str]]) -> bool:
    """One of numbers rises evenly, or lies far from the values below it, whose rows do not all rise."""
    places = [i for i in range(len(row)) if any(cells[i:] and is_number(cells[i]) for cells in body[:3])]
    if not places or not all(is_number(row[i]) or is_gap(row[i]) for i in places):
        return True
    places = [i for i in places if is_number(row[i])]

    def values(cells: list[str]) -> list[float]:
        texts = [cells[i] if cells[i:] and is_number(cells[i]) else "0" for i in places]
        return numbers(Cells("", places, texts), "", {"."}).tolist()

    top = np.array(values(row))
    below = np.array(list(map(values, body[:30])))
    gaps = np.diff(top)
    if len(gaps) < 2 or (gaps <= 0).any() or (below == top).all():
        return False
    far = np.abs(top - below.mean(axis=0)) > 6 * below.std(axis=0)
    return bool(np.allclose(gaps, gaps.mean(), rtol=0.02) or 2 * far.sum() >= len(far))


def _require_sound(titles: list[str] | None, width: int, layout: Layout) -> None:
    if twice := [title for title, count in Counter(titles or ()).items() if title and count > 1]:
        raise InputError(f"the header names '{twice[0]}' twice.")
    if titles and None not in keys_of(titles, layout):
        require_few(variables=0 if layout.variables else sum(map(bool, titles)) - 22)  # some may be remarks
    elif titles and not is_time(next(filter(None, titles[::-1]))):
        raise InputError(
            "expected columns for the scenario and the time, or else a column for each time. Name them "
            f"with `scenario` and `time`. The header has {brief(', '.join(titles))}."
        )
    require_few(times=width if width > MAX_TIMES + 10 else 0)


def from_workbook(path: Path, name: str | None, layout: Layout) -> Frame:
    import pandas as pd

    sheet = read_sheet(path, name=name)
    layout.notes.extend(sheet.notes)
    titles, place = _top(sheet, layout)
    if not (body := sheet.rows[place:]):
        raise InputError("it has no rows of values.")
    _require_sound(titles, len(body[0][1]), layout)
    columns = {}
    for i, texts in enumerate(zip(*(cells for _, cells in body), strict=True)):
        try:
            columns[i] = pd.to_numeric(pd.Series(texts))
        except ValueError:
            columns[i] = pd.Series([text or None for text in texts])
    clock = keys_of(titles, layout)[1] if titles else None
    if sheet.counts_from_1904 and clock is not None and all(is_serial(cells[clock]) for _, cells in body):
        columns[clock] += DAYS_TO_1904
    return Frame(titles, columns, "", body[0][0])


def _head(path: Path, layout: Layout) -> tuple[Sheet, str]:
    """Its first rows, and its encoding."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    encoding = encoding_of(head, whole=len(head) < _HEAD_BYTES)
    lines = plain_text(head.decode(encoding, "ignore")).split("\n")
    whole = max(len(lines) - 1, 1) if len(head) == _HEAD_BYTES else len(lines)
    top = "\n".join(lines[: min(whole, _HEAD_ROWS if len(lines[whole // 2]) < 100 else _HEAD_ROWS // 3)])
    return from_text(top, _hint(layout), Limit()), encoding


def from_csv(path: Path, layout: Layout) -> Frame:
    import pandas as pd

    require_small(path.stat().st_size)
    sheet, encoding = _head(path, layout)
    titles, place = _top(sheet, layout)
    body = sheet.rows[place:]
    width = len(titles) if titles else len(body[0][1])
    _require_sound(titles, width, layout)
    if not body:
        raise InputError("it has no rows of values.")
    require_width(body, width)
    places = _needed(titles, layout) or list(range(width))
    clock = keys_of(titles, layout)[1] if titles else None
    parts: dict[int, list[Any]] = {i: [] for i in places}
    marks = marks_shown(cell for _, cells in body for cell in cells)
    # Where neither the top nor the delimiter settles what 1.234 is, the cells stay text for `numbers`.
    types: dict[Any, str] = dict.fromkeys(places, "object") if sheet.delimiter == ";" and not marks else {}
    types.pop(keys_of(titles, layout)[0] if titles else 0, None)
    try:
        with warnings.catch_warnings(action="ignore"):
            for chunk in pd.read_csv(
                path,
                sep=sheet.delimiter,
                encoding=encoding,
                encoding_errors="replace",
                skiprows=sheet.rows[place - 1][0] if place else 0,
                names=range(max(width, len(body[0][1]))),
                decimal="," if marks == {","} else ".",
                skipinitialspace=True,
                dtype=types if clock is None else types | {clock: "category"},
                chunksize=max(_CHUNK // width, 1000),
                low_memory=False,
            ):
                filled = chunk.dropna(how="all") if chunk[places[0]].hasnans else chunk
                for i in places:
                    parts[i].append(filled[i].copy())
                require_small(8 * (chunk.index.stop * (len(places) - 2)))
    except ValueError as error:
        raise InputError(f"not valid CSV ({str(error).strip()}).") from None
    columns = {i: pd.concat(parts.pop(i), ignore_index=True) for i in places}
    return Frame(titles, columns, sheet.delimiter, body[0][0])


def _needed(titles: list[str] | None, layout: Layout) -> list[int]:
    """Of a table with a column a variable, those that may have been asked for. Else none."""
    if not titles or None in (keys := keys_of(titles, layout)) or not layout.variables:
        return []
    names = [x.column or name for name, x in layout.variables.items()] + [str(layout.weights)]
    stems = tuple(map(folded, names))
    wanted = {i for i, title in enumerate(titles) if any(stem in folded(title) for stem in stems)}
    is_few = len(titles) < 10  # then one that goes by another name may still serve
    return [] if is_few else sorted(wanted | {i for i in keys if i is not None})


def parquet_parts(folder: Path) -> list[Path]:
    """As Spark and Dask write them, without their files of bookkeeping."""
    found = list(itertools.islice(folder.rglob("[!._]*.parquet"), MAX_PARTS + 1))
    if not 0 < len(found) <= MAX_PARTS:
        raise InputError(
            f"a folder must hold from 1 to the limit of {MAX_PARTS:,} parts that end in .parquet."
        )
    if not all(part.resolve().is_relative_to(folder.resolve()) for part in found):
        raise InputError("one of its parts is a link to elsewhere.")
    return sorted(found, key=lambda part: re.sub(r"\d+", lambda digits: digits[0].zfill(12), str(part)))


def from_parquet(path: Path, layout: Layout) -> Frame:
    import pyarrow
    import pyarrow.dataset
    import pyarrow.parquet

    try:
        parts = parquet_parts(path) if path.is_dir() else [path]
        files = map(pyarrow.parquet.read_metadata, parts)
        groups = [about.row_group(i) for about in files for i in range(about.num_row_groups)]
        count = sum(group.column(i).num_values for group in groups for i in range(group.num_columns))
        require_small(max(sum(group.total_byte_size for group in groups), 8 * count))
        dataset = pyarrow.dataset.dataset(parts, partitioning="hive", partition_base_dir=str(path))
        table = dataset.to_table() if path.is_dir() else pyarrow.parquet.ParquetFile(path).read()
        frame = table.to_pandas(ignore_metadata=True)
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"this is not a readable Parquet file ({error}).") from None
    frame = _with_named_index(frame, table)
    frame = _without_lists(frame, layout)
    titles = list(map(str, frame.columns))
    _require_sound(titles, len(titles), layout)
    return Frame(titles, {i: frame.iloc[:, i] for i in range(len(titles))})


def _with_named_index(frame: Any, table: Any) -> Any:
    """Of an index that pandas stored, only a named one is a column."""
    frame = frame[[name for name in frame.columns if not name.startswith("__index_level_")]]
    for index in (table.schema.pandas_metadata or {}).get("index_columns", ()):
        if isinstance(index, dict) and index.get("name") and index["name"] not in frame:  # kept as a range
            frame.insert(0, index["name"], range(index["start"], index["stop"], index["step"]))
    return frame


def _stacked(frame: Any, lists: list[str], clock: str) -> dict[str, Array]:
    """[row, entry], for those of these columns whose lists hold numbers or times."""
    arrays = {}
    for name in lists:
        if any(row.dtype.kind in "fiuM" or name == clock for row in frame[name].dropna()[:1]):
            lengths = [-1 if row is None else len(row) for row in frame[name]]
            if odd := [i for i, length in enumerate(lengths) if length != lengths[0]]:
                raise InputError(
                    f"row {odd[0] + 1}, column '{name}': its list differs in length from row 1's."
                )
            arrays[name] = np.stack(frame[name].to_numpy())
    return arrays


def _without_lists(frame: Any, layout: Layout) -> Any:
    """Lists run along time if the time is one or is missing, and are else vectors."""
    import pandas as pd

    lists = [name for name in frame if isinstance(next(iter(frame[name].dropna()), None), np.ndarray)]
    who, when = keys_of(list(frame.columns), layout)
    arrays = _stacked(frame, lists, frame.columns[when or 0])
    rest = frame.drop(columns=lists)
    if not arrays or (when is not None and frame.columns[when] not in lists):
        parts = ({f"{name}_{i}": x for i, x in enumerate(array.T)} for name, array in arrays.items())
        return rest.assign(**dict(itertools.chain.from_iterable(part.items() for part in parts)))
    if len(lengths := list({array.shape[1] for array in arrays.values()})) > 1:
        raise InputError(f"its lists differ in length: {min(lengths)} and {max(lengths)}.")
    rows, steps = np.indices((len(frame), lengths[0])).reshape(2, -1)
    keys = ({} if who is not None else {"scenario": rows}) | ({} if when is not None else {"step": steps})
    flat = {name: array.ravel() for name, array in arrays.items()}
    return pd.concat([rest.iloc[rows].reset_index(drop=True), pd.DataFrame(keys | flat)], axis=1)
