"""The files that a problem names. What a run needs of them is stored with its job."""

import os
from collections.abc import Callable, Mapping
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, brief, suggest, within
from ..files import shipped
from ..sheets import matrix, tables
from ..sheets.cells import Cells
from ..sheets.matrix import Matrix, read_matrix
from ..sheets.sheet import Sheet, folded, read_sheet
from ..sheets.tables import Table
from ..sheets.workbook import Limit
from .document import read_document
from .keys import MAX_NAMES, fixed_keys, mapping, need
from .scenarios import ScenarioFile

TABLE_KEYS = ("file", "sheet", "where", "columns")


def _words(key: str, value: Any) -> list[str]:
    entries = value if isinstance(value, list) else [value]
    if any(isinstance(x, list | dict | None) for x in entries) or len(entries) > MAX_NAMES:
        raise InputError(f"{key}: expected a text, or a list of up to {MAX_NAMES:,}; got {brief(value)}.")
    return list(map(str, entries))


class Inputs:
    """Reads from `folder` once, and from then on from `kept`, which is JSON data."""

    def __init__(
        self, folder: Path | None = None, kept: Mapping[str, Any] | None = None, is_confined: bool = True
    ) -> None:
        """A problem that is code could read any file anyway, and so is not confined to its folder."""
        self._is_confined = is_confined
        self._folder = folder
        self.kept = dict(kept or {})
        self.notes = list[str]()

    def _once(self, key: str, name: Any, read: Callable[[Path], Any]) -> Any:
        if key not in self.kept:
            with within(f"{key}: {name}"):
                self.kept[key] = read(self._beside(name))
        return self.kept[key]

    def _beside(self, name: Any, may_be_folder: bool = False) -> Path:
        """A stranger's problem file must not read the rest of the machine."""
        if not isinstance(name, str) or self._folder is None or "\0" in name:
            raise InputError("expected the name of a file.")
        folder = self._folder.resolve()
        path = Path(os.path.realpath(folder / name.replace("\\", "/")))
        if self._is_confined and not path.is_relative_to(folder):
            raise InputError(
                "it lies outside the problem's folder. Put it beside the problem file, or below it."
            )
        if not (os.path.isfile(path) or (may_be_folder and path != folder and os.path.isdir(path))):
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

    def table(self, key: str, spec: Any, holds_trades: bool = False) -> Table:
        """Trades and named rows may have totals. A curve's rows are sums only by chance."""
        with within(key):
            spec = fixed_keys(spec, TABLE_KEYS) if isinstance(spec, dict) else {"file": spec}
            names = _words("columns", spec.get("columns", []))
            with within("where"):
                wanted = {
                    str(name): _words(str(name), x) for name, x in mapping(spec.get("where", {})).items()
                }

        def keep(sheet: Sheet) -> tuple[dict[str, Any], list[str]]:
            table, notes = Table.of(sheet, names, has_parameters=not holds_trades)
            if holds_trades or any(map(tables.is_text, next(iter(table.columns.values())).texts)):
                table, of_totals = table.without_totals()
                notes += of_totals
            with within("where"):
                table = table.where(wanted)
            texts = {title: column.texts for title, column in table.columns.items()}
            kept = {"rows": table.rows, "columns": texts, "delimiter": table.delimiter}
            return kept | ({"counts_from_1904": True} if sheet.counts_from_1904 else {}), notes

        kept = self._sheet(key, {x: spec[x] for x in ("file", "sheet") if x in spec}, tables.LIMIT, keep)
        is_1904 = kept.get("counts_from_1904", False)
        columns = {
            title: Cells(title, kept["rows"], texts, is_1904) for title, texts in kept["columns"].items()
        }
        return Table(columns, kept["delimiter"])

    def kind(self, key: str, name: Any) -> dict[str, Any]:
        """The keys of a kind of trade: one that ships with the product, or a file's."""
        known = shipped("trade")
        if key not in self.kept and isinstance(name, str) and not Path(name).suffix:
            if name.strip().lower() not in known:
                raise InputError(f"{key}: unknown kind {brief(name)}. {suggest(name, known)}")
            self.kept[key] = read_document(known[name.strip().lower()])
        return self._once(key, name, read_document)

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
                self.kept["scenarios"] = vars(
                    read := ScenarioFile.read(spec, today, partial(self._beside, may_be_folder=True))
                ).copy()
            self.notes += [f"scenarios: {note}" for note in read.notes]
        return ScenarioFile.stored(self.kept["scenarios"])
