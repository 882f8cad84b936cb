"""The page of one run, for a reader who has no manual. It leads with the answer, and needs no network."""

from collections.abc import Mapping
from html import escape
from pathlib import Path
from typing import Any

import yaml

from ...problem.model import Problem
from ..page import html_page
from . import attribution, losses
from .counterparties import counterparties
from .decisions import decisions
from .exposures import future_values
from .hedge import hedged
from .policy import best_controls
from .text import Columns, Wording, bare, cards

_LONGEST_PROBLEM = 6000  # characters
_TRUST = {
    "sound": "Sound: this figure and its later values are within 1%, or what the scenarios allow.",
    "rough": "Rough: the warnings below say by how much.",
    "unreliable": "Unreliable: even the ± is in doubt, as the warnings below explain.",
}


def _answer(summary: Mapping[str, Any], problem: Problem, words: Wording) -> str:
    error = summary["y0_error"] or summary["y0_sampling_error"]
    trust = summary.get("trust") or ""
    measure = problem.document.get("risk") or f"the driver {problem.document['driver']}"
    badge = f' <span class="trust {trust}">{trust}</span>' if trust in _TRUST else ""
    meaning = (
        f"The cash to hold against all that is due {words.by(problem.equation.horizon)}, measured by "
        f"{measure}. Throughout, an amount above 0 is a loss or a liability, and one below 0 a gain."
    )
    bound = "the whole numerical error" if summary["y0_error"] else "sampling alone"
    remark = (
        f"Each ± bounds {bound} at 95%, and takes the model as given."
        if error
        else "This run has no error bar."
    )
    lower = summary["y0_lower"]
    upper = summary["y0_upper"]
    if lower is not None:
        remark += f" With the best decisions it lies between {bare(lower, error)} and {bare(upper, error)}."
    warnings = "".join(f"<li>{escape(warning)}</li>" for warning in summary["warnings"])
    valuations = [
        (name, words.amount(x["y0"], x["y0_error"]), "A valuation that it builds on, today.")
        for name, x in summary.get("values", {}).items()
    ]
    return (
        f'<p class="lead">The risk {f"on {words.time(0)}" if words.today else "today"} (Y₀)</p>'
        f'<p class="answer">{words.amount(summary["y0"], error)}{badge}</p><p>{escape(meaning)}</p>'
        f'<p class="soft">{_TRUST.get(trust, "")} {remark}</p>'
        + (f'<ul class="warnings" aria-label="Warnings">{warnings}</ul>' if warnings else "")
        + (cards(valuations) if valuations else "")
    )


def _losses(summary: Mapping[str, Any], problem: Problem, details: Mapping[str, Any], words: Wording) -> str:
    equation = problem.equation
    if equation.capital and "capital" in details:
        is_real = bool(equation.capital.real_world)
        whole = losses.by_horizon(details["capital"], details["histograms"], is_real, words)
        by_trade = details.get("capital_by_trade")
        return whole + (attribution.shortfall(by_trade, problem, words) if by_trade else "")
    if loss := summary.get("loss"):
        return losses.whole_life(loss, details.get("loss_histogram"), equation.horizon, words)
    return ""


def _credit(problem: Problem, details: Mapping[str, Any], words: Wording) -> str:
    credit = problem.equation.credit
    if not credit or "credit" not in details:
        return ""
    by_set = counterparties(details["credit"], details["exposure"], credit.level, words)
    trades = details.get("allocation", {})
    return by_set + (attribution.cva(trades, problem, words) if "cva" in trades else "")


def _source(summary: Mapping[str, Any], problem: Problem) -> str:
    written = yaml.safe_dump(
        problem.document, sort_keys=False, allow_unicode=True, default_flow_style=None, width=_LONGEST_PROBLEM
    )
    if len(written) > _LONGEST_PROBLEM:
        written = f"{written[:_LONGEST_PROBLEM]}\n... (the rest is in job.json)"
    runs = f", {summary['runs']} runs" if summary["runs"] > 1 else ""
    return (
        f"<section><h2>The problem, as it was solved</h2><pre>{escape(written)}</pre>"
        f'<p class="soft">Y is fitted on {escape(str(summary.get("features") or "the states"))}.</p>'
        f'<p class="soft">Solver {escape(summary["solver"])}, {summary["settings"]["M"]:,} paths, '
        f"{summary['steps']:,} steps, seed {summary['seed']}{runs}; "
        f"sigbsde {summary['versions'].get('sigbsde', '')}.</p></section>"
    )


def risk_page(
    summary: Mapping[str, Any], problem: Problem, details: Mapping[str, Any], profile: Columns
) -> str:
    title = escape(str(problem.document.get("description") or problem.name))
    words = Wording(problem)
    parts = [
        f"<h1>{title}</h1>",
        _answer(summary, problem, words),
        hedged(summary, hedge, details["bands"], words) if (hedge := problem.equation.hedge) else "",
        best_controls(details["policy"], words) if details.get("policy") else "",
        _losses(summary, problem, details, words),
        decisions(details["maps"], problem.equation.horizon, words) if details.get("maps") else "",
        _credit(problem, details, words),
        future_values(profile, problem.equation, words),
        attribution.allocation(details["allocation"], problem, words) if "allocation" in details else "",
        attribution.sensitivities(details["sensitivities"], words) if "sensitivities" in details else "",
        _source(summary, problem),
    ]
    return html_page(
        title, Path(__file__).with_name("page.css").read_text(encoding="utf-8"), "\n".join(parts)
    )
