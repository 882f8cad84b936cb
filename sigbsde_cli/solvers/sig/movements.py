"""How the indices move with each of many Brownian motions."""

from typing import Any

import numpy as np

from ...arrays import Array, Point
from ...formula.calculus import gradient
from ...formula.expr import ONE, Expr
from ...formula.program import zero_where_undefined
from ...paths.exposures import Exposures, curvatures
from ...paths.scenarios import WORDS, as_diffusion
from ...problem.model import Equation
from .indices import Indices
from .parts import SLOPED, Parts, part


class Movements:
    def __init__(self, equation: Equation, indices: Indices, parts: Parts | None) -> None:
        self._equation, self._parts, self._count = equation, parts, len(indices.formulas)
        bends = (
            [] if parts or equation.scenarios else curvatures(equation, indices.formulas[indices.leading[0]])
        )
        self._bent = [on for on, _ in bends]
        moving = as_diffusion(equation) if equation.scenarios else equation
        read = [
            j
            for j, formula in enumerate(indices.formulas)
            if formula.names - {WORDS} and not (parts and _is_unsloped(formula))
        ]
        sloped, others = (
            indices.formulas[: max(read, default=0) + 1],
            indices.formulas[max(read, default=0) + 1 :],
        )
        self._exposures = Exposures(moving, sloped, [*others, indices.gate or ONE, *(x for _, x in bends)])
        self._weights = (
            np.array([[gradient(x, part(j)).value for j in range(SLOPED)] for x in sloped]) if parts else None
        )
        if self._weights is not None:  # a difference from a table without exposures has none either
            self._weights[[_is_unsloped(x) for x in sloped]] = 0

    def __call__(self, k: int, point: Point) -> tuple[list[Any], Array, Array | None, Array | None]:
        """The indices and the gate, followed by the last three fields of a `Reading`."""
        curvature, motions = None, self._equation.mixing
        if self._parts:
            tables, of_tables, curvature = self._parts.read(k, point)
            point, motions = point | tables, self._parts.arrays["motions"]
        values, exposures = self._exposures(point)
        if self._weights is not None:
            for j, table in zip(*np.nonzero(self._weights), strict=True):
                exposures[j] += self._weights[j, table] * of_tables[table]
        if self._bent:
            curvature = np.zeros(exposures.shape[1:])
            for on, value in zip(self._bent, values[self._count + 1 :], strict=True):
                curvature[on.start : on.stop] = value
            curvature = zero_where_undefined(curvature)
        if self._equation.scenarios:
            exposures = point["#mixing"].lower.T @ exposures
        return values[: self._count + 1], exposures, curvature, motions


def _is_unsloped(formula: Expr) -> bool:
    return any(name.startswith("#part") and int(name[5:]) >= SLOPED for name in formula.names)
