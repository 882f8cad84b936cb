"""The spline and banded kernels against plain NumPy and SciPy."""

import numpy as np
from scipy.interpolate import BSpline

from sigbsde_cli.solvers.sig.regression import banded, splines

KNOTS = np.array([-2.0, -0.7, 0.1, 0.3, 1.5, 2.0])


def dense(knots, x):
    out = np.empty((splines.count(knots), len(x)))
    splines.fill(knots, x, out)
    return out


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
    np.testing.assert_allclose(banded.predict(*inputs, np.empty(0, np.int64), c, 3, 1), expected, atol=1e-12)

    rough, weights = splines.roughness(KNOTS), np.array([1.0, 2, 3])
    penalty = np.pad(np.kron(rough, np.diag(weights)), (0, 2)) + np.diag(c)
    np.testing.assert_allclose(banded.penalised(whole, rough, weights, c), whole[:-1, :-1] + penalty)


def test_bending_draws_knots_but_leaves_no_cell_nearly_empty(rng):
    x = rng.normal(size=8192)
    even, drawn = (splines.place_knots(x, 36, 36, pull) for pull in (None, 1.0 * (np.abs(x - 2) < 0.2)))
    assert (np.abs(drawn - 2) < 0.2).sum() > 2 * (np.abs(even - 2) < 0.2).sum()
    assert np.histogram(x, drawn)[0].min() >= 10
