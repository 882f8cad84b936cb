from pathlib import Path

import numpy as np
import pytest
from conftest import BROWNIAN, ROOT, STOCK, assert_within_bar, call_value, rows_of, summary
from scipy.special import ndtr

from sigbsde_cli import InputError, load_problem, load_solution, solve
from sigbsde_cli.problem.hedge import holding_within
from sigbsde_cli.solvers.method import load_settings
from sigbsde_cli.study import runner

KNOWN = ROOT / "benchmarks/problems"
FAIR = STOCK.replace("0.05 * s", "0")
DOUBT = "T: 1\nuncertain: {sigma: [0.1, 0.2]}\nstate:\n  s: {start: 100, drift: 0, diffusion: sigma * s}\n"
SMALL = {"M": 2048, "N": 16, "fresh": 2}


@pytest.mark.parametrize(
    ("name", "sizes", "share"),
    [
        ("uncertain/spread", {"M": 4096, "N": 40}, 0.008),
        ("uncertain/rate", {"M": 2048, "N": 40}, 0.03),
        ("uncertain/two_stocks", {"M": 2048, "N": 32, "indices": ["log(b / a)", "a"], "fresh": 2}, 0.04),
        ("hedged/basis_risk", {"M": 4096, "N": 40}, 0.01),
    ],
)
def test_known_values(name, sizes, share):
    problem = load_problem(KNOWN / f"{name}.yaml")
    assert_within_bar(solve(problem, **sizes), problem.reference_y0, share)


def test_the_worst_value_may_lie_within_the_bounds_and_equal_bounds_are_a_param(problem, cli):
    text = BROWNIAN.replace("drift: 0", "drift: a") + "terminal: x\ndriver: -a^4\nuncertain: "
    found = solve(problem(text + "{a: [-1, 2]}"), **SMALL)
    assert found.y0 == pytest.approx(0.75 * 0.25 ** (1 / 3), rel=0.01)
    assert found.evaluate({"t": [0, 0.5], "x": [0, 1]}).worst["a"] == pytest.approx(0.25 ** (1 / 3), abs=0.05)
    plain = solve(problem(text.replace("uncertain", "params") + "{a: 0.5}"), **SMALL)
    assert solve(problem(text + "{a: [0.5, 0.5]}"), **SMALL).y0 == plain.y0


def test_doubt_with_exercise_jumps_and_capital_is_stored_and_shown(cli):
    """A put is convex, so its worst volatility is the high one."""
    keys = "terminal: max(100 - s, 0)\nobstacle: 100 - s\ndates: 2\nrisk: discounted(0.05)\n"
    keys += "events: {rate: 0.2, set: {s: 0.9 * s}}\ncapital: {horizon: 0.25, real_world: {sigma: 0.2}}"
    Path("p.yaml").write_text(DOUBT + keys)
    assert cli("run problem=p.yaml M=2048 N=8 solver.fresh=2 hydra.run.dir=r").code == 0
    high = solve(load_problem("p.yaml", {"uncertain.sigma": [0.2, 0.2]}), **SMALL)
    assert summary("r")["y0"] == pytest.approx(high.y0, rel=0.01)
    assert load_solution("r").capital["var"] == pytest.approx(high.capital["var"], rel=0.03)
    Path("s.csv").write_text("t,s\n0.3,97\n")
    assert cli("evaluate r s.csv --output e.csv").code == 0
    assert float(rows_of("e.csv")[0]["worst_sigma"]) == 0.2
    assert "at its worst" in Path("r/index.html").read_text()


def test_a_perfect_hedge_leaves_the_price_of_black_and_scholes(problem):
    text = STOCK + "hedge: {with: s}\nposition: -clip(s - 100, 0, 900)\nrisk: entropic(0.001)"
    found = solve(problem(text), M=4096, N=16)
    assert found.details["price"] == pytest.approx(call_value(100, 100, 0.04), rel=3e-3)
    assert found.details["hedge"] == pytest.approx(0.5398 + 0.05 / 0.04 / 0.1, rel=2e-3)


def test_a_hedge_all_the_time_with_doubt_an_obstacle_and_a_default(problem):
    """With no drift the stock hedges all but the default, and leaves the worst volatility's price."""
    keys = "hedge: {with: s}\nposition: -clip(100 - s, 0, 99)\nobstacle: 100 - s\ndates: [1]\n"
    keys += "risk: entropic(0.1)\n"
    found = solve(problem(DOUBT + keys + "events: {rate: 0.1, pay: -5}"), M=2048, N=8, fresh=2)
    assert found.y0 == pytest.approx(call_value(100, 100, 0.04) + np.expm1(0.5), rel=0.01)


def test_two_instruments_on_dates_hedge_a_book_of_forwards(problem):
    text = "T: 1\nstate:\n  s: {size: 2, start: 0, drift: [0.5, 0], diffusion: 1}\n"
    text += "correlation: 0.6\nrisk: entropic(1)\n"
    found = solve(
        problem(text + "position: s * [-1, 2]\nhedge: {with: s, at: [0, 0.5]}"), M=512, N=2, fresh=2
    )
    bet = np.linalg.solve([[1, 0.6], [0.6, 1]], [0.5, 0])
    assert found.y0 == pytest.approx(-0.25 * bet[0], abs=2e-3)
    assert found.details["hedge"] == pytest.approx(bet + np.array([1, -2]), abs=0.01)
    assert found.details["price"] == pytest.approx(0, abs=2e-3)


def test_following_the_holdings_realises_the_stated_risk(problem, rng):
    text = (
        FAIR
        + "hedge: {with: s, at: [0, 0.25, 0.5, 0.75], cost: 1%}\n"
        + "position: -max(s - 100, 0)\nrisk: entropic(0.1)"
    )
    found, t = solve(problem(text), M=4096, N=12), np.linspace(0, 1, 5)
    moves = rng.normal(0, 0.1, (150, 4))
    paths = 100 * np.exp(np.pad((np.vstack([moves, -moves]) - 0.005).cumsum(axis=1), ((0, 0), (1, 0))))
    held = np.array([found.evaluate({"t": t[:-1], "s": s[:-1]}).hold["s"] for s in paths])
    costs = 0.01 * paths[:, :-1] * np.abs(np.diff(held, axis=1, prepend=0))
    weights = np.exp(0.1 * (np.maximum(paths[:, -1] - 100, 0) + (costs - held * np.diff(paths)).sum(axis=1)))
    assert 10 * np.log(weights.mean()) == pytest.approx(
        found.y0, abs=30 * weights.std() / weights.mean() / 300**0.5
    )
    assert 10 * weights.std() / weights.mean() < 5 < found.y0 < found.details["unhedged"]


def test_a_hedge_on_scenarios(problem, tmp_path, rng):
    x = np.pad(rng.normal(0, 0.5, (4000, 4)).cumsum(axis=1), ((0, 0), (1, 0)))
    np.savez(tmp_path / "x.npz", t=np.linspace(0, 1, 5), x=x)
    found = solve(
        problem(
            "scenarios: x.npz\nterminal: x\nrisk: entropic(1)\nhedge: {with: x, at: [0, 0.25, 0.5, 0.75]}"
        )
    )
    assert (found.y0, found.details["hedge"]) == pytest.approx((0, 1), abs=0.08)
    assert found.details["unhedged"] == pytest.approx(0.5, abs=0.06)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FAIR + "uncertain: {a: [2, 1]}", "uncertain.a: the bounds are the wrong way round"),
        (DOUBT.replace("100", "sigma"), "state.s.start: expected a constant; got 'sigma'"),
        (DOUBT + "events: {at: 1, pay: sigma}", "events.0.pay `sigma` reads uncertain.sigma"),
        (
            "T: 1\nuncertain: {rho: [-0.9, 0]}\nstate: {s: {size: 3, start: 0, drift: 0, diffusion: 1}}\n"
            "correlation: rho",
            "correlation: these are not possible together at rho = -0.9",
        ),
        (FAIR + "hedge: {with: s, at: [0], cost: -0.01}", "hedge.cost: expected a share"),
        (FAIR + "hedge: {with: s, cost: 0.01}", "hedge.cost: .* `at`"),
        (FAIR + "hedge: {with: q}", "hedge.with: unknown state 'q'"),
        (STOCK + "hedge: {with: s}", "hedge: it gains without bound"),
        (STOCK + "hedge: {with: s}\nrisk: drift_ambiguity(0.2)", "hedge: it gains without bound"),
        (STOCK + "hedge: {with: s, at: [0, 0.5], cost: 0.001}", "hedge: it gains without bound"),
        (DOUBT + "hedge: {with: s, at: [0]}\nrisk: entropic(1)", "hedge.at: .* uncertain.sigma"),
    ],
)
def test_bad_input_names_its_key(problem, text, message):
    with pytest.raises(InputError, match=message):
        solve(
            problem(text + "\nterminal: sum(s)" + "\nrisk: expectation()" * ("risk" not in text)), M=256, N=4
        )


def test_a_digital_under_a_volatility_in_doubt(problem):
    """Above the strike the low volatility holds, and below it the high one, so Y is two normal laws."""
    text = BROWNIAN.replace("diffusion: 1", "diffusion: sigma") + "uncertain: {sigma: [0.5, 1]}\n"
    found = solve(problem(text + "terminal: x > 0.2\ndriver: 0"), M=16384, N=50)
    assert_within_bar(found, 2 / 1.5 * ndtr(-0.2), 0.01)
    assert found.y0 == pytest.approx(2 / 1.5 * ndtr(-0.2), rel=0.003)


def test_a_worst_case_that_turns_within_a_step_needs_few_steps():
    """Held for a whole step, it would be 1.3% low."""
    problem = load_problem(KNOWN / "uncertain/spread.yaml")
    assert solve(problem, M=8192, N=24).y0 == pytest.approx(problem.reference_y0, rel=0.002)


def test_a_hedge_at_a_cost_in_two_states_finds_its_features(problem):
    text = (
        (KNOWN / "hedged/heston_hedge.yaml").read_text().replace("to: 0.076, count: 20", "to: 0.04, count: 2")
    )
    found = solve(problem(text), M=1024, N=4, fresh=1)
    assert 0.022 < found.y0 < 0.8 * found.details["unhedged"]


def test_a_range_of_holdings_that_holds_the_hedge_back_is_widened(problem, monkeypatch):
    path = problem(FAIR + "hedge: {with: s, at: [0, 0.5]}\nterminal: s\nrisk: entropic(0.05)")
    narrow = [np.linspace(-0.1, 0.1, 13)]
    monkeypatch.setattr(runner, "with_holdings", lambda equation, *rest: holding_within(equation, narrow))
    assert solve(path, M=1024, N=8, fresh=2).y0 == pytest.approx(100, rel=0.003)


def test_the_range_of_holdings_is_found_where_a_few_steps_blow_up(problem):
    text = (
        "T: 1.27\nstate:\n  s: {start: 100, drift: 0.048 * s, diffusion: 0.27 * s}\nrisk: entropic(0.107)\n"
    )
    text += "hedge: {with: s, at: [0, 0.3175, 0.635, 0.9525]}\nterminal: 30.43 * cos((s - 95.42) / 30.43)"
    with np.errstate(all="ignore"):
        equation = runner.with_holdings(problem(text).equation, load_settings("sig", {}), 1)
    assert equation.inventory.after(0).axes[0][-1] > 0.8


def test_what_a_better_hedge_could_gain_rests_on_the_mean_error_between_trades(problem):
    """Dynamic programming gives -3.4694. Counted step by step, the part would be 0.06."""
    text = (
        "T: 0.205\nstate:\n  x: {start: 100, drift: 0.063 * x, diffusion: 0.142 * x}\nrisk: entropic(0.508)\n"
    )
    text += "hedge: {with: x, at: {from: 0, to: 0.205 * 7 / 8, count: 8}, cost: 0.01}\n"
    found = solve(problem(text + "terminal: -6.429 * (x > 96.42)"), M=1024, N=40, fresh=2)
    assert_within_bar(found, -3.4694, 0.03)
    assert found.details["y0_error_parts"]["basis"] < 0.03


ONE_TRADE = "T: 1\nstate:\n  s: {start: 100, drift: 0, diffusion: 0.2 * s}\nhedge: {with: s, at: [0]}\n"


@pytest.mark.parametrize(("units", "risk"), [(1.37, "drift_ambiguity(0.5)"), (1000, "entropic(0.1)")])
def test_a_perfect_hedge_is_found_whatever_its_size(problem, units, risk):
    found = solve(problem(ONE_TRADE + f"position: -{units} * s\nrisk: {risk}"), M=1024, N=8)
    assert_within_bar(found, 100 * units, 1e-4)
    assert found.details["hedge"] == pytest.approx(units, rel=1e-4)


def test_without_a_charge_for_risk_a_hedge_beside_events_is_idle_or_unbounded(problem):
    text = ONE_TRADE + "position: -s\nrisk: expectation()\nevents: {at: 0.5, set: {s: s}}"
    assert_within_bar(solve(problem(text), M=1024, N=8), 100, 1e-3)
    with pytest.raises(InputError, match="gains without bound"):
        solve(problem(text.replace("s: s}", "s: s - 3}")), M=1024, N=8)
