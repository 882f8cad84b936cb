"""The two forms of a table of paths: a row for each scenario and time, or a row a scenario."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError, brief
from ..cells import is_number
from ..columns import Header
from ..sheet import folded
from .clock import header_times, is_time, times_of
from .frames import Frame, keys_of
from .layout import Content, Layout, Times, require_few


def content_of(frame: Frame, layout: Layout) -> Content:
    who, when = keys_of(frame.titles, layout) if frame.titles else (None, None)
    if who is not None and when is not None:
        return _long(frame, who, when, layout)
    if when is not None or (frame.titles and (layout.time or (layout.scenario and who is None))):
        raise InputError(
            "expected columns for the scenario and the time, or else a row a scenario and a column a time. "
            f"{Header([frame.titles or []])}"
        )
    return _wide(frame, who, layout)


def _long(frame: Frame, who: int, when: int, layout: Layout) -> Content:
    import pandas as pd

    assert frame.titles
    listed = pd.unique(frame.columns[who]).tolist()
    paths, labels = pd.factorize(frame.columns.pop(who), sort=True)
    codes, stamps = pd.factorize(frame.columns.pop(when))
    if len(paths) == 0 or min(paths.min(), codes.min()) < 0:
        place = f"row {np.argmax((paths < 0) | (codes < 0)) + frame.first}" if len(paths) else "it"
        raise InputError(f"{place} has no scenario or no time.")
    require_few(times=len(stamps))
    times = times_of(np.asarray(stamps), frame.titles[when], frame.delimiter, layout)
    t, rank = np.unique(times.t, return_inverse=True)
    cells = rank[codes] * len(labels) + paths
    _require_full(cells, t, labels)

    values = {}
    for i in list(frame.columns):
        if (name := frame.titles[i]) and folded(name) not in ("t", "date"):
            values[name] = np.empty((len(t), len(labels)))
            values[name].reshape(-1)[cells] = frame.floats(i)
    # A column without a number holds remarks, unless it is a component of a vector.
    values = {name: x for name, x in _as_vectors(values).items() if not np.isnan(x).all()}
    return Content(times._replace(t=t), values, labels.tolist(), listed)


def _require_full(cells: Array, t: Array, labels: Sequence[Any]) -> None:
    """Each scenario has each time once."""
    ranked = np.append(np.sort(cells), len(t) * len(labels))
    if len(wrong := np.flatnonzero(ranked != np.arange(len(ranked)))):
        is_repeat = ranked[wrong[0]] < wrong[0]
        time, path = divmod(wrong[0] - 1 if is_repeat else wrong[0], len(labels))
        having = cells[cells // len(labels) == time] % len(labels)
        fault = "has two rows" if is_repeat else "has no row"
        if not is_repeat and 2 * len(having) < len(labels):
            path = having[0]
            fault = "has a row, which most others lack,"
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


def _is_worded(column: Any) -> bool:
    return column.dtype.kind not in "fiub" and not any(is_number(str(x)) for x in column.dropna()[:20])


def _numbers_rows(column: Any) -> bool:
    """Whether it holds whole numbers that count up, once or in each group of rows."""
    x = column.to_numpy()
    if x.dtype.kind not in "fiu" or not (x == x.round()).all() or not np.ptp(x):
        return False
    counts = np.unique(x, return_counts=True)[1]
    return bool(
        len(counts) > 50 and np.ptp(counts) == 0 and (np.ptp(x) < len(counts) or (np.diff(x) > 0).all())
    )


def _label_columns(frame: Frame, who: int | None) -> tuple[list[int], int | None]:
    """The first columns, which hold no values, and the one of them that names the scenarios."""
    titles = frame.titles
    columns = frame.columns

    def is_label(i: int) -> bool:
        if titles:
            return not is_time(titles[i])
        return (_is_worded(columns[i]) and columns[i].notna().any()) or _numbers_rows(columns[i])

    labelling = list(itertools.takewhile(is_label, columns))
    if who is None:
        who = next((i for i in labelling[::-1] if columns[i].is_unique or _numbers_rows(columns[i])), None)
    return labelling, who


def _in_one_order(groups: dict[str, Array], names: Array | None) -> Array:
    """Puts each variable's rows in the order of the first one's scenarios, and gives the first one's."""
    first = next(iter(groups.values()))
    for name, rows in groups.items():
        if len(rows) != len(first):
            raise InputError(f"{brief(name)} has {len(rows):,} rows, but the first variable {len(first):,}.")
        if names is not None:
            groups[name] = rows[matched(names[rows].tolist(), names[first].tolist())]
    return first


def _drop_blank_columns(frame: Frame) -> None:
    columns = frame.columns
    while (
        len(columns) > 1
        and columns[max(columns)].isna().all()
        and not (frame.titles and frame.titles[max(columns)])
    ):
        del columns[max(columns)]


def _wide(frame: Frame, who: int | None, layout: Layout) -> Content:
    titles = frame.titles
    columns = frame.columns
    _drop_blank_columns(frame)
    weights = _weights_in(frame, layout)
    labelling, who = _label_columns(frame, who)
    times, block = _by_time(frame, [i for i in columns if i not in labelling], layout)
    if who is not None and not titles:
        layout.notes.append(f"column {who + 1} is read as the scenarios' numbers or names.")

    groups = _groups([columns[i] for i in labelling if i != who], block.shape[1])
    names = columns[who].to_numpy() if who is not None else None
    first = _in_one_order(groups, names)
    labels = None if names is None else names[first].tolist()
    values = {name: block[:, rows] if len(groups) > 1 else block for name, rows in groups.items()}
    return Content(times, _as_vectors(values), labels, labels, None if weights is None else weights[first])


def _weights_in(frame: Frame, layout: Layout) -> Array | None:
    if not (frame.titles and isinstance(layout.weights, str)):
        return None
    place = Header([frame.titles]).find([layout.weights])
    return None if place is None else frame.floats(place)


def _by_time(frame: Frame, places: list[int], layout: Layout) -> tuple[Any, Array]:
    """The times in the header, if it has any, and the numbers [time, row] of these columns."""
    if not places:
        raise InputError("it has no columns of numbers.")
    require_few(times=len(places))
    titles = frame.titles
    times = header_times([titles[i] for i in places], frame.delimiter, layout) if titles else None
    block = np.array([frame.floats(i) for i in places])
    return _in_order(times, block) if times else (times, block)


def _groups(labels: list[Any], count: int) -> dict[str, Array]:
    """The rows of each variable. Of several columns of labels, those that tell rows apart count."""
    telling = [column.ffill().astype(str).str.strip() for column in labels if not _numbers_rows(column)]
    telling = [column for column in telling if 1 < column.nunique() < count] or telling[:1]
    if not telling:
        return {"": np.arange(count)}
    joined = telling[0].str.cat(telling[1:], sep=" ") if telling[1:] else telling[0]
    require_few(variables=joined.nunique())
    alike = joined.map({name: folded(name) for name in joined.unique()})
    groups = (np.flatnonzero(alike == name) for name in alike.unique())
    return {joined.iloc[rows[0]]: rows for rows in groups}


def _in_order(times: Times, block: Array) -> tuple[Times, Array]:
    t, order = np.unique(times.t, return_index=True)
    if len(t) < len(block):
        raise InputError("the header holds a time twice.")
    return times._replace(t=t), block if (np.diff(order) > 0).all() else block[order]


def matched(labels: Sequence[Any], wanted: Sequence[Any]) -> list[int]:
    """Where each wanted scenario is among `labels`."""
    places = {label: i for i, label in enumerate(labels)}
    if len(places) < len(labels):
        twice = next(label for i, label in enumerate(labels) if places[label] != i)
        raise InputError(f"scenario {twice} has two rows.")
    for label in (label for label in wanted if label not in places):
        raise InputError(f"it has no scenario {label}, which the first variable has.")
    return [places[label] for label in wanted]
