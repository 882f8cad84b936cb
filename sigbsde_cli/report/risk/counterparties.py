"""The page's part on `credit`: who may default, and on how much."""

from html import escape

import numpy as np

from .chart import Chart, legend, padded, time_ticks
from .exposures import peak_card
from .text import Columns, Wording, cards, folded, percent, rounded, row, section

_DRAWN = 3  # netting sets, those with the largest CVA


def counterparties(credit: Columns, exposure: Columns, level: float, words: Wording) -> str:
    count = len(exposure["t"]) // len(credit["cva"])
    order = np.argsort(-np.array(credit["cva"]), kind="stable")
    profiles = [{key: x[j * count : (j + 1) * count] for key, x in exposure.items()} for j in order]
    about = (
        f"The exposure is what a netting set is worth to us{words.in_currency}, less its collateral, if that "
        "is above 0. It ends when a trade is paid or exercised."
    )
    total = words.amount(sum(credit["cva"]), sum(credit["cva_error"]))
    parts = [
        cards([("Credit valuation adjustment (CVA)", total, "The mean loss from defaults, discounted.")])
    ]
    if len(order) > 1:
        rows = [_line(credit, j, profile) for j, profile in zip(order, profiles, strict=True)]
        heads = ("Counterparty", "CVA", "Peak expected exposure", f"Peak PFE, {percent(level)}")
        parts.append(folded(heads, rows, "counterparties"))
    for profile in profiles[:_DRAWN]:
        parts.append(f"<h3>{escape(profile['counterparty'][0])}</h3>" if len(order) > 1 else "")
        parts.append(_profile(profile, level, words))
    return section("Exposures", about, *parts)


def _line(credit: Columns, j: int, profile: Columns) -> str:
    cells = [rounded(credit["cva"][j], credit["cva_error"][j])]
    for name in ("ee", "pfe"):
        k = int(np.argmax(profile[name]))
        cells.append(rounded(profile[name][k], profile[f"{name}_error"][k]))
    return row(credit["counterparty"][j], cells)


def _profile(profile: Columns, level: float, words: Wording) -> str:
    potential = f"potential future exposure, {percent(level)}"
    peaks = [
        peak_card(profile, "ee", 1, "Peak expected exposure", "The most that we are owed on average", words),
        peak_card(
            profile,
            "pfe",
            1,
            f"Peak {potential}",
            f"The most that we are owed in {percent(level)} of cases",
            words,
        ),
    ]
    times = np.array(profile["t"])
    chart = Chart((0, times[-1]), padded(profile["pfe"], profile["ee"], profile["ene"]))
    chart.band("inner", times, 0 * times, np.array(profile["pfe"]))
    chart.line("negative", times, profile["ee"])
    chart.line("positive", times, profile["ene"])
    keys = [
        ("#bcdaeb", potential.capitalize()),
        ("var(--green)", "Expected exposure"),
        ("var(--red)", "Expected negative exposure: what we owe"),
    ]
    drawn = chart.html("The exposure over time", time_ticks(times[-1], words.today), words.time_axis)
    return cards(peaks) + drawn + legend(keys)
