"""The files that a problem names. What a run needs of them is stored with its job."""

import hashlib
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, within
from ..sheets import scenarios
from ..sheets.cells import Cells
from ..sheets.sheet import folded, read_sheet
from ..sheets.tables import TradeTable, matrix


@dataclass(frozen=True)
class ScenarioFile:
    """All that a solution needs. The paths themselves are read again only to solve."""

    path: str
    digest: str
    count: int
    times: list[float]
    starts: dict[str, Any]
    origin: str | None

    @classmethod
    def read(cls, path: Path) -> "ScenarioFile":
        digest = _digest(path)
        paths = _paths(path, digest)
        starts = {name: x[0, ..., 0].tolist() for name, x in paths.values.items()}
        count = next(iter(paths.values.values())).shape[-1]
        return cls(
            str(path),
            digest,
            count,
            paths.t.tolist(),
            starts,
            paths.origin.isoformat() if paths.origin else None,
        )

    @cached_property
    def values(self) -> list[Array]:
        """In the order of `starts`."""
        with within(f"scenarios: {self.path}"):
            if _digest(Path(self.path)) != self.digest:
                raise InputError(
                    "the file has changed since this job began. Put it back, or start a new run."
                )
            return list(_paths(Path(self.path), self.digest).values.values())


def _digest(path: Path) -> str:
    try:
        if path.stat().st_size > scenarios.MAX_UNPACKED:
            raise InputError(f"the file is larger than the limit of {scenarios.MAX_UNPACKED >> 20:,} MB.")
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.") from None


@lru_cache(maxsize=1)
def _paths(path: Path, digest: str) -> scenarios.Paths:
    return scenarios.read_paths(path)


class Inputs:
    """Reads from `folder` once, and from then on from `kept`, which is JSON data."""

    def __init__(self, folder: Path | None = None, kept: Mapping[str, Any] | None = None) -> None:
        self._folder, self.kept = folder, dict(kept or {})

    def _once(self, key: str, name: Any, read: Callable[[Path], Any]) -> Any:
        if key not in self.kept:
            with within(f"{key}: {name}"):
                self.kept[key] = read(self._beside(name))
        return self.kept[key]

    def _beside(self, name: Any) -> Path:
        """A stranger's problem file must not read the rest of the machine."""
        if not isinstance(name, str) or self._folder is None or "\0" in name:
            raise InputError("expected the name of a file.")
        folder = self._folder.resolve()
        path = Path(os.path.realpath(folder / name.replace("\\", "/")))
        if not path.is_relative_to(folder):
            raise InputError(
                "it lies outside the problem's folder. Put it beside the problem file, or below it."
            )
        if not os.path.isfile(path):
            raise InputError("no such file beside the problem file.")
        return path

    def table(self, name: Any) -> TradeTable:
        def read(path: Path) -> dict[str, Any]:
            table = TradeTable.of(read_sheet(path, lambda name: folded(name) == "name"))
            texts = {title: column.texts for title, column in table.columns.items()}
            return {"rows": table.rows, "columns": texts, "delimiter": table.delimiter}

        kept = self._once("table", name, read)
        columns = {title: Cells(title, kept["rows"], texts) for title, texts in kept["columns"].items()}
        return TradeTable(columns, kept["delimiter"])

    def correlation(self, name: Any) -> Array:
        return np.array(self._once("correlation", name, lambda path: matrix(read_sheet(path)).tolist()))

    def scenario_file(self, name: Any) -> ScenarioFile:
        return ScenarioFile(**self._once("scenarios", name, lambda path: vars(ScenarioFile.read(path))))
