"""The page's part on how the risk may develop."""

import numpy as np

from ...problem.model import Equation
from .chart import Chart, legend, padded, time_ticks
from .text import Columns, Wording, cards, section

_POINTS = 400
_MANY_DATES = 30


def future_values(profile: Columns, equation: Equation, words: Wording) -> str:
    shown = np.unique(np.linspace(0, len(profile["t"]) - 1, _POINTS).astype(int))
    x = {name: np.array(values)[shown] for name, values in profile.items() if name != "date"}
    sides = [name for name in ("positive", "negative") if name in x]
    least = min((np.abs(x[name]).max() for name in sides), default=0)
    is_two_sided = bool(least > 0.01 * np.abs(x["mean"]).max())
    lines = ["mean", *sides] if is_two_sided else ["mean"]
    chart = Chart((0, x["t"][-1]), padded(x["q01"], x["q99"], *(x[name] for name in lines)))
    chart.band("outer", x["t"], x["q01"], x["q99"])
    chart.band("inner", x["t"], x["q05"], x["q95"])
    dates = equation.named_times[equation.named_times < equation.horizon]
    for time in dates[:: len(dates) // _POINTS + 1]:
        chart.upright("date", time, 1 if len(dates) <= _MANY_DATES else 0.03)
    for name in lines[::-1]:
        chart.line(name, x["t"], x[name])
    keys = [("var(--ink)", "Mean"), ("#a0cae2", "90% of cases"), ("#dbebf4", "98% of cases")]
    if is_two_sided:
        keys += [("var(--red)", "Mean of what we owe"), ("var(--green)", "Mean of what we are owed")]
    about = _about(equation, words, has_dates=len(dates) > 0)
    ticks = time_ticks(x["t"][-1], words.today)
    drawn = chart.html("The mean and the quantiles of the risk over time", ticks, words.time_axis)
    peaks = "" if equation.credit else _peaks(profile, words)
    return section("Future values" if equation.credit else "Exposures", about, peaks, drawn, legend(keys))


def _about(equation: Equation, words: Wording, has_dates: bool) -> str:
    about = (
        f"The risk of what is still to come, at each later time{words.in_currency}, as in profile.csv. "
        "Above 0 we owe it, which is the other side's gain. Below 0 we are owed it."
    )
    if equation.limits:
        about += " It is that of a contract that nobody has exercised yet."
    if has_dates:
        about += " Dotted lines mark the dates of the contract."
    return about


def peak_card(
    columns: Columns, name: str, sign: int, title: str, meaning: str, words: Wording
) -> tuple[str, str, str]:
    """Of the largest value of a column over time, with this sign."""
    k = int(np.argmax(sign * np.array(columns[name])))
    when = f"{'on' if words.today else 'after'} {words.time(columns['t'][k])}" if k else "today"
    return title, words.amount(sign * columns[name][k], columns[f"{name}_error"][k]), f"{meaning}, {when}."


def _peaks(profile: Columns, words: Wording) -> str:
    """Exposure is what we are owed, as Basel has it."""
    if "positive" not in profile:
        return ""
    entries = [
        ("negative", -1, "Peak expected exposure", "The most that we are owed on average"),
        ("q05", -1, "Peak potential future exposure, 95%", "The most that we are owed in 95 cases of 100"),
        ("positive", 1, "Peak expected liability", "The most that we owe on average"),
        ("q99", 1, "Peak liability, 99%", "The most that we owe in 99 cases of 100"),
    ]
    least = 1e-3 * max(np.abs(profile[name]).max() for name in ("positive", "negative"))
    return cards(
        peak_card(profile, name, sign, title, meaning, words)
        for name, sign, title, meaning in entries
        if np.max(sign * np.array(profile[name])) > least
    )
