import numpy as np
import pytest
from conftest import call_value
from scipy.stats import norm

from sigbsde_cli import load_solution, solve


def area(x, y):
    return np.pad((x[:, :-1] * np.diff(y) - y[:, :-1] * np.diff(x)).cumsum(axis=1) / 2, ((0, 0), (1, 0)))


def test_a_payout_on_levys_area_among_other_variables(problem, tmp_path, rng):
    """Lévy's area is a martingale, so it is its own Y."""
    a, b, c = np.pad(rng.normal(size=(3, 6000, 12)).cumsum(axis=2) / 12**0.5, ((0, 0), (0, 0), (1, 0)))
    t = np.linspace(0, 1, 13)
    np.savez(tmp_path / "s.npz", t=t, a=a, b=b, c=c, payout=(1 + area(a, c)) * (t == 1))
    solution = solve(problem("scenarios: s.npz\nterminal: payout\nrisk: expectation()"))
    assert (
        "(a, c)" in solution.details["features"]
        and "b" not in solution.details["features"].partition("words")[2]
    )
    solution.save(tmp_path / "kept.npz")
    for row in range(3):
        path = {"t": t[:9], "a": a[row, :9], "b": b[row, :9], "c": c[row, :9], "payout": 0 * t[:9]}
        assert load_solution(tmp_path / "kept.npz").evaluate(path).y == pytest.approx(
            1 + area(a, c)[row, :9], abs=0.04
        )


def test_a_payout_that_is_zero_until_the_end_does_as_well_as_its_formula(tmp_path, rng):
    t = np.arange(6.0)
    equity = 100 * np.exp(np.pad(rng.normal(-0.02, 0.2, (2000, 5)).cumsum(axis=1), ((0, 0), (1, 0))))
    columns = {"t": t, "equity": equity, "payout": np.where(t == 5, np.maximum(105 - equity, 0), 0)}
    np.savez(tmp_path / "paths.npz", **columns)
    solution = solve({"scenarios": str(tmp_path / "paths.npz"), "terminal": "payout", "driver": 0})
    true = call_value(105, equity[:, 1:-1], 0.04 * (5 - t[1:-1]))
    assert np.linalg.norm(solution.evaluate(columns).y[:, 1:-1] - true) < 0.05 * np.linalg.norm(true)


def test_a_learned_variable_does_not_run_away_over_many_dates(tmp_path, rng):
    a, b = np.pad(rng.normal(size=(2, 5000, 60)).cumsum(axis=2) / 60**0.5, ((0, 0), (0, 0), (1, 0)))
    t = np.linspace(0, 1, 61)
    deviation = np.sqrt(2 * (1 - t)) + 1e-12
    true = (
        2 * area(a, b) + (a + b) * norm.cdf((a + b) / deviation) + deviation * norm.pdf((a + b) / deviation)
    )
    columns = {"t": t, "a": a, "b": b, "payout": true * (t == 1)}
    np.savez(tmp_path / "paths.npz", **columns)
    solution = solve({"scenarios": str(tmp_path / "paths.npz"), "terminal": "payout", "driver": 0})
    missed = solution.evaluate(columns).y - true
    assert np.linalg.norm(missed[:, :30]) < 0.04 * np.linalg.norm(true[:, :30])


@pytest.mark.parametrize("a_year", [1, 3])
def test_yearly_cash_flows_on_an_area_and_a_call(tmp_path, rng, a_year):
    t = np.arange(1 + 5 * a_year) / a_year
    a, b = (
        np.pad(rng.normal(size=(2, 6000, len(t) - 1)).cumsum(axis=2), ((0, 0), (0, 0), (1, 0))) / a_year**0.5
    )

    def worth(year):
        deviation = np.sqrt(np.maximum(year - t, 1e-12))
        return area(a, b) / 2 + a * norm.cdf(a / deviation) + deviation * norm.pdf(a / deviation)

    columns = {"t": t, "a": a, "b": b, "cash": sum(worth(year) * (t == year) for year in range(1, 6))}
    np.savez(tmp_path / "paths.npz", **columns)
    events = [{"at": [1, 2, 3, 4, 5], "pay": "cash"}]
    solution = solve({"scenarios": str(tmp_path / "paths.npz"), "events": events, "terminal": 0, "driver": 0})
    true = sum(worth(year) * (t < year) for year in range(1, 6))[:, 1:-1]
    assert np.linalg.norm(solution.evaluate(columns).y[:, 1:-1] - true) < 0.04 * np.linalg.norm(true)
