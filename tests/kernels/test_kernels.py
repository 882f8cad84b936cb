"""Each kernel against a plain NumPy or SciPy statement of the same step."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import special, stats

from sigbsde_cli.kernels import elementary, reductions, regress
from sigbsde_cli.kernels.gram import add_gram
from sigbsde_cli.kernels.normals import normals, quantiles, stratified

REFERENCES = {
    **{name: getattr(np, name) for name in ("exp", "log", "sin", "cos", "tanh", "arctan")},
    "growth": special.exprel,
    "normal_cdf": special.ndtr,
}
ODD = [np.nan, np.inf, -np.inf, 0.0, -1.0, 709.5, 800.0, -800.0, 1e-320, -1e300, 1e300]


@pytest.mark.parametrize("name", REFERENCES)
def test_elementary_functions_are_exact_to_round_off(rng, name):
    reach = 36 if name == "normal_cdf" else 700
    x = np.concatenate([rng.uniform(-reach, reach, 5000), rng.normal(size=5000) ** 3]).clip(-reach, reach)
    x, rtol = (
        np.exp(x) if name == "log" else x,
        {"normal_cdf": 5e-13, "exp": 1e-15, "log": 1e-15}.get(name, 4e-15),
    )
    atol = 1e-15 * (name in ("sin", "cos"))
    np.testing.assert_allclose(getattr(elementary, name)(x), REFERENCES[name](x), rtol=rtol, atol=atol)
    with np.errstate(all="ignore"):
        for x in (np.append(np.ones(500), odd) for odd in ODD if name != "growth" or odd != np.inf):
            np.testing.assert_allclose(
                getattr(elementary, name)(x), REFERENCES[name](x), rtol=rtol, atol=atol
            )


@pytest.mark.parametrize("exponent", [1.5, -0.3, 3.0, 0.0, np.nan])
def test_powers_and_whole_ones_exactly(exponent):
    for odd in ODD:
        x, out = np.append(np.arange(1.0, 40), odd), np.empty(40)
        elementary.apply_into(elementary.POW, x, np.full(40, exponent), out)
        with np.errstate(all="ignore"):
            np.testing.assert_allclose(out, x**exponent, rtol=2e-13 * (exponent % 1 > 0))


def test_normals_are_box_muller_and_independent():
    drawn = normals(np.random.default_rng(3), 2, 100_000, 0.5)
    bits = np.random.default_rng(3).bit_generator.random_raw(100_000)
    radius = 0.5 * np.sqrt(-2 * np.log(((bits >> 24) + 0.5) / 2**40))
    angle = 2 * np.pi * ((bits % 2**24 + 0.5) / 2**24 - 0.5)
    np.testing.assert_allclose(drawn, radius * [np.cos(angle), np.sin(angle)], atol=1e-9)
    assert stats.kstest(2 * drawn.ravel(), "norm").pvalue > 0.01
    assert abs(np.corrcoef(drawn**2)[0, 1]) < 0.01
    assert normals(np.random.default_rng(3), 3, 5, 1.0).shape == (3, 5)


@pytest.mark.parametrize("count", [2, 8, 64])
def test_stratified_takes_are_each_normal_and_together_fill_the_strata(rng, count):
    takes = np.array(list(stratified(rng, 3, 20_000, count)))
    assert (np.arange(count) == np.sort((special.ndtr(takes) * count).astype(int), axis=0).T).all()
    for take in takes[[0, -1]]:
        assert stats.kstest(take.ravel(), "norm").pvalue > 0.001
        np.testing.assert_allclose(np.corrcoef([*take, *abs(take)]), np.eye(6), atol=0.03)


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


@given(arrays(float, st.integers(1, 70)))
def test_the_extent_is_numpys_with_nan_and_infinity(values):
    for each in (values, -values, values[::2]):
        np.testing.assert_array_equal(reductions.extent(each), (each.min(), each.max()))


def test_the_sums_of_squares(rng):
    computed, true = rng.normal(size=(2, 101))
    reductions.add_squares(computed, true, sums := np.ones(3))
    assert sums[:2] - 1 == pytest.approx((((computed - true) ** 2).sum(), true @ true))
    reductions.add_squares(computed, 2.0, sums)
    assert sums[2] == pytest.approx(((computed - 2) ** 2).sum())


@pytest.mark.parametrize(
    "wrong",
    [
        *(np.ones(8, dtype) for dtype in ("f4", "i8", ">f8")),
        np.ones(16)[::2],
        np.ones((1, 8)),
        np.frombuffer(bytes(64)),
        [1.0] * 8,
        None,
    ],
)
def test_a_kernel_refuses_an_array_of_another_kind(wrong):
    with pytest.raises(TypeError):
        reductions.count_infinite(wrong)


def test_the_normal_quantiles_hold_far_into_the_tails():
    chances = np.append(np.geomspace(1e-17, 0.5, 500), np.linspace(0.5, 1 - 1e-9, 50))
    np.testing.assert_allclose(quantiles(chances), special.ndtri(chances), atol=1e-11)
