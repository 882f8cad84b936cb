"""Rows of totals and subtotals, by their arithmetic. A label proves nothing, since Total is a company."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import InputError

_LABEL = re.compile(
    r"(?<![^\W\d_])(sub-?|sous-|grand ?|zwischen|gesamt|end|del)?(tota[al]\w{0,3}|sum|summ[ae]|s[ou]mm?[ae]|"
    r"gesamt\w*|insgesamt|ergebnis|razem|celkem|yhteensä|összesen|toplam|i alt|итого|всего)(?![^\W\d_])"
    r"|合計|合计|总计|總計|小計|小计|합계|소계|Σ",
    re.IGNORECASE,
)
_ROUNDED = 1e-3  # of the terms' size, by which a row that says that it is a total may miss their sum
_EXACT = 1e-9
_TELLING = 4  # significant digits with which a last row is unlikely to equal the sum by chance


class _Match(NamedTuple):
    columns: Array  # [column]: whether the row holds the sum there
    terms: int


def _match(row: Array, sums: Array, slack: float) -> _Match:
    """`sums` [3, column] holds the terms' sum, the sum of their sizes, and how many are not 0."""
    columns = (np.abs(row - sums[0]) <= slack * sums[1]) & (sums[2] > 0)
    return _Match(columns, int(sums[2][columns].max(initial=0)))


def _shape(text: str) -> str:
    return re.sub(r"\d+", "0", text)


def find_totals(
    rows: Sequence[int], texts: Sequence[Sequence[str]], values: Array
) -> tuple[set[int], list[str]]:
    """The places of the totals, and notes. `texts` and `values` are [row, column], with NaN for no number."""
    filled = np.array([[bool(text) for text in row] for row in texts])
    is_number = ~np.isnan(values)
    terms = np.nan_to_num(np.stack([values, np.abs(values), values != 0], axis=1) * is_number[:, None])
    usual = filled.mean(axis=0) > 0.5
    worded = (filled & ~is_number).mean(axis=0) >= 0.5
    name = int(np.argmax(worded)) if worded.any() else None
    labelled = np.array([bool(_LABEL.search(" ".join(row))) for row in texts])
    found = set[int]()
    notes = list[str]()
    block = np.zeros_like(terms[0])
    above = np.zeros_like(terms[0])
    below = terms.sum(axis=0)
    for i, row in enumerate(values):
        below = below - terms[i]
        is_last = i == len(values) - 1
        is_labelled = labelled[i]
        blanks = usual & ~filled[i]
        is_nameless = name is not None and not filled[i, name] and filled[:, name].mean() >= 0.5
        slack = _ROUNDED if is_labelled else _EXACT
        spans = [block, above, *[below] * (i == 0)]
        match = max((_match(row, sums, slack) for sums in spans), key=lambda x: (x.columns.sum(), x.terms))
        is_bare = blanks.any() and 2 * blanks.sum() >= usual.sum() - match.columns.sum()
        is_all = (match.columns == is_number[i]).all() and not (filled[i] & ~is_number[i])[1:].any()
        if is_labelled:  # a group may hold one trade
            is_sure = is_bare or (is_all and labelled.sum() > 1)
            is_total = (is_all or blanks.any()) if match.terms > 1 else match.terms and is_sure
        elif is_nameless:
            is_total = (is_all or is_bare) and match.terms > (0 if found and is_all else 1)
        else:
            is_total = is_all and is_bare and blanks.sum() > 1 and match.terms > 1
        if is_total:
            found.add(i)
            block = np.zeros_like(block)
            continue
        if match.terms >= 2 and (is_labelled or is_last or (is_all and match.terms > 2)):
            digits = max(len(f"{abs(x):.9e}"[:11].rstrip("0")) - 1 for x in row[match.columns])
            is_alike = name is not None and _shape(texts[i][name]) == _shape(texts[i - 1][name])
            if is_labelled or (is_last and is_all and digits >= _TELLING and not is_alike):
                raise InputError(
                    f"row {rows[i]} seems to be a total: it holds the sum of other rows. "
                    "Remove it, or move it and rename it if it is a trade."
                )
            if is_all and not is_alike:
                notes.append(f"row {rows[i]} equals the sum of other rows, and counts as a trade.")
        elif is_labelled and (is_bare or is_last):
            notes.append(f"row {rows[i]} is named like a total but is no sum, and counts as a trade.")
        block = block + terms[i]
        above = above + terms[i]
    if found:
        shown = ", ".join(str(rows[i]) for i in sorted(found)[:10]) + ", ..." * (len(found) > 10)
        notes.append(f"the total(s) in row {shown} are left out.")
    return found, notes[-5:]
