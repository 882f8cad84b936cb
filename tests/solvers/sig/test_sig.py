"""The default solver. Sizes are small, so tolerances are a few times those of the benchmarks."""

import numpy as np
import pytest
from conftest import BROWNIAN

from benchmarks.answers import ANSWERS, PROBLEMS
from sigbsde_cli import DivergedError, load_problem, solve
from sigbsde_cli.paths.state import State
from sigbsde_cli.sampling.context import Context
from sigbsde_cli.solvers.method import load_settings
from sigbsde_cli.solvers.sig.solver import METHOD as sig
from sigbsde_cli.validation import correction
from sigbsde_cli.validation.residuals import in_detail


def fit(problem, threads=1, **settings):
    planned = sig.plan(problem.equation, load_settings("sig", settings))
    with np.errstate(all="ignore"):
        return sig.solve(problem.equation, planned, 0, Context(threads))


@pytest.mark.parametrize(
    ("name", "target"), [("linear", 1.3e-4), ("entropic", 1e-4), ("cir", 1e-4), ("ambiguous", 3e-4)]
)
def test_the_papers_examples_at_its_size(name, target):
    solution = solve(name, M=8192, N=500)
    assert solution.erl2 < target
    assert not solution.warnings


@pytest.mark.parametrize(
    "name",
    [
        "bergman_spread",
        "entropic_collar",
        "asian_geometric",
        "bermudan_put",
        "heston_call",
        "hjb_100",
        "allen_cahn_100",
    ],
)
def test_built_in_problems(name):
    problem = load_problem(name)
    assert fit(problem, M=4096, N=20).y0 == pytest.approx(problem.reference_y0, rel=0.004)


@pytest.mark.parametrize(
    "name", ["digital_index", "entropic_stock", "barrier", "fixed_lookback", "geometric_basket"]
)
def test_other_shapes_and_scales(name):
    assert fit(load_problem(PROBLEMS / f"{name}.yaml"), M=8192, N=24).y0 == pytest.approx(
        ANSWERS[name][1](), rel=0.01
    )


def test_the_time_step_is_of_second_order():
    coarse, fine = (abs(fit(load_problem("cir"), M=32768, N=steps).y0 - 0.3964732) for steps in (2, 6))
    assert coarse / fine == pytest.approx(9, rel=0.3)


def test_units_do_not_matter(problem):
    def call(price, years):
        state = f"{{start: {price}, drift: 0.05 / {years} * s, diffusion: 0.2 / sqrt({years}) * s}}"
        risk = f"position: -clip(s - {price}, 0, {price})\nrisk: entropic(3 / {price})"
        text = f"T: {years}\nstate:\n  s: {state}\n{risk}"
        return fit(problem(text), M=2048, N=10).y0 / price

    assert call(1e-4, 10) == pytest.approx(call(2500, 1 / 12), rel=1e-6)


def test_z_is_sigma_times_the_gradient(problem):
    text = "T: 1\nnoise: 2\nstate:\n  x: {start: 1, drift: 0, diffusion: [3, -2]}\nterminal: x**2\ndriver: 0"
    along = solve(problem(text), M=8192, N=10).evaluate({"t": [0, 0.5], "x": [1, -2]})
    np.testing.assert_allclose(along.z, [[6, -4], [-12, 8]], rtol=0.005)
    np.testing.assert_allclose(along.y, [14, 10.5], rtol=0.005)


@pytest.mark.parametrize(("payoff", "theta"), [("x > 0.8", 4), ("sin(3 * x)", 3)])
def test_strong_risk_aversion(problem, payoff, theta):
    x = np.linspace(-9, 9, 180_001)
    exact = np.log(
        np.exp(theta * eval(payoff, {"x": x, "sin": np.sin}) - x**2 / 2).sum() * 1e-4 / np.sqrt(2 * np.pi)
    )
    solved = fit(problem(f"{BROWNIAN}terminal: {payoff}\nrisk: entropic({theta})"), M=8192, N=50, fresh=4)
    assert solved.y0 == pytest.approx(exact / theta, rel=0.01)


def test_a_state_that_y_does_not_read_is_harmless(problem):
    text = BROWNIAN + "  w: {start: 5, drift: 0, diffusion: 2}\nterminal: w**2\ndriver: 0"
    solution = solve(problem(text), M=2048, N=4)
    assert solution.erl2 < 1e-3
    assert solution.evaluate({"t": [0.5], "w": [4]}).y == pytest.approx([18], rel=1e-3)


def test_threads_change_no_number():
    one, two = (fit(load_problem("bergman_spread"), threads, M=70000, N=5) for threads in (1, 2))
    assert one.y0 == two.y0


def test_an_expert_can_name_the_indices():
    chosen = fit(load_problem("hpw_bounded"), M=4096, N=20, indices=["mean(x)"])
    assert chosen.facts["features"] == "cubic splines in mean(x)"
    assert chosen.y0 == pytest.approx(np.exp(0.5) * np.cos(10), rel=0.003)


MEASURES = [
    "expectation()",
    "entropic(1)",
    "drift_ambiguity(0.5)",
    "discounted(0.3)",
    "ambiguous_rate(0.1, 0.6)",
]


@pytest.mark.parametrize("measure", MEASURES)
def test_axioms(problem, measure):
    def rho(position):
        """At three times, on the same states."""
        solved = fit(problem(f"{BROWNIAN}position: {position}\nrisk: {measure}"), M=4096, N=20)
        points = [State({"t": k / 20, "x": np.linspace(-1, 1, 9) * (k / 20) ** 0.5}) for k in (0, 8, 16)]
        return np.array([solved.at(k, point).y for k, point in zip((0, 8, 16), points, strict=True)])

    error = 3e-3
    a, b = rho("sin(2 * x)"), rho("tanh(x)")
    assert np.abs(rho("0")).max() < 1e-12
    assert (rho("max(sin(2 * x), tanh(x))") <= np.minimum(a, b) + error).all()
    assert (rho("0.3 * sin(2 * x) + 0.7 * tanh(x)") <= 0.3 * a + 0.7 * b + error).all()
    with_cash = rho("sin(2 * x) + 0.5")
    if "discounted" in measure or "rate" in measure:
        assert (with_cash > a - 0.5).all()
        assert (with_cash < a).all()
    else:
        np.testing.assert_allclose(with_cash, a - 0.5, atol=1e-6)


@pytest.mark.parametrize("measure", MEASURES[1:])
def test_time_consistency(problem, measure):
    """The risk of the position that -ρ(1/2) is, held to time 1/2, is ρ(0)."""
    whole = fit(problem(f"{BROWNIAN}position: sin(x) + x / 2\nrisk: {measure}"), M=8192, N=20)
    x = np.linspace(-2.4, 2.4, 200)
    halfway = np.polyfit(x, whole.at(10, State({"t": 0.5, "x": x})).y, 12)[::-1]
    terminal = " + ".join(f"{c} * clip(x, -2.4, 2.4)**{n}" for n, c in enumerate(halfway))
    first_half = problem(BROWNIAN.replace("T: 1", "T: 0.5") + f"terminal: {terminal}\nrisk: {measure}")
    assert fit(first_half, M=8192, N=10).y0 == pytest.approx(whole.y0, abs=2e-3)


@pytest.mark.parametrize("residual", [1e3, -1e6, 1e150, np.inf])
def test_a_fit_that_runs_away_on_one_fresh_path_is_made_again(monkeypatch, residual):
    def spoiled(batches, *args, **options):
        found, first = in_detail(batches, *args, **options)
        found.error[0] += residual if batches[0].value_function.predictor.truncation is None else 0
        return found, first

    monkeypatch.setattr(correction, "in_detail", spoiled)
    solution = solve(load_problem("entropic"), M=2048, N=10, fresh=1)
    assert "blew up" in solution.details["features"]
    assert solution.y0 == pytest.approx(0.15, abs=2e-3)
    assert solution.y0_sampling_error < 2e-3


def test_round_off_does_not_grow_over_many_short_steps():
    """The solution is a straight line, so only round-off is there to draw the knots together."""
    solution = solve(load_problem("entropic"), M=4096, N=1000, fresh=0)
    assert solution.erl2 < 1e-7
    assert not solution.warnings


@pytest.mark.parametrize("key", ["params.theta", "T"])
def test_an_overflow_is_a_blow_up(key):
    with pytest.raises(DivergedError):
        solve(load_problem("entropic", {key: 1e200}), M=512, N=4)


def test_a_constant_payoff_with_states_that_drive_each_other():
    solution = solve(load_problem("heston_call", {"terminal": 2}), M=512, N=10)
    assert solution.y0 == pytest.approx(2 * np.exp(-0.03), rel=1e-5)
