import csv
from pathlib import Path

import numpy as np
import pytest
from conftest import STOCK, call_value
from scipy.integrate import quad
from scipy.stats import norm

from sigbsde_cli import InputError, load_solution, solve
from sigbsde_cli.analytics.credit import _quadrature_error
from sigbsde_cli.paths.grid import grid_for
from sigbsde_cli.problem.timing import without_reported_times

TRADES = """name,bank,market,quantity,hazard,threshold
Long,North,0,3,0.02,
Short,north,0,-1,0.02,
Margined,<South>,1,5,0.05,0
"""
FORWARDS = """T: 2
table: trades.csv
state:
  x: {size: 2, start: 0, drift: 0, diffusion: 1}
position: quantity * x[market]
risk: discounted(0)
"""
CREDIT = "credit: {counterparty: bank, hazard: hazard, threshold: threshold, lag: 0.1}\n"


@pytest.fixture
def book(problem, tmp_path):
    def make(text=FORWARDS + CREDIT, trades=TRADES):
        (tmp_path / "trades.csv").write_text(trades)
        return problem(text)

    return make


def loss_on_default(hazard, exposure, horizon):
    return quad(lambda t: 0.6 * hazard * np.exp(-hazard * t) * exposure(t), 0, horizon, points=[0.1])[0]


def assert_right(values, errors, true, cap=0.03):
    assert (np.abs(np.subtract(values, true)) <= 1.5 * np.array(errors) + 1e-9).all()
    assert np.max(errors) <= cap * np.abs(true).max()


def test_netting_and_a_margin_period_against_normal_laws(book):
    solution = solve(book(), M=2048, N=24)
    north = loss_on_default(0.02, lambda t: 2 * norm.pdf(0) * t**0.5, 2)
    south = loss_on_default(0.05, lambda t: 5 * norm.pdf(0) * min(t, 0.1) ** 0.5, 2)
    assert solution.credit["counterparty"] == ["North", "<South>"]
    assert_right(solution.credit["cva"], solution.credit["cva_error"], [north, south])
    assert_right(
        solution.allocation["cva"], solution.allocation["cva_error"], [1.5 * north, -north / 2, south]
    )
    assert sum(solution.allocation["cva"]) == pytest.approx(sum(solution.credit["cva"]))
    table = {key: np.array(x) for key, x in solution.exposure.items()}
    deviation = np.where(
        table["counterparty"] == "North", 2 * table["t"] ** 0.5, 5 * table["t"].clip(0, 0.1) ** 0.5
    )
    for name, factor in (("ee", norm.pdf(0)), ("ene", -norm.pdf(0)), ("pfe", norm.ppf(0.95))):
        assert_right(table[name], 1.5 * table[f"{name}_error"], factor * deviation, cap=0.05)


def test_exposure_ends_with_each_payment(book):
    text = STOCK + "table: trades.csv\nposition: 0\nrisk: discounted(0.05)\ncredit: {hazard: 0.1}\n"
    text += "events: [{at: term, pay: 'max(s - strike, 0)'}]"
    solution = solve(book(text, "term,strike\n0.3,95\n1,110\n"), M=4096, N=12)
    terms = np.array([0.3, 1])
    true = 0.6 * -np.expm1(-0.1 * terms) * call_value(100, np.array([95, 110]), 0.04 * terms, 0.05 * terms)
    assert_right(solution.allocation["cva"], solution.allocation["cva_error"], true)


@pytest.mark.parametrize("position", ["max(105 - s, 0)", "[1] * max(105 - s, 0)"])
def test_exposure_ends_with_exercise(problem, position):
    """The value is from a fine grid in the stock, with the density of the unexercised paths."""
    text = "T: 2\nstate: {s: {start: 100, drift: 0.06 * s, diffusion: 0.25 * s}}\ndates: 8\n"
    text += (
        f"position: '{position}'\nceiling: '-{position}'\nrisk: discounted(0.06)\ncredit: {{hazard: 0.04}}"
    )
    solution = solve(problem(text), M=4096, N=16)
    assert_right(solution.credit["cva"], solution.credit["cva_error"], [0.266012], cap=0.05)


def test_a_hazard_that_rises_with_the_exposure(problem):
    """The hazard is so small that survival is certain, and E[x⁺·x²] is 2φ(0)·t^1.5."""
    text = "T: 1\nstate: {x: {start: 0, drift: 0, diffusion: 1}}\nposition: x\nrisk: expectation()\n"
    solution = solve(problem(text + "credit: {hazard: 1e-4 * x^2, recovery: 0}"), M=8192, N=20)
    assert_right(solution.credit["cva"], solution.credit["cva_error"], [2e-4 * norm.pdf(0) / 2.5], cap=0.06)


def test_credit_with_jumps_and_on_scenarios(problem, tmp_path, rng):
    true = loss_on_default(0.1, lambda t: 2.0, 1)
    rest = "position: x\nrisk: expectation()\ncredit: {hazard: 0.1}\n"
    jumping = "T: 1\nstate: {x: {start: 1, drift: 0, diffusion: 0.1}}\nevents: [{rate: 1, set: {x: x + 1}}]\n"
    steps = np.pad(0.05 * rng.normal(size=(2000, 10)), ((0, 0), (1, 0)))
    np.savez(tmp_path / "s.npz", t=np.linspace(0, 1, 11), x=2 + steps.cumsum(axis=1))
    for solution in (
        solve(problem(jumping + rest), M=2048, N=10),
        solve(problem("scenarios: s.npz\n" + rest)),
    ):
        assert_right(solution.credit["cva"], solution.credit["cva_error"], [true])


def test_the_files_and_the_page(book, cli):
    book(FORWARDS + CREDIT + "capital: {horizon: 0.5, levels: [0.9]}")
    assert "CVA" in cli("run problem=made.yaml M=1024 N=8 hydra.run.dir=out").out
    for name, head in (
        ("credit", "counterparty,cva,cva_error"),
        ("exposure", "counterparty,t,date,ee,ene,pfe,"),
    ):
        assert Path(f"out/{name}.csv").read_text().startswith(head)
    with open("out/capital_by_trade.csv") as file:
        assert [row["name"] for row in csv.DictReader(file)] == ["Long", "Short", "Margined"]
    page = Path("out/index.html").read_text()
    assert "&lt;South&gt;" in page and "<South>" not in page
    assert (
        "potential future exposure" in page
        and "carry the CVA" in page
        and "carry the expected shortfall" in page
    )
    assert load_solution("out").credit["counterparty"] == ["North", "<South>"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Short,north,0,-1,0.02,", "Short,north,0,-1,0.03,", "'Long' and 'Short' disagree"),
        ("Short,north,0,-1,0.02,", "Short,north,0,-1,0.02,5", "credit.threshold"),
        ("Short,north", "Short,", "names nobody"),
        ("0.05,0", "-0.05,0", "below 0"),
        ("counterparty: bank", "counterparty: banks", "bank"),
        ("lag: 0.1", "lag: 10", "10 days"),
        ("lag: 0.1", "recovery: 40", "0.4"),
        ("threshold: threshold, ", "", "needs `threshold`"),
        ("discounted(0)", "entropic(1)", "add over trades"),
        ("position: quantity * x[market]", "terminal: sum(x)", "needs `position`"),
        ("risk:", "obstacle: 0\nrisk:", "each trade's own value"),
    ],
)
def test_what_cannot_work_is_refused(book, old, new, message):
    with pytest.raises(InputError, match=message):
        book((FORWARDS + CREDIT).replace(old, new), TRADES.replace(old, new))


def test_each_trades_shortfall_against_a_normal_law(book):
    """A trade's loss in the tail is its covariance with the book, over the book's deviation, times φ/α."""
    solution = solve(book(FORWARDS + "capital: {horizon: [0.25, 1], levels: [0.9, 0.99]}"), M=2048, N=8)
    table = solution.capital_by_trade
    levels = np.array(table["level"])
    covariances = np.tile([6, -2, 25], 4)
    true = covariances / 29**0.5 * np.sqrt(table["t"]) * norm.pdf(norm.ppf(levels)) / (1 - levels)
    assert_right(table["es"], table["es_error"], true)
    assert np.reshape(table["es"], (4, 3)).sum(axis=1) == pytest.approx(solution.capital["es"])


def test_the_times_that_only_exposures_need_are_left_out_of_the_grids_to_compare_with(book):
    plain = FORWARDS + "events: [{at: [0.5, 1.3], pay: 'quantity * x[market]'}]\n"
    equation = book(plain + CREDIT + "capital: {horizon: 0.7}").equation
    assert grid_for(equation, 1).steps > 40
    assert grid_for(without_reported_times(equation), 1).times.tolist() == [0, 0.5, 1.3, 2]


def test_a_corner_on_the_grid_does_not_hide_the_rules_error_after_it():
    """A margined exposure rises for one margin period, and then falls as a root."""

    def exposure(t):
        return 0.75 + 5 * np.minimum(t, 0.04) - 0.35 * np.tanh(3.5 * np.sqrt(np.maximum(t - 0.04, 0)))

    times = np.array([0, 0.01, 0.04, *np.arange(1, 25) / 12])
    error = np.trapezoid(exposure(times), times) - quad(exposure, 0, 2, points=[0.04])[0]
    (bound,) = _quadrature_error(np.tile(exposure(times)[:, None, None], (1, 2, 1)), times)
    assert error < bound < 2 * error
