"""A square of numbers, and the labels above and beside it."""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import InputError, brief
from .cells import is_number, marks_shown, numbers
from .sheet import Sheet, folded
from .workbook import Limit

LIMIT = Limit(2200, 4_100_000, "the matrix is over the limit of 2,000 rows and columns.")


class Matrix(NamedTuple):
    values: Array
    labels: list[str]
    """Empty if the file has none."""


def read_matrix(sheet: Sheet) -> Matrix:
    """Its columns are put in the order of its rows. One half of it may be blank."""
    rows, numeric = _body(sheet)
    top = _top_labels(sheet, rows, numeric)
    side = _side_labels(sheet, rows, numeric)
    columns = [sheet.column(str(i + 1), i, rows) for i in numeric]
    filled = np.array([[bool(text) for text in column.texts] for column in columns]).T
    is_half = any(np.array_equal(half, np.tri(len(rows), dtype=bool)) for half in (filled, filled.T))
    shown = marks_shown(text for column in columns for text in column.texts)
    values = np.zeros(filled.shape)
    for j, column in enumerate(columns):
        places = column.filled if is_half else list(range(len(rows)))
        values[places, j] = numbers(column.only(places), sheet.delimiter, shown, scale=1)
    if top and len(side) == len(top):
        values = values[:, _order(side, top)]
    return Matrix(np.where(filled, values, values.T) if is_half else values, side or top)


def _body(sheet: Sheet) -> tuple[list[Any], list[int]]:
    """The rows and the columns that hold its numbers."""
    rows = [(number, cells) for number, cells in sheet.rows if any(map(is_number, cells))]
    if not rows:
        raise InputError("there are no numbers in it.")
    numeric = sorted({i for _, cells in rows for i, cell in enumerate(cells) if is_number(cell)})
    if not is_number(rows[0][1][0]) and numeric[0] == 0 and len(rows) == len(numeric):  # labels are numbers
        return rows[1:], numeric[1:]
    if len(rows) == len(numeric) + 1 and rows[0][1][numeric[0]] == "0":
        return rows[1:], numeric
    return rows, numeric


def _top_labels(sheet: Sheet, rows: list[Any], numeric: list[int]) -> list[str]:
    above = next((cells for number, cells in sheet.rows[::-1] if number < rows[0][0]), [])
    top = [above[i] for i in numeric] if len(above) > numeric[-1] else above  # it may lack its corner
    return top if len(top) == len(numeric) and all(top) else []


def _side_labels(sheet: Sheet, rows: list[Any], numeric: list[int]) -> list[str]:
    beside = (sheet.column("", i, rows).texts for i in range(len(rows[0][1])) if i not in numeric)
    return list(next((texts for texts in beside if all(texts) and len(set(texts)) == len(texts)), []))


def _order(side: list[str], top: list[str]) -> list[int]:
    if side != top:
        side = list(map(folded, side))
        top = list(map(folded, top))
    if sorted(side) == sorted(top) and len(set(top)) == len(top):
        return list(map({label: i for i, label in enumerate(top)}.__getitem__, side))
    if set(side) & set(top):
        odd = sorted(set(side) ^ set(top)) or [label for label in top if top.count(label) > 1]
        raise InputError(
            f"its rows and its columns must have the same labels, each once; see {brief(odd[0])}."
        )
    return list(range(len(top)))
