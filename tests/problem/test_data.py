"""Columns of text, labels, curves and surfaces."""

from pathlib import Path

import numpy as np
import pytest
from conftest import BROWNIAN, assert_within_bar, call_value, rows_of
from scipy.interpolate import RegularGridInterpolator

from sigbsde_cli import InputError, solve
from sigbsde_cli.formula.calculus import gradient
from sigbsde_cli.formula.expr import from_plain, to_plain, var
from sigbsde_cli.formula.program import Program

FILES = {
    "blotter.csv": "Id,Ticker,Put Call,Size,Barrier,Expiry\nA,bb ,call,2,,46574\nB,AA,PUT,3,90,46665\n",
    "market.csv": "Ticker,Spot,Vol\nAA,100,20%\nBB,50,30%\n",
    "curve.csv": "Years,Rate\n0,0.01\n0.3,0.05\n0.7,0.02\n",
    "surface.csv": "Volatilities\n,80,100,130\n0,0.3,0.2,0.25\n0.5,0.26,0.21,0.2\n2,0.2,0.2,0.19\n",
}
TABLES = "tables: {market: market.csv, curve: curve.csv, surface: surface.csv}\n"
PLAIN = BROWNIAN + TABLES + "terminal: x\ndriver: 0\n"
BOOK = (
    f"today: 2027-01-04\nT: 1\ntable: blotter.csv\n{TABLES}risk: expectation()\n"
    "state:\n  s: {names: market.ticker, start: market.spot, drift: 0, diffusion: market.vol * s}\n"
    'position: size * at(where(put_call == "Call", max(s[ticker] - 50, 0), s[ticker] - barrier), expiry)\n'
)


@pytest.fixture(autouse=True)
def files(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)


def test_tabulated_functions_and_their_slopes(problem, rng):
    parse, x, t = problem(PLAIN).equation.parse, rng.uniform(60, 150, 200), rng.uniform(-0.1, 2.5, 200)
    values = [[0.3, 0.2, 0.25], [0.26, 0.21, 0.2], [0.2, 0.2, 0.19]]
    true = RegularGridInterpolator(([0, 0.5, 2], [80, 100, 130]), values)
    texts = [
        "interp(t, x, surface)",
        "interp(t, curve.years, curve.rate)",
        "lookup(t, curve.years, curve.rate)",
    ]
    surface, line, step = from_plain(to_plain(list(map(parse, texts))))
    found = Program([surface, line, step, gradient(surface, var("x"))])({"x": x, "t": t})
    at = [true((t.clip(0, 2), (x + nudge).clip(80, 130))) for nudge in (0, 1e-6)]
    np.testing.assert_allclose(found[0], at[0])
    np.testing.assert_allclose(found[1], np.interp(t, [0, 0.3, 0.7], [0.01, 0.05, 0.02]))
    np.testing.assert_allclose(found[2], np.select([t >= 0.7, t >= 0.3], [0.02, 0.05], 0.01))
    np.testing.assert_allclose(found[3], (at[1] - at[0]) / 1e-6, atol=1e-8)


@pytest.mark.parametrize("solver", ["sig", "pde"])
@pytest.mark.parametrize(("function", "area"), [("lookup", 0.029), ("interp", 0.029)])
def test_knots_in_time_join_the_grid(problem, solver, function, area):
    made = problem(f"{BROWNIAN}{TABLES}terminal: 1\nrisk: discounted({function}(t, curve.years, curve.rate))")
    assert made.equation.timing.breaks == pytest.approx([0.3, 0.7])
    assert solve(made, solver, M=256, N=7).y0 == pytest.approx(np.exp(-area), rel=1e-5)


def test_cumsum_and_its_slope(problem):
    made = problem("T: 1\nstate:\n  v: {start: [1, 2, 3], drift: 0, diffusion: 1}\nterminal: 0\ndriver: 0")
    expr = made.equation.parse("sum(cumsum(v) * cumsum([1, 2, 3]))")
    value, slope = Program([expr, gradient(expr, var("v", 3))])({"v": np.array([[1.0], [2], [3]])})
    assert (value[0], slope[:, 0].tolist()) == (46, [10, 9, 6])


def test_a_blotter_with_texts_labels_blanks_and_serial_dates(problem):
    solution = solve(problem(BOOK), M=2048, N=8, sensitivities=["s"])
    assert_within_bar(solution, -2 * call_value(50, 50, 0.09 * 183 / 365) - 30, 0.01)
    assert (solution.allocation["name"], solution.sensitivities["name"]) == (["A", "B"], ["s_AA", "s_BB"])


def test_evaluate_goes_by_labels(cli):
    Path("p.yaml").write_text(BOOK.split("position")[0] + 'position: s["aa"] + 2 * s["BB"]')
    cli("run problem=p.yaml M=512 N=4 hydra.run.dir=r")
    Path("seen.csv").write_text("t,BB,AA\n0,50,100\n0.5,52,97\n")
    Path("out.csv").write_text(cli("evaluate r seen.csv").out)
    last = rows_of("out.csv")[-1]
    found = [float(last[key]) for key in ("y", "delta_s_AA", "delta_s_BB")]
    assert found == pytest.approx([-201, -1, -2], rel=0.01)


def test_a_text_that_no_row_has_gets_a_note(problem):
    assert "no row has 'Cal'" in " ".join(
        problem(BOOK.replace('"Call"', '"Cal"').replace("barrier", "9")).notes
    )


def test_a_param_keeps_the_name_of_a_new_function_or_a_table(problem):
    made = problem(PLAIN + "params: {lookup: 2, curve: 3}")
    assert made.equation.parse("lookup * curve * lookup(1, curve.years, curve.rate)").value == 0.12


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("blotter.csv", "B,AA", "B,AX", "blotter.csv: row 3, column 'Ticker': unknown label 'AX'"),
        ("blotter.csv", "call", "put", "blotter.csv: row 2, column 'Barrier': the value is missing"),
        ("market.csv", "BB", "aa", "market.csv: row 3, column 'Ticker': the label 'aa' is there twice"),
        ("curve.csv", "0.7", "0.3", "curve.csv: row 4, column 'Years': the knot 0.3 repeats"),
        ("curve.csv", "0.7", "0.2", "curve.csv: row 4, column 'Years': the knot 0.2 comes after 0.3"),
        ("curve.csv", "0.05", "", "curve.csv: row 3, column 'Rate': the value is missing"),
        ("surface.csv", "130", "90", "surface.csv: column 4 of the header: the knot 90"),
    ],
)
def test_bad_data_names_the_file_and_the_row(problem, tmp_path, name, old, new, message):
    (tmp_path / name).write_text(FILES[name].replace(old, new))
    with pytest.raises(InputError, match=message):
        problem(BOOK + "let: {r: 'interp(t, curve.years, curve.rate) + interp(t, s[0], surface)'}")


def test_two_states_whose_volatility_follows_a_curve(problem):
    states = "".join(
        f"  {name}: {{start: 0, drift: 0, diffusion: 'lookup(t, curve.years, curve.rate)'}}\n"
        for name in "ab"
    )
    solution = solve(problem(f"T: 1\n{TABLES}state:\n{states}terminal: max(a - b, 0)\ndriver: 0"), N=10)
    assert_within_bar(solution, np.sqrt(2 * 0.00115 / (2 * np.pi)), 0.01)
