"""From the files of a layout to one set of paths: levels from t = 0, on one grid, in one order."""

import re
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError, brief, suggest, within
from ..columns import Header
from ..workbook import is_workbook
from . import frames
from .arrays import from_arrays
from .layout import MIN_PATHS, Content, Layout, Paths, Times, Variable, require_few, require_small
from .tables import content_of, matched


def _content(path: Path, sheet: str | None, layout: Layout) -> Content:
    if path.is_dir():
        return content_of(frames.from_parquet(path, layout), layout)
    if is_workbook(path) and _holds_sheets(path):
        return content_of(frames.from_workbook(path, sheet, layout), layout)
    if sheet is not None:
        raise InputError("this is no workbook, so it has no sheets. Remove `sheet`.")
    with path.open("rb") as file:
        start = file.read(4)
    if start == b"PK\x03\x04":
        return from_arrays(path, layout)
    return content_of((frames.from_parquet if start == b"PAR1" else frames.from_csv)(path, layout), layout)


def _holds_sheets(path: Path) -> bool:
    if not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        return "[Content_Types].xml" in archive.namelist()


def _place(file: str, sheet: str | None) -> str:
    return file if sheet is None else f"{file}, sheet '{sheet}'"


def read_paths(layout: Layout, files: Mapping[str, Path]) -> Paths:
    """`files` says where each of the layout's files is."""
    sources = [(x.file, x.sheet) for x in layout.variables.values()] or [(str(layout.file), layout.sheet)]
    contents = dict[tuple[str, str | None], Content]()
    notes = list[str]()
    for source in dict.fromkeys(sources):
        with within(_place(*source)):
            contents[source] = _content(files[source[0]], source[1], own := replace(layout, notes=[]))
            require_small(sum(x.nbytes for each in contents.values() for x in each.values.values()))
        notes += [f"{_place(*source)}: {note}" for note in own.notes]
    labels = _align(contents)
    weights = _weights(contents, layout, labels)

    variables = layout.variables or {
        name or re.sub(r"\W+", "_", Path(sources[0][0]).stem): Variable(*sources[0], name)
        for name in contents[sources[0]].values
    }
    grid = None
    values = {}
    for name, variable in variables.items():
        content = contents[variable.file, variable.sheet]
        place = _place(variable.file, variable.sheet)
        with within(place):
            own = replace(layout, notes=[])
            is_alone = sources.count((variable.file, variable.sheet)) == 1
            found = _column(content, name, variable.column, is_alone, own.notes)
            times, values[name] = _levels(name, found, content.times, variable, own)
            grid = _shared(grid or times, times)
            _require_sound(name, values[name], grid.t, labels)
        notes += [f"{place}: {note}" for note in own.notes]
    if grid is None:
        raise InputError(f"{layout.file}: it holds no numeric variable.")
    require_few(variables=sum(x[0].size for x in values.values()) // len(labels))
    return Paths(grid, values, weights, notes)


def _path_count(contents: Mapping[tuple[str, str | None], Content]) -> int:
    counts = [(source, x.shape[-1]) for source, content in contents.items() for x in content.values.values()]
    first, count = counts[0] if counts else (("", None), MIN_PATHS)
    for source, other in (pair for pair in counts if pair[1] != count):
        raise InputError(
            f"the variables differ in their number of paths: {count:,} in {_place(*first)}, and {other:,} "
            f"in {_place(*source)}."
        )
    if count < MIN_PATHS:
        raise InputError(f"{_place(*first)}: {count} paths are too few: at least {MIN_PATHS} are needed.")
    return count


def _align(contents: Mapping[tuple[str, str | None], Content]) -> Sequence[Any]:
    """Puts all files' paths in one order, and returns their labels. A file without any goes by its rows."""
    count = _path_count(contents)
    leader = next((content for content in contents.values() if content.labels), None)
    if leader is None or leader.labels is None:
        return range(count)
    labels = leader.labels
    for source, content in contents.items():
        with within(_place(*source)):
            order = matched(content.labels or leader.listed or labels, labels)
        if order != list(range(count)):
            content.values = {name: x.take(order, axis=-1) for name, x in content.values.items()}
            content.weights = None if content.weights is None else content.weights[order]
    return labels


def _column_of_weights(contents: Mapping[Any, Content], name: str, labels: Sequence[Any]) -> Array:
    for content in contents.values():
        titles = list(content.values)
        if content.weights is not None:
            return content.weights.astype(float)
        if (i := Header([titles]).find([name])) is not None:
            rows = content.values.pop(titles[i]).reshape(-1, len(labels))
            found = np.fmax.reduce(rows)
            for path in np.flatnonzero(np.fmin.reduce(rows) < found - 1e-6 * np.abs(found))[:1]:
                raise InputError(f"weights: that of scenario {labels[path]} changes in time. Give one each.")
            return found
    known = [title for content in contents.values() for title in content.values if title]
    raise InputError(f"weights: there is no column {brief(name)}. {suggest(name, known)}")


def _weights(contents: Mapping[Any, Content], layout: Layout, labels: Sequence[Any]) -> Array | None:
    if layout.weights is None:
        return None
    if isinstance(layout.weights, str):
        found = _column_of_weights(contents, layout.weights, labels)
    else:
        found = np.array(layout.weights, float)
    if len(found) != len(labels):
        raise InputError(f"weights: there are {len(found):,} for {len(labels):,} scenarios.")
    for path in np.flatnonzero(~(found >= 0) | np.isinf(found))[:1]:
        fault = f"the negative weight {found[path]:g}" if found[path] < 0 else "no finite weight"
        raise InputError(f"{layout.file or 'weights'}: scenario {labels[path]} has {fault}.")
    found = found / (found.max() or 1)
    if (effective := found.sum() ** 2 / (found @ found or 1)) < MIN_PATHS / 5:
        raise InputError(f"weights: in effect they leave {effective:.0f} scenario(s), which is too few.")
    return found / found.mean() if np.ptp(found) else None


def _column(content: Content, name: str, column: str | None, is_alone: bool, notes: list[str]) -> Array:
    titles = list(content.values)
    if (wanted := name if column is None else column) in titles:
        return content.values[wanted]
    if (place := Header([titles]).find([wanted])) is not None:
        return content.values[titles[place]]
    if len(titles) == 1 and column is None and is_alone:
        notes += [f"{name} is read from '{title}'." for title in titles if title]
        return content.values[titles[0]]
    advice = suggest(wanted, filter(None, titles[:30])) if any(titles) else "It holds one variable."
    raise InputError(f"it has no column, or group of rows, {brief(wanted)}. {advice}")


def _checked_times(x: Array, times: Times | None, layout: Layout) -> Times:
    if times is None:
        if layout.step is None:
            raise InputError("it has no times. Say what a column is worth, as in `step: 1 month`.")
        has_first = bool(np.isnan(x[0]).all() or not np.ptp(x[0], axis=-1).any())
        times = Times(layout.after(layout.step, np.arange(len(x)) + (0.0 if has_first else 1.0)))
    if times.t[0] < 0 or times.t[-1] <= 0:
        raise InputError(f"expected times from 0 on, and some after it; got {brief(times.t[:3].tolist())}.")
    return times


def _levels(
    name: str, x: Array, times: Times | None, variable: Variable, layout: Layout
) -> tuple[Times, Array]:
    times = _checked_times(x, times, layout)
    has_first = times.t[0] == 0
    start = variable.start
    if start is None:
        if variable.holds != "levels" or not has_first:
            cause = f"holds {variable.holds}" if has_first else f"begins at t = {times.t[0]:.6g}, not at 0"
            raise InputError(f"'{name}' {cause}. Give its value today, as `start` under `variables`.")
        return times, x
    if np.size(start) not in (1, x[0].size // x.shape[-1]):
        raise InputError(
            f"'{name}' has {x[0].size // x.shape[-1]} component(s), but its start {np.size(start)}."
        )
    first = np.broadcast_to(np.reshape(start, (-1, 1) if x.ndim > 2 else -1), x[:1].shape)
    later = x[int(has_first) :]
    if variable.holds != "levels":
        if has_first:
            _check_first_returns(name, x[0], variable, layout)
        later = first * _growth(name, later, variable, layout)
    elif has_first and np.isfinite(x[0]).all() and not np.allclose(x[0], first, rtol=1e-4):
        cause = "" if layout.today or not times.origin else " If the file begins after today, give `today`."
        raise InputError(f"'{name}' has other values at t = 0 than its `start`, {start}.{cause}")
    return times._replace(t=np.union1d([0], times.t)), np.concatenate([first, later])


def _check_first_returns(name: str, first: Array, variable: Variable, layout: Layout) -> None:
    given = first[~np.isnan(first)]
    if len(given) and np.ptp(first, axis=-1).any():
        raise InputError(
            f"'{name}' has {variable.holds} at t = 0. Each is that of the step that ends at its time."
        )
    if len(given) and given[0] not in (0, 1, np.ravel(np.array(variable.start))[0]):
        layout.notes.append(f"the first value of '{name}', {given[0]:g}, stands at t = 0 and is passed over.")


def _growth(name: str, returns: Array, variable: Variable, layout: Layout) -> Array:
    """Since time 0."""
    with np.errstate(over="ignore", invalid="ignore"):
        factors = returns
        if variable.holds == "log_returns":
            factors = np.exp(returns)
        elif variable.holds == "returns":
            factors = 1 + returns
        if (typical := np.median(factors[0])) <= 0.5 or typical >= 1.9 or (factors < 0).any():
            layout.notes.append(f"'{name}' changes wildly as {variable.holds}. Check `holds`, and per cents.")
        return factors.cumprod(axis=0)


def _shared(first: Times, other: Times) -> Times:
    if len(first.t) != len(other.t):
        raise InputError(f"it has {len(other.t) - 1} steps, but the first variable has {len(first.t) - 1}.")
    for k in np.flatnonzero(np.abs(first.t - other.t) > 1e-6 * first.t[-1])[:1]:
        raise InputError(f"it has the time {other.t[k]:.6g} where the first variable has {first.t[k]:.6g}.")
    if first.origin and other.origin and first.origin != other.origin:
        raise InputError("its dates are not those of the first variable.")
    return Times(first.t, first.origin or other.origin, max(first.rounding, other.rounding))


def _require_sound(name: str, x: Array, t: Array, labels: Sequence[Any]) -> None:
    if not np.isfinite(x).all():
        time, *_, path = np.argwhere(~np.isfinite(x))[0]
        raise InputError(
            f"scenario {labels[path]} has a gap or NaN in '{name}' at t = {t[time]:.6g}. "
            "Every value must be a finite number. Where nothing is paid, write 0."
        )
    if len(apart := np.argwhere(~np.isclose(x[0], x[0][..., :1], rtol=1e-6, atol=1e-12))):
        raise InputError(
            f"scenario {labels[apart[0, -1]]} starts '{name}' elsewhere than scenario {labels[0]}. "
            "At t = 0 all must stand at today's values."
        )
