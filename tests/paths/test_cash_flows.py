import numpy as np
import pytest

from sigbsde_cli import load_problem
from sigbsde_cli.paths.cash_flows import cash_flows


def kinds(folder, t, pay, **columns):
    np.savez(folder / "s.npz", t=t, **columns)
    events = [{"at": {"from": 1, "to": "T", "every": 1}, "pay": pay}]
    problem = load_problem({"scenarios": str(folder / "s.npz"), "events": events, "terminal": 0, "driver": 0})
    found = cash_flows(problem.equation)
    words = np.select([found.is_sparse, found.is_recurring], ["sparse", "recurring"], "")
    return dict(zip((own.name for own in problem.equation.given), words, strict=True))


@pytest.fixture
def equity(rng):
    return 100 * np.exp(np.pad(rng.normal(0, 0.15, (4000, 12)).cumsum(axis=1), ((0, 0), (1, 0))))


@pytest.mark.parametrize(("a_year", "kind"), [(1, "recurring"), (2, "sparse"), (4, "sparse")])
def test_a_guarantee_is_a_cash_flow_on_any_grid(tmp_path, equity, a_year, kind):
    cash = np.maximum(100 - equity, 0) * (np.arange(13) % a_year == 0)
    found = kinds(tmp_path, np.arange(13) / a_year, "cash", equity=equity, cash=cash)
    assert found == {"equity": "", "cash": kind}


def test_a_price_that_is_paid_is_none_nor_one_that_starts_late_or_ends_early(tmp_path, equity, rng):
    t = np.arange(13)
    noise = rng.normal(size=equity.shape)
    found = kinds(
        tmp_path, t, "0.03 * equity", equity=equity, rate=noise * (t > 1), bond=noise * np.isin(t, (1, 2, 3))
    )
    assert set(found.values()) == {""}
