"""The driver f(t, x, y, z) and its slopes."""

from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array, Point
from ..errors import DivergedError, InputError
from ..formula.calculus import gradient, sum_over
from ..formula.expr import ZERO, Expr, is_zero, item, ordered, substitute, var
from ..formula.operations import COMPARISONS
from ..formula.program import Program, is_finite, zero_where_undefined
from .model import Equation

_RUNAWAY = 1e30
_KINKED = ("max", "min", "amax", "amin", "abs", "sign", "floor", "where", *COMPARISONS)


class Driver:
    """z is always [noise, path] here; a formula sees a scalar when there is one Brownian motion."""

    def __init__(self, equation: Equation) -> None:
        self._formula = equation.driver
        expr = equation.driver.expr
        self._z = var("z", equation.noise if equation.noise > 1 else 0)
        self._f_y, self._f_z = gradient(expr, var("y")), gradient(expr, self._z)
        self.uses_z = "z" in expr.names
        self.rests_at_zero = is_zero(substitute(expr, {self._z: self._z * 0}))
        self.is_linear_in_y = "y" not in self._f_y.names
        self._programs = [Program([expr, *slopes]) for slopes in ([], [self._f_y], [self._f_y, self._f_z])]

    def __call__(self, point: Point, y: Array, z: Array) -> Any:
        return self.with_slopes(point, y, z, 0)[0]

    def with_slopes(self, point: Point, y: Array, z: Array, count: int) -> list[Any]:
        """f, followed by the first `count` of ∂f/∂y and ∂f/∂z."""
        inputs = {**point, "y": y, "z": z if self._z.size else z[0]}
        value, *slopes = self._programs[count](inputs)
        if not is_finite(value):
            raise self._failure(value, inputs)
        return [value, *map(zero_where_undefined, slopes)]

    def _failure(self, value: Any, inputs: Point) -> Exception:
        """The formula's fault, unless it overflowed on a y or z that has run away."""
        complaint = self._formula.complaint(value, inputs)
        tame = all(np.abs(inputs[name]).max() < _RUNAWAY for name in "yz")
        (at_rest,) = self._programs[0]({**inputs, "y": 0 * inputs["y"], "z": 0 * inputs["z"]})
        if tame and (np.isnan(value).any() or not is_finite(at_rest)):
            return InputError(complaint)
        return DivergedError(complaint.partition(". Keep")[0])

    @cached_property
    def _second(self) -> Expr:
        """θ(t, x), if the driver is θ‖z‖²/2 plus terms that are linear in z; else 0."""
        if any(node.op in _KINKED and "z" in node.names for node in ordered([self._formula.expr])):
            return ZERO
        second = {item(gradient(item(self._f_z, j), self._z), j) for j in range(max(self._z.size, 1))}
        across = gradient(sum_over(self._f_z, self._z.size), self._z)  # the same, unless components mix
        is_plain = second == {item(across, j) for j in range(max(self._z.size, 1))} and len(second) == 1
        return second.pop() if is_plain and not across.names & {"y", "z"} else ZERO

    @cached_property
    def is_entropic(self) -> bool:
        return not is_zero(self._second)

    @cached_property
    def curvature(self) -> float:
        """The θ of an entropic driver, if it is a constant; else 0."""
        return self._second.value if self._second.op == "const" else 0.0

    def theta(self, point: Point) -> Any:
        """The θ of an entropic driver at a point; never quite 0."""
        return self.curvature or Program([self._second])(point)[0] + 1e-100
