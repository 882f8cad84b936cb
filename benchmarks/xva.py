"""`make xva` beside a full revaluation of each trade on each path, with QuantLib's instruments and model."""

import csv
import time
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import QuantLib as ql

from .harness import arguments, run, show

FOLDER = Path(__file__).parent.parent / "examples/xva"
_TODAY = ql.Date(4, 1, 2027)
_YEAR = ql.Actual365Fixed()
_MODELS = {"EUR": (0.04, 0.008), "USD": (0.05, 0.01)}
_SPOT = 0.9
_FX_VOLATILITY = 0.09
_CORRELATION = np.array([[1, 0.5, -0.1], [0.5, 1, 0.2], [-0.1, 0.2, 1]])
_CALENDARS = {"TARGET": ql.TARGET(), "US": ql.UnitedStates(ql.UnitedStates.Settlement)}
_COARSEST = (10, 20)  # times and rates of the cheapest mesh that values the swaptions within 0.2%
_SHIFTS = 10  # of the curve, that are timed at each date
_CHECKED = "Utility"  # the netting set without collateral or swaptions


def _rows(name: str) -> list[dict[str, str]]:
    with open(FOLDER / name) as file:
        return list(csv.DictReader(file))


def _day(text: str) -> Any:
    return ql.Date.from_date(date.fromisoformat(text))


def _share(text: str) -> float:
    return float(text.removesuffix("%")) / 100


def _years(day: Any) -> float:
    return _YEAR.yearFraction(_TODAY, day)


def _curve(currency: str) -> Any:
    rows = _rows("curves.csv")
    days = [_TODAY + ql.Period(row["Tenor"]) for row in rows]
    factors = [
        (1 + _share(row[f"{currency} (%)"])) ** -_years(day) for row, day in zip(rows, days, strict=True)
    ]
    return ql.YieldTermStructureHandle(ql.DiscountCurve([_TODAY, *days], [1, *factors], _YEAR))


def _schedule(row: dict[str, str], frequency: str, last: str = "Maturity") -> Any:
    period = ql.Period("1Y" if row[frequency] == "Annual" else row[frequency])
    roll = ql.ModifiedFollowing
    calendar = _CALENDARS[row["Calendar"]]
    return ql.Schedule(
        _day(row["Effective"]),
        _day(row[last]),
        period,
        calendar,
        roll,
        roll,
        ql.DateGeneration.Forward,
        False,
    )


def _swap(row: dict[str, str], curve: Any) -> Any:
    floating = _schedule(row, "Float frequency")
    terms = (floating.tenor(), 0, ql.EURCurrency(), floating.calendar(), ql.ModifiedFollowing, False)
    index = ql.IborIndex(row["Name"], *terms, ql.Actual360(), curve)
    for day in (day for day in floating if day < _TODAY):
        index.addFixing(day, _share(row["Last fixing"]), True)
    side = ql.Swap.Payer if row["Fixed leg"] == "Pay" else ql.Swap.Receiver
    fixed = (
        _schedule(row, "Fixed frequency"),
        _share(row["Fixed rate"]),
        ql.Thirty360(ql.Thirty360.BondBasis),
    )
    swap = ql.VanillaSwap(side, float(row["Notional"]), *fixed, floating, index, 0, ql.Actual360())
    swap.setPricingEngine(ql.DiscountingSwapEngine(curve))
    return swap


def value(row: dict[str, str]) -> float:
    """To us, today, in euros."""
    curve = _curve(row["Currency"])
    side = -1 if row["Buy/Sell"] == "Sell" else 1
    if row["Product"] == "FX forward":
        day = _day(row["Maturity"])
        forward = _SPOT * curve.discount(day) - float(row["Strike"]) * _curve("EUR").discount(day)
        return side * float(row["Notional"]) * forward
    swap = _swap(row, curve)
    if row["Product"] == "Swap":
        return swap.NPV() * (_SPOT if row["Currency"] == "USD" else 1)
    swaption = ql.Swaption(
        swap, ql.BermudanExercise(list(_schedule(row, "Fixed frequency", "Last exercise")))
    )
    swaption.setPricingEngine(ql.FdHullWhiteSwaptionEngine(ql.HullWhite(curve, *_MODELS["EUR"]), 1000, 600))
    return side * swaption.NPV()


class Market:
    """Paths of both rates and the exchange rate, a day at a time. Bonds are QuantLib's."""

    def __init__(self, paths: int) -> None:
        self.curves = {name: _curve(name) for name in _MODELS}
        self.models = {name: ql.HullWhite(self.curves[name], *terms) for name, terms in _MODELS.items()}
        self.day = _TODAY
        self.x = np.zeros((2, paths))
        self.accrued = np.zeros((2, paths))
        self.fx_noise = np.zeros(paths)
        self._rng = np.random.default_rng(0)

    def step(self) -> None:
        dt = 1 / 365
        reversion, volatility = np.array(list(_MODELS.values())).T[:, :, None]
        half = self._rng.standard_normal((3, self.x.shape[1] // 2))
        noise = np.linalg.cholesky(_CORRELATION) @ np.hstack([half, -half]) * dt**0.5
        variance = volatility**2 * -np.expm1(-2 * reversion * (_years(self.day) + dt / 2)) / (2 * reversion)
        quanto = np.array([[0], [_CORRELATION[1, 2] * _FX_VOLATILITY]]) * volatility
        later = self.x + (variance - quanto - reversion * self.x) * dt + volatility * noise[:2]
        self.accrued += (self.x + later) * dt / 2
        self.fx_noise += _FX_VOLATILITY * noise[2] - _FX_VOLATILITY**2 * dt / 2
        self.x = later
        self.day = self.day + 1

    def in_euros(self, currency: str) -> Any:
        forward = _SPOT * self.curves["USD"].discount(self.day) / self.curves["EUR"].discount(self.day)
        return (
            forward * np.exp(self.accrued[0] - self.accrued[1] + self.fx_noise) if currency == "USD" else 1.0
        )

    def bond(self, currency: str, day: Any) -> np.ndarray:
        """Its logarithm is straight in the rate, so two of QuantLib's prices give it on all paths."""
        t = _years(self.day) + 1e-3 / 365  # just past a knot of the curve
        forward = self.curves[currency].forwardRate(t, t, ql.Continuous).rate()
        low, high = (self.models[currency].discountBond(t, _years(day), forward + x) for x in (0, 1))
        return low * (high / low) ** self.x[list(_MODELS).index(currency)]


def _revalued(row: dict[str, str], swap: Any, market: Market, fixings: dict) -> Any:
    currency = row["Currency"]
    if swap is None:
        day = _day(row["Maturity"])
        if day <= market.day:
            return 0.0
        forward = market.in_euros("USD") * market.bond("USD", day) - float(row["Strike"]) * market.bond(
            "EUR", day
        )
        return (1 if row["Buy/Sell"] == "Buy" else -1) * float(row["Notional"]) * forward
    total = sum(
        x.amount() * market.bond(currency, x.date()) for x in swap.fixedLeg() if x.date() > market.day
    )
    for coupon in (x for x in map(ql.as_coupon, swap.floatingLeg()) if x.date() > market.day):
        start = coupon.accrualStartDate()
        end = market.bond(currency, coupon.date())
        if start > market.day:
            total -= coupon.nominal() * (market.bond(currency, start) - end)
        else:
            total -= end * (coupon.amount() if start <= _TODAY else coupon.nominal() * fixings[row["Name"]])
    return (1 if row["Fixed leg"] == "Receive" else -1) * total * market.in_euros(currency)


def exposures(days: list[Any], paths: int) -> np.ndarray:
    """[day, path] of the set that is checked."""
    market = Market(paths)
    rows = [row for row in _rows("blotter.csv") if row["Counterparty"] == _CHECKED]
    swaps = [_swap(row, market.curves[row["Currency"]]) if row["Product"] == "Swap" else None for row in rows]
    starts = [
        {x.accrualStartDate(): x.date() for x in map(ql.as_coupon, swap.floatingLeg() if swap else ())}
        for swap in swaps
    ]
    fixings = {}
    found = []
    while market.day < days[-1]:
        market.step()
        for row, own in zip(rows, starts, strict=True):
            if market.day in own:
                fixings[row["Name"]] = 1 / market.bond(row["Currency"], own[market.day]) - 1
        if market.day in days:
            total = sum(_revalued(*pair, market, fixings) for pair in zip(rows, swaps, strict=True))
            found.append(np.maximum(total, 0))
    return np.array(found)


def _still_open(row: dict[str, str], swap: Any, curve: Any, day: Any) -> Any:
    """The trade's instrument on that day. After its last date of exercise, a swaption counts as its swap."""
    dates = _schedule(row, "Fixed frequency", "Last exercise") if row["Product"] == "Swaption" else ()
    if not (left := [x for x in dates if x > day]):
        return swap
    swaption = ql.Swaption(swap, ql.BermudanExercise(left))
    swaption.setPricingEngine(ql.FdHullWhiteSwaptionEngine(ql.HullWhite(curve, *_MODELS["EUR"]), *_COARSEST))
    return swaption


def seconds_a_path() -> dict[str, float]:
    """By product: of QuantLib's engines, on a monthly grid. A margined set needs two revaluations a date."""
    quote = ql.SimpleQuote(0.03)
    curve = ql.YieldTermStructureHandle(ql.FlatForward(0, ql.NullCalendar(), ql.QuoteHandle(quote), _YEAR))
    seconds = {"Swap": 0.0, "Swaption": 0.0}
    for row in (row for row in _rows("blotter.csv") if row["Product"] in seconds):
        swap = _swap(row, curve)
        for coupon in map(ql.as_floating_rate_coupon, swap.floatingLeg()):
            coupon.index().addFixing(coupon.fixingDate(), 0.03, True)
        day = _TODAY
        while (day := day + ql.Period("1M")) < swap.maturityDate():
            ql.Settings.instance().evaluationDate = day
            instrument = _still_open(row, swap, curve, day)
            started = time.process_time()
            for number in range(_SHIFTS):
                quote.setValue(0.03 + number * 1e-5)
                instrument.NPV()
            seconds[row["Product"]] += (
                (2 if row["Threshold"] else 1) * (time.process_time() - started) / _SHIFTS
            )
    return seconds


def paths_for_our_error(credit: dict[str, list], times: np.ndarray, sample: np.ndarray) -> float:
    """With which a revaluation's noise alone equals the whole error bar of our CVA, for the checked set."""
    hazard = next(_share(row["Hazard"]) for row in _rows("blotter.csv") if row["Counterparty"] == _CHECKED)
    curve = _curve("EUR")
    weights = np.gradient(times) * np.exp(-hazard * times) * [curve.discount(t) for t in times]
    cva = weights @ sample
    place = credit["counterparty"].index(_CHECKED)
    return (1.96 * cva.std() / cva.mean() * credit["cva"][place] / credit["cva_error"][place]) ** 2


def compared(details: dict[str, Any], seconds: float) -> None:
    ql.Settings.instance().evaluationDate = _TODAY
    rows = {row["Name"]: row for row in _rows("blotter.csv")}
    true = np.array([value(rows[name]) for name in details["allocation"]["name"]])
    misses = np.abs(np.array(details["allocation"]["share"]) + true)
    table = {key: np.array(x) for key, x in details["exposure"].items()}
    rows_of_set = np.flatnonzero((table["counterparty"] == _CHECKED) & (table["t"] > 0) & (table["t"] < 6))
    own = [i for i in rows_of_set if len(table["date"][i]) == 10][::20]
    sample = exposures([_day(table["date"][i]) for i in own], 2**16)
    full = np.column_stack([sample.mean(axis=1), np.quantile(sample, 0.95, axis=1)])
    errors = np.linalg.norm(
        np.column_stack([table["ee"][own], table["pfe"][own]]) - full, axis=0
    ) / np.linalg.norm(full, axis=0)
    figures = [
        abs(sum(details["allocation"]["share"]) + true.sum()) / np.abs(true).sum(),
        misses.max() / np.sqrt(np.mean(true**2)),
        *errors,
    ]
    show(["book's value", "worst trade's", "EE", "PFE"], [[f"{x:.3%}" for x in figures]])
    paths = paths_for_our_error(details["credit"], table["t"][own], sample)
    theirs = {product: paths * x for product, x in seconds_a_path().items()}
    show(
        ["our s", "QuantLib's paths", "its s", "times sooner", "were there no swaptions"],
        [
            [
                seconds,
                round(paths),
                sum(theirs.values()),
                sum(theirs.values()) / seconds,
                theirs["Swap"] / seconds,
            ]
        ],
    )


if __name__ == "__main__":
    arguments(__doc__, [])
    done = run(f"problem={FOLDER / 'xva.yaml'}", "workers=1")
    compared(done.output["records"][0]["details"], done.cpu)
