import numpy as np
import pytest

from sigbsde_cli.formula.expr import apply, const, item, var
from sigbsde_cli.formula.fused import split
from sigbsde_cli.formula.operations import COMPARISONS, NUMPY, REDUCTIONS
from sigbsde_cli.formula.program import Program

X, V, T = var("x"), var("v", 3), var("t")
UNARY = ("exp", "log", "sqrt", "sin", "cos", "abs", "sign", "floor", "neg", "square", "growth", "normal_cdf")
BINARY = ("add", "sub", "mul", "div", "pow", "max", "min", *COMPARISONS)
CORNERS = [0.0, 1.0, -1.0, np.nan, np.inf, -np.inf, 800.0, -800.0, 1e6, 1e-310]


@pytest.mark.parametrize("has_corners", [False, True])
@pytest.mark.parametrize("op", [*UNARY, *BINARY, *REDUCTIONS, "where"])
def test_the_kernel_agrees_with_numpy(op, has_corners):
    rng = np.random.default_rng(0)
    values = rng.choice(CORNERS, (4, 1111)) if has_corners else rng.uniform(0.1, 3, (4, 1111))
    point = {"x": values[0], "v": values[1:], "t": 0.25}
    node = apply(op, *(V, X, item(V, 1))[: 3 if op == "where" else 1 + (op in BINARY)])
    long = V
    for _ in range(15):
        long = apply("sin", long * (T + const(np.array([1.0, 2.0, 3.0]))) / 4) + X
    roots = (node, long, X, T + 1, item(long, 2), node)
    assert split(roots, frozenset("xv"))
    with np.errstate(all="ignore"):
        for found, wanted in zip(Program(roots)(point), Program(roots, dict(NUMPY))(point), strict=True):
            assert np.shape(found) == np.shape(wanted)
            np.testing.assert_allclose(found, wanted, rtol=1e-9, atol=1e-300)
