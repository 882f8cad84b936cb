"""Which products of features and noise terms make up the columns of the joint regression."""

import itertools
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from ....arrays import Array

PATHS_A_PAIR = 12
"""That a cell of the splines needs, for each local pair."""


@cache
def products(shocks: int) -> list[tuple[int, int]]:
    return list(itertools.combinations_with_replacement(range(shocks), 2))


@dataclass(frozen=True, eq=False)
class Layout:
    monomials: list[tuple[int, ...]]
    """In the secondary variables."""
    local: Array
    plain: Array
    terms: int

    @property
    def live_columns(self) -> int:
        """How many are not 0 on a path, where four cubic splines are live."""
        return 4 * len(self.local) + len(self.plain)

    @cached_property
    def factors(self) -> Array:
        """[monomial, 2]: the places of the one without its last factor, and of that factor."""
        return np.array(
            [[self.monomials.index(part) for part in (x[:-1], x[-1:])] for x in self.monomials], np.int64
        )


def _highest(shocks: int, degrees: tuple[int, ...], bends: int) -> list[int]:
    """The degree that multiplies each noise term; -1 where the splines do not."""
    first = degrees[3] if degrees[3:] else shocks
    most = [degrees[0], *(degrees[1] if i < first else max(degrees[1] - 1, 0) for i in range(shocks))]
    most += [degrees[2] if i < first else -1 for i, _ in products(shocks)] + [0] * bends
    return most


@cache
def layout(secondary: int, shocks: int, extras: int, degrees: tuple[int, ...], bends: int = 0) -> Layout:
    """`degrees` are those of the polynomials that multiply 1, the shocks and their products.

    A fourth entry makes it lean: splines multiply only the products that hold one of that many first shocks,
    and the later shocks get a lower degree. `extras` counts the features that stand outside the splines'
    product: words and further splines. With `bends`, a last term follows the curvature of the leading
    variable.
    """
    monomials = [
        monomial
        for degree in range(degrees[0] + 1)
        for monomial in itertools.combinations_with_replacement(range(secondary), degree)
    ]
    most = _highest(shocks, degrees, bends)
    local = [
        (q, h)
        for h, degree in enumerate(most)
        for q, monomial in enumerate(monomials)
        if len(monomial) <= degree
    ]
    is_full = shocks <= 2 and degrees[2] >= 0 and len(degrees) == 3
    reach = 1 + shocks + (len(products(shocks)) if is_full else 0)
    plain = [(len(monomials) + q, h) for h in range(reach) for q in range(extras)]
    plain += [(0, h) for h, degree in enumerate(most) if degree < 0 <= degrees[2]]
    pairs = [np.array(x, np.int64).reshape(-1, 2) for x in (local, plain)]
    return Layout(monomials, pairs[0], pairs[1], len(most))


@cache
def additive_layout(shocks: int, sides: tuple[int, ...], bends: int) -> Layout:
    """Each variable's splines, which `sides` counts, times 1, its own shock and that one's square."""
    terms = 1 + shocks + len(products(shocks)) + bends

    def own(j: int) -> list[int]:
        return [0, 1 + j, 1 + shocks + products(shocks).index((j, j))] if j < shocks else [0]

    local = [(0, h) for h in (*own(0), *range(terms - bends, terms))]
    owners = np.repeat(np.arange(1, 1 + len(sides)), sides).tolist()
    plain = [(1 + q, h) for q, j in enumerate(owners) for h in own(j)]
    plain += [(0, h) for h in range(terms) if (0, h) not in local]
    return Layout([()], np.array(local, np.int64), np.array(plain, np.int64).reshape(-1, 2), terms)


@cache
def richest(secondary: int, shocks: int, depth: int, budget: int, own_shocks: bool) -> tuple[int, ...]:
    """The highest degrees that keep the local pairs within the budget.

    Shocks of the variables come in order of weight.
    """
    ladder = [
        (d, e, f)
        for d in range(min(depth, 5), 1, -1)
        for e, f in ((d, d - 1), (d, 1), (d - 1, 1), (d - 1, 0))
    ]
    ladder += ([(2, 0, 0)] if depth > 1 else []) + [(1, 1, 0), (1, 0, 0)]
    lean = [(*degrees, 1 if own_shocks else shocks) for degrees in ladder]
    return next((d for d in lean if len(layout(secondary, shocks, 0, d).local) <= budget), lean[-1])
