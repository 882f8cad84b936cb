"""The driver f(t, x, y, z) and its slopes."""

import threading
from typing import Any

import numpy as np

from ..arrays import Array, Variables
from ..errors import DivergedError, InputError
from ..formula.calculus import gradient
from ..formula.expr import ZERO, Expr, is_zero, ordered, substitute, var
from ..formula.forms import is_random
from ..formula.program import Program, is_finite, zero_where_undefined
from .model import Equation

_RUNAWAY = 1e30
_COSTLY = 6  # operations


class _Sources:
    """The costly parts of some formulas that read neither y nor z. A step asks for them several times."""

    def __init__(self, formulas: list[Expr]) -> None:
        def is_open(node: Expr) -> bool:
            return bool(node.names & {"y", "z", "#inside"})

        closed = [node for node in ordered(formulas, is_open) if not is_open(node) and is_random(node)]
        parts = {x: var(f"#source{j}", x.size) for j, x in enumerate(closed) if len(ordered([x])) > _COSTLY}
        self.rest = [substitute(formula, parts) for formula in formulas]
        self._program = Program(list(parts))
        self._names = [x.value for x in parts.values()]
        self._reads = sorted({name for x in parts for name in x.names})
        self._last = threading.local()

    def __call__(self, point: Variables) -> dict[str, Any]:
        if not self._names:
            return {}
        inputs = [point[name] for name in self._reads]
        known = getattr(self._last, "inputs", None)
        if known is None or not all(
            a is b or (np.isscalar(a) and a == b) for a, b in zip(inputs, known, strict=True)
        ):
            self._last.inputs = inputs
            self._last.values = dict(zip(self._names, self._program(point), strict=True))
        return self._last.values


class Driver:
    """z is always [noise, path] here; a formula sees a scalar when there is one Brownian motion."""

    def __init__(self, equation: Equation) -> None:
        self._formula = equation.driver
        self._noise = equation.noise
        expr = equation.driver.expr
        self._z = var("z", equation.noise if equation.noise > 1 else 0)
        self._f_y = gradient(expr, var("y"))
        self._f_z = gradient(expr, self._z)
        self.uses_z = "z" in expr.names
        self.is_linear_in_y = "y" not in self._f_y.names
        self.is_linear = not (self._f_y.names | self._f_z.names) & {"y", "z"}
        self.has_fixed_slopes = not self._f_y.names | self._f_z.names
        self.is_zero = is_zero(expr)
        self.pays = not is_zero(substitute(expr, {var("y"): ZERO, self._z: 0 * self._z}))
        """Whether it may be other than 0 at Y = 0 and Z = 0."""
        self.measure = equation.measure
        is_entropic = self.measure.is_exact and self.measure.aversion != 0 and self.is_linear_in_y
        self.is_exact = self.is_linear or is_entropic
        """Whether out-of-sample paths remove a fit's error from Y0 exactly, and not just to second order."""
        self._sources = _Sources([expr, self._f_y, self._f_z])
        self._programs = [Program(self._sources.rest[:count]) for count in (1, 2, 3)]

    def __call__(self, point: Variables, y: Array, z: Array) -> Any:
        return self.with_slopes(point, y, z, 0)[0]

    def with_slopes(self, point: Variables, y: Array, z: Array, count: int) -> list[Any]:
        """f, followed by the first `count` of ∂f/∂y and ∂f/∂z."""
        point = getattr(point, "variables", point)  # a plain dict is read sooner
        inputs = {**point, **self._sources(point), "y": y, "z": z[0] if len(z) == 1 else z}
        value, *slopes = self._programs[count](inputs)
        if not is_finite(value):
            raise self._failure(value, inputs)
        return [value, *map(zero_where_undefined, slopes)]

    def at_rest(self, point: Variables) -> list[Any]:
        """f and ∂f/∂y at Y = 0 and Z = 0: what it pays a year, and minus the rate at which it discounts."""
        return self.with_slopes(point, np.zeros(1), np.zeros((self._noise, 1)), 1)

    def _failure(self, value: Any, inputs: Variables) -> Exception:
        """The formula's fault, unless it overflowed on a y or z that has run away."""
        complaint = self._formula.complaint(value, inputs)
        tame = all(np.abs(inputs[name]).max(initial=0) < _RUNAWAY for name in "yz")
        (at_rest,) = self._programs[0]({**inputs, "y": 0 * inputs["y"], "z": 0 * inputs["z"]})
        if tame and (np.isnan(value).any() or not is_finite(at_rest)):
            return InputError(complaint)
        return DivergedError(complaint.partition(". Keep")[0])
