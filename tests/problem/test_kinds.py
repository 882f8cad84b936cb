"""The kinds of trade that ship with the product, against QuantLib where it has them."""

from pathlib import Path

import numpy as np
import pytest
import QuantLib as ql
from conftest import call_value
from test_markets import CURVE, MARKET, TODAY, curve

from sigbsde_cli import InputError, load_solution, solve

STOCKS = """today: 2027-01-04
T: 2028-01-04
state:
  s: {names: [AAA, BBB], start: 100, drift: 0.04 * s, diffusion: 0.25 * s}
risk: discounted(0.04)
"""
OPTION = "name,underlying,buy_sell,put_call,quantity,strike,expiry"
EXPIRY = ql.Date(4, 10, 2027)
LEGS = "fixed_leg,notional,effective,maturity,fixed_rate,fixed_frequency,float_frequency"


@pytest.fixture
def book(problem, tmp_path):
    def make(head, **tables):
        (tmp_path / "zero.csv").write_text(CURVE)
        for kind, text in tables.items():
            (tmp_path / f"{kind}.csv").write_text(text)
        lines = [f"  {kind}s: {{use: {kind}, table: {kind}.csv}}\n" for kind in tables]
        return problem(head + "trades:\n" + "".join(lines))

    return make


def values(solution):
    return -np.array(solution.allocation["share"])


def stock():
    ql.Settings.instance().evaluationDate = TODAY
    count = ql.Actual365Fixed()
    volatility = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), 0.25, count))
    rate = ql.YieldTermStructureHandle(ql.FlatForward(TODAY, 0.04, count))
    return ql.BlackScholesProcess(ql.QuoteHandle(ql.SimpleQuote(100)), rate, volatility)


def priced(instrument, engine):
    instrument.setPricingEngine(engine)
    return instrument.NPV()


def swap(start, side):
    def schedule(period):
        roll = ql.ModifiedFollowing
        return ql.Schedule(
            start,
            ql.Date(15, 3, 2031),
            ql.Period(period),
            ql.TARGET(),
            roll,
            roll,
            ql.DateGeneration.Forward,
            False,
        )

    terms = (ql.Period("6M"), 0, ql.EURCurrency(), ql.TARGET(), ql.ModifiedFollowing, False, ql.Actual360())
    index = ql.IborIndex("rate", *terms, curve())
    index.addFixing(ql.Date(15, 9, 2026), 0.021, True)
    fixed = (schedule("1Y"), 0.03, ql.Thirty360(ql.Thirty360.BondBasis))
    return ql.VanillaSwap(side, 100, *fixed, schedule("6M"), index, 0, ql.Actual360()), list(schedule("1Y"))


def test_swaps_and_swaptions(book):
    terms = "100,2028-03-15,2031-03-15,3%,Annual,6M"
    swaps = f"{LEGS},last_fixing\nPay,{terms.replace('2028', '2026')},2.1%\nReceive,{terms},\n"
    rights = f"buy_sell,{LEGS},last_exercise\nBuy,Pay,{terms},2028-03-15\nSell,Receive,{terms},2030-03-15\n"
    made = book(MARKET + "T: 2031-04-01\ncredit: {hazard: 0.02}\n", swap=swaps, swaption=rights)
    solution = solve(made, M=4096, N=24, fresh=2)
    discounting = ql.DiscountingSwapEngine(curve())
    mesh = ql.FdHullWhiteSwaptionEngine(ql.HullWhite(curve(), 0.1, 0.015), 400, 400)
    payer, days = swap(ql.Date(15, 3, 2028), ql.Swap.Payer)
    receiver, _ = swap(ql.Date(15, 3, 2028), ql.Swap.Receiver)
    true = [
        priced(swap(ql.Date(15, 3, 2026), ql.Swap.Payer)[0], discounting),
        priced(receiver, discounting),
        priced(ql.Swaption(payer, ql.EuropeanExercise(days[0])), mesh),
        -priced(ql.Swaption(receiver, ql.BermudanExercise(days[:-1])), mesh),
    ]
    np.testing.assert_allclose(values(solution), true, atol=0.012)
    assert len([name for name in solution.decisions["option"] if name.startswith("exercise")]) == 4


def test_a_swaption_that_was_exercised_has_become_its_swap(book):
    rights = f"buy_sell,{LEGS}\nBuy,Receive,100,2027-03-15,2031-03-15,9%,Annual,6M\n"
    head = MARKET + "T: 2031-04-01\ncredit: {hazard: 0.02}\n"
    sure, entered = (solve(book(head, **{kind: rights}), M=2048, N=16) for kind in ("swaption", "swap"))
    assert sure.credit["cva"] == pytest.approx(entered.credit["cva"], rel=0.01)


def test_an_fx_forward(book):
    head = (
        MARKET
        + "  fx: {model: exchange_rate, start: 0.9, domestic: r, foreign: usd, volatility: 0.1}\nT: 3\n"
    )
    solution = solve(
        book(head, fx_forward="buy_sell,notional,strike,maturity\nSell,100,0.8,2.5\n"), M=2048, N=10
    )
    true = -100 * (0.9 * curve((0.04, 0.035, 0.038)).discount(2.5) - 0.8 * curve().discount(2.5))
    assert -solution.y0 == pytest.approx(true, rel=2e-3)


def test_options_of_four_styles_in_one_book(book):
    made = book(
        STOCKS,
        option=f"{OPTION}\nPlain,AAA,Buy,Call,1,105,2027-10-04\n",
        american_option=f"{OPTION}\nBought,BBB,Buy,Put,1,110,2027-10-04\nSold,AAA,Sell,Put,1,110,2027-10-04\n",
        barrier_option=f"{OPTION},barrier,up_down,in_out\nOut,AAA,Buy,Call,1,100,2027-10-04,85,Down,Out\n",
        asian_option=f"{OPTION},next_fixing,frequency\nMean,BBB,Buy,Call,1,100,2027-10-04,2027-04-04,3M\n",
    )
    european = ql.EuropeanExercise(EXPIRY)
    call = ql.PlainVanillaPayoff(ql.Option.Call, 100)
    put = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 110), ql.AmericanExercise(TODAY, EXPIRY))
    american = priced(put, ql.FdBlackScholesVanillaEngine(stock(), 800, 800))
    mean = ql.DiscreteAveragingAsianOption(
        ql.Average.Arithmetic, 0, 0, [ql.Date(4, x, 2027) for x in (4, 7, 10)], call, european
    )
    true = [
        priced(
            ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, 105), european),
            ql.AnalyticEuropeanEngine(stock()),
        ),
        american,
        -american,
        priced(
            ql.BarrierOption(ql.Barrier.DownOut, 85, 0, call, european), ql.AnalyticBarrierEngine(stock())
        ),
        priced(mean, ql.MCDiscreteArithmeticAPEngine(stock(), "lowdiscrepancy", requiredSamples=2**16)),
    ]
    np.testing.assert_allclose(values(solve(made, M=4096, N=40, fresh=2)), true, rtol=0.01)


def test_an_autocallable_against_a_simulation(book, rng):
    table = "buy_sell,notional,effective,maturity,frequency,coupon,barrier,trigger,initial,underlying\n"
    solution = solve(
        book(STOCKS, autocallable=table + "Buy,100,2027-01-04,2028-01-04,6M,0.08,80,100,100,AAA\n"),
        M=4096,
        N=10,
    )
    lengths = np.array([[181], [184]]) / 365
    first, last = 100 * np.exp(
        np.cumsum(0.00875 * lengths + 0.25 * lengths**0.5 * rng.normal(size=(2, 10**6)), axis=0)
    )
    early = 8 * lengths[0] * (first >= 80) + 100 * (first >= 100)
    late = (first < 100) * np.where(last < 80, last, 100 + 8 * lengths[1])
    assert -solution.y0 == pytest.approx(
        np.mean(np.exp(-0.04 * lengths[0]) * early + np.exp(-0.04) * late), rel=1e-3
    )


def test_an_annuity_is_a_sum_of_puts(problem, tmp_path):
    (tmp_path / "policies.csv").write_text(
        "age,term,premium,guarantee,policies\n60,2,100,100,1\n61,1,50,60,3\n"
    )
    (tmp_path / "life.csv").write_text("Age,q\n60,0.1\n61+,0.2\n")
    text = "T: 2\nstate: {f: {start: 1, drift: 0, diffusion: 0.2 * f}}\n"
    text += "risk: expectation()\ntables: {mortality: life.csv}\n"
    solution = solve(
        problem(text + "trades: {x: {use: annuity, table: policies.csv, let: {fund: f, lapsing: 0.5}}}"),
        M=4096,
        N=10,
    )
    true = [
        0.1 * call_value(100, 100, 0.04) + 0.45 * call_value(100, 100, 0.08),
        3 * call_value(60, 50, 0.04),
    ]
    np.testing.assert_allclose(-values(solution), true, rtol=5e-3)


def test_each_trade_is_exercised_and_watched_on_its_own_dates(problem, tmp_path):
    (tmp_path / "puts.csv").write_text(
        "name,first,last,often\nA,2027-04-04,2028-01-04,3M\nB,2028-01-04,2028-01-04,1M\n"
    )
    head = STOCKS + "table: puts.csv\ndates: {from: first, to: last, every: often}\n"
    payoff = "[1, 1] * max(115 - s[0], 0)"
    solution = solve(problem(head + f"position: 0 * last\nceiling: '-{payoff}'"), M=4096, N=12)
    days = [ql.Date(4, 4, 2027) + ql.Period(3 * count, ql.Months) for count in range(4)]
    put = ql.PlainVanillaPayoff(ql.Option.Put, 115)
    mesh = ql.FdBlackScholesVanillaEngine(stock(), 400, 400)
    true = [priced(ql.VanillaOption(put, ql.BermudanExercise(own)), mesh) for own in (days, days[-1:])]
    np.testing.assert_allclose(values(solution), true, rtol=0.01)
    highest = solve(problem(head + "position: running_max(s[0])"), M=4096, N=12)
    assert values(highest)[1] == pytest.approx(
        100 * np.exp(-0.04) + call_value(100, 100, 0.0625, 0.04), rel=3e-3
    )


def test_a_stored_book_needs_neither_its_tables_nor_its_kinds(book, cli, tmp_path):
    rights = f"buy_sell,{LEGS}\nBuy,Pay,100,2028-03-15,2031-03-15,3%,Annual,6M\n"
    book(MARKET + "T: 2031-04-01\n", swap=rights, swaption=rights)
    assert cli("run problem=made.yaml M=1024 N=8 solver.fresh=1 hydra.run.dir=out").code == 0
    for path in Path().glob("*.csv"):
        path.unlink()
    solution = load_solution("out")
    along = solution.evaluate({"t": [0, 0.3, 1.5], "r": [0.0198, 0.03, 0.05]})
    assert along.y[0] == pytest.approx(solution.y0, abs=0.03)
    assert along.y[2] < -8
    assert "fixed_leg         Pay or Receive" in cli("list").out


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Buy", "Long", "expected Buy or Sell"),
        ("Buy", "", "the value is missing"),
        ("strike", "level", "no column 'strike'"),
        ("2027-10-04", "2029-10-04", "lies after T"),
        ("2027-10-04", "", "the value is missing"),
        ("underlying", "ticker", "give `spot`"),
    ],
)
def test_a_doubtful_table_is_refused(book, old, new, message):
    with pytest.raises(InputError, match=message):
        book(
            STOCKS,
            option=f"{OPTION}\nA,AAA,Buy,Call,1,105,2027-10-04\nB,AAA,Sell,Call,1,105,2027-09-01\n".replace(
                old, new
            ),
        )
