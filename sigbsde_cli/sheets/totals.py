"""Rows of totals and subtotals, by their arithmetic. A label proves nothing, since Total is a company."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import InputError, listed

_LABEL = re.compile(
    r"(?<![^\W\d_])(sub-?|sous-|grand ?|zwischen|gesamt|end|del)?(tota[al]\w{0,3}|sum|summ[ae]|s[ou]mm?[ae]|"
    r"gesamt\w*|insgesamt|ergebnis|razem|celkem|yhteensä|összesen|toplam|i alt|итого|всего)(?![^\W\d_])"
    r"|合計|合计|总计|總計|小計|小计|합계|소계|Σ",
    re.IGNORECASE,
)
_ROUNDED = 1e-3  # of the terms' size, by which a row that says that it is a total may miss their sum
_EXACT = 1e-9
_TELLING = 4  # significant digits with which a last row is unlikely to equal the sum by chance

_REFUSED = (
    "seems to be a total: it holds the sum of other rows. "
    "Remove it, or move it and rename it if it is a trade."
)


class _Match(NamedTuple):
    columns: Array  # [column]: whether the row holds the sum there
    terms: int


def _match(row: Array, sums: Array, slack: float) -> _Match:
    """`sums` [3, column] holds the terms' sum, the sum of their sizes, and how many are not 0."""
    columns = (np.abs(row - sums[0]) <= slack * sums[1]) & (sums[2] > 0)
    return _Match(columns, int(sums[2][columns].max(initial=0)))


def _shape(text: str) -> str:
    return re.sub(r"\d+", "0", text)


class _Row(NamedTuple):
    """The signs that a row is a total."""

    match: _Match
    is_labelled: bool
    is_nameless: bool
    blanks: int
    """Among the cells that most rows fill."""
    is_bare: bool
    """Whether it leaves blank half of those that hold no sum."""
    is_all: bool
    """Whether it holds nothing but sums, beside its first cell."""


class _Table:
    def __init__(self, texts: Sequence[Sequence[str]], values: Array) -> None:
        self.texts = texts
        self.values = values
        self.filled = np.array([[bool(text) for text in row] for row in texts])
        self.is_number = ~np.isnan(values)
        self.usual = self.filled.mean(axis=0) > 0.5
        worded = (self.filled & ~self.is_number).mean(axis=0) >= 0.5
        self.name = int(np.argmax(worded)) if worded.any() else None
        self.labelled = np.array([bool(_LABEL.search(" ".join(row))) for row in texts])

    def signs(self, i: int, spans: list[Array]) -> _Row:
        filled = self.filled
        name = self.name
        slack = _ROUNDED if self.labelled[i] else _EXACT
        match = max(
            (_match(self.values[i], sums, slack) for sums in spans), key=lambda x: (x.columns.sum(), x.terms)
        )
        blanks = (self.usual & ~filled[i]).sum()
        return _Row(
            match,
            is_labelled=self.labelled[i],
            is_nameless=name is not None and not filled[i, name] and filled[:, name].mean() >= 0.5,
            blanks=blanks,
            is_bare=blanks > 0 and 2 * blanks >= self.usual.sum() - match.columns.sum(),
            is_all=(match.columns == self.is_number[i]).all()
            and not (filled[i] & ~self.is_number[i])[1:].any(),
        )

    def is_total(self, row: _Row, follows_a_total: bool) -> bool:
        terms = row.match.terms
        if row.is_labelled and terms > 1:
            return row.is_all or row.blanks > 0
        if row.is_labelled:  # a group may hold one trade
            return terms == 1 and (row.is_bare or (row.is_all and self.labelled.sum() > 1))
        if row.is_nameless:
            return (row.is_all or row.is_bare) and terms > (0 if follows_a_total and row.is_all else 1)
        return row.is_all and row.is_bare and row.blanks > 1 and terms > 1

    def remark(self, i: int, row: _Row) -> str | None:
        """On a row that counts as a trade, though it has some sign of a total. It may be refused."""
        is_last = i == len(self.values) - 1
        terms = row.match.terms
        if terms >= 2 and (row.is_labelled or is_last or (row.is_all and terms > 2)):
            return self._on_a_sum(i, row, is_last)
        if row.is_labelled and (row.is_bare or is_last):
            return "is named like a total but is no sum, and counts as a trade."
        return None

    def _on_a_sum(self, i: int, row: _Row, is_last: bool) -> str | None:
        name = self.name
        digits = max(len(f"{abs(x):.9e}"[:11].rstrip("0")) - 1 for x in self.values[i, row.match.columns])
        is_alike = name is not None and _shape(self.texts[i][name]) == _shape(self.texts[i - 1][name])
        if row.is_labelled or (is_last and row.is_all and digits >= _TELLING and not is_alike):
            return _REFUSED
        return "equals the sum of other rows, and counts as a trade." if row.is_all and not is_alike else None


def find_totals(
    rows: Sequence[int], texts: Sequence[Sequence[str]], values: Array
) -> tuple[set[int], list[str]]:
    """The places of the totals, and notes. `texts` and `values` are [row, column], with NaN for no number."""
    table = _Table(texts, values)
    terms = np.nan_to_num(np.stack([values, np.abs(values), values != 0], axis=1) * table.is_number[:, None])
    found = set[int]()
    notes = list[str]()
    block = np.zeros_like(terms[0])
    above = np.zeros_like(terms[0])
    for i in range(len(values)):
        row = table.signs(i, [block, above] if i else [block, above, terms.sum(axis=0) - terms[0]])
        if table.is_total(row, bool(found)):
            found.add(i)
            block = np.zeros_like(block)
            continue
        if (remark := table.remark(i, row)) == _REFUSED:
            raise InputError(f"row {rows[i]} {remark}")
        if remark:
            notes.append(f"row {rows[i]} {remark}")
        block = block + terms[i]
        above = above + terms[i]
    if found:
        notes.append(f"the total(s) in row {listed([rows[i] for i in sorted(found)], 10)} are left out.")
    return found, notes[-5:]
