"""The basis on given paths whose payments rest on words across variables: a variable learned from those."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....arrays import spread
from ....formula.expr import var
from ....formula.show import show
from ....paths.grid import TimeGrid
from ....paths.state import State
from ....problem.model import Equation
from ....signature import across
from ....signature.across import Word
from ..features.finder import names_of
from ..features.variables import LEARNED, RegressionVariables
from ..settings import SigSettings
from .basis import Basis
from .frame import Reading

_UNITS = 16


def words_of(variables: RegressionVariables) -> list[Word]:
    named = (Word.named(formula.value) for formula in variables.formulas[1:] if formula.op == "var")
    return list(filter(None, named))


class WordBasis(Basis):
    has_own_words = True

    def __init__(
        self, equation: Equation, settings: SigSettings, variables: RegressionVariables, grid: TimeGrid
    ) -> None:
        super().__init__(equation, settings, variables, grid)
        self.words = words_of(variables)

    @classmethod
    def of(cls, usual: Basis, words: Sequence[Word]) -> "WordBasis":
        """What the file's own formulas remember joins the words. Secondary variables would only add noise."""
        equation = usual.equation
        letters = [name for process in equation.given for name in process.component_names]
        given = {process.variable for process in equation.given}
        others = [x for x in equation.coordinates if x not in given and not x.size]
        formulas = (*(var(word.name) for word in words), *others)
        labels = (*(word.label(letters) for word in words), *(show(x, names_of(equation)) for x in others))
        variables = RegressionVariables(
            (formulas[0], *formulas),
            (LEARNED, *labels),
            (0,),
            (),
            usual.variables.regime,
            own_shocks=True,
        )
        return cls(
            equation, replace(usual.settings, units=usual.settings.units or _UNITS), variables, usual.grid
        )

    def describe(self) -> str:
        words = ", ".join(self.variables.labels[1:])
        return f"cubic splines in a variable learned from the signature words {words}"

    def read(self, k: int, state: State, is_moving: bool = True) -> Reading:
        paths = self.equation.paths(state)
        *values, regime = self.variables.program(state)
        given = [process.name for process in self.equation.given]
        deviations = np.vstack([state[f"#deviation:{name}"] for name in given])
        slopes = across.slopes([self.words[0], *self.words], state, len(deviations)) * deviations
        assert state.mixing is not None
        stacked = np.array([spread(x, paths) for x in values])
        return Reading(stacked, regime if self.variables.regime else None, None, state.mixing.T @ slopes)

    def framing(self, blocks: int, size: int) -> int:
        return blocks
