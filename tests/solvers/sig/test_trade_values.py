"""Books under measures that do not add, whose trades each read several variables."""

import numpy as np
import pytest
from conftest import call_value
from scipy.stats import norm

from sigbsde_cli import load_solution, solve

PAIRS = 8
SPREADS = f"""T: 1
params: {{a: {list(range(PAIRS))}, b: {list(range(PAIRS, 2 * PAIRS))}}}
state:
  x: {{size: {2 * PAIRS}, start: 0, drift: 0, diffusion: 1}}
position: -clip(x[a] - x[b], 0, 2)
risk: entropic(0.5)
"""
FUNDED = """T: 1
params: {a: [0, 2, 4, 1], b: [1, 3, 5, 4], size: [1, 2, 3, 1]}
correlation: 0.5
state:
  s: {size: 6, start: 100, drift: 0, diffusion: 0.2 * s}
position: -size * max(s[a] - 100 * s[b] / at(s[b], 0.5), 0)
driver: -0.02 * y + 0.1 * max(y, 0)
"""


def halfway(name, start, later):
    return {"t": [0, 0.5]} | {f"{name}_{i}": [start, x] for i, x in enumerate(later)}


def risk_of_spreads(x, left):
    """The pairs are independent, so their entropic risks add."""
    scores = norm.ppf((np.arange(20000) + 0.5) / 20000)[:, None]
    losses = (x[:PAIRS] - x[PAIRS:] + scores * np.sqrt(2 * left)).clip(0, 2)
    return np.sum(np.log(np.exp(0.5 * losses).mean(axis=0)) / 0.5)


def test_an_entropic_book_of_spreads_is_right_along_paths(problem):
    solution = solve(problem(SPREADS), M=4096, N=16)
    states = np.random.default_rng(0).normal(0, 0.5**0.5, (12, 2 * PAIRS))
    found = np.array([solution.evaluate(halfway("x", 0, x)).y[1] for x in states])
    true = np.array([risk_of_spreads(x, 0.5) for x in states])
    assert np.linalg.norm(found - true) < 0.007 * np.linalg.norm(true)
    assert solution.y0 == pytest.approx(risk_of_spreads(np.zeros(2 * PAIRS), 1), rel=3e-3)


def test_a_funded_book_with_fixings_is_right_along_paths_and_once_stored(problem, tmp_path):
    """It is always owed, so its funding is a further rate."""
    solution = solve(problem(FUNDED), M=4096, N=10)
    s = np.array([110, 95, 90, 105, 120, 85])
    true = np.exp(0.08 * 0.5) * call_value(s[[0, 2, 4, 1]], 100, 0.02) @ [1, 2, 3, 1]
    found = solution.evaluate(halfway("s", 100, s)).y
    assert found[1] == pytest.approx(true, rel=0.01)
    solution.save(tmp_path / "kept.npz")
    assert load_solution(tmp_path / "kept.npz").evaluate(halfway("s", 100, s)).y.tolist() == found.tolist()


@pytest.mark.parametrize("trade", ["max(s[a] - s[b], 0)", "max(s[a] - 100, 0)"])
def test_a_running_cost_is_left_out_of_the_trades_shares(problem, trade):
    """With a correlation of 0.5, either trade is worth a call at the money."""
    text = FUNDED.split("position")[0] + f"position: -size * {trade}\ndriver: 0.1 * mean(s)"
    solution = solve(problem(text), M=2048, N=8)
    of_trades = 7 * call_value(100, 100, 0.04)
    assert solution.y0 == pytest.approx(10 + of_trades, rel=5e-3)
    assert sum(solution.allocation["share"]) == pytest.approx(of_trades, rel=5e-3)
