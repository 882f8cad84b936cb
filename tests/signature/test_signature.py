import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from sigbsde_cli.signature import chen, esig_backend, fading
from sigbsde_cli.signature.words import independent_rows, reduction, words


def signature(increments, depth):
    """Of increments [step, letter, path]."""
    out = chen.identity(increments.shape[1], depth, increments.shape[2])
    for increment in increments:
        chen.extend(out, np.ascontiguousarray(increment), depth)
    return out


@st.composite
def segments(draw):
    shape = (draw(st.integers(2, 6)), draw(st.integers(1, 3)), 1)
    return draw(arrays(float, shape, elements=st.floats(-2, 2))), draw(st.integers(1, 4))


@pytest.mark.parametrize(("width", "depth", "steps"), [(2, 1, 4), (2, 3, 49), (3, 4, 7), (5, 2, 98)])
def test_agrees_with_esig(width, depth, steps):
    pytest.importorskip("esig")
    increments = np.random.default_rng(0).normal(size=(steps, width, 3)) / steps**0.5
    paths = np.vstack([np.zeros((1, width, 3)), increments.cumsum(axis=0)]).transpose(2, 0, 1)
    np.testing.assert_allclose(
        signature(increments, depth), esig_backend.signatures(paths, depth), atol=1e-12
    )


def test_paths_in_different_blocks_are_treated_alike():
    increments = np.random.default_rng(0).normal(size=(3, 2, 700))
    np.testing.assert_allclose(signature(increments, 3)[:, -1], signature(increments[:, :, -1:], 3)[:, 0])


@given(segments())
def test_chens_identity(case):
    increments, depth = case
    every = words(increments.shape[1], depth)
    left, right, whole = (
        dict(zip(every, signature(part, depth)[:, 0], strict=True))
        for part in (increments[:1], increments[1:], increments)
    )
    for word in every:
        assert whole[word] == pytest.approx(
            sum(left[word[:i]] * right[word[i:]] for i in range(len(word) + 1)), abs=1e-9
        )


def shuffles(u, v):
    if not u or not v:
        return [u + v]
    return [u[:1] + rest for rest in shuffles(u[1:], v)] + [v[:1] + rest for rest in shuffles(u, v[1:])]


@given(segments())
def test_shuffle_identity(case):
    increments, depth = case
    value = dict(zip(words(increments.shape[1], depth), signature(increments, depth)[:, 0], strict=True))
    for u, v in itertools.product(list(value)[:13], repeat=2):
        if len(u) + len(v) <= depth:
            assert value[u] * value[v] == pytest.approx(sum(value[w] for w in shuffles(u, v)), abs=1e-8)


@given(segments())
def test_the_reversed_path_undoes_it(case):
    increments, depth = case
    there_and_back = signature(np.vstack([increments, -increments[::-1]]), depth)
    np.testing.assert_allclose(there_and_back, chen.identity(increments.shape[1], depth, 1), atol=1e-9)


@pytest.mark.parametrize(("width", "depth"), [(2, 3), (3, 3), (2, 5)])
def test_independent_words_span_all_at_a_fixed_time(width, depth):
    increments = np.random.default_rng(1).normal(size=(7, width, 5))
    increments[:, 0] = 0.1
    every, (factors, powers) = signature(increments, depth), reduction(width, depth)
    rest = every - factors * 0.7**powers @ every[independent_rows(width, depth)]
    assert len(independent_rows(width, depth)) + 1 == width**depth
    assert np.ptp(rest, axis=1).max() < 1e-10


def test_the_one_pass_kernel_gives_the_independent_words_there_and_back():
    db, rows = np.random.default_rng(2).normal(size=(9, 37)) / 3, independent_rows(2, 3)
    fast = chen.identity(2, 3, 37)
    for k in range(9):
        chen.extend_independent(fast, 0.1 * k, 0.1, db[k])
    for k in (9, 8):
        chen.extend_independent(fast, 0.1 * k, -0.1, -db[k - 1])
    increments = np.stack([np.full((7, 37), 0.1), db[:7]], axis=1)
    np.testing.assert_allclose(fast[rows], signature(increments, 3)[rows], atol=1e-13)


@pytest.mark.parametrize("fade", [1.0, 0.8])
def test_a_fading_signature_is_esigs_of_the_path_with_faded_increments(rng, fade):
    pytest.importorskip("esig")
    increments, words = rng.normal(size=(7, 3, 5)), np.zeros((2 + 12, 5))
    for increment in increments:
        words = fading.extended(words, increment, np.array([[2, 1], [3, 2]]), np.full(2, fade))
    faded = increments * fade ** np.arange(6, -1, -1)[:, None, None]
    expected = esig_backend.signatures(
        np.vstack([np.zeros((1, 3, 5)), faded.cumsum(axis=0)]).transpose(2, 0, 1), 2
    )
    np.testing.assert_allclose(words, np.vstack([expected[1:3], expected[1:]]), atol=1e-12)
