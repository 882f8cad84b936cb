"""The cells of an xlsx workbook, spelt so that none can be read in two ways."""

import itertools
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

from ..errors import InputError
from .cells import is_number

MAX_UNPACKED = 200 * 1024 * 1024
_MAX_CELLS = 20_000_000  # blank ones too: a sheet may claim any extent
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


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


def require_unpacked(path: Path, limit: int) -> None:
    """Python's zipfile never gives more of a member than its stated size."""
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    if size > limit:
        raise InputError(f"it unpacks to {size / 2**20:,.0f} MB, over the limit of {limit // 2**20:,} MB.")


def workbook_rows(path: Path) -> list[tuple[int, list[str]]]:
    """Of the first visible sheet that holds more than a note. A formula gives its last computed value."""
    import openpyxl

    try:
        require_unpacked(path, MAX_UNPACKED)
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            sheets = (_rows(sheet) for sheet in book.worksheets if sheet.sheet_state == "visible")
            first = next(sheets, [])
            return next(filter(_holds_numbers, itertools.chain([first], sheets)), first)
    except InputError:
        raise
    except Exception as error:  # the library lets many kinds through
        raise InputError(
            f"this is not a readable xlsx workbook ({error}). Save it as .xlsx or CSV."
        ) from None


def _holds_numbers(rows: list[tuple[int, list[str]]]) -> bool:
    return any(is_number(cell) for _, cells in rows[1:] for cell in cells)


def _rows(sheet: Any) -> list[tuple[int, list[str]]]:
    sheet.reset_dimensions()
    rows, count = [], 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        count += len(values) + 1
        if count > _MAX_CELLS:
            raise InputError(f"the sheet has more than the limit of {_MAX_CELLS:,} cells.")
        if any(cells := [_text(value) for value in values]):
            rows.append((number, cells))
    width = max((len(cells) for _, cells in rows), default=0)
    return [(number, cells + [""] * (width - len(cells))) for number, cells in rows]


def _text(value: Any) -> str:
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        return text + "0" if re.search(r"\.\d{3}$", text) else text  # 1.234 could be a thousand and more
    return "" if value is None else str(value).strip()
