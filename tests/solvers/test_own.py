"""A solver of one's own."""

import json
import shutil
import types
from pathlib import Path

import numpy as np
import pytest
from conftest import ROOT, rows_of, summary

from sigbsde_cli import InputError, load_solution, solve

EXAMPLE = ROOT / "examples/least_squares.py"
HEAD = "import numpy as np\nDEFAULTS = {'M': 64, 'N': 4}\ndef solve(paths, seed, M, N):\n    "
MARKING = "open('imported', 'w').close()\n" + HEAD + "return np.ones((M, N + 1)), paths.dB"


@pytest.mark.parametrize(("name", "y0"), [("entropic", 0.15), ("bermudan_put", 4.478), ("heston_call", 9.24)])
def test_the_example_solves(name, y0):
    assert solve(name, EXAMPLE, N=10, degree=5).y0 == pytest.approx(y0, rel=0.15)
    assert len(EXAMPLE.read_text().splitlines()) < 50


def test_a_module_gets_the_paths_as_documented():
    def own(paths, seed, M, N, scale):
        assert (paths.t.shape, paths.dB.shape, paths.state["x"].shape) == ((N + 1,), (M, N, 1), (M, N + 1))
        assert paths.obstacle(1) is None
        np.testing.assert_allclose(paths.terminal, -paths.dB.sum(axis=(1, 2)))
        z = -np.ones((M, N, 1))
        return scale * (paths.driver(0, np.zeros(M), z[:, 0])[:, None] * (1 - paths.t) - paths.state["x"]), z

    module = types.ModuleType("exact")
    module.DEFAULTS, module.solve = {"M": 32, "N": 5, "scale": 2.0}, own
    solution = solve("entropic", module, scale=1)
    assert (solution.y0, solution.erl2) == pytest.approx((0.15, 0), abs=1e-12)
    with pytest.raises(InputError, match="own paths only"):
        solution.evaluate({"t": [0], "x": [0]})


@pytest.mark.parametrize(
    ("text", "code", "message"),
    [
        ("DEFAULTS = {'M': 64, 'N': 4}", 2, "no function `solve"),
        ("def solve(): pass", 2, "needs `DEFAULTS`"),
        (HEAD + "return np.ones((N + 1, M)), paths.dB", 2, "y must have the shape [path, N+1] = (64, 5)"),
        (HEAD + "return np.ones((M, N + 1)), paths.dB * np.nan", 3, "z that is NaN"),
        (HEAD + "return open('nothing')", 1, 'mine.py", line 4, in solve'),
        ("def solve(:", 1, "SyntaxError"),
    ],
)
def test_faults_are_named(cli, text, code, message):
    Path("mine.py").write_text(text)
    result = cli("run solver=mine.py")
    assert (result.code, message in result.err, "sigbsde_cli" in result.err) == (code, True, False)


@pytest.mark.parametrize("launcher", ["basic", "joblib"])
def test_a_sweep_goes_on_beside_a_solver_that_fails(cli, launcher):
    shutil.copy(EXAMPLE, "good.py")
    Path("bad.py").write_text(HEAD + "return 1 / 0")
    words = "run -m solver=bad.py,good.py M=64,256 N=4 solver.degree=1 runs=2 hydra.sweep.dir=s"
    assert cli(words, f"hydra/launcher={launcher}").code == 1
    rows = rows_of("s/results.csv")
    assert [row["status"] for row in rows] == ["failed", "failed", "ok", "ok"]
    assert "ZeroDivisionError" in rows[0]["message"]
    assert summary("s/3")["settings"] == {"name": "good.py", "M": 256, "N": 4, "degree": 1}
    assert Path("s/convergence.png").exists() and Path("s/3/histogram.png").exists()


def test_no_stored_folder_preset_or_problem_file_makes_code_be_imported(cli):
    Path("mine.py").write_text(MARKING)
    assert cli("run solver=mine.py runs=2 workers=1 hydra.run.dir=r").code == 0
    Path("imported").unlink()
    assert (cli("report r").code, load_solution("r").y0) == (0, 1)
    records = json.loads(Path("r/records.json").read_text())
    Path("r/records.json").write_text(json.dumps(records | {"records": records["records"][:1]}))
    Path("preset.yaml").write_text("figure: histogram\njobs: [{solver: mine.py}]")
    Path("problem.yaml").write_text("solver: mine.py")
    for command in ("resume r", "run experiment=preset.yaml"):
        result = cli(command)
        assert (result.code, "Add solver=mine.py" in result.err) == (2, True)
    assert cli("run problem=problem.yaml").code == 2
    assert not Path("imported").exists()
    assert (cli("resume r solver=./mine.py").code, summary("r")["runs"]) == (0, 2)


def test_a_fit_is_scored_on_other_paths_with_a_bar_and_can_be_evaluated(cli):
    shutil.copy(EXAMPLE, "mine.py")
    assert cli("run problem=entropic solver=mine.py M=2048 N=8 hydra.run.dir=r").code == 0
    found = summary("r")
    assert (found["scored"], found["warnings"]) == ("out of sample", [])
    assert abs(found["y0"] - 0.15) <= found["y0_error"] < 0.1
    Path("path.csv").write_text("t,x\n0,0\n0.3,0.2\n0.5,-0.4\n")
    assert "Add solver=mine.py" in cli("evaluate r path.csv").err
    assert cli("evaluate r path.csv solver=mine.py -o along.csv").code == 0
    along = [float(row["y"]) for row in rows_of("along.csv")]
    assert along[0] == pytest.approx(found["y0"])
    assert along == pytest.approx([0.15, 0.105 - 0.2, 0.075 + 0.4], abs=0.06)


def test_a_fit_sees_no_terminal_value_of_the_paths_that_score_it_and_gets_an_observed_paths_noise():
    def fit(paths, seed, M, N):
        def predict(other):
            assert not hasattr(other, "terminal")
            return np.pad(other.dB[..., 0].cumsum(axis=1), ((0, 0), (1, 0))), other.dB * 0

        return predict

    module = types.ModuleType("brownian")
    module.DEFAULTS = {"M": 64, "N": 4}
    module.fit = fit
    along = solve("entropic", module).evaluate({"t": [0, 0.3, 0.9], "x": [0, 0.2, -0.5]})
    assert along.y == pytest.approx([0, 0.2, -0.5])


@pytest.mark.parametrize("name", ["entropic", "hjb_100", "lookback"])
def test_a_y_that_looks_ahead_is_warned_of(name):
    module = types.ModuleType("peeking")
    module.DEFAULTS = {"M": 512, "N": 6}
    module.solve = lambda paths, seed, M, N: (np.tile(paths.terminal[:, None], N + 1), 0 * paths.dB)
    found = solve(name, module)
    assert "looks ahead" in found.warnings[0]
    assert found.details["scored"] == "in sample"
