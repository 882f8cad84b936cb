import numpy as np
import pytest
from scipy.stats import multivariate_normal

from sigbsde_cli import load_solution, solve
from sigbsde_cli.formula.program import Program
from sigbsde_cli.solvers.sig.features.smoothing import smoothed
from sigbsde_cli.solvers.sig.regression.network import trained
from sigbsde_cli.solvers.sizing import pilot_paths

VOLATILITIES = np.array([0.5, 1.0, 1.5, 0.8])
DRIFTS = np.array([0.3, 0.0, -0.4, 0.1])
ALL_BELOW = f"""T: 1
state:
  x: {{size: 4, start: 0, drift: {DRIFTS.tolist()}, diffusion: vol}}
params: {{vol: {VOLATILITIES.tolist()}}}
terminal: max(x) < 1
driver: 0
"""


@pytest.mark.parametrize("seed", [0, 5, 19])
def test_a_network_finds_two_ridges_and_has_their_gradient(seed):
    rng = np.random.default_rng(seed)
    inputs = rng.normal(size=(5, 4000)) * np.array([[1], [10], [100], [1], [0]])
    labels = np.tanh(inputs[0] - inputs[1] / 10) + np.tanh(inputs[2] / 50) ** 2
    network = trained(None, 8, inputs, labels, rng)
    units = network.units(inputs)
    assert np.std(network.output(inputs, units) - labels) < 0.02 * labels.std()
    moved = inputs + np.array([[1e-6], [0], [0], [0], [0]])
    slopes = (network.output(moved, network.units(moved)) - network.output(inputs, units)) / 1e-6
    np.testing.assert_allclose(network.gradient(units)[0], slopes, atol=1e-4)


def test_a_learned_variable_follows_the_largest_of_four_and_is_stored(problem, tmp_path, rng):
    points = 0.5 * DRIFTS + 0.5**0.5 * VOLATILITIES * rng.normal(size=(40, 4))
    law = multivariate_normal(0.5 * DRIFTS, 0.5 * np.diag(VOLATILITIES**2), seed=0)
    true = law.cdf(1 - points)

    def error(solution):
        found = [
            solution.evaluate({"t": [0, 0.5], **{f"x_{i}": [0, x[i]] for i in range(4)}}).y[1] for x in points
        ]
        return np.sqrt(np.mean((found - true) ** 2) / np.mean(true**2))

    plain, learned = (solve(problem(ALL_BELOW), M=8192, N=10, fresh=1, units=units) for units in (0, 16))
    assert error(learned) < min(0.03, error(plain) / 2)
    learned.save(tmp_path / "kept.npz")
    assert error(load_solution(tmp_path / "kept.npz")) == pytest.approx(error(learned), rel=1e-12)


@pytest.mark.parametrize("seed", range(6))
def test_training_goes_on_where_a_step_needs_much_damping(seed):
    rng = np.random.default_rng(seed)
    inputs = rng.normal(size=(2, 4000))
    labels = np.where(inputs.min(axis=0) < -1.2, 3 - inputs.min(axis=0), 0)
    network = trained(None, 24, inputs, labels, rng)
    assert np.std(network.output(inputs, network.units(inputs)) - labels) < 0.35 * labels.std()


def test_a_smoothed_maximum_counts_each_component_by_its_own_deviation(problem):
    equation = problem(ALL_BELOW).equation
    end = pilot_paths(equation)[-1]
    largest = equation.parse("max(x)")
    program = Program([smoothed(largest, 0.7, end, ())])
    np.testing.assert_allclose(program(end)[0], end["x"].max(axis=0), atol=1e-6)
    x = np.array([[-1, 0, -50, -50], [-50, 0, -1, -50]], float).T
    calm, wild = program({"t": 0.0, "#inside": 0.0, "x": x})[0]
    assert 0 < 3 * calm < wild
