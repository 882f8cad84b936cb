"""A swing and a book of American options, beside QuantLib's finite differences."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .answers import PROBLEMS
from .catalogue import CASES
from .harness import run, scratch, show
from .samples import americans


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


def _timed(value_of: Callable[[], float]) -> tuple[float, float]:
    started = time.perf_counter()
    return value_of(), time.perf_counter() - started


def _row(name: str, problem: Path, value_of: Callable[[], float]) -> list[Any]:
    value, seconds = _timed(value_of)
    ours = run(f"problem={problem}")
    y0 = ours.output["y0"]
    return [name, f"{value:.7g}", seconds, f"{y0:.7g}", f"{y0 / value - 1:+.3%}", ours.wall]


def main() -> None:
    import QuantLib as ql

    with scratch() as folder:
        book = americans(folder, 200, 20)

        def value_of_book() -> float:
            trades = zip(book.quantity, book.strike, book.vol, strict=True)
            return sum(quantity * _american(ql, float(strike), vol) for quantity, strike, vol in trades)

        rows = [
            _row(f"swing, of value {CASES['swing'].y0}", PROBLEMS / "choices/swing.yaml", lambda: _swing(ql)),
            _row("200 Americans on 20 stocks", book.path, value_of_book),
        ]
    show(["problem", "QuantLib", "its s", "sig", "apart", "our whole process, s"], rows)
