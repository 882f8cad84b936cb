import numpy as np
import pytest

from sigbsde_cli.formula.expr import apply, const, item, var
from sigbsde_cli.formula.fused import split
from sigbsde_cli.formula.operations import COMPARISONS, NUMPY, REDUCTIONS
from sigbsde_cli.formula.program import Program
from sigbsde_cli.kernels.elementary import FUNCTIONS

X, V, T = var("x"), var("v", 3), var("t")
UNARY = (*FUNCTIONS[:-1], "sqrt", "abs", "sign", "floor", "neg", "square")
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


def test_many_inputs_of_any_layout_at_changing_times():
    values = np.random.default_rng(0).normal(size=(9, 2000))
    point = {f"x{j}": row[::2] if j % 2 else row[:1000].copy() for j, row in enumerate(values)}
    point |= {"x0": values[0, :1000] > 0, "v": np.asfortranarray(values[:3, :1000])}
    program = Program([sum((j + T) * var(f"x{j}") for j in range(9)) + V])
    for t in (0.25, 0.5, 0.25, np.array(0.75)):
        wanted = sum((j + t) * point[f"x{j}"] for j in range(9)) + point["v"]
        np.testing.assert_allclose(program(point | {"t": t})[0], wanted, atol=1e-13)
