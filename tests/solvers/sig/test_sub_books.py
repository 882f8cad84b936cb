import numpy as np
import pytest
from conftest import call_value

from benchmarks.samples import americans
from sigbsde_cli import InputError, load_problem, load_solution, solve

STOCKS = """T: 1
params: {a: [0, 2, 1], b: [1, 3, 0], size: [1, 2, -1], strike: [90, 100, 110], kept: [0.9, 0.5, 0.7]}
correlation: 0.5
risk: expectation()
state:
  s: {size: 4, start: 100, drift: 0, diffusion: 0.2 * s}
"""
POINT = {"t": [0, 0.5], "s_0": [100, 110], "s_1": [100, 95], "s_2": [100, 90], "s_3": [100, 105]}


def test_rows_on_pairs_of_stocks_are_right_along_paths(problem):
    solution = solve(problem(STOCKS + "position: size * max(s[a] - s[b], 0)"), M=4096, N=10)
    true = -np.array([1, 2, -1]) @ call_value(np.array([110, 90, 95]), np.array([95, 105, 110]), 0.02)
    assert solution.evaluate(POINT).y[1] == pytest.approx(true, rel=5e-3)


@pytest.mark.parametrize("risk", ["expectation()", "entropic(0.001)"])
@pytest.mark.parametrize("trade", ["min(max(s[a] - s[b], 0), 50)", "max(strike - s[a], 0)"])
def test_asking_for_words_does_not_spoil_the_trades_fits(problem, risk, trade):
    book = problem(STOCKS.replace("expectation()", risk) + f"position: size * {trade}")
    plain, with_words = (solve(book, M=1024, N=4, fresh=2, words=x) for x in (None, True))
    assert with_words.y0 == pytest.approx(plain.y0, rel=1e-9)


def test_words_alone_are_refused_for_rights_by_trade(problem):
    book = problem(STOCKS + "position: -max(strike - s[a], 0)\nobstacle: max(strike - s[a], 0)")
    with pytest.raises(InputError, match="rights by trade"):
        solve(book, knots=0)


def test_words_alone_are_refused_for_rights_by_trade_on_scenarios(tmp_path, rng):
    s = 100 + np.pad(rng.normal(0, 5, (500, 4, 2)).cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))
    np.savez(tmp_path / "paths.npz", t=np.linspace(0, 1, 5), s=s)
    puts = {"position": "-max(100 - s, 0)", "obstacle": "max(100 - s, 0)", "risk": "expectation()"}
    with pytest.raises(InputError, match="rights by trade"):
        solve({"scenarios": str(tmp_path / "paths.npz"), **puts}, knots=0)


def test_strikes_that_are_set_later_are_right_along_paths(problem):
    solution = solve(problem(STOCKS + "position: size * max(s[a] - kept * at(s[a], 0.25), 0)"), M=4096, N=8)
    path = {name: [x[0], 200 - x[1], x[1]] for name, x in POINT.items()} | {"t": [0, 0.25, 0.5]}
    now = np.array([110, 90, 95])
    true = -np.array([1, 2, -1]) @ call_value(now, np.array([0.9, 0.5, 0.7]) * (200 - now), 0.02)
    assert solution.evaluate(path).y[2] == pytest.approx(true, rel=2e-3)


@pytest.mark.parametrize(
    ("trades", "is_split"),
    [
        ("position: size * at(max(s[a] - strike, 0), 0.5)", False),
        ("position: size * max(s[a] - at(s[a], 0.5), 0)", True),
        ("  k: {size: 3, start: 0}\nevents: [{at: 0.5, set: {k: 's[a]'}}]\nposition: k * s[a]", True),
    ],
)
def test_a_book_is_split_once_a_trade_reads_its_fixing_beside_its_stock(problem, trades, is_split):
    assert bool(problem(STOCKS + trades).equation.sub_books) == is_split


def test_a_stored_fit_of_the_whole_opens_though_the_book_would_now_be_split(problem, monkeypatch, tmp_path):
    with monkeypatch.context() as patch:
        patch.setattr("sigbsde_cli.problem.sub_books._gains", lambda *arguments: False)
        whole = solve(problem(STOCKS + "position: size * max(s[a] - s[b], 0)"), M=512, N=4)
    whole.save(tmp_path / "whole.npz")
    assert (
        load_solution(tmp_path / "whole.npz").evaluate(POINT).y.tolist() == whole.evaluate(POINT).y.tolist()
    )


def test_trades_share_a_fit_however_their_number_is_spelled(problem):
    text = "position: max(size * s[0] * s[1] - size * strike^2, 0)\ncapital: {horizon: 0.1}"
    assert [sub_book.trades for sub_book in problem(STOCKS + text).equation.sub_books] == [(0, 1, 2)]


def test_trades_with_states_of_their_own_share_a_fit(problem):
    text = "  held: {size: 3, start: 2}\nevents: [{at: 0.25, set: {held: held * kept}}]\n"
    book = problem(STOCKS + text + "position: held * max(s[0] - strike, 0)\ncapital: {horizon: 0.1}")
    assert [sub_book.levels for sub_book in book.equation.sub_books] == [6]
    solution = solve(book, M=4096, N=10)
    values = (
        -2
        * np.array([0.9, 0.5, 0.7])
        * call_value(np.array([[100], [110]]), np.array([90, 100, 110]), np.array([[0.04], [0.02]]))
    )
    assert solution.evaluate(POINT).y == pytest.approx(values.sum(axis=1), rel=5e-3)


def test_each_of_more_americans_than_a_block_has_paths_gets_its_bound(tmp_path):
    book = americans(tmp_path, 600, 1)
    solution = solve(load_problem(book.path, {"correlation": None}), M=1024, N=4, fresh=1)
    european = [call_value(100, k, book.vol[0] ** 2, 0.05) - 100 + k * np.exp(-0.05) for k in book.strike]
    values, errors = (np.array(solution.allocation[key]) / book.quantity for key in ("share", "share_error"))
    assert np.mean(values + errors > european) > 0.99
    assert 1.05 < np.median(values / european) < 1.2
    assert np.median(errors / values) < 0.15
    assert solution.y0_error < 0.05 * solution.y0


def test_foreign_bonds_are_fitted_on_products_of_their_variables(problem):
    """Nothing is correlated, so each is worth the exchange rate times its price abroad."""
    text = """T: 2
params: {term: [1, 1.5, 2], size: [3, -2, 1]}
state:
  r: {start: 0.03, drift: 0.1 * (0.03 - r), diffusion: 0.01}
  q: {start: 0.04, drift: 0, diffusion: 0.02}
  fx: {start: 1, drift: (r - q) * fx, diffusion: 0.15 * fx}
events: [{at: term, pay: -size * fx * q}]
position: 0
risk: discounted(r)
"""
    solution = solve(problem(text), M=2048, N=40, fresh=2)
    term = np.array([1, 1.5, 2])
    bonds = np.exp(-0.04 * term + 0.02**2 * term**3 / 6)
    true = np.array([3, -2, 1]) @ (bonds * (0.04 - 0.02**2 * term**2 / 2))
    assert abs(solution.y0 - true) < 1.5 * solution.y0_error < 4e-4 * true
