"""Curves, Hull and White's model and schedules, against QuantLib."""

import itertools

import numpy as np
import pytest
import QuantLib as ql
from conftest import BROWNIAN

from sigbsde_cli import InputError, solve

CURVE = "Tenor,EUR (%),USD (%)\n6M,2.0,4.0\n2Y,2.6,3.5\n5Y,3.0,3.8\n"
TODAY = ql.Date(4, 1, 2027)
MARKET = """today: 2027-01-04
curves:
  eur: {file: zero.csv, column: EUR, holds: annual_rates}
  usd: {file: zero.csv, column: USD, holds: annual_rates}
risk: discounted(r)
state:
  r: {model: hull_white, curve: eur, reversion: 0.1, volatility: 0.015}
"""


def years(day):
    return (day - TODAY) / 365


def curve(rates=(0.02, 0.026, 0.03)):
    ql.Settings.instance().evaluationDate = TODAY
    days = [TODAY + ql.Period(x) for x in ("6M", "2Y", "5Y")]
    factors = [(1 + rate) ** -years(day) for rate, day in zip(rates, days, strict=True)]
    found = ql.DiscountCurve([TODAY, *days], [1, *factors], ql.Actual365Fixed())
    found.enableExtrapolation()
    return ql.YieldTermStructureHandle(found)


@pytest.fixture
def market(problem, tmp_path):
    def make(text, rates=CURVE, **tables):
        for name, content in {"zero": rates, **tables}.items():
            (tmp_path / f"{name}.csv").write_text(content)
        return problem(text)

    return make


@pytest.mark.parametrize("volatility", ["0.015", "where(t < 1.5, 0.03, 0.01)", "0.02 * exp(-t / 4)"])
def test_the_short_rate_and_its_bonds_reprice_the_curve(market, volatility):
    text = MARKET.replace("0.015", f"'{volatility}'") + "T: 3\nterminal: bond(r, 8)"
    assert solve(market(text), M=2048, N=12).y0 == pytest.approx(curve().discount(8.0), rel=5e-5)


def test_an_option_on_a_bond(market):
    true = ql.HullWhite(curve(), 0.1, 0.015).discountBondOption(ql.Option.Call, 0.9, 3, 7)
    solution = solve(market(MARKET + "T: 3\nterminal: max(bond(r, 7) - 0.9, 0)"), M=4096, N=20)
    assert solution.y0 == pytest.approx(true, rel=2e-3)


def test_a_foreign_bond_is_worth_its_curve_at_todays_rate_of_exchange(market):
    text = MARKET + "  u: {model: hull_white, curve: usd, reversion: 0.05, volatility: 0.02}\n"
    text += "  fx: {model: exchange_rate, start: 0.9, domestic: r, foreign: u, volatility: 0.2}\n"
    solution = solve(market(text + "correlation: 0.6\nT: 3\nterminal: fx * bond(u, 6)"), M=4096, N=12)
    assert solution.y0 == pytest.approx(0.9 * curve((0.04, 0.035, 0.038)).discount(6.0), rel=5e-4)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (", holds: annual_rates}\n  usd", "}\n  usd", "say what the column holds"),
        ("EUR (%)", "EUR", "end the column's header"),
        ("2Y,", "6M,", "same time"),
        ("column: EUR", "column: EURO", "no column"),
        ("curve: eur", "curve: gbp", "none of `curves`"),
        ("volatility: 0.015", "volatility: 90", "0.009"),
        ("reversion: 0.1", "reversion: 0.1, start: 0", "takes no `start`"),
        ("bond(r,", "bond(t,", "first argument of bond"),
    ],
)
def test_a_doubtful_market_is_refused(market, old, new, message):
    with pytest.raises(InputError, match=message):
        market((MARKET + "T: 1\nterminal: bond(r, 2)").replace(old, new), CURVE.replace(old, new))


@pytest.mark.parametrize(
    ("terms", "period", "calendar", "roll", "count", "month_end"),
    [
        (
            "every: 3M, calendar: TARGET, day_count: ACT/360",
            "3M",
            ql.TARGET(),
            ql.ModifiedFollowing,
            ql.Actual360(),
            False,
        ),
        (
            "every: Semi-annual, day_count: 30E/360",
            "6M",
            ql.NullCalendar(),
            ql.Unadjusted,
            ql.Thirty360(ql.Thirty360.European),
            False,
        ),
        (
            "every: 1M, calendar: [UK, NYSE], roll: preceding, day_count: Act/Act",
            "1M",
            ql.JointCalendar(ql.UnitedKingdom(), ql.UnitedStates(ql.UnitedStates.NYSE)),
            ql.Preceding,
            ql.ActualActual(ql.ActualActual.ISDA),
            False,
        ),
        (
            "every: Quarterly, month_end: true",
            "3M",
            ql.NullCalendar(),
            ql.Unadjusted,
            ql.Actual365Fixed(),
            True,
        ),
    ],
)
def test_periods_are_quantlibs(problem, terms, period, calendar, roll, count, month_end):
    schedule = f"{{from: 2026-04-30, to: 2029-03-15, {terms}}}"
    text = BROWNIAN.replace("T: 1", "today: 2027-01-04\nT: 3") + "terminal: 0\ndriver: 0\n"
    events = problem(text + f"events: [{{periods: {schedule}, pay: accrual}}]").equation.events
    ends = (ql.Date(30, 4, 2026), ql.Date(15, 3, 2029))
    days = list(
        ql.Schedule(*ends, ql.Period(period), calendar, roll, roll, ql.DateGeneration.Forward, month_end)
    )
    true = [(years(b), count.yearFraction(a, b)) for a, b in itertools.pairwise(days) if b > TODAY]
    np.testing.assert_allclose([(event.times[0], event.pay.expr.value) for event in events], true)


@pytest.mark.parametrize(
    ("head", "schedule", "count"),
    [
        ("today: 2027-01-01\nT: 10", "{from: 1, to: T, every: 1 year}", 10),
        ("today: 2027-04-01\nT: 2027-12-31", "{from: 2027-06-30, to: T, every: 3 months}", 3),
        ("today: 2027-01-01\nT: 40", "{from: 1, to: T, every: 6M}", 79),
    ],
)
def test_a_schedule_does_not_lose_the_principal(problem, head, schedule, count):
    text = BROWNIAN.replace("T: 1", head) + f"terminal: 0\ndriver: 0\nevents: [{{at: {schedule}, pay: 1}}]"
    equation = problem(text).equation
    assert (len(equation.events[0].times), equation.events[0].times[-1]) == (count, equation.horizon)


@pytest.mark.parametrize(
    ("terms", "pay", "message"),
    [
        ("calendar: TARGIT", "1", "nearest are TARGET"),
        ("day_count: ACT/364", "1", "nearest are ACT/36"),
        ("roll: none", "at(x, period_start)", "before today"),
    ],
)
def test_a_doubtful_schedule_is_refused(problem, terms, pay, message):
    event = f"{{periods: {{from: 2026-11-02, to: 2027-11-02, every: 3M, {terms}}}, pay: '{pay}'}}"
    with pytest.raises(InputError, match=message):
        problem(BROWNIAN + f"today: 2027-01-04\nterminal: 0\ndriver: 0\nevents: [{event}]")


@pytest.mark.parametrize("lead", [0, 0.1, 0.3])
def test_fixings_that_overlap_each_keep_their_own_value(problem, lead):
    """E[x(s)·x(t)] is the earlier time."""
    event = f"{{periods: {{from: 0.4, to: 1, every: 0.2}}, pay: 'x * at(x, period_start - {lead})'}}"
    solution = solve(problem(BROWNIAN + f"terminal: 0\ndriver: 0\nevents: [{event}]"), M=2048, N=10)
    assert solution.y0 == pytest.approx(1.8 - 3 * lead, rel=5e-3)


def test_a_last_payment_that_rolls_past_the_horizon_is_named_by_its_date(problem):
    event = "events: [{periods: {from: 0, to: T, every: 6M, calendar: TARGET}, pay: 1}]"
    with pytest.raises(InputError, match="It is 2030-06-17, after any roll"):
        problem(
            BROWNIAN.replace("T: 1", "today: 2027-06-15\nT: 2030-06-15") + f"terminal: 0\ndriver: 0\n{event}"
        )


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("Tenor,EUR\n6M,\n2Y,\n", "curves: {r: {file: a.csv, holds: annual_rates}}", "is empty"),
        ("", "tables: {m: {file: a.csv, columns: [age, q]}}", "expected a header"),
        ("qx,Age\n0.01,60\n0.02,61\n", "tables: {m: {file: a.csv, columns: [age, q]}}", "another place"),
    ],
)
def test_an_empty_or_reordered_table_is_refused(problem, tmp_path, content, keys, message):
    (tmp_path / "a.csv").write_text(content)
    with pytest.raises(InputError, match=message):
        problem(BROWNIAN + f"terminal: x\ndriver: 0\n{keys}")
