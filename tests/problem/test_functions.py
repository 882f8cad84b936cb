"""Problems from Python, with functions as formulas."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pytest
import scipy.stats
from conftest import SIGBSDE, assert_within_bar, call_value, rows_of, summary

from sigbsde_cli import InputError, load_problem, load_solution, solve
from sigbsde_cli.formula.expr import ordered

SMALL = {"M": 2048, "N": 16, "fresh": 4}
STOCK = {
    "T": 1,
    "params": {"r": 0.05},
    "state": {"s": {"start": 100, "drift": "r * s", "diffusion": "0.2 * s"}},
}
VECTOR = {
    "T": 1,
    "params": {"w": [1, 2, 3]},
    "state": {"x": {"start": [0, 1, 2], "drift": 0, "diffusion": 1}},
}
FILE = """
import numpy as np
open("imported", "w").close()
PROBLEM = {
    "T": 1,
    "state": {"x": {"start": 0, "drift": 0, "diffusion": 1}},
    "terminal": lambda x: np.interp(x, [-9, 9], [-8, 10]),
    "driver": lambda z: z**2 / 2,
}
"""


def is_called(problem):
    return any(node.op == "call" for node in ordered(problem.equation.formulas))


@pytest.mark.parametrize(
    ("function", "text"),
    [
        (lambda x: np.log((1 + (x**2).sum(axis=1)) / 2), "log((1 + sum(x^2)) / 2)"),
        (lambda x, w: np.maximum(x @ w - x[:, 0], 0), "max(sum(x * w) - x[0], 0)"),
        (
            lambda x: np.where(x.max(1) > 2, 1.0, np.clip(x[:, 1], 0, 1)),
            "where(max(x) > 2, 1, clip(x[1], 0, 1))",
        ),
    ],
)
def test_a_function_of_numpy_is_the_same_formula_as_its_text(function, text):
    ours, theirs = (load_problem(VECTOR | {"terminal": x, "driver": 0}) for x in (function, text))
    assert ours.equation.terminal.expr is theirs.equation.terminal.expr


def test_functions_that_cannot_be_traced_give_the_same_y0():
    problem = load_problem(
        {
            **STOCK,
            "state": {"s": {"start": 100, "drift": lambda r, s: float(r) * s, "diffusion": "0.2 * s"}},
            "terminal": lambda s: np.array([max(x - 100, 0) for x in s]),
            "driver": lambda t, y, r: -r * np.asarray(y) if t < 2 else 0,
        }
    )
    assert is_called(problem)
    assert_within_bar(solve(problem, **SMALL), call_value(100, 100, 0.04, 0.05), 0.01)


def test_a_called_function_takes_vectors_and_z():
    problem = load_problem(
        VECTOR
        | {
            "terminal": lambda x: np.einsum("pi->p", x),
            "driver": lambda z, t: np.einsum("pi,pi->p", z, z) / 2 + 0 * t[:],
        }
    )
    assert_within_bar(solve(problem, **SMALL), 3 + 1.5, 0.005)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda s: s[:5], r"terminal: the function must return the shape \[path\]"),
        (lambda s: np.column_stack([s, s, s]).T, "terminal: the function must return the shape"),
        (lambda s: 1 / 0, r"(?s)terminal: the function failed.*ZeroDivisionError"),
        (lambda s: "text", "terminal: the function must return real numbers"),
        (lambda spot: spot, "terminal: a parameter of the function: unknown name 'spot'"),
        (lambda *s: 0, "terminal: name each parameter"),
        (lambda s: s - s.mean(), "terminal: .* changes with the other paths"),
        (lambda s: np.log(s - 90), "terminal .* gives NaN"),
        (lambda s: scipy.stats.norm.ppf(s / 120), "terminal .* gives NaN"),
    ],
)
def test_a_functions_fault_is_reported_with_its_key(function, message):
    with pytest.raises(InputError, match=message):
        solve(STOCK | {"terminal": function, "driver": 0}, M=256, N=4)


def test_two_problems_never_share_a_function():
    problems = [
        load_problem(STOCK | {"terminal": lambda s, k=k: np.full(len(s), k), "driver": 0}) for k in (1, 2)
    ]
    assert [solve(problem, M=256, N=2).y0 for problem in problems] == pytest.approx([1, 2])


def test_a_traced_problem_is_stored_whole(tmp_path):
    solve(STOCK | {"terminal": lambda s: 2 * s, "driver": lambda y, r: -r * y}, **SMALL).save(
        tmp_path / "s.npz"
    )
    (tmp_path / "path.csv").write_text("t,s\n0.5,110\n")
    subprocess.run([SIGBSDE, "evaluate", "s.npz", "path.csv", "-o", "out.csv"], cwd=tmp_path, check=True)
    assert float(rows_of(tmp_path / "out.csv")[0]["y"]) == pytest.approx(220, rel=1e-3)


def test_a_problem_file_runs_only_where_the_command_names_it(cli):
    def command(words):
        return subprocess.run([SIGBSDE, *words.split()], capture_output=True, text=True)

    Path("mine.py").write_text(FILE)
    assert cli("run problem=mine.py M=512 N=4 runs=2 hydra.run.dir=r").code == 0
    assert summary("r")["y0"] == pytest.approx(1.5, rel=1e-3)
    Path("imported").unlink()
    records = json.loads(Path("r/records.json").read_text())
    Path("r/records.json").write_text(json.dumps(records | {"records": records["records"][:1]}))
    Path("preset.yaml").write_text("figure: histogram\njobs: [{problem: mine.py}]")
    assert command("report r").returncode == 0
    assert load_solution("r").y0 == pytest.approx(1.5, rel=1e-3)
    assert "Add problem=mine.py" in command("resume r").stderr
    assert "Add problem=mine.py" in cli("run experiment=preset.yaml").err
    assert not Path("imported").exists()
    assert (command("resume r problem=mine.py").returncode, summary("r")["runs"]) == (0, 2)
