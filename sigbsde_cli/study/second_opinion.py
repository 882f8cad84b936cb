"""An error bar for a solver whose inside we cannot see: how far it is from `sig`, plus the bar of `sig`."""

from functools import lru_cache
from typing import Any

from ..errors import DivergedError
from ..problem.model import Equation
from ..sampling.context import Context
from ..solvers.method import load_settings, method
from ..trust.refinement import refine


@lru_cache(maxsize=8)
def _by_sig(equation: Equation, budget: float) -> tuple[float, float] | None:
    settings = method("sig").plan(equation, load_settings("sig"))
    try:
        level = refine(equation, settings, 0, None, budget, Context)
    except DivergedError:
        return None
    return level.result.y0, level.bound


def bar_from_sig(equation: Equation, y0: float, budget: float) -> dict[str, Any]:
    """What it adds to a run's record."""
    found = _by_sig(equation, budget)
    return {"y0_error": abs(y0 - found[0]) + found[1]} if found else {}
