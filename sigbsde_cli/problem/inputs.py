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
from ..sheets import matrix, tables
from ..sheets.cells import Cells
from ..sheets.matrix import Matrix, read_matrix
from ..sheets.scenarios import reading as scenarios
from ..sheets.sheet import Sheet, folded, read_sheet
from ..sheets.tables import Table
from ..sheets.workbook import Limit
from .keys import fixed_keys, need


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
        self._folder, self.kept, self.notes = folder, dict(kept or {}), list[str]()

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

    def _sheet(
        self, key: str, spec: Any, limit: Limit, keep: Callable[[Sheet], tuple[Any, list[str]]]
    ) -> Any:
        """`spec` is a file's name, or has `file` and `sheet`."""
        with within(key):
            spec = fixed_keys(spec, ("file", "sheet")) if isinstance(spec, dict) else {"file": spec}
            name, page = need(spec, "file"), str(spec["sheet"]) if "sheet" in spec else None

        def read(path: Path) -> Any:
            sheet = read_sheet(path, lambda title: folded(title) == "name", page, limit)
            kept, notes = keep(sheet)
            self.notes += [f"{key}: {name}: {note}" for note in (*sheet.notes, *notes)]
            return kept

        return self._once(key, name, read)

    def table(self, key: str, spec: Any) -> Table:
        """Trades and named rows may have totals. A curve's rows are sums only by chance."""

        def keep(sheet: Sheet) -> tuple[dict[str, Any], list[str]]:
            table, notes = Table.of(sheet), list[str]()
            if key == "table" or any(map(tables.is_text, next(iter(table.columns.values())).texts)):
                table, notes = table.without_totals()
            texts = {title: column.texts for title, column in table.columns.items()}
            return {"rows": table.rows, "columns": texts, "delimiter": table.delimiter}, notes

        kept = self._sheet(key, spec, tables.LIMIT, keep)
        columns = {title: Cells(title, kept["rows"], texts) for title, texts in kept["columns"].items()}
        return Table(columns, kept["delimiter"])

    def correlation(self, spec: Any) -> Matrix:
        def keep(sheet: Sheet) -> tuple[dict[str, Any], list[str]]:
            values, labels = read_matrix(sheet)
            return {"values": values.tolist(), "labels": labels}, []

        kept = self._sheet("correlation", spec, matrix.LIMIT, keep)
        is_bare = isinstance(kept, list)  # as format 2 kept it
        return Matrix(np.array(kept), []) if is_bare else Matrix(np.array(kept["values"]), kept["labels"])

    def scenario_file(self, name: Any) -> ScenarioFile:
        return ScenarioFile(**self._once("scenarios", name, lambda path: vars(ScenarioFile.read(path))))
