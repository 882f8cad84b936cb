import numpy as np
import pytest
from conftest import BROWNIAN

from sigbsde_cli import load_problem
from sigbsde_cli.paths.grid import grid_for
from sigbsde_cli.paths.simulated import SimulatedDynamics
from sigbsde_cli.paths.streams import generator
from sigbsde_cli.sampling.tape import Tape
from sigbsde_cli.sampling.training_paths import TrainingPaths


def forward_of(problem, steps, euler=False):
    return SimulatedDynamics(problem.equation, grid_for(problem.equation, steps), euler)


def final(problem, state, steps, euler=False):
    loaded = problem(f"T: 1\nstate:\n  x: {state}\nterminal: x\ndriver: 0")
    return forward_of(loaded, steps, euler).sample(400_000, 0)[-1]["x"]


@pytest.mark.parametrize(
    ("state", "mean", "variance"),
    [
        ("{start: 1, drift: 0.3 * x, diffusion: 0.4 * x}", np.exp(0.3), np.exp(0.6) * np.expm1(0.16)),
        ("{start: 2, drift: 5 * (1 - x), diffusion: 1}", 1 + np.exp(-5), -np.expm1(-10) / 10),
        ("{start: 1, drift: 1 - x, diffusion: 2 * sqrt(x)}", 1, 2 * -np.expm1(-2)),
    ],
)
def test_one_step_has_the_exact_moments(problem, state, mean, variance):
    x = final(problem, state, 1)
    assert (x.mean(), x.var()) == pytest.approx((mean, variance), rel=0.015)  # four standard errors


def test_other_states_step_at_second_order(problem):
    state = "{start: 1, drift: x / 2, diffusion: sqrt(1 + x**2)}"  # x = sinh(arcsinh(1) + B)
    ours, eulers = (
        abs(final(problem, state, 4, euler).var() - (1.5 * np.e**2 - 0.5 - np.e)) for euler in (False, True)
    )
    assert ours < eulers / 4


def test_running_extremes_look_at_the_dates_only(problem):
    text = BROWNIAN + "dates: 2\nterminal: running_max(x) + integral(x)\ndriver: 0"
    points = forward_of(problem(text), 6).sample(50, 0)
    x = np.array([point["x"] for point in points])
    np.testing.assert_array_equal(points[-1]["running_max#1"], x[::3].max(axis=0))
    np.testing.assert_allclose(points[-1]["integral#1"], np.trapezoid(x, dx=1 / 6, axis=0))


def test_checkpoints_replay_the_same_paths():
    forward = forward_of(load_problem("heston_call"), 23)
    whole, checkpointed = (
        Tape(TrainingPaths(forward, forward.origin(301)), generator(1, 0), keep_all)
        for keep_all in (True, False)
    )
    for (_, a, one), (_, b, other) in zip(whole.backwards(), checkpointed.backwards(), strict=True):
        np.testing.assert_array_equal([a["s"], a["v"], *one.noise], [b["s"], b["v"], *other.noise])


def test_a_price_keeps_its_law_on_long_steps_where_fellers_condition_fails(problem):
    """Kahl and Jäckel's call."""
    equation = problem(
        "T: 10\nstate:\n  s: {start: 100, drift: 0, diffusion: sqrt(v) * s}\n"
        "  v: {start: 0.16, drift: 0.16 - v, diffusion: 2 * sqrt(v)}\n"
        "correlation: -0.8\nterminal: max(s - 200, 0)\nrisk: expectation()"
    ).equation
    dynamics = SimulatedDynamics(equation, grid_for(equation, 100))
    rng = np.random.default_rng(0)
    state = dynamics.start(100_000)
    for k in range(100):
        state = dynamics.step(k, state, rng)
    assert state["s"].mean() == pytest.approx(100, rel=0.01)
    assert equation.terminal(state).mean() == pytest.approx(4.95211, rel=0.04)
