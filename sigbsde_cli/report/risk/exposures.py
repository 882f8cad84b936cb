"""The page's part on how the risk may develop."""

import numpy as np

from ...problem.model import Equation
from .chart import Chart, legend, padded, time_ticks
from .text import Columns, Wording, cards, section

_POINTS = 400
_MANY_DATES = 30


def exposures(profile: Columns, equation: Equation, words: Wording) -> str:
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
    about = f"The risk of what is still to come, at each later time{words.in_currency}. Above 0 we owe it."
    if len(dates):
        about += " Dotted lines mark the dates of the contract."
    ticks = time_ticks(x["t"][-1], words.today)
    drawn = chart.html("The mean and the quantiles of the risk over time", ticks, words.time_axis)
    return section("Exposures", about, _peaks(profile, words), drawn, legend(keys))


def _peaks(profile: Columns, words: Wording) -> str:
    def peak(name: str, sign: int, title: str, meaning: str) -> tuple[str, str, str]:
        k = int(np.argmax(sign * np.array(profile[name])))
        when = f"{'on' if words.today else 'after'} {words.time(profile['t'][k])}" if k else "today"
        return title, words.amount(profile[name][k], profile[f"{name}_error"][k]), f"{meaning}, {when}."

    if "positive" not in profile:
        return ""
    entries = [
        peak("positive", 1, "Peak expected exposure", "The most that we owe on average"),
        peak("q99", 1, "Peak exposure, 99%", "The most that we owe in 99 cases of 100"),
        peak("negative", -1, "Peak expected claim", "The most that we are owed on average"),
    ]
    scale = max(np.abs(profile[name]).max() for name in ("positive", "negative"))
    matters = [np.abs(profile[name]).max() > 1e-3 * scale for name in ("positive", "positive", "negative")]
    return cards(entry for entry, is_shown in zip(entries, matters, strict=True) if is_shown)
