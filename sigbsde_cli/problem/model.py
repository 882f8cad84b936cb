"""A problem as the rest of the package sees it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array, Point, spread
from ..formula.expr import Expr
from ..formula.history import Functional
from ..formula.program import Formula


@dataclass(frozen=True)
class State:
    """dX = drift dt + diffusion dB, for a scalar or for each component of a vector."""

    variable: Expr
    start: Expr
    drift: Formula
    diffusion: dict[range, Formula]
    """By the Brownian motions that it multiplies: one that all components share, or one for each."""

    @property
    def name(self) -> str:
        return self.variable.value


@dataclass(frozen=True, eq=False)
class Equation:
    """dY = -driver dt + Z·dB with Y_T = terminal: all that a solver may know."""

    horizon: float
    states: tuple[State, ...]
    noise: int
    tracked: tuple[Functional, ...]
    """Every functional in the file, inner ones first."""
    terminal: Formula
    driver: Formula
    obstacle: Formula | None
    dates: int | None
    rate_bounds: tuple[Expr, Expr] | None
    """The arguments of `ambiguous_rate`, if that is the risk measure."""
    parse: Callable[[str], Expr]
    """Reads one more formula over the names of the file."""

    @cached_property
    def variables(self) -> list[Expr]:
        return [state.variable for state in self.states] + [f.variable for f in self.tracked]

    @cached_property
    def payoffs(self) -> list[Expr]:
        """The formulas of the backward equation."""
        return [formula.expr for formula in (self.terminal, self.obstacle, self.driver) if formula]

    @cached_property
    def _needed(self) -> set[str]:
        """The variables that Y can depend on. If it reads none, the first state stands in."""
        feeds = {functional.name: [functional.argument] for functional in self.tracked}
        for state in self.states:
            feeds[state.name] = [formula.expr for formula in (state.drift, *state.diffusion.values())]
        needed: set[str] = set()
        waiting = [x for x in self.payoffs if x.names & feeds.keys()] or self.variables[:1]
        while waiting:
            for name in (waiting.pop().names & feeds.keys()) - needed:
                needed.add(name)
                waiting += feeds[name]
        return needed

    @cached_property
    def functionals(self) -> list[Functional]:
        return [functional for functional in self.tracked if functional.name in self._needed]

    @cached_property
    def coordinates(self) -> list[Expr]:
        """The states and functionals of which Y is a function; never empty."""
        return [variable for variable in self.variables if variable.value in self._needed]

    @property
    def dimension(self) -> int:
        return sum(max(variable.size, 1) for variable in self.coordinates)

    @property
    def width(self) -> int:
        """How many numbers describe one path at one time."""
        return sum(max(variable.size, 1) for variable in self.variables)

    def paths(self, point: Point) -> int:
        return point[self.coordinates[0].value].shape[-1]

    def grid_steps(self, wanted: int) -> int:
        """`wanted` rounded up to a multiple of the dates."""
        return -(-wanted // self.dates) * self.dates if self.dates else wanted

    def is_date(self, k: int, steps: int) -> bool:
        """Whether the obstacle and the running extremes look at the path after k of `steps` steps."""
        return self.dates is None or (k > 0 and k * self.dates % steps == 0)

    def terminal_value(self, point: Point) -> Array:
        return self.reflect(1, 1, point, spread(self.terminal(point), self.paths(point)))

    def reflect(self, k: int, steps: int, point: Point, y: Array) -> Array:
        """Y, given the value of going on."""
        return np.maximum(y, self.obstacle(point)) if self.obstacle and self.is_date(k, steps) else y


@dataclass(frozen=True, repr=False)
class Problem:
    """An equation, and what is known of its solution. Make one with `load_problem`."""

    name: str
    document: dict[str, Any]
    equation: Equation
    exact_y: Formula | None
    exact_z: list[Formula] | None
    reference_y0: float | None
    notes: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        return f"Problem({self.name!r})"
