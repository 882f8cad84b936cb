"""The files that a problem names. What a run needs of them is stored with its job."""

import os
from collections.abc import Callable, Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, within
from ..sheets import matrix, tables
from ..sheets.cells import Cells
from ..sheets.matrix import Matrix, read_matrix
from ..sheets.sheet import Sheet, folded, read_sheet
from ..sheets.tables import Table
from ..sheets.workbook import Limit
from .keys import fixed_keys, need
from .scenarios import ScenarioFile


class Inputs:
    """Reads from `folder` once, and from then on from `kept`, which is JSON data."""

    def __init__(self, folder: Path | None = None, kept: Mapping[str, Any] | None = None) -> None:
        self._folder = folder
        self.kept = dict(kept or {})
        self.notes = list[str]()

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
            name = need(spec, "file")
            page = str(spec["sheet"]) if "sheet" in spec else None

        def read(path: Path) -> Any:
            sheet = read_sheet(path, lambda title: folded(title) == "name", page, limit)
            kept, notes = keep(sheet)
            self.notes += [f"{key}: {name}: {note}" for note in (*sheet.notes, *notes)]
            return kept

        return self._once(key, name, read)

    def table(self, key: str, spec: Any) -> Table:
        """Trades and named rows may have totals. A curve's rows are sums only by chance."""

        def keep(sheet: Sheet) -> tuple[dict[str, Any], list[str]]:
            table = Table.of(sheet)
            notes = list[str]()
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

    def scenario_file(self, spec: Any, today: datetime | None) -> ScenarioFile:
        if "scenarios" not in self.kept:
            with within("scenarios"):
                self.kept["scenarios"] = vars(read := ScenarioFile.read(spec, today, self._beside)).copy()
            self.notes += [f"scenarios: {note}" for note in read.notes]
        return ScenarioFile.stored(self.kept["scenarios"])
