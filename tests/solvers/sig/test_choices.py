from pathlib import Path

import numpy as np
import pytest
from conftest import BROWNIAN, ROOT, STOCK, assert_within_bar, call_value, rows_of, summary
from scipy.stats import norm

from sigbsde_cli import InputError, load_problem, load_solution, solve

KNOWN = ROOT / "benchmarks/problems/choices"
SWING = (KNOWN / "swing.yaml").read_text().partition("reference")[0]
SMALL = {"M": 2048, "N": 12}


@pytest.mark.parametrize(
    ("name", "sizes", "share"),
    [
        ("swing", SMALL, 0.004),
        ("storage", {"M": 1024, "fresh": 2}, 0.01),
        ("convertible", {"M": 2048, "N": 40}, 0.004),
        ("callable_puttable", {"M": 2048, "N": 30}, 0.002),
        ("game_put", {"M": 4096, "N": 60, "fresh": 4}, 0.02),
        ("americans", {"M": 2048, "N": 40, "fresh": 2}, 0.004),
    ],
)
def test_known_contracts(name, sizes, share):
    problem = load_problem(KNOWN / f"{name}.yaml")
    assert_within_bar(solve(problem, **sizes), problem.reference_y0, share)


@pytest.mark.parametrize("name", ["swing", "game_put", "convertible"])
def test_finite_differences_give_a_second_opinion(name):
    problem = load_problem(KNOWN / f"{name}.yaml")
    assert solve(problem, "pde", points=501, steps=100, N=12, M=64).y0 == pytest.approx(
        problem.reference_y0, rel=3e-4
    )


def test_exercise_on_dates_is_a_choice_between_going_on_and_ending(problem):
    put = STOCK + "terminal: max(100 - s, 0)\nrisk: discounted(0.05)\n"
    ending = (
        "events: {at: [0.25, 0.5, 0.75], maximise: [{name: wait}, {name: exercise, pay: 100 - s, end: true}]}"
    )
    chosen, exercised = (
        solve(problem(put + keys), **SMALL)
        for keys in (ending, "obstacle: 100 - s\ndates: [0.25, 0.5, 0.75]")
    )
    assert abs(chosen.y0 - exercised.y0) <= chosen.y0_error < 0.01 * exercised.y0
    assert chosen.decisions["option"] == exercised.decisions["option"]
    assert chosen.decisions["chance"] == pytest.approx(exercised.decisions["chance"], abs=0.03)


def test_evaluate_follows_the_best_options_or_meets_one_who_chose_otherwise(cli):
    Path("p.yaml").write_text(SWING)
    assert cli("run problem=p.yaml M=4096 N=24 hydra.run.dir=r").code == 0
    solution, months = load_solution("r"), np.arange(12) / 12
    best = solution.evaluate({"t": months, "s": [30, 25, 25, 25, 25, 25, 25, 25, 25, 25, 45, 45]})
    assert best.choice == [None, *["wait"] * 9, "take", "take"]
    assert best.y[-1] == pytest.approx(np.exp(-0.03 / 12) * call_value(45, 30, 0.16 / 12), rel=0.01)
    late = solution.evaluate({"t": [10 / 12, 0.87], "s": [33, 33], "left": [2, 0]})
    calls = sum(np.exp(-0.03 * left) * call_value(33, 30, 0.16 * left) for left in (1 / 12, 2 / 12))
    assert late.y == pytest.approx([calls, 0], abs=0.03)
    with pytest.raises(InputError, match="no choices lead to left = 7"):
        solution.evaluate({"t": [0.5], "s": [30], "left": [7]})
    chances = [float(row["chance"]) for row in rows_of("r/decisions.csv")]
    assert np.reshape(chances, (12, 2)).sum(axis=1) == pytest.approx(1)
    assert "What is best done" in Path("r/index.html").read_text() and summary("r")["y0_upper"] > solution.y0


def test_the_earlier_chooser_moves_first_also_today(problem):
    first, second = (
        "{at: 0, maximise: [{over: {a: [0, 1]}, set: {mine: a}}]}",
        "{at: 0, minimise: [{over: {b: [0, 1]}, set: {yours: b}, pay: 0.25 * b}]}",
    )
    text = BROWNIAN + "  mine: {start: 0}\n  yours: {start: 0}\nterminal: x + (mine == yours)\ndriver: 0\n"
    values = [
        solve(problem(text + f"events: [{a}, {b}]"), M=256, N=2).y0
        for a, b in ((first, second), (second, first))
    ]
    assert values == pytest.approx([0.25, 1], abs=1e-4)


def test_a_choice_may_set_a_state_to_any_value(problem):
    """Once, at half time, x may be put back to 0."""
    text = (
        BROWNIAN
        + "events: {at: 0.5, maximise: [{name: keep}, {name: reset, set: {x: 0}}]}\n"
        + "terminal: x\nrisk: entropic(0.5)"
    )
    true = 0.125 + 2 * np.log(0.5 + np.exp(0.0625) * norm.cdf(0.5 * 0.5**0.5))
    assert_within_bar(solve(problem(text), **SMALL), true, 0.01)


def test_round_off_closes_no_option(problem):
    choice = (
        "{at: [0.2, 0.4, 0.6, 0.8], maximise: [{}, {if: used + 0.1 <= 0.3, pay: 1, set: {used: used + 0.1}}]}"
    )
    found = solve(
        problem(BROWNIAN + f"  used: {{start: 0}}\nevents: {choice}\nterminal: x\ndriver: 0"), M=256, N=5
    )
    assert found.y0 == pytest.approx(3, abs=1e-4)


def test_choices_with_jumps_capital_and_sensitivities(problem):
    """With a right for each date, a swing is a strip of calls."""
    text = (
        STOCK.replace("0.05 * s", "0")
        + "  left: {start: 2}\nparams: {k: 100}\nterminal: 0\ndriver: 0\ncapital: {horizon: 0.25}\nevents:\n"
    )
    text += "  - {rate: 0.2, set: {s: 0.8 * s}}\n"
    text += "  - {at: [0.5, 1], maximise: [{}, {if: left > 0, pay: s - k, set: {left: left - 1}}]}"
    found = solve(problem(text), M=2048, N=8, fresh=4, sensitivities=True)

    def true(strike):
        return sum(
            np.exp(-0.2 * t) * (0.2 * t) ** n / [1, 1, 2, 6][n] * call_value(100 * 0.8**n, strike, 0.04 * t)
            for t in (0.5, 1)
            for n in range(4)
        )

    assert_within_bar(found, true(100), 0.01)
    assert found.sensitivities["name"] == ["k", "s"]
    assert found.sensitivities["derivative"][0] == pytest.approx(true(100.5) - true(99.5), rel=0.02)
    assert abs(found.capital["mean"][0]) < 2 * found.capital["mean_error"][0] < 0.05 * found.capital["var"][0]


def test_on_scenarios_a_state_that_only_events_move_stands_beside_them(problem, tmp_path, rng):
    steps = rng.normal(-0.08 / 12, 0.4 / 12**0.5, (6000, 12))
    np.savez(
        tmp_path / "s.npz",
        t=np.arange(13) / 12,
        s=30 * np.exp(np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0)))),
    )
    text = "scenarios: s.npz\nstate:\n  left: {start: 3}\n" + SWING[SWING.index("events") :]
    assert_within_bar(solve(problem(text)), 13.33972, 0.08)


def test_a_book_of_americans_on_several_stocks_is_the_sum_of_its_trades(cli):
    Path("t.csv").write_text("name,strike,stock,expiry\na,110,0,1\nb,100,2,0.5\nc,90,0,1\n")
    Path("p.yaml").write_text(
        "T: 1\ntable: t.csv\nparams: {vol: [0.2, 0.5, 0.3]}\n"
        "state:\n  s: {size: 3, start: 100, drift: 0.05 * s, diffusion: vol * s}\n"
        "correlation: 0.5\nlet: {put: 'max(strike - s[stock], 0)'}\nposition: -put * (expiry == T)\n"
        "obstacle: put * (t <= expiry)\nrisk: discounted(0.05)\ncapital: {horizon: 0.5}"
    )
    assert cli("run problem=p.yaml M=2048 N=24 solver.fresh=1 hydra.run.dir=r").code == 0

    def alone(strike, vol, expiry):
        keys = {"T": expiry, "state.s": {"start": 100, "drift": "0.05 * s", "diffusion": f"{vol} * s"}}
        keys |= dict.fromkeys(("terminal", "obstacle"), f"max({strike} - s, 0)") | {
            "risk": "discounted(0.05)"
        }
        return solve(load_problem(KNOWN / "americans.yaml", keys), "pde", points=401, steps=100, N=4, M=16).y0

    true, solution = [alone(110, 0.2, 1), alone(100, 0.3, 0.5), alone(90, 0.2, 1)], load_solution("r")
    assert solution.allocation["share"] == pytest.approx(true, rel=0.01)
    assert_within_bar(solution, sum(true), 0.01)
    assert solution.evaluate({"t": [0.75], "s_0": [70], "s_1": [1], "s_2": [50]}).y[0] == pytest.approx(60)
    assert abs(solution.capital["mean"][0]) < 2 * solution.capital["mean_error"][0] < 1
    assert set(solution.decisions["option"]) == {"exercise a", "exercise b", "exercise c"}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("events: {at: 1, maximise: []}", "events.0.maximise: the list of options is empty"),
        ("events: {at: 1, maximise: [{}], minimise: [{}]}", "events.0: give only one of"),
        ("events: {at: 0.5, maximise: [{if: s > 100}]}", "events.0: no option is open at t = 0.5, s = "),
        (
            "events: {at: 0.5, maximise: [{if: n > 0, set: {n: n - 1}}]}",
            "no option is open at t = 0.5, n = 0",
        ),
        ("events: {at: 1, maximise: [{over: {a: {from: 0, to: 1, count: 2000}}}]}", "limit of 1,000 options"),
        ("obstacle: s\nceiling: 110", "ceiling `110` lies below the obstacle at t = "),
        ("obstacle: s * [1, 2, 3]", "obstacle: each bound needs an entry for each trade"),
        ("obstacle: s * [1, 2]\nrisk: entropic(1)", "obstacle: .* write the rights as choices"),
    ],
)
def test_bad_input_names_its_key(problem, keys, message):
    text = (
        STOCK + "  n: {start: 0}\nposition: (s + n) * [1, 2]\n" + keys + "\ndriver: 0" * ("risk" not in keys)
    )
    with pytest.raises(InputError, match=message):
        solve(problem(text), M=256, N=4)


RATCHETS = """
T: 0.25
state:
  x: {start: 0, drift: -4 * x, diffusion: 0.6}
  stock: {start: 20}
let: {price: 3 * exp(x), inflow: 0.06 * (100 - stock), outflow: 0.11 * stock}
events:
  at: {from: 1/52, to: 0.25, count: 13}
  minimise:
    - {name: wait}
    - {name: fill, pay: -inflow * price, set: {stock: stock + inflow}}
    - {name: empty, pay: outflow * price, set: {stock: stock - outflow}}
position: 0
risk: expectation()
"""


def test_a_store_whose_levels_never_repeat_is_interpolated(problem):
    """Against a dynamic programme on a mesh of both states."""
    x = np.linspace(-1.2, 1.2, 241)
    stock = np.linspace(0, 100, 201)
    decay = np.exp(-4 / 52)
    moves = np.exp(-((x - decay * x[:, None]) ** 2) / (2 * 0.36 * (1 - decay**2) / 8))
    moves /= moves.sum(axis=1, keepdims=True)
    value = np.zeros((len(x), len(stock)))
    for _ in range(13):
        tried = [
            np.array([np.interp(stock + flow, stock, row) for row in value]) + 3 * np.exp(x)[:, None] * flow
            for flow in (0 * stock, 0.06 * (100 - stock), -0.11 * stock)
        ]
        value = moves @ np.min(tried, axis=0)
    assert_within_bar(solve(problem(RATCHETS), M=2048, N=13), value[120, 40], 0.003)
    with pytest.raises(InputError, match="a grid between levels"):
        solve(problem(RATCHETS), "pde")
