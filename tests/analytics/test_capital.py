from pathlib import Path

import numpy as np
import pytest
from conftest import BROWNIAN, ROOT, STOCK, call_value, rows_of, summary
from scipy.stats import norm

from sigbsde_cli import InputError, load_problem, load_solution, solve

KNOWN = ROOT / "benchmarks/problems/capital"
SMALL = {"M": 4096, "N": 20}


def assert_holds(columns, name, true, share):
    assert np.all(np.abs(np.subtract(columns[name], true)) <= 1.5 * np.array(columns[f"{name}_error"]))
    assert np.all(columns[f"{name}_error"] <= share * np.abs(true))


@pytest.mark.parametrize(
    ("name", "at_risk", "shortfall"),
    [
        ("guarantee", [6.7973, 12.368], [9.2719, 14.358]),
        ("rare_loss", [2.5753e7, 2.0913e8], [1.4211e8, 2.1838e8]),
    ],
)
def test_known_tails(name, at_risk, shortfall):
    found = solve(KNOWN / f"{name}.yaml", M=8192, N=20).capital
    assert_holds(found, "var", at_risk, 0.04)
    assert_holds(found, "es", shortfall, 0.04)


def test_a_schedule_with_running_payments_and_a_real_world_far_away(problem):
    text = BROWNIAN.replace("drift: 0", "drift: mu") + "params: {mu: 0}\nterminal: x^3\ndriver: 2 - 0.1 * y\n"
    found = solve(
        problem(text + "capital: {horizon: [6 months, 1], levels: 99%, real_world: {mu: 3}}"), **SMALL
    )
    t = np.array(found.capital["t"])
    x = 3 * t + t**0.5 * norm.ppf(0.99)
    assert t.tolist() == [0.5, 1]
    assert_holds(found.capital, "var", np.exp(-0.1) * (x**3 + 3 * x * (1 - t)), 0.1)


def test_an_option_that_is_exercised_on_the_way_pays_that_and_no_more(problem):
    text = STOCK + "terminal: 0\nobstacle: s * (t < 0.3)\ndates: [0.25]\nrisk: expectation()\n"
    found = solve(problem(text + "capital: {horizon: 0.75, levels: 0.95}"), **SMALL)
    true = 100 * np.exp(0.03 / 4 + 0.1 * norm.ppf(0.95)) - 100 * np.exp(0.05 / 4)
    assert_holds(found.capital, "var", true, 0.05)


def test_the_whole_loss_has_running_payments_and_rare_jumps(problem):
    assert solve(problem(BROWNIAN + "terminal: x\ndriver: 5"), M=512, N=4).details["loss"][
        "expected"
    ] == pytest.approx(5)
    for seed in range(2):
        loss = solve(
            load_problem(KNOWN / "rare_loss.yaml", {"capital": None}), seed=seed, M=512, N=10
        ).details["loss"]
        assert loss["es99"] == pytest.approx(1.4211e8 + 2e8 / 150, rel=0.02)


def test_exposures_have_errors_that_hold(problem):
    found = solve(problem(BROWNIAN + "terminal: x\nrisk: expectation()"), M=16384, N=4).profile
    found = {name: np.array(values)[1:] for name, values in found.items()}
    assert_holds(found, "positive", np.sqrt(found["t"] / (2 * np.pi)), 0.03)
    assert_holds(found, "negative", -np.sqrt(found["t"] / (2 * np.pi)), 0.03)


def test_scenarios_give_capital_or_the_number_that_a_level_needs(problem, tmp_path, rng):
    x = np.pad(rng.normal(0, 0.5, (4000, 4)).cumsum(axis=1), ((0, 0), (1, 0)))
    np.savez(tmp_path / "x.npz", t=np.linspace(0, 1, 5), x=x)
    text = "scenarios: x.npz\nterminal: x\nrisk: expectation()\ncapital: {horizon: 0.25, "
    assert_holds(solve(problem(text + "levels: 0.95}")).capital, "var", 0.5 * norm.ppf(0.95), 0.25)
    with pytest.raises(InputError, match="needs 10,000 scenarios"):
        problem(text + "levels: 0.999}")
    with pytest.raises(InputError, match="real_world: it needs the dynamics"):
        problem(text + "real_world: {a: 1}}")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("capital: {horizon: 2}", "capital.horizon: .* after T"),
        ("capital: {horizon: 0}", "capital.horizon: expected a time after today"),
        ("capital: {horizon: 1, levels: [99.5]}", r"capital.levels: .* write 99.5%"),
        ("params: {mu: 0}\ncapital: {horizon: 1, real_world: {nu: 1}}", "real_world: unknown param 'nu'"),
        ("values: {a: {terminal: b, driver: 0}, b: {terminal: a, driver: 0}}", "values.a: .* a -> b -> a"),
        ("values: {a: {terminal: s, driver: 0, events: {at: 1, set: {s: 1}}}}", "values.a: .* only pay"),
    ],
)
def test_bad_input_names_its_key(problem, keys, message):
    with pytest.raises(InputError, match=message):
        problem(STOCK + "terminal: s\ndriver: 0\n" + keys)


def test_an_option_on_an_option_is_stored_evaluated_and_nudged(cli):
    call = "values: {call: {terminal: 'max(s - k, 0)', risk: discounted(0.05)}}\nparams: {k: 100}\n"
    Path("p.yaml").write_text(
        STOCK + call + "events: {at: 0.5, pay: 'max(call - 8, 0)'}\nterminal: 0\nrisk: discounted(0.05)"
    )
    assert cli("run problem=p.yaml M=8192 N=16 sensitivities=[k] hydra.run.dir=r").code == 0
    u = np.linspace(-7, 7, 2001)

    def true(spot, left, strike=100):
        later = spot * np.exp(0.03 * left + 0.2 * left**0.5 * u)
        return np.exp(-0.05 * left) * np.average(
            np.maximum(call_value(later, strike, 0.02, 0.025) - 8, 0), weights=norm.pdf(u)
        )

    found = summary("r")
    assert abs(found["y0"] - true(100, 0.5)) <= 1.5 * found["y0_error"] < 0.03 * found["y0"]
    assert found["values"]["call"]["y0"] == pytest.approx(10.4506, rel=2e-3)
    assert load_solution("r").evaluate({"t": [0.2], "s": [108]}).y[0] == pytest.approx(
        true(108, 0.3), rel=0.02
    )
    slope = true(100, 0.5, 100.5) - true(100, 0.5, 99.5)
    assert float(rows_of("r/sensitivities.csv")[0]["derivative"]) == pytest.approx(slope, rel=0.03)


def test_a_default_pays_a_valuation_that_dividends_move(problem):
    text = (
        STOCK.replace("0.05 * s", "0") + "values: {stock: {terminal: s, driver: 0}}\nterminal: 0\ndriver: 0\n"
    )
    found = solve(
        problem(text + "events: [{at: 0.5, set: {s: 0.9 * s}}, {rate: 0.1, pay: stock}]"), M=2048, N=8
    )
    assert found.y0 == pytest.approx(9, rel=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_the_tail_of_a_rough_fit_stays_within_its_bar(problem, seed):
    """The fit sees one of eight equal states, and so misses most of the loss."""
    text = "T: 1\nstate:\n  x: {size: 8, start: 0, drift: 0, diffusion: 1}\nterminal: sum(x)\ndriver: 0\n"
    text += "capital: {horizon: 0.25, levels: [0.975]}"
    found = solve(problem(text), M=2048, N=8, indices=["x[0]"], seed=seed)
    table = found.capital
    true = 2**0.5 * np.array([norm.ppf(0.975), norm.pdf(norm.ppf(0.975)) / 0.025])
    errors = np.array([table["var_error"][0], table["es_error"][0]])
    assert found.trust == "rough"
    assert (np.abs([table["var"][0], table["es"][0]] - true) <= errors).all()
    assert errors.max() < 2 * true.max()
    assert table["es"][0] >= table["var"][0]
