"""How the variables move with each of many Brownian motions."""

from typing import Any

import numpy as np

from ....arrays import Array
from ....formula.expr import ONE
from ....formula.program import zero_where_undefined
from ....paths.exposures import Exposures, curvatures
from ....paths.given import as_diffusion
from ....paths.state import State
from ....problem.model import Equation
from ..features.book_values import BookValues, part
from ..features.variables import RegressionVariables


class Movements:
    def __init__(self, equation: Equation, variables: RegressionVariables, book: BookValues | None) -> None:
        self._equation = equation
        self._book = book
        self._count = len(variables.formulas)
        bends = [] if book else curvatures(equation, variables.formulas[variables.leading[0]])
        self._bent = [on for on, _ in bends]
        moving = as_diffusion(equation)
        states = {x.value for process in equation.processes for x in (process.variable, *process.forecasts)}
        states |= {value.name for value in equation.values}
        states.add(part(0).value)
        self._on_book = [j for j, formula in enumerate(variables.formulas) if part(0).value in formula.names]
        last = max((j for j, formula in enumerate(variables.formulas) if formula.names & states), default=0)
        unmoved = [*variables.formulas[last + 1 :], variables.regime or ONE, *(x for _, x in bends)]
        self._exposures = Exposures(moving, variables.formulas[: last + 1], unmoved)

    def __call__(self, k: int, state: State) -> tuple[list[Any], Array, Array | None, Array | None]:
        """The variables and the regime, followed by the last three fields of a `Reading`."""
        if self._book:
            parts = self._book.read(k, state)
            values, exposures = self._exposures(
                state | {part(j).value: x for j, x in enumerate(parts.values)}
            )
            exposures[self._on_book] += parts.exposures
            return values, exposures, parts.curvature, parts.motions
        values, exposures = self._exposures(state)
        bends = np.zeros(exposures.shape[1:]) if self._bent else None
        for on, value in zip(self._bent, values[self._count + 1 :], strict=True):
            assert bends is not None
            bends[on.start : on.stop] = zero_where_undefined(value)
        if state.mixing is not None:
            exposures = state.mixing.T @ exposures
        return values[: self._count + 1], exposures, bends, self._equation.mixing
