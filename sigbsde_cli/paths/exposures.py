"""How formulas of the state move with the Brownian motions."""

import itertools

import numpy as np

from ..arrays import Array, Point
from ..formula.calculus import gradient, sum_over
from ..formula.expr import Expr, is_zero
from ..formula.program import Program, zero_where_undefined
from ..problem.model import Equation


class Exposures:
    """σᵀ∇ of each index: how it moves with each Brownian motion."""

    def __init__(self, equation: Equation, indices: tuple[Expr, ...], also: Expr) -> None:
        self._equation, self._count = equation, len(indices)
        parts: dict[tuple[int, range], Expr] = {}
        for (j, index), state in itertools.product(enumerate(indices), equation.states):
            slope = gradient(index, state.variable)
            for on, sigma in state.diffusion.items():
                part = slope * sigma.expr
                if not is_zero(part):
                    part = part if len(on) > 1 else sum_over(part, state.variable.size)
                    parts[j, on] = parts[j, on] + part if (j, on) in parts else part
        self._places = list(parts)
        self._program = Program([*indices, also, *parts.values()])

    def __call__(self, point: Point) -> tuple[list[Array], Array]:
        """The values of the indices and of `also`, which share their work, and [index, noise, path]."""
        values = self._program(point)
        exposures = np.zeros((self._count, self._equation.noise, self._equation.paths(point)))
        for (j, on), value in zip(self._places, values[self._count + 1 :], strict=True):
            exposures[j, on.start : on.stop] = value
        return values[: self._count + 1], zero_where_undefined(exposures)
