"""Dates, continuous monitoring and jumps against independent answers, at small sizes."""

from pathlib import Path

import numpy as np
import pytest
from conftest import BROWNIAN, STOCK, assert_within_bar, summary

from benchmarks.accuracy import merton_value
from benchmarks.catalogue import CASES
from sigbsde_cli import InputError, solve
from sigbsde_cli.paths.grid import grid_for
from sigbsde_cli.paths.simulated import SimulatedDynamics

SMALL = {"M": 2048, "N": 16, "fresh": 2}


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case.group in ("dated", "jumps")])
def test_contracts_with_known_answers(name):
    case = CASES[name]
    sizes = SMALL | {"fresh": 8} if name == "catastrophe" else SMALL  # its claims have a long tail
    assert_within_bar(solve(case.source, **sizes), case.y0, 0.06)


@pytest.mark.parametrize(("name", "tolerance"), [("american_put", 0.002), ("one_touch", 0.003)])
def test_an_obstacle_without_dates_gives_the_continuous_limit(name, tolerance):
    """Exercise at the 50 steps alone is 2% and 4% too low."""
    assert solve(CASES[name].source, M=8192, N=50, fresh=4).y0 == pytest.approx(CASES[name].y0, rel=tolerance)


@pytest.mark.parametrize(
    "name",
    ["dividend_day", "earnings_day", "two_exercise_dates", "one_touch", "american_put", "cash_dividends"],
)
def test_pde_takes_what_fits_one_state(name):
    solution = solve(CASES[name].source, "pde", points=1001, steps=150, N=10, M=64)
    assert solution.y0 == pytest.approx(CASES[name].y0, rel=1e-4)
    assert not solution.warnings


@pytest.mark.parametrize(
    ("solver", "sizes"), [("sig_paper", {"centred": True}), ("dbdp", {"iterations": 10, "batches": 8})]
)
def test_the_other_solvers_take_payments(problem, solver, sizes):
    loaded = problem(STOCK + "events: [{at: [0.3, 0.77], pay: s / 10}]\nterminal: at(s, 0.5)\ndriver: 0")
    expected = 10 * np.exp(0.015) + 10 * np.exp(0.0385) + 100 * np.exp(0.025)
    assert solve(loaded, solver, N=4, **sizes).y0 == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("solver", ["sig_paper", "dbdp", "pde", "air"])
def test_the_other_solvers_refuse_jumps_by_name(solver):
    with pytest.raises(InputError, match=f"solver={solver} cannot take a problem with jumps.*solver=sig"):
        solve(CASES["merton_call"].source, solver)


@pytest.mark.parametrize("measure", ["entropic(0.05)", "drift_ambiguity(0.4)", "ambiguous_rate(0.01, 0.2)"])
def test_events_under_every_measure_agree_with_finite_differences(problem, measure):
    events = "events: [{at: [0.3, 0.71], pay: '-clip(s - 100, -5, 10)', set: {s: 0.95 * s}}]\n"
    loaded = problem(f"{STOCK}{events}position: clip(s, 80, 120) - 100\nrisk: {measure}")
    assert_within_bar(solve(loaded, **SMALL), solve(loaded, "pde", points=801, steps=100, N=4, M=64).y0, 0.05)


def test_events_happen_in_order_and_fixings_come_first(problem):
    events = "events:\n  - {at: [0.5, 1], set: {a: a + 1, b: a}}\n  - {at: [0.5, 1], pay: 10 * a + b}\n"
    loaded = problem(
        "T: 1\nstate: {a: {start: 1}, b: {start: 0}}\n"
        + events
        + "terminal: 1000 * at(a, 0.5) + 100 * a\ndriver: 0"
    )
    assert solve(loaded, M=64, N=2).y0 == pytest.approx(21 + 32 + 1000 + 300)


def test_a_narrow_spike_is_refined(problem):
    spike = "exp(-((t - 0.3137) / 1e-5)^2 / 2) / (1e-5 * sqrt(2 * pi))"
    solution = solve(problem(f"{BROWNIAN}terminal: 0\ndriver: {spike}"), M=256, N=10)
    assert abs(solution.y0 - 1) < solution.y0_error < 1e-3


def test_an_equality_test_on_a_state_is_never_certified(cli):
    Path("p.yaml").write_text(STOCK + "terminal: s + 100 * running_max(s == 110)\ndriver: 0")
    result = cli("run problem=p.yaml M=512 N=4 tolerance=0.1 hydra.run.dir=r")
    assert ("equality" in result.err, summary("r")["tolerance_reached"]) == (True, False)


def test_a_coefficient_in_t_keeps_the_square_root_scheme(problem):
    state = "{start: 0.04, drift: (1 + t) * (0.04 - v), diffusion: 'where(t < 0.4, 0, 1 + t) * sqrt(v)'}"
    equation = problem(f"T: 1\nstate:\n  v: {state}\nterminal: v\ndriver: 0").equation
    with np.errstate(all="ignore"):
        v = SimulatedDynamics(equation, grid_for(equation, 5)).sample(200_000, 0)[-1]["v"]
    assert v.min() == 0
    assert v.mean() == pytest.approx(0.04, rel=0.04)


def test_mertons_value_along_paths():
    solution, t = solve(CASES["merton_call"].source, M=8192, N=20, fresh=1), np.array([0, 0.25, 0.52, 0.8])
    along = solution.evaluate({"t": t, "s": (s := np.array([100, 80, 112, 95.0]))})
    np.testing.assert_allclose(along.y, merton_value(s[None], 1 - t)[0], atol=0.06)


@pytest.mark.parametrize(
    ("measure", "expected"),
    [
        ("risk: entropic(0.5)", 3 * np.expm1(1) / 0.5),
        ("driver: 0.25 * z^2", 6),
        ("risk: drift_ambiguity(1)", 6),
    ],
)
def test_only_entropic_charges_for_jumps(problem, measure, expected):
    solution = solve(
        problem(f"{BROWNIAN}events: [{{rate: 3, pay: 2}}]\nterminal: 0\n{measure}"), M=2048, N=20
    )
    assert_within_bar(solution, expected, 0.04)
    assert solution.trust != "unreliable"


def test_many_jumps_in_a_step(problem):
    text = (
        "T: 1\nstate: {c: {start: 0}}\nevents: [{rate: 300, draw: {j: 'uniform(0, 2)'}, set: {c: c + j}}]\n"
    )
    assert_within_bar(solve(problem(text + "terminal: c\ndriver: 0"), M=512, N=4, fresh=1), 300, 0.02)


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ("rate: -1", "events.0.rate.*negative"),
        ("rate: x", "events.0.rate.*negative"),
        ("rate: 1, at: 0.5", "events.0: give only one"),
        ("rate: 1e6", "events.0.rate.*limit of 20,000"),
        ("rate: 1, draw: {j: pareto(1)}", "events.0.draw.j: unknown function 'pareto'"),
        ("rate: 1, draw: {j: 'gamma(1, -2)'}", "events.0.draw.j.*scale is negative"),
        ("rate: 1, draw: {j: 'choice([1, 2], [1, -1])'}", "events.0.draw.j.*weight is negative"),
    ],
)
def test_bad_events_are_named(problem, event, message):
    with pytest.raises(InputError, match=message):
        solve(problem(f"{BROWNIAN}events: [{{{event}, pay: 1}}]\nterminal: 0\ndriver: 0"), M=256, N=4)


def test_a_vector_of_names_that_only_jump():
    assert_within_bar(solve(CASES["loans"].source, M=512, N=4, fresh=1), CASES["loans"].y0, 0.02)
