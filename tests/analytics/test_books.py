from functools import partial
from pathlib import Path

import numpy as np
import pytest
from conftest import ROOT, STOCK, assert_within_bar, call_value, rows_of

from benchmarks import oracles, samples
from benchmarks.catalogue import CASES
from benchmarks.contracts import defaulting_trade
from sigbsde_cli import InputError, load_problem, solve

BOOK = "T: 1\ntable: t.csv\nstate:\n  s: {size: 2, start: 100, drift: 0, diffusion: 0.2 * s}\n"
TABLE = "name,quantity,strike,stock,expiry,remark\na,-1,100,0,0.5,x\nb,2,95,1,1,\nc,-3,110,1,0.25,y\n"
CALLS = BOOK + "position: quantity * at(max(s[stock] - strike, 0), expiry)\nrisk: expectation()\n"
VALUES = -np.array([-1, 2, -3]) * call_value(100, np.array([100, 95, 110]), 0.04 * np.array([0.5, 1, 0.25]))


def assert_within_errors(table, column, true, error=None, cap=0.05):
    """Each error must be within `cap` times the largest value."""
    errors = np.array(table[error or f"{column}_error"])
    assert (np.abs(np.array(table[column]) - true) <= 2 * errors + 1e-9).all()
    assert errors.max() <= cap * np.abs(true).max()


def test_one_name_has_the_stated_allocation_and_sensitivities():
    solution = solve(CASES["one_name"].source, M=4096, N=16, sensitivities=True)
    assert_within_errors(solution.allocation, "marginal", [27.763, -3.062, 3.381])
    assert_within_errors(solution.allocation, "share", [19.749, -2.505, 3.905])
    assert_within_errors(solution.sensitivities, "derivative", [108.67, 231.07, -0.4639], "error")
    assert solution.sensitivities["name"] == ["sigma", "theta", "s"]
    assert sum(solution.allocation["share"]) == pytest.approx(solution.y0, rel=1e-12)
    loss = solution.details["loss"]
    assert abs(loss["expected"] - 15.508) <= 2 * loss["expected_error"] < 1


def test_a_book_along_paths_against_the_oracle(tmp_path):
    path, book = samples.put_book(tmp_path, 8, 8)
    solution, s = solve(path, M=2048, N=10, sensitivities=["s"]), np.linspace(80, 125, 8)
    assert_within_bar(solution, book.risk(np.full(8, 100.0), 1), 0.005)
    assert oracles.erl2(solution.allocation["marginal"], book.marginal(np.full(8, 100.0), 1)) < 0.02
    deltas = np.array([book.risk(100 + h, 1) - book.risk(100 - h, 1) for h in np.eye(8) / 2])
    assert oracles.erl2(np.array(solution.sensitivities["derivative"]), deltas) < 0.02
    along = solution.evaluate({"t": [0, 0.5], "s": [[100] * 8, s]})
    assert along.y[1] == pytest.approx(book.risk(s, 0.5), rel=0.01)
    assert along.delta["s"][1, 0] == pytest.approx(
        book.risk(s + np.eye(8)[0], 0.5) - book.risk(s, 0.5), rel=0.1
    )


@pytest.mark.parametrize(
    ("name", "share"), [("worst_of", 0.01), ("strong_aversion", 0.02), ("best_of_20", 0.02)]
)
def test_books_with_known_answers(name, share):
    assert_within_bar(solve(CASES[name].source, M=2048, N=18, fresh=4), CASES[name].y0, share)


def test_the_bar_holds_where_the_weights_have_a_heavy_tail():
    case = CASES["strong_aversion"]
    runs = [solve(case.source, M=2048, N=25, fresh=16, seed=seed) for seed in range(6)]
    assert sum(abs(run.y0 - case.y0) <= run.y0_error for run in runs) >= 5
    assert np.median([run.y0_error for run in runs]) < 0.015 * case.y0


def test_trades_are_fixed_and_paid_on_their_own_dates(problem, tmp_path):
    (tmp_path / "t.csv").write_text(TABLE.replace("c,-3", "Total call,-3"))
    paid = (
        BOOK
        + "position: 0 * quantity\nrisk: discounted(0.1)\n"
        + "events: [{at: expiry, pay: 'quantity * max(s[stock] - strike, 0)'}]"
    )
    for text, expected in ((CALLS, VALUES), (paid, VALUES * np.exp([-0.05, -0.1, -0.025]))):
        solution = solve(problem(text), M=2048, N=8)
        assert solution.allocation["name"] == ["a", "b", "Total call"]
        assert_within_errors(solution.allocation, "expected", VALUES)
        assert_within_errors(solution.allocation, "share", expected)
        assert_within_bar(solution, expected.sum(), 0.05)


def test_early_payments_have_their_share_under_entropic_risk(problem):
    """Each trade is a normal loss, with the risk θ·variance/2."""
    text = "T: 1\nstate:\n  x: {size: 2, start: 0, drift: 0, diffusion: 1}\nrisk: entropic(0.5)\n"
    text += "position: {late: '3 * x[1]'}\nevents: [{at: 0.25, name: early, pay: '2 * x[0] - 1'}]"
    table = solve(problem(text), M=4096, N=8).allocation
    assert_within_errors(table, "share", [2.25, 1.25])
    assert max(table["share_error"]) < 0.15


def test_a_trade_that_defaults():
    solution = solve(CASES["defaulting_trade"].source, M=2048, N=10, sensitivities=["hazard"])
    slopes = [
        (defaulting_trade(**{key: x + 1e-3}) - defaulting_trade(**{key: x - 1e-3})) / 2e-3
        for key, x in (("hazard", 0.1), ("calls", 1))
    ]
    # A nudged rate changes whether some paths jump, which makes this derivative noisy.
    assert_within_errors(solution.sensitivities, "derivative", slopes[:1], "error", cap=0.35)
    error = solution.allocation["marginal_error"][1]
    assert abs(solution.allocation["marginal"][1] - slopes[1]) <= 2 * error < 0.25 * abs(slopes[1])


def test_each_name_defaults_by_itself(problem):
    text = "T: 1\nparams: {hazard: [0.1, 0.5, 0.02]}\nstate: {alive: {size: 3, start: 1}}\n"
    solution = solve(
        problem(
            text
            + "events: [{rate: alive * hazard, set: {alive: 0}}]\n"
            + "position: 10 * (alive - 1)\nrisk: entropic(0.1)"
        ),
        M=2048,
        N=10,
    )
    alone = np.log1p(-np.expm1([-0.1, -0.5, -0.02]) * np.expm1(1)) / 0.1
    assert_within_bar(solution, alone.sum(), 0.03)
    assert_within_errors(solution.allocation, "share", alone)


def test_shares_add_up_under_an_obstacle(problem):
    text = (
        STOCK + "dates: 2\nposition: {a: 100 - s, b: '-max(95 - s, 0)'}\nobstacle: 3\nrisk: discounted(0.1)"
    )
    solution = solve(problem(text), M=1024, N=4)
    assert sum(solution.allocation["share"]) == pytest.approx(solution.y0 - 3 * np.exp(-0.05), rel=1e-3)


def test_sensitivities_of_jumps_times_and_early_exercise(problem):
    start = "T: 1\nstate: {x: {start: 0, drift: 0, diffusion: 1}}\ndriver: 0\n"
    jumping = "params: {often: 2, size: 3}\nterminal: 0\n"
    jumping += "events: [{rate: often, draw: {j: exponential(size)}, pay: j}]"
    for text, slopes in ((jumping, [3, 2, 0]), ("params: {when: 0.5}\nterminal: at(x^2, when)", [1, 0])):
        solution = solve(problem(start + text), M=8192, N=10, sensitivities=True)
        assert_within_errors(solution.sensitivities, "derivative", slopes, "error", cap=0.15)
    american = partial(load_problem, CASES["american_put"].source)
    up, down = (
        solve(american({"params.r": r}), "pde", points=801, steps=100, N=4, M=64).y0 for r in (0.081, 0.079)
    )
    found = solve(american(), M=8192, N=60, fresh=4, sensitivities=["r"]).sensitivities
    assert abs(found["derivative"][0] - (up - down) / 0.002) < 2 * found["error"][0] < 16


def test_correlation_gives_z_by_the_lower_factor(problem):
    text = "T: 1\nstate:\n  a: {start: 0, drift: 0, diffusion: 1}\n  b: {start: 0, drift: 0, diffusion: 2}\n"
    text += "terminal: b\ndriver: 0\ncorrelation: "
    for rho in (0.6, 1):
        np.testing.assert_allclose(
            solve(problem(text + str(rho)), M=512, N=2).z0, [2 * rho, 2 * np.sqrt(1 - rho**2)], atol=1e-3
        )


@pytest.mark.parametrize(
    ("text", "table", "message"),
    [
        (CALLS, TABLE.replace("2,95", "2,"), "row 3, column 'strike'.*missing"),
        (CALLS, TABLE.replace("2,95", "two,95"), "row 3, column 'quantity'.*number"),
        (CALLS, TABLE.replace("95,1", "95,2"), "from 0 to 1; row 3"),
        (CALLS, TABLE.replace("0.25", "1.25"), "row 4.*after T"),
        (CALLS.replace("s[stock]", "s"), TABLE, "position.*sizes 2 and 3"),
        (CALLS, "name,quantity\n" + "a,1\n" * 25_001, "limit of 25,000"),
        (CALLS.replace("t.csv", "../t.csv"), TABLE, "table.*outside the problem's folder"),
        (CALLS.replace("t.csv", "link.csv"), TABLE, "table.*outside the problem's folder"),
        (CALLS + "correlation: [[1, 0.5], [0.4, 1]]", TABLE, "correlation.*not symmetric"),
        (CALLS.replace("size: 2", "size: 3") + "correlation: -0.6", TABLE, "correlation.*not possible"),
        (CALLS, TABLE + "Total,-2,305,1,1,\n", "row 5 seems to be a total"),
    ],
    ids=range(11),
)
def test_bad_books_name_the_row_or_the_key(problem, tmp_path, text, table, message):
    (tmp_path / "t.csv").write_text(table)
    (tmp_path / "link.csv").symlink_to(ROOT / "conf/problem/desk.csv")
    with pytest.raises(InputError, match=message):
        problem(text)


def test_a_folder_needs_its_table_no_more(cli):
    Path("t.csv").write_text(TABLE.replace("\na,", "\n=1+1,").replace("\nb,", "\n<b>$x$,"))
    Path("c.csv").write_text(";A;B\nA;1;0,5\nB;0,5;1\n")
    Path("p.yaml").write_text(CALLS + "correlation: c.csv")
    assert cli("run problem=p.yaml M=512 N=4 runs=2 sensitivities=[s] hydra.run.dir=r").code == 0
    before = {
        name: Path("r", name).read_text() for name in ("allocation.csv", "sensitivities.csv", "profile.csv")
    }
    assert [row["name"] for row in rows_of("r/allocation.csv")] == ["'=1+1", "<b>$x$", "c"]
    assert [row["name"] for row in rows_of("r/sensitivities.csv")] == ["s_0", "s_1"]
    assert list(rows_of("r/profile.csv")[0])[:8] == ["t", "date", "mean", "q01", "q05", "q50", "q95", "q99"]
    assert "&lt;b&gt;$x$" in Path("r/index.html").read_text()
    for name in ("t.csv", "c.csv", "r/records.json", *(f"r/{name}" for name in before)):
        Path(name).unlink()
    Path("seen.csv").write_text("t,s_0,s_1\n0,100,100\n")
    assert [cli(words).code for words in ("resume r", "report r", "evaluate r seen.csv")] == [0, 0, 0]
    assert {name: Path("r", name).read_text() for name in before} == before
