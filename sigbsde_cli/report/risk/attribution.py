"""The page's parts on where the risk comes from, and what moves it."""

import re
from collections.abc import Mapping

import numpy as np

from ...arrays import Array
from ...problem.model import Problem
from .text import FIRST, WHOLE, Columns, Wording, bare, folded, percent, rounded, row, section

_TERMS = 4  # of a trade without a name


def _described(name: str, table: dict | None) -> str:
    """A trade that has no name goes by its terms."""
    number = re.search(r"\brow (\d+)$", name)
    if not table or not number or int(number[1]) not in table["rows"]:
        return name
    place = table["rows"].index(int(number[1]))
    terms = [f"{title} {texts[place]}" for title, texts in table["columns"].items() if texts[place]]
    return name[: number.start()] + ", ".join(terms[:_TERMS])


def _by_trade(columns: Columns, titles: Mapping[str, str], problem: Problem) -> str:
    """A table of the columns that `titles` names. The first of them orders the trades, and has bars."""
    leading = next(iter(titles))
    shares = np.array(columns[leading], float)
    order = np.argsort(-np.abs(shares), kind="stable")
    left = min(shares.min(), 0)
    right = max(shares.max(), 0)
    unit = float(np.max(np.array(columns[f"{leading}_error"], float)))
    span = right - left or 1

    def line(i: int) -> str:
        place = f"margin-left:{(min(shares[i], 0) - left) / span:.1%};width:{abs(shares[i]) / span:.1%}"
        bar = f'<td class="bar"><i class="{"less" if shares[i] < 0 else ""}" style="{place}"></i></td>'
        cells = (rounded(columns[key][i], columns[f"{key}_error"][i], unit) for key in titles)
        return row(_described(columns["name"][i], problem.inputs.get("table")), cells, bar)

    def added(name: str, trades: Array, kind: str) -> str:
        sums = (bare(np.array(columns[key], float)[trades].sum(), unit) for key in titles)
        return row(name, sums, '<td class="bar"></td>', kind)

    closing = [added(f"{len(order) - FIRST:,} others", order[FIRST:], "soft")] if len(order) > WHOLE else []
    closing.append(added(f"All {len(order):,}", order, "total"))
    return folded(("Trade", *titles.values(), ""), list(map(line, order)), "trades", closing)


def allocation(columns: Columns, problem: Problem, words: Wording) -> str:
    about = (
        f"The largest first{words.in_currency}. The shares add up to the risk, less that of an empty book, "
        "and one below 0 offsets the others. With 1% more of a trade, the risk grows by 1% of its marginal."
    )
    rows = _by_trade(columns, {"share": "Share", "marginal": "Marginal"}, problem)
    return section("Which trades carry the risk", about, rows)


def cva(columns: Columns, problem: Problem, words: Wording) -> str:
    about = (
        f"Each trade's share of its netting set's{words.in_currency}. One below 0 nets against the others."
    )
    return section("Which trades carry the CVA", about, _by_trade(columns, {"cva": "CVA"}, problem))


def shortfall(columns: Columns, problem: Problem, words: Wording) -> str:
    """At the last horizon and the highest level."""
    assert problem.equation.book
    last = {key: x[-len(problem.equation.book.names) :] for key, x in columns.items()}
    about = (
        f"Each trade's mean loss {words.by(last['t'][0])}{words.in_currency}, in the cases where the "
        f"book's is beyond its value at risk at {percent(last['level'][0])}. One below 0 gains there."
    )
    return section(
        "Which trades carry the expected shortfall", about, _by_trade(last, {"es": "Shortfall"}, problem)
    )


def sensitivities(columns: Columns, words: Wording) -> str:
    rows = [
        row(
            name,
            (
                f"{value:,.6g}",
                rounded(slope, error),
                bare(slope and slope * value / 100, error and abs(error * value) / 100),
            ),
        )
        for name, value, slope, error in zip(
            *(columns[key] for key in ("name", "value", "derivative", "error")), strict=True
        )
    ]
    about = f"How the risk changes{words.in_currency}, as one input rises and the others stay."
    return section(
        "What moves it", about, folded(("Input", "Now", "For each unit", "For 1% more"), rows, "rows")
    )
