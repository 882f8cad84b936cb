"""An equation that reads its own solution is closed, stored with its formulas, and checked against them."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Array
from ..formula.expr import from_plain, to_plain
from ..problem.feedback import with_formulas
from ..problem.model import Equation
from ..trust.bound import RefinementLevel

if TYPE_CHECKING:
    from ..solvers.feedback.iteration import Closing


def closing_of(equation: Equation, steps: int, seed: int) -> "Closing | None":
    """None for a plain equation, which then need not load the iteration and its kernels."""
    if not equation.feedback:
        return None
    from ..solvers.feedback.iteration import close

    return close(equation, steps, seed)


def with_iteration_error(level: RefinementLevel, closing: "Closing") -> RefinementLevel:
    """The sweeps and the plain equation find Y0 apart, and agree only as far as the formulas are right.

    With controls, the sweeps' is what the best policy has, and the other what the fitted one earns.
    """
    return replace(
        level, parts=level.parts | {"iteration": abs(level.result.y0 - closing.y0) + closing.moved}
    )


def stored_feedback(equation: Equation) -> dict[str, Array]:
    if not equation.feedback:
        return {}
    formulas = equation.feedback.formulas
    return {"feedback": np.array(json.dumps(to_plain([*formulas, *formulas.values()])))}


def restored_feedback(equation: Equation, arrays: Mapping[str, Array]) -> Equation:
    if not equation.feedback:
        return equation
    found = from_plain(json.loads(str(arrays["feedback"])))
    formulas = dict(zip(found[: len(found) // 2], found[len(found) // 2 :], strict=True))
    return with_formulas(equation, formulas)
