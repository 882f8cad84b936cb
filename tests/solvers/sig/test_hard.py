"""The kinds of problem that were once wrong, at small sizes."""

import numpy as np
import pytest
from conftest import BROWNIAN, assert_within_bar
from scipy.special import ndtr

from benchmarks.catalogue import CASES
from sigbsde_cli import load_problem, solve
from sigbsde_cli.paths.grid import grid_for
from sigbsde_cli.paths.simulated import SimulatedDynamics
from sigbsde_cli.solvers.sig.features.regimes import edges_between


@pytest.mark.parametrize(
    ("name", "share"),
    [("real_world_calls", 3e-3), ("barenblatt", 2e-3), ("box_control", 0.01), ("ignorance", 0.01)],
)
def test_sums_under_a_driver_of_z(name, share):
    solution = solve(CASES[name].source, M=2048, N=16, fresh=2)
    assert_within_bar(solution, CASES[name].y0, share)
    assert solution.trust == "sound"


def test_a_counter_gets_a_fit_for_each_value():
    solution = solve(CASES["parisian"].source, M=2048, fresh=1)
    assert_within_bar(solution, CASES["parisian"].y0, 0.01)
    assert solution.details["erl2_estimate"] < 0.02


def test_levels_with_the_same_target_share_a_group_unless_a_flag_parts_them():
    levels, target = np.array([[0, 0.1, 0.2, 1, 1.1, 1.2], [0, 0, 0, 0, 5, 6]])
    assert edges_between(levels, target, 12) == pytest.approx([0.6, 1.05, 1.15])
    assert edges_between(levels, target, 3) == pytest.approx([0.6, 1.05])


def test_a_direction_that_turns_in_time(problem):
    speeds, w = np.linspace(0, 3, 6), np.array([1, -1, 2, 1, -2, 1])
    state = f"{{size: 6, start: 0, drift: '-{speeds.tolist()} * x', diffusion: 1}}"
    loaded = problem(f"T: 1\nstate:\n  x: {state}\nterminal: sum({w.tolist()} * x)^2\ndriver: 0")
    x = np.array([0.5, 0.2, -0.4, 0.3, 0.1, -0.6])
    left = np.where(speeds > 0, -np.expm1(-speeds) / (2 * speeds.clip(1e-9)), 0.5)
    found = solve(loaded, M=4096, N=16, fresh=1).evaluate({"t": [0.5], "x": [x]}).y
    assert found == pytest.approx([(w * np.exp(-speeds / 2) @ x) ** 2 + w**2 @ left], rel=0.02)


def test_a_sum_of_functions_of_several_baskets(problem):
    terms = " + ".join(f"cos(x[{i}] + x[{j}]) + cos(x[{i}] - x[{j}])" for i, j in ((0, 1), (2, 3)))
    state = "{size: 4, start: 0, drift: 0, diffusion: 1}"
    solution = solve(
        problem(f"T: 1\nstate:\n  x: {state}\nterminal: {terms}\ndriver: 0"), M=4096, N=16, fresh=2
    )
    assert_within_bar(solution, 4 / np.e, 0.01)
    assert solution.details["erl2_estimate"] < 0.02


@pytest.mark.parametrize(("payoff", "sides"), [("x > 4.5", 1), ("abs(x) > 4.5", 2)])
def test_a_rare_event_is_reached(problem, payoff, sides):
    solution = solve(problem(f"{BROWNIAN}terminal: {payoff}\ndriver: 0"), M=4096, N=10, fresh=16)
    assert_within_bar(solution, sides * ndtr(-4.5), 0.06)


def test_a_state_stays_at_a_zero_that_it_cannot_pass_and_keeps_its_mean():
    equation = load_problem(CASES["sabr_floor"].source, {"state.a.diffusion": "0.1 * a"}).equation
    with np.errstate(all="ignore"):
        points = SimulatedDynamics(equation, grid_for(equation, 10)).sample(100_000, 0)
    absorbed, end = points[5]["f"] == 0, points[-1]["f"]
    assert (absorbed.any(), end.min(), end[absorbed].max()) == (True, 0, 0)
    assert end.mean() == pytest.approx(0.03, rel=0.012)
