import numpy as np
import pytest
from conftest import BROWNIAN
from scipy.stats import norm, poisson

from sigbsde_cli import InputError, solve

SHORTFALL = norm.pdf(norm.ppf(0.9)) / 0.1
RISK = "risk: iterated_es(0.9, 0.5)\n"


@pytest.fixture
def risk(problem):
    def of(text, head=BROWNIAN + RISK):
        solution = solve(problem(head + text), M=1024, N=4)
        assert solution.y0_error < 0.02
        return solution

    return of


def test_a_normal_loss_along_a_path_and_within_a_period(risk):
    solution = risk("terminal: x", BROWNIAN + "risk: iterated_es(0.9, 0.5, 0.3)\n")
    along = solution.evaluate({"t": [0, 0.25, 0.5], "x": [0, 0.2, -0.4]})
    premium = 0.3 * SHORTFALL * np.array([2 * 0.5**0.5, 0.5 + 0.5**0.5, 0.5**0.5])
    np.testing.assert_allclose(along.y, np.array([0, 0.2, -0.4]) + premium, atol=5e-3)


def test_it_is_monotone_cash_additive_and_positively_homogeneous(risk):
    plain = risk("terminal: abs(x - 0.5)").y0
    assert (
        risk("terminal: abs(x - 0.5) + max(x, 0) / 2").y0 > plain > risk("terminal: min(abs(x - 0.5), 2)").y0
    )
    assert risk("terminal: abs(x - 0.5)\nevents: [{at: 0.25, pay: 3}]").y0 == pytest.approx(
        plain + 3, abs=5e-3
    )
    assert risk("terminal: 2.5 * abs(x - 0.5)").y0 == pytest.approx(2.5 * plain, rel=2e-3)


def test_it_is_time_consistent_over_its_periods(risk):
    """The second period's risk of exp(x) is known, and may stand in for it."""
    factor = np.exp(0.25) * norm.cdf(0.5**0.5 - norm.ppf(0.9)) / 0.1
    first = risk(f"terminal: {factor} * exp(x) / 10", BROWNIAN.replace("T: 1", "T: 0.5") + RISK).y0
    assert risk("terminal: exp(x) / 10").y0 == pytest.approx(first, rel=5e-3)
    assert first == pytest.approx(factor**2 / 10, rel=5e-3)


def test_jumps_against_poissons_law(problem):
    text = "T: 1\nstate: {x: {start: 0}}\nevents: [{rate: 1, set: {x: x + 1}}]\nterminal: x\n"
    counts = np.arange(30)
    true = 2 * min(q + np.maximum(counts - q, 0) @ poisson.pmf(counts, 0.5) / 0.1 for q in counts)
    solution = solve(problem(text + RISK), M=512, N=20)
    assert abs(solution.y0 - true) < 1.5 * solution.y0_error < 0.05 * true


def test_a_ceiling_is_taken_where_the_risk_is_dearer(risk):
    """Half-way the risk is x + 1.24, so a ceiling of x + 0.5 is taken on every path."""
    assert risk("terminal: x\ndates: [0.5]\nceiling: x + 0.5").y0 == pytest.approx(
        0.5 + SHORTFALL * 0.5**0.5, rel=3e-3
    )


def test_a_books_shares_are_its_covariances(risk):
    head = "T: 1\nstate: {x: {size: 2, start: 0, drift: 0, diffusion: 1}}\n" + RISK
    table = risk("position: {a: '-0.6 * x[0]', b: '-0.8 * x[1]'}", head).allocation
    np.testing.assert_allclose(table["share"], np.array([0.36, 0.64]) * 2 * SHORTFALL * 0.5**0.5, rtol=0.04)


def test_on_scenarios(problem, tmp_path, rng):
    x = np.pad(rng.normal(size=(20_000, 4)).cumsum(axis=1) / 2, ((0, 0), (1, 0)))
    np.savez(tmp_path / "s.npz", t=np.linspace(0, 1, 5), x=x)
    solution = solve(problem("scenarios: s.npz\nterminal: x\n" + RISK))
    assert abs(solution.y0 - 2 * SHORTFALL * 0.5**0.5) < 1.5 * solution.y0_error < 0.25


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("risk: iterated_es(99, 1)", "as 0.99 does"),
        ("risk: iterated_es(0.9, 0.001)", "limit of 120 periods"),
        ("risk: iterated_es(0.9)", "2 or 3"),
        (RISK + "capital: {horizon: 0.5}", "capital"),
        (RISK + "events: [{at: 0.5, maximise: [{pay: x}, {}]}]", "choices"),
    ],
)
def test_what_cannot_work_is_refused(problem, text, message):
    with pytest.raises(InputError, match=message):
        problem(BROWNIAN + "terminal: x\n" + text)
