"""The regression variables: the few scalar functions of the state on which a solution depends."""

from __future__ import annotations

import json
from dataclasses import dataclass, replace
from functools import cached_property

from ....errors import InputError, within
from ....formula.expr import CLOCK, ONE, Expr, from_plain, to_plain
from ....formula.forms import is_random
from ....formula.program import Program
from ....problem.model import Equation

FEW = 3  # up to this many coordinates are used one by one
EXPECTED = "expected "
"""Begins the label of a payoff at its mean, whose kinks have each path's own width."""
CONSTANT = "a constant"  # the label of the one variable where nothing is random
LEARNED = "the learned variable"
"""Labels a first variable that a network's output replaces. Its formula is only a start."""
MAX_VARIABLES = 12


@dataclass(frozen=True)
class RegressionVariables:
    formulas: tuple[Expr, ...]
    labels: tuple[str, ...]
    leading: tuple[int, ...]
    """Those that are worth splines, the primary one first."""
    secondary: tuple[int, ...]
    """Those from which the polynomial factors are drawn."""
    regime: Expr | None = None
    """Each group of its values gets a fit of its own."""
    projected: bool = False
    """Whether splines go on a variable's conditional mean at T, instead of on its present value."""
    own_shocks: bool = False
    """Whether the shocks follow the variables even among few motions: for random volatility or many
    states.
    """
    additive: bool = False
    """Whether Y is taken for a sum of functions of one leading variable each."""
    smooth: bool = False
    """Whether richer polynomials take the place of some knots."""

    @cached_property
    def program(self) -> Program:
        return Program([*self.formulas, self.regime or ONE])

    @property
    def has_own_widths(self) -> bool:
        return self.labels[0].startswith(EXPECTED)

    @property
    def is_learned(self) -> bool:
        return self.labels[0] == LEARNED

    def variants(self) -> list[RegressionVariables]:
        """Each way to choose the primary variable."""
        if len(self.formulas) == 1 or self.additive or (self.regime and len(self.leading) == 1):
            return [self]
        orders = [(j, *(other for other in self.leading if other != j)) for j in self.leading[:4]]
        return [replace(self, leading=order, projected=flag) for order in orders for flag in (True, False)]

    def to_json(self) -> str:
        keys = ("labels", "leading", "secondary", "projected", "additive", "smooth")
        fields = {key: getattr(self, key) for key in keys}
        graph = to_plain([*self.formulas, self.regime or ONE])
        return json.dumps({**fields, "index_shocks": self.own_shocks, "graph": graph})

    @classmethod
    def from_json(cls, text: str) -> RegressionVariables:
        fields = json.loads(text)
        own_shocks = fields.pop("steered", False)  # its name in format 2
        fields["own_shocks"] = fields.pop("index_shocks", own_shocks)
        *formulas, regime = from_plain(fields.pop("graph"))
        fields = {key: tuple(value) if isinstance(value, list) else value for key, value in fields.items()}
        return cls(tuple(formulas), regime=None if regime is ONE else regime, **fields)


def given(equation: Equation, texts: tuple[str, ...]) -> RegressionVariables:
    """The variables that the user named."""
    with within("solver.indices"):
        formulas = tuple(map(equation.parse, texts))
        known = {variable.value for variable in equation.variables} | CLOCK
        for text, formula in zip(texts, formulas, strict=True):
            if formula.size or not formula.names <= known or not is_random(formula):
                raise InputError(
                    f"'{text}' must be one number, made of the problem's states and functionals."
                )
        if not 0 < len(texts) <= MAX_VARIABLES:
            raise InputError(f"expected from 1 to {MAX_VARIABLES} formulas; got {len(texts)}.")
    return RegressionVariables(formulas, texts, (0,), tuple(range(1, len(texts))))
