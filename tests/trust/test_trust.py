"""Error bars, bounds and warnings."""

import numpy as np
import pytest
from conftest import BROWNIAN, STOCK, assert_within_bar, summary
from scipy.special import ndtr

from benchmarks.alarms import SOUND, UNSOUND
from sigbsde_cli import DivergedError, load_problem, solve


@pytest.mark.parametrize(
    ("name", "solver"), [("ambiguous", "sig"), ("bergman_spread", "sig"), ("entropic_collar", "pde")]
)
def test_the_bound_meets_the_tolerance_and_holds_the_error(name, solver):
    problem = load_problem(name)
    solution = solve(
        problem, solver, tolerance=3e-3, **({"points": 101, "steps": 20, "N": 5} if solver == "pde" else {})
    )
    assert abs(solution.y0 - problem.reference_y0) <= solution.y0_error <= 3e-3 * abs(solution.y0)


def test_a_coarse_start_is_refined():
    solution = solve("cir", tolerance=1e-3, M=512, N=2)
    assert solution.details["settings"]["N"] > 2
    assert abs(solution.y0 - 0.3964732) <= solution.y0_error <= 4e-4


def test_a_y0_of_zero_meets_an_absolute_floor(problem):
    solution = solve(problem(BROWNIAN + "terminal: sin(x)\ndriver: 0"), tolerance=1e-2)
    assert abs(solution.y0) <= solution.y0_error < 1e-3
    assert (solution.trust, len(solution.warnings)) == ("rough", 1)
    assert "Y0 is smaller than its error bar" in solution.warnings[0]


def test_the_budget_stops_it_and_says_so(cli):
    result = cli("run problem=cir tolerance=1e-8 budget=1e6 hydra.run.dir=r")
    assert result.code == 0
    assert "not reached" in result.err
    assert summary("r")["tolerance_reached"] is False
    assert summary("r")["y0_error"] > 0


def test_without_a_tolerance_the_whole_error_is_bounded_too():
    solution = solve("cir", M=1024, N=10)
    assert abs(solution.y0 - 0.3964732) < solution.y0_error < 2e-3
    assert solution.y0_error > solution.y0_sampling_error
    assert solution.y0_sampling_error > 0
    assert solution.details["erl2_out_of_sample"] == pytest.approx(solution.erl2, rel=0.5)


def test_the_hedging_error_is_that_of_discrete_hedging(problem):
    solution = solve(problem(BROWNIAN + "terminal: x**2\ndriver: 0"), M=4096, N=16)
    assert solution.details["hedging_error"] == pytest.approx(np.sqrt(2 / 16), rel=0.05)


def test_an_obstacle_gives_bounds_on_both_sides():
    details = solve("bermudan_put", M=8192, N=50).details
    assert 4.46 < details["y0_lower"] < 4.477805 < details["y0_upper"] < 4.5


@pytest.mark.parametrize(
    ("equation", "message"),
    [
        ("terminal: exp(x)\nrisk: entropic(0.01)", "seems infinite"),
        ("terminal: exp(x**2 / 2)\ndriver: 0", "seems infinite"),
        ("terminal: 1 / abs(x - 1)\ndriver: 0", "seems infinite"),
        ("terminal: x > 2.9\ndriver: 0", "few paths"),
        ("terminal: x > 7\ndriver: 0", "few or no paths"),
        ("terminal: 1\ndriver: 4 * y", "time step is long"),
        ("terminal: sin(40 * x)\ndriver: 0", "fit is poor"),
    ],
)
def test_warnings(problem, equation, message):
    assert message in " ".join(solve(problem(BROWNIAN + equation + "\nexact: {y: 0}"), M=4096, N=10).warnings)


@pytest.mark.parametrize("name", [*SOUND, *UNSOUND])
def test_a_moment_is_called_infinite_only_where_it_is(problem, name):
    loaded = problem((SOUND | UNSOUND)[name])
    for seed in range(3 if name in SOUND else 1):
        try:
            said = " ".join(solve(loaded, seed=seed, M=2048, N=8, fresh=2).warnings)
        except DivergedError as error:
            said = str(error)
        assert ("infinite" in said) == (name in UNSOUND)


def test_a_rough_y_is_reported_with_an_estimate(problem):
    """The sum of five squares is no function of their sum."""
    text = "T: 1\nstate:\n  x: {size: 5, start: 0, drift: 0, diffusion: 1}\nterminal: sum(x^2)\ndriver: 0"
    solution = solve(problem(text), M=2048, N=4, indices=["sum(x)"])
    assert solution.details["erl2_estimate"] == pytest.approx(2**0.5 / 5, rel=0.3)
    assert "rough" in " ".join(solution.warnings)


@pytest.mark.parametrize(
    ("terminal", "z0", "widest"),
    [("max(s - 100, 0)", lambda y0: 20 * ndtr(0.35), 0.05), ("running_max(s) - s", lambda y0: 0.2 * y0, 0.7)],
    ids=["call", "lookback"],
)
def test_z0_lies_within_its_bar(problem, terminal, z0, widest):
    """A lookback's Y is proportional to the stock at the start, where Z then goes as the root of t."""
    found = solve(problem(STOCK + f"terminal: {terminal}\nrisk: discounted(0.05)"), M=4096, N=32, fresh=2)
    assert abs(found.z0[0] - z0(found.y0)) <= found.z0_error[0] < widest * z0(found.y0)


@pytest.mark.parametrize("driver", ["0.2 * z^2 + max(-0.3 * y, 0.1 * y)", "(0.2 + 0.1 * sin(x)) * z^2"])
def test_a_quadratic_driver_that_is_not_entropic_has_its_bias_in_the_bar(problem, driver):
    kinked = problem(BROWNIAN + f"terminal: abs(x) - 0.5\ndriver: {driver}")
    solution = solve(kinked, M=2048, N=16, knots=4)
    assert solution.details["y0_error_parts"]["basis"] > 0
    assert_within_bar(solution, solve(kinked, "pde").y0, 0.1)
