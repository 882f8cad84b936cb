"""A swing and a book of American options, beside QuantLib's finite differences."""

import time
from typing import Any

import numpy as np
import yaml

from sigbsde_cli.store.storage import csv_text

from .answers import PROBLEMS
from .catalogue import CASES
from .harness import run, scratch, show


def _process(ql: Any, spot: float, rate: float, dividend: float, vol: float) -> Any:
    today, count = ql.Date(1, 1, 2027), ql.Actual360()  # so that a month is 30 days
    ql.Settings.instance().evaluationDate = today
    curves = (ql.YieldTermStructureHandle(ql.FlatForward(today, x, count)) for x in (dividend, rate))
    volatility = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), vol, count))
    return ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(spot)), *curves, volatility)


def _swing(ql: Any) -> float:
    process = _process(ql, 30, 0.03, 0.03, 0.4)
    dates = ql.SwingExercise([ql.Date(1, 1, 2027) + 30 * month for month in range(1, 13)])
    option = ql.VanillaSwingOption(ql.VanillaForwardPayoff(ql.Option.Call, 30), dates, 0, 3)
    option.setPricingEngine(ql.FdSimpleBSSwingEngine(process, 200, 400))
    return option.NPV()


def _american(ql: Any, strike: float, vol: float) -> float:
    """Extrapolated in the time step."""
    process, today = _process(ql, 100, 0.05, 0, vol), ql.Date(1, 1, 2027)
    option = ql.VanillaOption(
        ql.PlainVanillaPayoff(ql.Option.Put, strike), ql.AmericanExercise(today, today + 360)
    )
    values = []
    for steps in (200, 400):
        option.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, steps, 400))
        values.append(option.NPV())
    return 2 * values[1] - values[0]


def main() -> None:
    import QuantLib as ql

    rng = np.random.default_rng(0)
    quantity, strike, vol = (
        rng.integers(1, 5, 200),
        rng.integers(80, 121, 200),
        rng.uniform(0.15, 0.4, 20).round(2),
    )
    stock, put = np.arange(200) % 20, "quantity * max(strike - s[stock], 0)"
    book = {
        "T": 1,
        "table": "book.csv",
        "params": {"vol": vol.tolist()},
        "correlation": 0.4,
        "risk": "discounted(0.05)",
    }
    book |= {"state": {"s": {"size": 20, "start": 100, "drift": "0.05 * s", "diffusion": "vol * s"}}}
    started, swing = time.perf_counter(), _swing(ql)
    between, americans = (
        time.perf_counter(),
        sum(q * _american(ql, float(k), v) for q, k, v in zip(quantity, strike, vol[stock], strict=True)),
    )
    theirs = [(swing, between - started), (americans, time.perf_counter() - between)]
    with scratch() as folder:
        (folder / "book.csv").write_text(
            csv_text(["quantity", "strike", "stock"], zip(quantity, strike, stock, strict=True))
        )
        (folder / "book.yaml").write_text(yaml.safe_dump(book | {"position": f"-{put}", "obstacle": put}))
        ours = [run(f"problem={path}") for path in (PROBLEMS / "choices/swing.yaml", folder / "book.yaml")]
    names = (f"swing, of value {CASES['swing'].y0}", "200 Americans on 20 stocks")
    rows = [
        [
            name,
            f"{value:.7g}",
            seconds,
            f"{own.output['y0']:.7g}",
            f"{own.output['y0'] / value - 1:+.3%}",
            own.wall,
        ]
        for name, (value, seconds), own in zip(names, theirs, ours, strict=True)
    ]
    show(["problem", "QuantLib", "its s", "sig", "apart", "our whole process, s"], rows)
