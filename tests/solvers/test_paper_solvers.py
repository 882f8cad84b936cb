"""sig_paper, dbdp, air and pde."""

import numpy as np
import pytest

from sigbsde_cli import DivergedError, InputError, load_problem, solve
from sigbsde_cli.sampling.context import Context
from sigbsde_cli.signature import chen
from sigbsde_cli.solvers.method import load_settings, method
from sigbsde_cli.solvers.paper import word_ridge
from sigbsde_cli.study.job import Job, load_options
from sigbsde_cli.study.runner import solve_once

MILD = {"params.theta": 0.1}


def mean_error(problem, runs, **settings):
    job = Job(problem, load_settings("sig_paper", settings), load_options({})).planned()
    return np.mean([solve_once(job, run, False, 1)[0].record["erl2"] for run in range(runs)])


@pytest.mark.parametrize(
    ("name", "overrides", "published"), [("linear", {}, 0.013), ("cir", {}, 0.005), ("entropic", MILD, 0.073)]
)
def test_sig_paper_has_the_published_error(name, overrides, published):
    # One run scatters by up to 30%, so six runs are within 35% at three standard errors.
    assert mean_error(load_problem(name, overrides), 6) == pytest.approx(published, rel=0.35)


def test_sig_paper_converges_as_one_over_root_m():
    small, large = (mean_error(load_problem("linear"), 12, M=paths, N=25) for paths in (512, 8192))
    assert np.log(large / small) / np.log(16) == pytest.approx(-0.5, abs=0.15)


def test_centring_prevents_the_blow_up():
    with pytest.raises(DivergedError, match="centred"):
        solve("entropic", "sig_paper", M=512)
    assert solve("entropic", "sig_paper", M=512, centred=True).erl2 < 0.2


def test_the_implicit_scheme_discounts_implicitly():
    flat = load_problem("cir", {"risk": "discounted(0.5)"})
    explicit, implicit = (
        solve(flat, "sig_paper", M=64, N=4, implicit=flag, picard=30).y0 for flag in (False, True)
    )
    assert (explicit, implicit) == pytest.approx((0.875**4, 1.125**-4))


@pytest.mark.parametrize("name", ["linear", "heston_call"])
def test_the_esig_backend_gives_the_same_y_and_z(name):
    pytest.importorskip("esig")

    def values(backend):
        seen, settings = [], load_settings("sig_paper", {"M": 60, "N": 5, "backend": backend})
        context = Context(observe=lambda k, block, point, y, z: seen.extend([y, *([] if z is None else z)]))
        method("sig_paper").solve(load_problem(name).equation, settings, 0, context)
        return seen

    np.testing.assert_allclose(values("numba"), values("esig"), atol=1e-7)


@pytest.mark.parametrize("name", ["ambiguous", "bergman_spread", "entropic_collar", "bermudan_put"])
def test_pde_matches_known_values(name):
    problem = load_problem(name)
    assert solve(problem, "pde", points=801, steps=100, N=10).y0 == pytest.approx(
        problem.reference_y0, rel=1e-4
    )


def test_pde_is_of_second_order():
    coarse, fine = (solve("cir", "pde", points=50 * n + 1, steps=20 * n, N=20).erl2 for n in (1, 4))
    assert fine < coarse / 10 < 1e-4


@pytest.mark.parametrize(("name", "overrides", "published"), [("entropic", MILD, 0.077), ("cir", {}, 0.011)])
def test_dbdp_beats_its_published_error_even_when_small(name, overrides, published):
    assert solve(load_problem(name, overrides), "dbdp", N=25, iterations=12, batches=8).erl2 < published


def test_dbdp_reflects_and_reads_functionals():
    small = {"N": 10, "iterations": 25, "batches": 16}
    # Lattice values; without early exercise the put is worth 3.84.
    assert solve(load_problem("bermudan_put", {"dates": 10}), "dbdp", **small).y0 == pytest.approx(
        4.4425, rel=0.02
    )
    assert solve("asian_geometric", "dbdp", **small).y0 == pytest.approx(5.5468, rel=0.03)


def test_air_learns_the_worst_rate_and_dominates_every_fixed_one():
    solution = solve("ambiguous", "air", M=8192, N=40, epochs=600)
    assert solution.y0 == pytest.approx(0.173007, rel=0.005)
    assert solution.details["rate_error"] < 0.05
    t = np.linspace(0, 1, 41)
    x = 1.5 * np.sqrt(t) * np.sin(9 * t)
    risk = solution.evaluate({"t": t, "x": x}).y
    for beta in (0, 0.5, 1):  # up to a numerical error of 2e-3
        assert (risk >= -np.exp(-beta * (1 - t)) * x - 2e-3).all()


def test_air_takes_bounds_that_are_states():
    problem = load_problem("cir", {"position": "1000 * (x - 1)", "risk": "ambiguous_rate(x / 10, x / 2)"})
    assert solve(problem, "air", M=8192, N=25, epochs=600).y0 == pytest.approx(
        solve(problem, "pde").y0, rel=0.01
    )


@pytest.mark.parametrize(
    ("name", "solver", "settings", "message"),
    [
        ("entropic", "air", {}, "no ambiguous rate.*solver=sig"),
        ("lookback", "pde", {}, "one scalar state.*solver=sig"),
        ("hjb_100", "sig_paper", {}, "words.*solver=sig"),
        ("hjb_100", "sig", {"M": 2**27}, "GB of memory"),
        ("linear", "dbdp", {"device": "gpu"}, "solver.device"),
        ("linear", "sig", {"indices": ["q"]}, "unknown name 'q'"),
    ],
)
def test_a_solver_refuses_at_once(name, solver, settings, message):
    with pytest.raises(InputError, match=message):
        solve(name, solver, **settings)


def test_without_torch_the_message_says_what_to_install(monkeypatch):
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"pip install '\.\[deep\]'"):
        solve("linear", "dbdp")


def test_dbdp_gives_no_position_no_risk():
    solution = solve(load_problem("entropic", {"position": 0}), "dbdp", N=4, M=256, iterations=20)
    assert solution.y0 == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize(("width", "depth"), [(2, 3), (3, 4)])
def test_the_reduced_ridge_is_scikit_learns_on_all_words(rng, width, depth):
    signature, target = chen.identity(width, depth, 700), rng.normal(size=700)
    for increment in rng.normal(size=(6, width, 700)) * 0.3:
        increment[0] = 0.1
        chen.extend(signature, increment, depth)
    fitted, coefficients = word_ridge.reduced_ridge(signature, 700, width, depth, 0.6, 0.3)(target)
    np.testing.assert_allclose(fitted, word_ridge.sklearn_ridge(signature, 0.3)(target)[0], atol=1e-9)
    np.testing.assert_allclose(coefficients @ signature, fitted, atol=1e-12)
