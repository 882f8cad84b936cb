"""The cells of an xlsx workbook, spelt so that none can be read in two ways."""

import re
import warnings
import zipfile
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import InputError, brief, suggest
from .cells import UNCOMPUTED, is_number
from .package import Package, Survey, require_unpacked

MAX_UNPACKED = 200 * 1024 * 1024
_MAX_CELLS = 20_000_000  # blank ones too: a sheet may claim any extent
_ZIP = b"PK\x03\x04"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_LITERAL = re.compile(r'"[^"]*"|[\\_*].')  # in a number's format

Row = tuple[int, list[str]]
"""A row's number, for messages, and its cells."""


class Limit(NamedTuple):
    rows: int = _MAX_CELLS
    cells: int = _MAX_CELLS
    message: str = f"the sheet has more than the limit of {_MAX_CELLS:,} cells."


def is_workbook(path: Path) -> bool:
    """By its content, whatever its name."""
    try:
        with path.open("rb") as file:
            start = file.read(4)
    except OSError:
        return False
    if start == _OLD_EXCEL:
        raise InputError("this is an old or password-protected Excel file. Save it as plain .xlsx or CSV.")
    return start == _ZIP


def workbook_rows(path: Path, wanted: str | None, limit: Limit) -> tuple[list[Row], list[str], bool]:
    """With notes, and whether days count from 1904.

    By default of the first visible sheet that holds numbers.
    """
    import openpyxl

    try:
        require_unpacked(path, MAX_UNPACKED)
        with (
            path.open("rb") as file,
            zipfile.ZipFile(file) as archive,
            warnings.catch_warnings(action="ignore"),
        ):
            package = Package(archive)
            name, survey = _chosen(package, wanted, limit)
            book = openpyxl.load_workbook(package.as_usual() or file, read_only=True, data_only=True)
            rows = _rows(book[name], _uncomputed(package, survey))
            _fill_merged(rows, survey.merged)
    except InputError:
        raise
    except Exception as error:  # the library lets many kinds through
        raise InputError(
            f"this is not a readable xlsx workbook ({error}). Save it as .xlsx or CSV."
        ) from None
    notes = []
    if wanted is None and (others := [other for other in package.members if other != name]):
        notes.append(f"the sheet '{name}' is read, and not {brief(', '.join(others))}.")
    if survey.hidden:
        notes.append(
            f"{survey.hidden:,} hidden row(s) are read like the others. Delete them to leave them out."
        )
    return rows, notes, package.counts_from_1904


def _chosen(package: Package, wanted: str | None, limit: Limit) -> tuple[str, Survey]:
    names = package.visible or list(package.members)
    if wanted is not None:
        names = [name for name in package.members if name.strip().casefold() == wanted.strip().casefold()]
        if not names:
            raise InputError(f"there is no sheet {brief(wanted)}. {suggest(wanted, package.members)}")
    surveys = {}
    for name in names:
        surveys[name] = package.survey(name, limit.rows, limit.cells)
        if surveys[name].has_numbers:
            break
    else:  # its numbers may be stored as text
        name = max(surveys, key=lambda name: surveys[name].cells)
    if surveys[name].rows > limit.rows or surveys[name].cells > limit.cells:
        raise InputError(limit.message)
    return name, surveys[name]


def _uncomputed(package: Package, survey: Survey) -> set[str]:
    """A program that writes formulas stores nothing for them, or else 0 and a request to compute them."""
    if not package.asks_to_be_computed:
        return set()
    return {cell for cell, result in survey.results.items() if result in (b"0", b"")}


def _rows(sheet: Any, uncomputed: set[str]) -> list[Row]:
    sheet.reset_dimensions()
    rows = []
    count = 0
    for number, values in enumerate(sheet.iter_rows(), start=1):
        count += len(values) + 1
        if count > _MAX_CELLS:
            raise InputError(Limit().message)
        cells = [
            UNCOMPUTED if uncomputed and getattr(cell, "coordinate", "") in uncomputed else _text(cell)
            for cell in values
        ]
        if any(cells):
            rows.append((number, cells))
    width = max((len(cells) for _, cells in rows), default=0)
    return [(number, cells + [""] * (width - len(cells))) for number, cells in rows]


def _fill_merged(rows: list[Row], ranges: Sequence[str]) -> None:
    """A word that is merged down over several rows holds for each. An amount may not, so it stays blank."""
    from openpyxl.utils import range_boundaries

    numbers = [number for number, _ in rows]
    for left, top, _, bottom in map(range_boundaries, ranges):
        own = rows[bisect_left(numbers, top) : bisect_right(numbers, bottom)]
        if own and own[0][0] == top and (word := own[0][1][left - 1 : left]) and not is_number(word[0]):
            for _, cells in own[1:]:
                cells[left - 1] = word[0]


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else str(value).strip()
    is_share = "%" in cell.number_format and "%" in _LITERAL.sub("", cell.number_format)
    text = f"{Decimal(repr(value)).scaleb(2):f}" if is_share else repr(value).removesuffix(".0")
    if text[-4:-3] == ".":  # 1.234 could be a thousand and more
        text += "0"
    return f"{text}%" if is_share else text
