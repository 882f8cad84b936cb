"""The key `scenarios`. A job keeps all that its solution needs, and reads the paths again only to solve."""

import hashlib
import json
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array, nearest
from ..errors import InputError, brief, suggest, within
from ..formula.parse import constant
from ..sheets.scenarios import layout as limits
from ..sheets.scenarios.layout import HOLDS, Layout, Paths, Variable, require_few
from .calendar import Calendar
from .keys import fixed_keys
from .source import Source
from .terms import Process

_KEYS = ("file", "sheet", "scenario", "time", "step", "weights", "variables")
_NEAR = 1e-6  # of T
_BEYOND = 10  # scenarios that must lie beyond a level


@dataclass(frozen=True, eq=False)
class ScenarioFile(Source):
    files: dict[str, list[str]]
    """The path and the digest of each."""
    spec: Any
    today: str | None
    count: int
    times: list[float]
    starts: dict[str, Any]
    origin: str | None
    rounding: float = 0.0
    is_weighted: bool = False
    notes: list[str] = field(default_factory=list)

    @classmethod
    def read(cls, spec: Any, today: datetime | None, beside: Callable[[Any], Path]) -> "ScenarioFile":
        layout = _layout(spec, today)
        files = {}
        for name in dict.fromkeys([x.file for x in layout.variables.values()] or [str(layout.file)]):
            with within(name):
                files[name] = [str(path := beside(name)), _digest(path)]
        paths = _paths(json.dumps([spec, day := today.isoformat() if today else None, files]))
        starts = {name: x[0, ..., 0].tolist() for name, x in paths.values.items()}
        count = next(iter(paths.values.values())).shape[-1]
        t, origin, rounding = paths.times
        first = origin.isoformat() if origin else None
        is_weighted = paths.weights is not None
        return cls(files, spec, day, count, t.tolist(), starts, first, rounding, is_weighted, paths.notes)

    @classmethod
    def stored(cls, kept: Mapping[str, Any]) -> "ScenarioFile":
        if "files" in kept:
            return cls(**kept)
        same = {key: kept[key] for key in ("count", "times", "starts", "origin")}  # format 2 had one file
        return cls({kept["path"]: [kept["path"], kept["digest"]]}, kept["path"], None, **same)

    @property
    def tick(self) -> float:
        """A time of the problem within this of a scenario's stands for it, since either may be rounded."""
        return max(_NEAR * self.times[-1], 1.01 * self.rounding)

    def tick_within(self, horizon: float) -> float:
        return self.tick

    def known_times(self, key: str, times: Array, advice: str = "") -> Array:
        closest = self._closest(times)
        for i in np.flatnonzero(np.abs(closest - times) > self.tick)[:1]:
            raise InputError(
                f"{key}: the scenarios have no time {times[i]:.6g}, and nothing is known between their "
                f"times. {advice or f'The nearest is {closest[i]:.6g}.'}"
            )
        return closest

    def _closest(self, times: Array) -> Array:
        own = np.array(self.times)
        return own[nearest(own, times)]

    def extra_times(self, wanted: Callable[[], Iterable[float]]) -> list[float]:
        return []

    def grid_times(self, chosen: Callable[[], Array]) -> Array:
        return np.array(self.times)

    def blind_spots(self, breaks: Array, sharp: Sequence[float]) -> list[str]:
        between = breaks[np.abs(self._closest(breaks) - breaks) > self.tick]
        if len(sharp) or (np.diff(np.searchsorted(self.times, between)) == 0).any():
            return ["A formula changes between two times of the scenarios, where they cannot see it."]
        return []

    def with_dynamics(self, processes: Sequence[Process]) -> Sequence[Process]:
        return ()

    def require_dynamics(self, what: str, advice: str = "") -> None:
        raise InputError(f"{what} needs the dynamics, which `scenarios` do not have. {advice}".rstrip())

    def require_tail(self, key: str, level: float) -> None:
        if self.count < (needed := math.ceil(_BEYOND / min(level, 1 - level) - 1e-6)):
            raise InputError(
                f"{key}: {level:g} needs {needed:,} scenarios, so that {_BEYOND} lie beyond it, and the "
                f"file has {self.count:,}. Use more scenarios, or lower `levels`."
            )

    @cached_property
    def _again(self) -> Paths:
        with within("scenarios"):
            for path, digest in self.files.values():
                with within(path):
                    if _digest(Path(path)) != digest:
                        raise InputError(
                            "the file has changed since this job began. Put it back, or start a new run."
                        )
            return _paths(json.dumps([self.spec, self.today, self.files]))

    @property
    def values(self) -> list[Array]:
        """In the order of `starts`."""
        return [self._again.values[name] for name in self.starts]

    @property
    def weights(self) -> Array | None:
        """[path], of mean 1"""
        return self._again.weights if self.is_weighted else None


def _digest(path: Path) -> str:
    if path.is_dir():
        from ..sheets.scenarios.frames import parquet_parts

        parts = [f"{part.relative_to(path)} {_digest(part)}" for part in parquet_parts(path)]
        return hashlib.sha256("\n".join(parts).encode()).hexdigest()
    try:
        if path.stat().st_size > limits.MAX_UNPACKED:
            raise InputError(f"the file is larger than the limit of {limits.MAX_UNPACKED >> 20:,} MB.")
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.") from None


@lru_cache(maxsize=1)
def _paths(request: str) -> Paths:
    from ..sheets.scenarios.reading import read_paths

    spec, today, files = json.loads(request)
    layout = _layout(spec, today and datetime.fromisoformat(today))
    return read_paths(layout, {name: Path(path) for name, (path, _) in files.items()})


def _texts(spec: Mapping[str, Any], *keys: str) -> list[Any]:
    for key in (key for key in keys if isinstance(spec.get(key), list | dict | bool)):
        raise InputError(f"{key}: expected one name or value; got {brief(spec[key])}.")
    return [str(spec[key]) if key in spec else None for key in keys]


def _layout(spec: Any, today: datetime | None) -> Layout:
    spec = fixed_keys(spec, _KEYS) if isinstance(spec, dict) else {"file": spec}
    file, sheet, scenario, time, step = _texts(spec, *_KEYS[:5])
    given = spec.get("variables", {})
    weights = spec.get("weights")
    given = dict.fromkeys(map(str, given)) if isinstance(given, list) else given
    if not isinstance(given, dict) or not (given or file):
        raise InputError("give `file`, or `variables` as `name: {file: ...}` pairs.")
    require_few(variables=len(given))
    variables = {}
    for name, own in given.items():
        with within(f"variables.{name}"):
            variables[str(name)] = _variable(own, file, sheet)
    with within("weights"):
        weights = list(map(constant, weights)) if isinstance(weights, list) else _texts(spec, "weights")[0]
    calendar = Calendar({}, today)
    with within("step"):
        if step is not None and not calendar.after(step, np.ones(1))[0] > 0:
            raise InputError("it must be positive.")
    return Layout(file, calendar.after, today, sheet, scenario, time, step, weights, variables)


def _variable(spec: Any, file: str | None, sheet: str | None) -> Variable:
    """A plain text is its column, or its file if there is no other."""
    spec = spec if isinstance(spec, dict) else {"column" if file else "file": spec}
    spec = fixed_keys(spec, Variable._fields)
    own, page, column, holds = _texts(spec, "file", "sheet", "column", "holds")
    if not (own or file):
        raise InputError("it has no `file`.")
    holds = (holds or "levels").strip().lower().replace(" ", "_")
    if holds not in HOLDS:
        raise InputError(f"holds: unknown kind {brief(holds)}. {suggest(holds, HOLDS)}")
    start = spec.get("start")
    with within("start"):
        start = list(map(constant, start)) if isinstance(start, list) else start and constant(start)
    return Variable(str(own or file), page or (None if own else sheet), column, start, holds)
