"""Each kernel against a plain NumPy or SciPy statement of the same step."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats
from scipy.interpolate import BSpline

from sigbsde_cli import elementary, reductions
from sigbsde_cli.signature import chen
from sigbsde_cli.solvers import banded, regress, splines, word_ridge
from sigbsde_cli.solvers.gram import add_gram

KNOTS = np.array([-2.0, -0.7, 0.1, 0.3, 1.5, 2.0])


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def dense(knots, x):
    out = np.empty((splines.count(knots), len(x)))
    splines.fill(knots, x, out)
    return out


def test_exp_and_log(rng):
    x = np.concatenate([rng.uniform(-700, 700, 5000), rng.normal(size=5000)])
    np.testing.assert_allclose(elementary.exp(x), np.exp(x), rtol=1e-15)
    np.testing.assert_allclose(elementary.log(np.exp(x)), np.log(np.exp(x)), rtol=1e-15)


@pytest.mark.parametrize("odd", [np.nan, np.inf, -np.inf, 0.0, -1.0, 709.5, 800.0, -800.0, 1e-320, -1e300])
def test_exp_and_log_at_the_edges(odd):
    x = np.append(np.ones(500), odd)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(elementary.exp(x), np.exp(x), rtol=1e-15)
        np.testing.assert_allclose(elementary.log(x), np.log(x), rtol=1e-15)


def test_normals_are_box_muller_and_independent():
    drawn = elementary.normals(np.random.default_rng(3), 2, 100_000, 0.5)
    bits = np.random.default_rng(3).bit_generator.random_raw(100_000)
    radius = 0.5 * np.sqrt(-2 * np.log(((bits >> 24) + 0.5) / 2**40))
    angle = 2 * np.pi * ((bits % 2**24 + 0.5) / 2**24 - 0.5)
    np.testing.assert_allclose(drawn, radius * [np.cos(angle), np.sin(angle)], atol=1e-9)
    assert stats.kstest(2 * drawn.ravel(), "norm").pvalue > 0.01
    assert abs(np.corrcoef(drawn**2)[0, 1]) < 0.01
    assert elementary.normals(np.random.default_rng(3), 3, 5, 1.0).shape == (3, 5)


@pytest.mark.parametrize("size", [1, 2, 3, 7])
def test_gram(rng, size):
    columns, rows, out = rng.normal(size=(9, 50)), rng.permutation(9)[:size], np.ones((size, size))
    add_gram(columns, rows, 43, out)
    np.testing.assert_allclose(np.tril(out), np.tril(1 + columns[rows, :43] @ columns[rows, :43].T))


def test_a_collinear_design_still_gives_the_least_squares_fit(rng):
    a, b, y = rng.normal(size=(3, 40))
    design = np.array([a, b, a + b, 0 * a, 1e9 * rng.normal(size=40)])
    fitted = regress.solve(regress.factor(design @ design.T), design @ y) @ design
    basis = design[[0, 1, 4]] / [[1], [1], [1e9]]
    np.testing.assert_allclose(fitted, np.linalg.lstsq(basis.T, y)[0] @ basis, atol=1e-10)


@pytest.mark.parametrize(("width", "depth"), [(2, 3), (3, 4)])
def test_the_reduced_ridge_is_scikit_learns_on_all_words(rng, width, depth):
    signature, target = chen.identity(width, depth, 700), rng.normal(size=700)
    for increment in rng.normal(size=(6, width, 700)) * 0.3:
        increment[0] = 0.1
        chen.extend(signature, increment, depth)
    fitted, coefficients = word_ridge.reduced_ridge(signature, width, depth, 0.6, 0.3)(target)
    np.testing.assert_allclose(fitted, word_ridge.sklearn_ridge(signature, 0.3)(target)[0], atol=1e-9)
    np.testing.assert_allclose(coefficients @ signature, fitted, atol=1e-12)


def test_splines_are_scipys_and_straight_beyond_the_ends(rng):
    x, reference = rng.uniform(-3, 3, 300), BSpline(np.pad(KNOTS, 3, "edge"), np.eye(8), 3)
    inside = x.clip(-2, 2)
    np.testing.assert_allclose(
        dense(KNOTS, x), reference(inside).T + (x - inside) * reference(inside, 1).T, atol=1e-12
    )


def test_roughness_spares_straight_lines_only():
    x = np.linspace(-2, 2, 50)
    line, parabola = (np.linalg.lstsq(dense(KNOTS, x).T, y)[0] for y in (1 + 3 * x, x**2))
    assert (
        abs(line @ splines.roughness(KNOTS) @ line)
        < 1e-12
        < 0.01
        < parabola @ splines.roughness(KNOTS) @ parabola
    )


def test_knots_gather_where_the_solution_bends(rng):
    x = rng.normal(size=8192)
    even, drawn = (splines.place_knots(x, 16, 30, bending) for bending in (None, np.exp(-50 * (x - 1) ** 2)))
    assert (abs(drawn - 1) < 0.4).sum() >= 2 * (abs(even - 1) < 0.4).sum()
    assert (np.diff(splines.place_knots(np.maximum(x, 0), 16, 30)) > 0).all()


def test_the_banded_kernels_match_the_dense_design(rng):
    x, target = rng.normal(size=(2, 3000))
    features, noise = rng.normal(size=(4, 3000)), rng.normal(size=(3, 3000))
    local, plain = np.array([[0, 0], [1, 0], [0, 2]]), np.array([[2, 1], [3, 0]])
    columns = [(spline * features[q], h) for spline in dense(KNOTS, x) for q, h in local]
    columns += [(features[q], h) for q, h in plain]
    design = np.array([*(column * noise[h] for column, h in columns), target])
    inputs = (*splines.evaluate(KNOTS, x), features, local, plain)

    whole = banded.assemble(banded.cell_grams(*inputs, noise, target, 5), 3, 2)
    np.testing.assert_allclose(whole, design @ design.T, atol=1e-9)

    c = rng.normal(size=len(columns))
    expected = [
        sum(w * column for w, (column, h) in zip(c, columns, strict=True) if h == term) for term in range(3)
    ]
    np.testing.assert_allclose(banded.predict(*inputs, c, 3), expected, atol=1e-12)

    rough, weights = splines.roughness(KNOTS), np.array([1.0, 2, 3])
    penalty = np.pad(np.kron(rough, np.diag(weights)), (0, 2)) + np.diag(c)
    np.testing.assert_allclose(banded.penalised(whole, rough, weights, c), whole[:-1, :-1] + penalty)


@given(arrays(float, st.integers(1, 70)))
def test_the_extent_is_numpys_with_nan_and_infinity(values):
    for each in (values, -values, values[::2]):
        np.testing.assert_array_equal(reductions.extent(each), (each.min(), each.max()))


def test_the_sums_of_squares(rng):
    computed, true = rng.normal(size=(2, 101))
    assert reductions.squares(computed, true) == pytest.approx((((computed - true) ** 2).sum(), true @ true))


def test_bending_draws_knots_but_leaves_no_cell_nearly_empty(rng):
    x = rng.normal(size=8192)
    even, drawn = (splines.place_knots(x, 36, 36, pull) for pull in (None, 1.0 * (np.abs(x - 2) < 0.2)))
    assert (np.abs(drawn - 2) < 0.2).sum() > 2 * (np.abs(even - 2) < 0.2).sum()
    assert np.histogram(x, drawn)[0].min() >= 10
