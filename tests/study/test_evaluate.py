import io
from pathlib import Path

import numpy as np
import pytest
from conftest import ROOT, STOCK, call_value, rows_of

from benchmarks.ablation import ASIAN
from sigbsde_cli import InputError, load_problem, load_solution, solve


def table(text):
    return np.genfromtxt(io.StringIO(text), delimiter=",", names=True)


def test_entropic_along_a_made_up_path(cli, tmp_path):
    t = np.array([0, 0.004, 0.013, 0.2, 0.3777, 0.9, 0.995, 1])
    x = np.sqrt(t) * np.cos(20 * t)
    (tmp_path / "seen.csv").write_text("t,x\n" + "".join(f"{a},{b}\n" for a, b in zip(t, x, strict=True)))
    cli("run M=4096 N=50 hydra.run.dir=r")
    result = cli("evaluate r seen.csv --output out.csv --plot out.png")
    np.testing.assert_allclose(table(result.out)["y"], -x + 0.15 * (1 - t), atol=1e-4)
    np.testing.assert_allclose(table(result.out)["z"], -1, atol=1e-3)
    assert (result.err, (tmp_path / "out.csv").read_text()) == ("", result.out)
    assert (tmp_path / "out.png").stat().st_size > 5000
    assert "--overwrite" in cli("evaluate r seen.csv --output seen.csv").err

    (tmp_path / "seen.csv").write_text("t,x\n0,0\n0.1,4\n")
    assert "outside the region" in cli("evaluate r seen.csv").err
    (tmp_path / "seen.csv").write_text("t,x\n0,0\n1.5,0\n")
    assert "seen.csv: row 3: t = 1.5 lies outside" in cli("evaluate r seen.csv").err


def test_the_asian_call_matches_its_closed_form():
    problem = load_problem("asian_geometric", {"exact.y": ASIAN})
    solution = solve(problem, M=16384, N=40)
    assert solution.erl2 < 5e-4
    t = np.append(0, np.sort(np.random.default_rng(0).uniform(0, 1, 150)))
    s = 100 * np.exp(0.15 * np.sqrt(t) * np.sin(7 * t))
    integral = np.append(0, np.cumsum(np.diff(t) * np.log(s[1:] * s[:-1]) / 2))
    exact = problem.exact_y({"t": t, "s": s, "integral#1": integral})
    np.testing.assert_allclose(solution.evaluate({"t": t, "s": s}).y, exact, atol=0.01 * 5.5468)
    with pytest.raises(InputError, match="rows from t = 0"):
        solution.evaluate({"t": t[1:], "s": s[1:]})


def test_sig_paper_asks_for_the_brownian_path():
    solution = solve("linear", "sig_paper", N=20)
    with pytest.raises(InputError, match="no column 'B', for the Brownian path"):
        solution.evaluate({"t": [0, 0.5], "x": [0, 0.3]})
    assert solution.evaluate({"t": [0, 0.5], "x": [0, 0.3], "B": [0, 0.3]}).y[1] == pytest.approx(
        np.exp(0.16), rel=0.02
    )


def test_start_cuts_a_long_history_and_the_hedge_is_given(cli):
    exports = ROOT / "tests/sheets/exports"
    Path("p.yaml").write_text(STOCK + "terminal: max(s - 100, 0)\nrisk: discounted(0.05)")
    cli("run problem=p.yaml M=8192 N=30 hydra.run.dir=r")
    clean = cli("evaluate r", [str(exports / "clean.csv")], "-o out.csv")
    long = cli("evaluate r", [str(exports / "long_history.csv")], "--start 2025-01-02")
    assert (long.out, "3 such row(s) are left out" in long.err) == (clean.out, True)
    assert cli("evaluate r", [str(exports / "ecb.csv")], "--column s=JPY").out == clean.out
    assert "--column s=NAME" in cli("evaluate r", [str(exports / "ecb.csv")]).err
    last = rows_of("out.csv")[-1]
    left = 1 - 88 / 365
    assert (list(last), last["date"]) == (["t", "y", "z", "date", "delta_s"], "2025-03-31")
    slope = call_value(103, 100, 0.04 * left, 0.05 * left) - call_value(102, 100, 0.04 * left, 0.05 * left)
    assert float(last["delta_s"]) == pytest.approx(slope, rel=0.015)


def test_fixings_and_events_are_followed(problem):
    text = STOCK + "  paid: {start: 0}\nevents: [{at: 0.5, set: {s: s - 10, paid: s / 10}, pay: 7}]\n"
    solution = solve(problem(text + "terminal: s + paid + mean(at(s, [0.25, 0.5]))\ndriver: 0"), M=2048, N=8)
    along = solution.evaluate({"t": [0, 0.25, 0.45, 0.5, 0.8], "s": [100, 104, 108, 100, 97]})
    soon = 108 * np.exp(0.0025)
    expected = [
        (soon - 10) * np.exp(0.025) + soon / 10 + 7 + (104 + soon) / 2,
        100 * np.exp(0.025) + 118,
        97 * np.exp(0.01) + 118,
    ]
    np.testing.assert_allclose(along.y[2:], expected, rtol=1e-3)
    assert "no row" in solution.evaluate({"t": [0, 0.4], "s": [100, 101]}).warnings[0]


@pytest.mark.parametrize("name", ["bermudan_put", "lookback", "asian_geometric", "autocall"])
def test_many_paths_and_rows_at_once_give_what_each_gives_alone(name, rng):
    solution = solve(name, M=1024, N=12, fresh=1)
    equation = solution._result.equation
    t = np.linspace(0, 0.9 * equation.horizon, 41)
    moves = np.hstack([np.zeros((3, 1)), rng.normal(0, 0.02, (3, 40)).cumsum(axis=1)])
    prices = equation.processes[0].start.value * np.exp(moves)
    many = solution.evaluate({"t": t, "s": prices})
    assert (many.y.shape, many.z.shape, many.delta["s"].shape) == ((3, 41), (3, 41, 1), (3, 41))
    for path, s in enumerate(prices):
        for end in (7, 22, 40):
            alone = solution.evaluate({"t": t[: end + 1], "s": s[: end + 1]})
            assert many.y[path, end] == pytest.approx(alone.y[-1], rel=1e-9)
            assert many.delta["s"][path, end] == pytest.approx(alone.delta["s"][-1], abs=1e-6)


def test_a_mesh_of_states_and_a_runs_own_paths(cli):
    assert cli("run problem=entropic M=512 N=8 hydra.run.dir=r").code == 0
    mesh = np.linspace(-1, 1, 9)
    assert load_solution("r").evaluate({"t": 0.5, "x": mesh}).y[:, 0] == pytest.approx(0.075 - mesh, abs=1e-3)
    assert cli("evaluate r r/paths.npz -o all.csv").code == 0
    rows = rows_of("all.csv")
    assert [float(row["y"]) for row in rows] == pytest.approx(np.load("r/paths.npz")["y"].ravel(), abs=1e-3)
    assert rows[-1]["path"] == "255"
    with pytest.raises(InputError, match=r"shape \[path, 2\]"):
        load_solution("r").evaluate({"t": [0, 1], "x": np.zeros((4, 3))})
