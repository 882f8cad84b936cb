"""Backward SDEs and dynamic risk measures by regression on path signatures.

The names below are the whole Python interface; every module is private. They load on first use, so that
the command line starts fast.
"""

import importlib
from typing import TYPE_CHECKING, Any

from .errors import DivergedError, InputError

if TYPE_CHECKING:
    from .problem.load import load_problem
    from .study.api import solve
    from .study.solution import Solution, load_solution

__all__ = ["DivergedError", "InputError", "Solution", "load_problem", "load_solution", "solve"]

_HOMES = {
    "load_problem": ".problem.load",
    "solve": ".study.api",
    "Solution": ".study.solution",
    "load_solution": ".study.solution",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return __all__
