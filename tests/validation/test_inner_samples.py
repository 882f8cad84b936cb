"""Noisy steps are taken several times."""

import numpy as np
import pytest
from conftest import BROWNIAN
from scipy.special import ndtr

from sigbsde_cli import solve
from sigbsde_cli.paths.simulated import SimulatedDynamics
from sigbsde_cli.solvers.sig.scheme import refinements
from sigbsde_cli.validation import correction
from sigbsde_cli.validation.inner_samples import neyman_allocation

DIGITAL = BROWNIAN + "terminal: x > 0.3\ndriver: 0"


def test_repeats_go_where_the_noise_is():
    variances = np.append(np.full(49, 1e-4), 1)
    counts = neyman_allocation(variances, 0)
    assert counts[-1] > 10 and (counts[:-1] == 1).all()
    assert (neyman_allocation(np.ones(50), 0) == 1).all()
    assert (neyman_allocation(variances, 2) == 1).all()


def test_they_narrow_the_bar_without_a_bias(problem, monkeypatch):
    def run():
        found = solve(problem(DIGITAL), M=2048, N=20, fresh=8)
        assert abs(found.y0 - ndtr(-0.3)) < 1.5 * found.y0_error < 0.005
        return found.y0_error

    repeated = run()
    monkeypatch.setattr(
        correction, "neyman_allocation", lambda variances, enough: np.ones(len(variances), int)
    )
    assert repeated < 0.75 * run()


def test_they_take_noise_out_of_the_fit(problem, monkeypatch):
    def scatter():
        runs = (solve(problem(DIGITAL), M=1024, N=10, fresh=0, seed=seed) for seed in range(12))
        return np.sqrt(np.mean([(run.y0 - ndtr(-0.3)) ** 2 for run in runs]))

    repeated = scatter()
    monkeypatch.setattr(refinements, "MOST_INNER_SAMPLES", 1)
    assert repeated == pytest.approx(0, abs=0.7 * scatter())


def test_levy_areas_are_taken_out_of_the_residuals_without_a_bias(monkeypatch):
    def run():
        found = solve("heston_call", M=4096, N=20, fresh=2, aim=1e-6)
        return found.y0, found.details["y0_error_parts"]["sampling"] / 2

    y0, noise = run()
    monkeypatch.setattr(SimulatedDynamics, "areas", lambda *step: None)
    plain, its_noise = run()
    assert noise < 0.85 * its_noise and abs(y0 - plain) < 2 * its_noise
