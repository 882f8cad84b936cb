"""What each operation of a formula does, in NumPy and in PyTorch.

Stored solutions name these operations, so a name keeps its meaning for good.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from ..kernels import elementary

Operations = dict[str, Callable[..., Any]]

UNARY = ("exp", "log", "sqrt", "sin", "cos", "tan", "tanh", "arctan", "abs", "sign", "floor")
COMPARISONS = ("lt", "le", "gt", "ge", "eq", "ne")
REDUCTIONS = ("sum", "prod", "amax", "amin")


def _shared(lib: Any) -> Operations:
    """The operations that both libraries spell alike. A NaN never hides in a condition."""

    def compare(test: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
        return lambda a, b: lib.where(lib.isnan(a) | lib.isnan(b), np.nan, 1.0 * test(a, b))

    def reduce(function: Callable[[Any, int], Any]) -> Callable[[Any], Any]:
        return lambda vector: function(vector, 0)

    return {
        "add": lib.add,
        "sub": lib.subtract,
        "mul": lib.multiply,
        "div": lib.divide,
        "pow": lib.pow,
        "neg": lib.negative,
        "frozen": lambda x: x,  # a value that differentiation treats as a constant
        "square": lib.square,
        "max": lib.maximum,
        "min": lib.minimum,
        "where": lambda test, a, b: lib.where(lib.isnan(test), np.nan, lib.where(test != 0, a, b)),
        **{name: getattr(lib, name) for name in UNARY},
        **{name: compare(getattr(operator, name)) for name in COMPARISONS},
        **{name: reduce(getattr(lib, name)) for name in REDUCTIONS},
    }


def _normal_cdf(x: Any) -> Any:
    from scipy.special import ndtr

    return ndtr(x)


NUMPY: Operations = {**_shared(np), "exp": elementary.exp, "log": elementary.log, "normal_cdf": _normal_cdf}


def torch_operations() -> Operations:
    import torch

    return {**_shared(torch), "normal_cdf": torch.special.ndtr}
