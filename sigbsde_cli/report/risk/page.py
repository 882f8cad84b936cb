"""index.html: the page of one run, which leads with the answer and needs no network."""

import math
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ...arrays import Array
from ...problem.model import Problem
from ..page import html_page
from .fan import fan

_FIRST = 20  # rows of a long table that show at once
_WHOLE = 25  # a table of up to so many rows is not folded
_LONGEST_PROBLEM = 6000  # characters
_LOSSES = {
    "expected": "Expected loss",
    "var95": "VaR 95%",
    "es95": "Expected shortfall 95%",
    "var99": "VaR 99%",
    "es99": "Expected shortfall 99%",
}
_TRUST = {
    "sound": "It is sound: this figure and the later ones are within 1%, or what the scenarios allow.",
    "rough": "It is rough: the warnings below say by how much.",
    "unreliable": "It is unreliable: even the ± is in doubt, as the warnings below explain.",
}

Columns = Mapping[str, Sequence[Any]]


def _rounded(value: float | None, error: float | None, unit: float | None = None) -> str:
    """With its error, to the digits that the error, or else `unit`, leaves."""
    if value is None or not math.isfinite(value):
        return "none"
    size = max(unit or error or 0, 1e-7 * abs(value))
    if not error or not 1e-9 < size < 1e12:
        return f"{value:,.6g}"
    digits = max(1 - math.floor(math.log10(size)), 0)
    return f"{value:z,.{digits}f} <small>±&nbsp;{max(error, 10**-digits):,.{digits}f}</small>"


def _table(heads: Sequence[str], rows: Sequence[str]) -> str:
    head = "".join(f"<th>{name}</th>" if name else '<th class="bar"></th>' for name in heads)
    table = f"<table><thead><tr>{head}</tr></thead><tbody>\n{''.join(rows)}</tbody></table>"
    return f'<div class="scroll">{table}</div>'


def _row(name: str, cells: Iterable[str], bar: str = "", kind: str = "") -> str:
    numbers = "".join(f"<td>{cell}</td>" for cell in cells)
    return f'<tr class="{kind}"><td>{escape(name)}</td>{numbers}{bar}</tr>\n'


def _folded(heads: Sequence[str], rows: Sequence[str], closing: Sequence[str], noun: str) -> str:
    if len(rows) <= _WHOLE:
        return _table(heads, [*rows, *closing])
    label = f"<summary>The other {len(rows) - _FIRST:,} {noun}</summary>"
    rest = f"<details>{label}{_table(heads, rows[_FIRST:])}</details>"
    return _table(heads, [*rows[:_FIRST], *closing]) + rest


def _allocation(columns: Columns) -> str:
    keys, shares = ("share", "marginal", "expected"), np.array(columns["share"], float)
    order = np.argsort(-np.abs(shares), kind="stable")
    left, right = min(shares.min(), 0), max(shares.max(), 0)
    unit, span = float(np.max(np.array(columns["share_error"], float))), right - left or 1

    def row(i: int) -> str:
        place = f"margin-left:{(min(shares[i], 0) - left) / span:.1%};width:{abs(shares[i]) / span:.1%}"
        bar = f'<td class="bar"><i class="{"less" * bool(shares[i] < 0)}" style="{place}"></i></td>'
        return _row(
            columns["name"][i],
            (_rounded(columns[key][i], columns[f"{key}_error"][i], unit) for key in keys),
            bar,
        )

    def added(name: str, trades: Array, kind: str) -> str:
        sums = (
            _rounded(np.array(columns[key], float)[trades].sum(), unit).partition(" <")[0] for key in keys
        )
        return _row(name, sums, '<td class="bar"></td>', kind)

    closing = [added(f"{len(order) - _FIRST:,} others", order[_FIRST:], "soft")] * (len(order) > _WHOLE)
    closing.append(added(f"All {len(order):,}", order, "total"))
    return (
        '<h2>Which trades carry it</h2><p class="soft">The largest first. Shares add up to the risk, '
        "less that of an empty book. Marginal is the change of the risk with the size of a trade, "
        "and expected its mean loss.</p>"
        + _folded(("Trade", "Share", "Marginal", "Expected", ""), list(map(row, order)), closing, "trades")
    )


def _sensitivities(columns: Columns) -> str:
    rows = [
        _row(name, (f"{value:,.6g}", _rounded(slope, error)))
        for name, value, slope, error in zip(
            *(columns[key] for key in ("name", "value", "derivative", "error")), strict=True
        )
    ]
    about = '<h2>What moves it</h2><p class="soft">The derivative of the risk in each param and start.</p>'
    return about + _folded(("Name", "Value", "Derivative"), rows, [], "rows")


def _answer(summary: Mapping[str, Any], problem: Problem) -> str:
    error, today = summary["y0_error"] or summary["y0_sampling_error"], problem.equation.date_of(0)
    measure = problem.document.get("risk") or f"the driver {problem.document['driver']}"
    bound = "the whole numerical error" if summary["y0_error"] else "sampling alone"
    badge = (
        f' <span class="trust {trust}">{trust}</span>' if (trust := summary.get("trust")) in _TRUST else ""
    )
    text = (
        f'<p class="answer">{_rounded(summary["y0"], error)}{badge}</p>'
        f"<p>is Y₀, the risk {f'on {today}' if today else 'today'} under {escape(str(measure))}. "
        + (f"The ± bounds {bound}, at 95%." if error else "This run has no error bar.")
    )
    text += f" {_TRUST[trust]}" if badge and trust else ""
    if summary["y0_lower"] is not None:
        lower, upper = summary["y0_lower"], summary["y0_upper"]
        text += f" With the best exercise it lies between {lower:,.6g} and {upper:,.6g}."
    if loss := summary.get("loss"):
        cards = (
            f"<div><dt>{name}</dt><dd>{_rounded(loss[key], loss[f'{key}_error'])}</dd></div>"
            for key, name in _LOSSES.items()
        )
        text += f"</p><dl>{''.join(cards)}</dl>"
        text += f'<p class="soft">Of all that is paid, not discounted, on {loss["paths"]:,} paths.'
    warnings = "".join(f"<li>{escape(warning)}</li>" for warning in summary["warnings"])
    return text + "</p>" + f'<ul class="warnings" aria-label="Warnings">{warnings}</ul>' * bool(warnings)


def risk_page(summary: Mapping[str, Any], problem: Problem, tables: Mapping[str, Columns]) -> str:
    title, settings = escape(str(problem.document.get("description") or problem.name)), summary["settings"]
    written = yaml.safe_dump(
        problem.document, sort_keys=False, allow_unicode=True, default_flow_style=None, width=_LONGEST_PROBLEM
    )
    written = (
        written
        if len(written) <= _LONGEST_PROBLEM
        else f"{written[:_LONGEST_PROBLEM]}\n... (the rest is in job.json)"
    )
    dates, runs = problem.equation.named_times, summary["runs"]
    later = "date" if problem.equation.today else "time, in years"
    has_dates = bool(np.any(dates < problem.equation.horizon))
    parts = [
        f"<h1>{title}</h1>",
        _answer(summary, problem),
        _allocation(tables["allocation"]) if "allocation" in tables else "",
        f'<h2>How it may develop</h2><p class="soft">The risk at each later {later}: its mean (solid), '
        "its median (dashed), and the bands that hold 90% and 98% of the paths."
        f"{' Dotted lines mark the dates of the contract.' * has_dates}</p>",
        fan(tables["profile"], dates),
        _sensitivities(tables["sensitivities"]) if "sensitivities" in tables else "",
        f"<h2>The problem</h2><pre>{escape(written)}</pre>",
        f'<p class="soft">Solver {escape(summary["solver"])}, {settings["M"]:,} paths, '
        f"{summary['steps']:,} steps, "
        f"seed {summary['seed']}{f', {runs} runs' * (runs > 1)}; "
        f"sigbsde {summary['versions'].get('sigbsde', '')}.</p>",
    ]
    return html_page(
        title, Path(__file__).with_name("page.css").read_text(encoding="utf-8"), "\n".join(parts)
    )
