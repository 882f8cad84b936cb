"""What follows from an equation alone is worked out once, however many sub-books take turns."""

from collections.abc import Callable
from functools import wraps
from typing import TypeVar
from weakref import WeakKeyDictionary

from .model import Equation

T = TypeVar("T")


def once_an_equation(function: Callable[[Equation], T]) -> Callable[[Equation], T]:
    """A result is kept for as long as its equation is, so it must not refer to that."""
    results: WeakKeyDictionary[Equation, T] = WeakKeyDictionary()

    @wraps(function)
    def cached(equation: Equation) -> T:
        if equation not in results:
            results[equation] = function(equation)
        return results[equation]

    return cached
