"""One file a method, and the parts that methods share. Nothing here touches a file.

A method is a module with `REMEDY`, what to change after a blow-up, and four functions:

- `memory(equation, settings)` estimates the bytes of one run;
- `plan(equation, settings)` refuses what it cannot take and returns the settings with M and N filled in;
- `solve(equation, settings, seed, context)` returns a `Fit`;
- `restore(equation, settings, arrays)` makes the same `Fit` from what its `arrays()` gave.
"""

import importlib
from types import ModuleType

from .settings import Settings


def method(settings: Settings) -> ModuleType:
    """Imported late, because methods load numba or torch."""
    return importlib.import_module(f".{settings.name}", __name__)
