import contextlib
import math

import numpy as np
import pytest
import scipy.special
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

from sigbsde_cli import InputError
from sigbsde_cli.formula.calculus import gradient
from sigbsde_cli.formula.expr import from_plain, to_plain, var
from sigbsde_cli.formula.operations import torch_operations
from sigbsde_cli.formula.parse import FUNCTIONS, Scope, constant
from sigbsde_cli.formula.program import Program

POINT = {"x": np.array([0.7]), "v": np.array([[1.0], [4.0], [2.0]])}


def parse(text):
    scope = Scope()
    scope.names |= {"x": var("x"), "v": var("v", 3)}
    return scope.parse(text)


def value(expr, **changes):
    with np.errstate(all="ignore"):
        return np.ravel(Program([expr])(POINT | changes)[0])[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2^3^2", 512),
        ("-x^2 + 1", 0.51),
        ("2 * x^2", 0.98),
        ("max(v) + min(v, 3)[1]", 7),
        ("max(1, x, 3) * mean(v) - prod(v)", -1),
        ("v[-1] + sum(v > 1.5)", 4),
        ("where(0 < x < 0.5, 1, clip(x, 0, 0.6))", 0.6),
        ("normal_cdf(0) + sign(-x) + cos(pi)", -1.5),
    ],
)
def test_values(text, expected):
    assert value(parse(text)) == pytest.approx(expected)


SMOOTH = st.recursive(
    st.sampled_from(["x", "v[1]", "sum(v * x)", "0.5", "3"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*"), inner)
        | st.builds("{}({})".format, st.sampled_from(["sin", "cos", "tanh", "arctan", "-"]), inner)
        | st.builds("({} / (1 + {}**2))".format, inner, inner)
    ),
    max_leaves=6,
)


@given(SMOOTH)
def test_formulas_mean_what_python_means(text):
    names = {"x": 0.7, "v": np.array([1.0, 4, 2]), **vars(np)}
    assert value(parse(text)) == pytest.approx(eval(text, names), abs=1e-9)
    assert from_plain(to_plain([parse(text)])) == [parse(text)]


@given(SMOOTH)
def test_gradients_match_differences(text):
    expr = parse(text)
    slope = (value(expr, x=POINT["x"] + 1e-6) - value(expr, x=POINT["x"] - 1e-6)) / 2e-6
    assert value(gradient(expr, var("x"))) == pytest.approx(slope, rel=1e-4, abs=1e-5)


TOKENS = [
    "x",
    "v",
    "1",
    "0",
    "9",
    ".",
    "e",
    "(",
    ")",
    "[",
    "]",
    ",",
    "**",
    "-",
    "/",
    "<",
    "max",
    "'",
    ":",
    "_",
    " if ",
]


@given(st.text(max_size=30) | st.lists(st.sampled_from(TOKENS), max_size=12).map("".join))
def test_any_text_is_a_formula_or_a_clear_error(text):
    with contextlib.suppress(InputError):
        assert parse(text).names <= {"x", "v"}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_torch_gives_numpys_values(name):
    torch = pytest.importorskip("torch")
    expr = parse(f"{name}(x, v, 3)" if FUNCTIONS[name][0] == 3 else f"{name}(v * x)")
    point = {key: torch.tensor(x) for key, x in POINT.items()}
    program = Program([expr], torch_operations(), lambda x: torch.tensor(x, dtype=torch.float64))
    np.testing.assert_allclose(program(point)[0], Program([expr])(POINT)[0])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').getcwd()", "plain name"),
        ("x.real", "not allowed"),
        ("[x for x in v]", "not allowed"),
        ("open('f')", "unknown function"),
        ("${oc.env:HOME}", "interpolations"),
        ("sqr(x)", "Did you mean 'sqrt'"),
        ("9**9**9**9", "limit"),
        ("(" * 500 + "x" + ")" * 500, "nested|nests"),
        ("-" * 3000 + "x", "nests"),
        ("x+" * 3000 + "x", "longer"),
        ("log(-1)", "NaN"),
        ("v[3]", "from 0 to 2"),
        ("clip(x, 1)", "takes 3"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        parse(text)


def test_constants_as_people_type_them():
    assert [constant(text) for text in ("2**13", "2^13", "1e4", "pi")] == [8192, 8192, 10_000, math.pi]


@pytest.mark.parametrize(
    ("text", "spellings"),
    [
        ("max(x - 0,5, 0)", ["x - 0.5, 0", "x - 0, 5, 0"]),
        ("max(1000 * x - 1,100, 0)", ["1100", "1.100", "1, 100"]),
        ("0,05 * x", ["0.05"]),
    ],
)
def test_a_comma_that_could_be_part_of_a_number_is_refused(text, spellings):
    with pytest.raises(InputError, match="ambiguous") as error:
        parse(text)
    assert all(spelling in str(error.value) for spelling in spellings)


@given(
    st.integers(0, 2000),
    st.integers(1, 999),
    st.sampled_from(
        ["max(x - {},{})", "clip(x,{},{})", "where(x>0,{},{})", "min(x, {}, {})", "max(x,0.{},{})"]
    ),
)
def test_a_call_that_can_mean_one_thing_goes_on_working(a, b, form):
    assert parse(form.format(a, b)) is parse(form.replace(",", ", ").format(a, b))


def test_wide_formulas_give_the_same_in_pieces(rng):
    scope, v = Scope(), rng.normal(size=(300, 1000))
    scope.names["v"] = var("v", 300)
    whole, fixed = Program([scope.parse("sum(exp(v[[0, 0, 5]])) + max(v^2)"), scope.parse("2")])({"v": v})
    np.testing.assert_allclose(whole, np.exp(v[[0, 0, 5]]).sum(axis=0) + (v**2).max(axis=0))
    assert fixed == 2


@pytest.mark.parametrize(
    ("name", "true"),
    [
        ("sinh", np.sinh),
        ("cosh", np.cosh),
        ("erf", scipy.special.erf),
        ("normal_pdf", scipy.stats.norm.pdf),
        ("normal_quantile", scipy.stats.norm.ppf),
    ],
)
def test_a_special_function_and_its_slope_agree_with_scipy(name, true):
    scope = Scope()
    scope.names["x"] = x = var("x")
    formula = scope.parse(f"{name}(x)")
    points = np.linspace(0.01, 0.99, 600)
    value, slope = Program([formula, gradient(formula, x)])({"x": points})
    assert value == pytest.approx(true(points), rel=1e-11)
    assert slope == pytest.approx((true(points + 1e-6) - true(points - 1e-6)) / 2e-6, rel=1e-6)
