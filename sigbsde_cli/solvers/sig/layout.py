"""Which products of features and noise terms make up the columns of the joint regression."""

import itertools
from dataclasses import dataclass
from functools import cache

import numpy as np

from ...arrays import Array
from .shocks import products


@dataclass(frozen=True, eq=False)
class Layout:
    monomials: list[tuple[int, ...]]
    """In the secondary indices. With a gate, each is one feature behind it and one beyond it."""
    local: Array
    plain: Array
    terms: int


@cache
def layout(secondary: int, gated: bool, shocks: int, extras: int, degrees: tuple[int, ...]) -> Layout:
    """`degrees` are those of the polynomials that multiply 1, the shocks and their products.

    `extras` counts the features that stand outside the splines' product: words and further splines.
    """
    monomials = [
        monomial
        for degree in range(degrees[0] + 1)
        for monomial in itertools.combinations_with_replacement(range(secondary), degree)
    ]
    orders = [0] + [1] * shocks + [2] * len(products(shocks))
    features = monomials * (1 + gated)
    local = [
        (q, h)
        for h, order in enumerate(orders)
        for q, monomial in enumerate(features)
        if len(monomial) <= degrees[order]
    ]
    reach = len(orders) if shocks <= 2 else 1 + shocks
    plain = [(len(features) + q, h) for h in range(reach) for q in range(extras)]
    return Layout(monomials, *(np.array(x, np.int64).reshape(-1, 2) for x in (local, plain)), len(orders))  # type: ignore[call-arg, arg-type]


@cache
def richest(secondary: int, gated: bool, shocks: int, depth: int, budget: int) -> tuple[int, ...]:
    """The highest degrees that keep the local pairs within the budget."""
    ladder = [
        degrees
        for d in range(min(depth, 5), 0, -1)
        for degrees in ((d, d, d - 1), (d, d, min(d - 1, 1)), (d, d - 1, min(d - 1, 1)), (d, d - 1, 0))
    ]
    fitting = (d for d in ladder if len(layout(secondary, gated, shocks, 0, d).local) <= budget)
    return next(fitting, (min(secondary, 1), 0, 0))
