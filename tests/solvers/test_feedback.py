"""Controls, systems, coupled and mean-field equations, each against a closed form."""

from pathlib import Path

import numpy as np
import pytest
from conftest import BROWNIAN, assert_within_bar, rows_of, summary
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from sigbsde_cli import InputError, load_problem, solve

SMALL = {"M": 2048, "N": 32, "fresh": 4}
INTEGRATOR = """
T: 1
controls: {u: [-50, 50]}
state:
  x: {start: 1, drift: v}
  v: {start: 0, drift: u, diffusion: 0.5}
terminal: x^2
driver: x^2 + u^2
"""


def test_a_state_without_noise_is_steered_as_riccati_says(cli):
    def slope(_, p):
        matrix = p[1:].reshape(2, 2)
        moving = np.array([[0, 1], [0, 0]])
        change = np.diag([1, 0]) + moving.T @ matrix + matrix @ moving - np.outer(matrix[1], matrix[1])
        return np.append(0.25 * matrix[1, 1], change)

    level, xx, xv, _, _ = solve_ivp(slope, (0, 1), [0, 1, 0, 0, 0], rtol=1e-10).y[:, -1]
    Path("p.yaml").write_text(INTEGRATOR)
    Path("path.csv").write_text("t,x,v\n0,1,0\n")
    assert cli("run problem=p.yaml M=2048 N=32 solver.fresh=4 hydra.run.dir=out").code == 0
    found = summary("out")
    assert abs(found["y0"] - (level + xx)) <= found["y0_error"] < 0.01 * found["y0"]
    assert "The policy" in Path("out/index.html").read_text()
    assert cli("evaluate out path.csv --output along.csv").code == 0
    assert float(rows_of("along.csv")[0]["control_u"]) == pytest.approx(-xv, rel=0.03)


@pytest.mark.parametrize("name", ["merton_portfolio", "liquidation", "systemic_risk"])
def test_a_built_in_problem_meets_its_closed_form(name):
    found = solve(load_problem(name), **SMALL | {"N": 64})
    assert found.erl2 < 0.02
    assert found.y0_error < 0.02 * abs(found.y0)


def test_a_control_keeps_to_its_bounds():
    found = solve(load_problem("merton_portfolio", {"controls.share": [0, 0.25]}), **SMALL)
    assert_within_bar(found, -5 * (0.03 + 0.25 * 0.05 - 1.5 * 0.05**2), 1e-3)


def test_a_control_in_a_jump_rate_buys_prevention(problem):
    """Y0 is the least of 2·exp(-u) + u, which is at u = log 2."""
    text = "controls: {u: [0, 3]}\nevents: {rate: 2 * exp(-u), pay: -1}\nposition: 0\ndriver: u"
    assert_within_bar(solve(problem(BROWNIAN + text), **SMALL), 1 + np.log(2), 0.01)


def test_a_control_moves_before_an_uncertain_parameter(problem):
    """Against the worst drift of 0.3, the best push is -0.5."""
    text = (
        "T: 1\ncontrols: {u: [-2, 2]}\nuncertain: {m: [-0.1, 0.3]}\n"
        "state:\n  x: {start: 0, drift: u + m, diffusion: 1}\nterminal: x + 1\ndriver: u^2"
    )
    assert_within_bar(solve(problem(text), **SMALL), 1.05, 0.01)


def test_a_control_stands_beside_an_obstacle(problem):
    """Pushing gains 0.25 a year, so whoever wants Y large stops on the first date."""
    text = (
        "T: 1\ncontrols: {u: [-2, 2]}\nstate:\n  x: {start: 2, drift: u, diffusion: 1}\n"
        "terminal: x\ndriver: u^2\nobstacle: x\ndates: 4"
    )
    assert_within_bar(solve(problem(text), **SMALL), 2 - 0.25 / 4, 0.01)


def test_valuations_in_a_circle_are_one_system(problem):
    text = """
values:
  good: {terminal: cos(x), driver: 0.8 * (bad - y)}
  bad: {terminal: 2 + (x > 0), driver: 0.3 * (good - y)}
terminal: cos(x)
driver: 0.8 * (bad - y)
"""
    true = expm(np.array([[-0.8, 0.8], [0.3, -0.3]]))[0] @ [np.exp(-0.5), 2.5]
    assert_within_bar(solve(problem(BROWNIAN + text), **SMALL), true, 0.005)


@pytest.mark.parametrize(
    ("drift", "true"),
    [("-y", 1 / 2), ("-expect(y)", 1 / 2), ("z", 1.4), ("0.5 * expect(x)", np.exp(0.5))],
)
def test_a_drift_may_read_the_solution_or_a_mean(problem, drift, true):
    text = f"T: 1\nstate:\n  x: {{start: 1, drift: {drift}, diffusion: 0.4}}\nterminal: x\ndriver: 0"
    assert_within_bar(solve(problem(text), **SMALL), true, 0.01)


@pytest.mark.parametrize(("drift", "horizon"), [("y", 3), ("expect(y)", 1)])
def test_an_equation_without_a_solution_is_unreliable(problem, drift, horizon):
    text = f"T: {horizon}\nstate:\n  x: {{start: 1, drift: {drift}, diffusion: 0.3}}\nterminal: x\ndriver: 0"
    found = solve(problem(text), M=512, N=8)
    assert found.trust == "unreliable"
    assert "may have no solution" in found.warnings[0]


def test_a_param_keeps_the_name_of_a_new_function_or_key(problem):
    text = "params: {expect: 2, controls: 3}\nterminal: expect * controls + x\ndriver: 0"
    assert_within_bar(solve(problem(BROWNIAN + text), M=256, N=4), 6, 1e-3)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[-50, 50]", "[1, -1]", "wrong way round"),
        ("[-50, 50]", "[0, u]", "but no control"),
        ("[-50, 50]", "{size: 25, low: 0, high: 1}", "24"),
        ("terminal: x^2", "terminal: u", "reads a control"),
        ("diffusion: 0.5", "diffusion: z", "no Z"),
        ("terminal: x^2", "terminal: delayed(x, 0.1)", "cannot stand beside `delayed`"),
        ("terminal: x^2", "terminal: x\nhedge: {with: v}", "hedge: it cannot stand beside"),
    ],
)
def test_what_cannot_work_is_refused_by_name(problem, old, new, message):
    with pytest.raises(InputError, match=message):
        problem(INTEGRATOR.replace(old, new))


def test_a_terminal_value_may_read_a_chain_of_valuations_beside_a_control(problem):
    text = """
controls: {u: [1, 2]}
values:
  a: {terminal: 2 * b, driver: 0}
  b: {terminal: x + 3, driver: 0}
terminal: a
driver: u
"""
    assert_within_bar(solve(problem(BROWNIAN + text), **SMALL), 7, 0.001)
