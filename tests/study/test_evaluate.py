import io

import numpy as np
import pytest

from benchmarks.ablation import ASIAN
from sigbsde_cli import InputError, load_problem, solve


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
