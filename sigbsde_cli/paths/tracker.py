"""What depends on the path so far, for simulated, given and observed paths alike."""

import graphlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array, spread
from ..formula.clock import at_instants, within_steps
from ..formula.expr import Expr, take, var
from ..formula.forms import is_positive, is_random
from ..formula.history import EMPTY, EXTREMES, GATHERING, Functional
from ..formula.program import Formula, Program, is_finite
from ..kernels.elementary import exp, log
from ..problem.model import Equation, Valuation
from .exposures import volatility
from .grid import TimeGrid
from .schemes import positive_variables
from .state import State
from .window import Window

BROWNIAN = "#B"
"""The variable that holds the Brownian path, where a signature reads it."""


@dataclass(frozen=True, eq=False)
class Channels:
    """Asks for the signature, to this depth, of time and these formulas."""

    formulas: tuple[Expr, ...]
    depth: int

    @classmethod
    def brownian(cls, noise: int, depth: int) -> "Channels":
        return cls((var(BROWNIAN, noise),), depth)

    @cached_property
    def width(self) -> int:
        return 1 + sum(max(formula.size, 1) for formula in self.formulas)

    @cached_property
    def needs_brownian(self) -> bool:
        return any(BROWNIAN in formula.names for formula in self.formulas)

    @cached_property
    def program(self) -> Program:
        return Program(self.formulas)


class _Integral:
    def __init__(self, functional: Functional) -> None:
        self.name = functional.name
        self._rate = Formula("the argument of", "integral", within_steps(functional.argument))

    def extended(self, before: State | None, state: State, k: int | None, noise: Array | None) -> Any:
        if before is None or state.t == before.t:
            return before[self.name] if before else 0.0
        return before[self.name] + (self._rate(before) + self._rate(state)) * ((state.t - before.t) / 2)


class _Extreme:
    """Given both ends of a step, its extreme has the law of a Brownian bridge's, and is drawn from that."""

    def __init__(self, equation: Equation, functional: Functional, grid: TimeGrid, first_row: int) -> None:
        self.name = functional.name
        self._pick = EXTREMES[functional.kind]
        argument = functional.argument
        self._sign = 1 if functional.kind == "running_max" else -1
        self._dates = grid.dates
        self._now = Formula("the argument of", functional.kind, at_instants(argument))
        self._within = self._now.with_expr(within_steps(argument))
        self._always = not equation.has_dates
        self._between = equation.is_continuous and self._within is not self._now
        self._volatility = volatility(equation, self._within.expr) if equation.is_continuous else None
        self.draws = 2 * max(argument.size, 1) if self._volatility else 0
        self._rows = slice(first_row, first_row + self.draws)
        branches = argument.args[1:] if argument.op == "where" else [argument]
        positive = positive_variables(equation, between_events=True)
        self._in_logs = all(is_positive(x, positive) for x in branches if is_random(x))

    def extended(self, before: State | None, state: State, k: int | None, noise: Array | None) -> Any:
        if before is None:
            return self._now(state)
        value = before[self.name]
        if self._always or (k is not None and self._dates[k]):
            value = self._pick(value, end := self._now(state))
        if state.t > before.t and (self._between or (self._volatility and noise is not None)):
            start = self._within(before)
            end = self._within(state) if self._between else end
            value = self._pick(value, self._pick(start, end)) if self._between else value
            if self._volatility and noise is not None:
                variance = self._volatility(before) * self._volatility(state) * (state.t - before.t)
                first, second = noise[self._rows].reshape(2, *np.shape(value))
                value = self._pick(value, self._bridge(start, end, variance * (first**2 + second**2)))
        return value

    def _bridge(self, start: Any, end: Any, reach: Array) -> Array:
        """`reach` is the step's variance times -2·log of a uniform number."""
        if not self._in_logs:
            return (start + end + self._sign * np.sqrt((end - start) ** 2 + reach)) / 2
        product = start * end
        found = np.sqrt(product) * exp(self._sign / 2 * np.sqrt(log(end / start) ** 2 + reach / product))
        return (
            found if is_finite(found) and np.min(start) > 0 else np.where((start > 0) & (end > 0), found, end)
        )


class _Fixings:
    def __init__(self, functional: Functional, grid: TimeGrid, in_place: bool) -> None:
        self.name = functional.name
        self._functional = functional
        self._in_place = in_place
        self._argument = Formula("the argument of", "at", at_instants(functional.argument))
        self._due: dict[int, list[int]] = {}
        for row, k in enumerate(grid.places(functional.times)):
            self._due.setdefault(k, []).append(row)
        self._first = min(self._due)
        self._parts = dict[int, Formula]()

    def extended(self, before: State | None, state: State, k: int | None, noise: Array | None) -> Any:
        kind = self._functional.kind
        size = self._functional.variable.size
        held: Any = before[self.name] if before else EMPTY[kind]
        if k is None or k not in self._due:
            return held
        rows = self._due[k]
        is_paired = len(self._functional.times) > 1
        if k not in self._parts:
            self._parts[k] = self._argument.with_expr(
                take(self._argument.expr, rows) if is_paired else self._argument.expr
            )
        now = self._parts[k](state)
        if kind == "at":
            if not is_paired:
                return np.copy(now)
            paths = max(np.shape(x)[-1] for x in state.variables.values() if np.ndim(x))
            held = held if before and self._in_place else np.array(np.broadcast_to(held, (size, paths)))
            held[rows] = now
            return held
        gather = GATHERING[kind]
        now = gather.reduce(now if np.ndim(now) == 2 else [now] * len(rows))
        return now if k == self._first else gather(held, now)


class _Value:
    """It keeps its value through the events of one time, whose formulas read what held before them."""

    def __init__(self, value: Valuation) -> None:
        self.name = value.name
        self._worth = value.worth

    def extended(self, before: State | None, state: State, k: int | None, noise: Array | None) -> Any:
        if before is not None and state.t == before.t:
            return before[self.name]
        # Before it is solved, a first look at the problem needs no more than some number.
        y, state[f"#z:{self.name}"] = self._worth(state) if self._worth else (1.0, 0.0)
        return y


def _in_order(functionals: Sequence[Functional], values: Sequence[Valuation]) -> list[Functional | Valuation]:
    """Each after all that it reads."""
    named: dict[str, Functional | Valuation] = {f.name: f for f in functionals}
    named |= {x.name: x for x in values}
    reads = {f.name: f.argument.names | ({f.buffer} - {f.name} if f.lag else set()) for f in functionals}
    reads |= {
        x.name: frozenset([f.name for f in x.equation.functionals] + [y.name for y in x.equation.values])
        for x in values
    }
    order = graphlib.TopologicalSorter({name: sorted(names & named.keys()) for name, names in reads.items()})
    return [named[name] for name in (order.static_order() if values else named)]


class Tracker:
    """Adds to a state its functionals, its valuations and, if asked for, a signature."""

    def __init__(
        self, equation: Equation, grid: TimeGrid, channels: Channels | None, itemised: bool = False
    ) -> None:
        """With `itemised`, each trade of a book keeps its own fixings, which later states overwrite."""
        self.equation = equation
        self.channels = channels
        self.draws = 0
        self._parts: list[tuple[_Integral | _Extreme | _Fixings | _Value | Window, int]] = []
        for f in _in_order(
            equation.book.tracked if itemised and equation.book else equation.tracked, equation.values
        ):
            part: _Integral | _Extreme | _Fixings | _Value | Window
            if isinstance(f, Valuation):
                part = _Value(f)
            elif f.lag:
                part = Window(f, grid)
            elif f.kind in EXTREMES:
                part = _Extreme(equation, f, grid, self.draws)
                self.draws += part.draws
            else:
                part = _Fixings(f, grid, f not in equation.tracked) if f.times else _Integral(f)
            self._parts.append((part, f.variable.size))

    def extend(
        self, before: State | None, state: State, k: int | None = None, noise: Array | None = None
    ) -> State:
        """Complete `state`, which follows `before` or starts the path.

        `k` is its place on the grid, if it stands there before that time's events. Without `noise`, the path
        between the two is a straight line.
        """
        paths = state[self.equation.processes[0].name].shape[-1]
        for part, size in self._parts:
            state[part.name] = spread(
                part.extended(before, state, k, noise), *((size, paths) if size else (paths,))
            )
        if self.channels:
            state.signature = self._signature(self.channels, before, state, paths)
        return state

    def revalued(self, state: State) -> State:
        """With its valuations read anew, after its states or its side of an event have changed."""
        state = state.copy() if self.equation.values else state
        for part in (part for part, _ in self._parts if isinstance(part, _Value)):
            state[part.name] = spread(part.extended(None, state, None, None), self.equation.paths(state))
        return state

    def _signature(self, channels: Channels, before: State | None, state: State, paths: int) -> Array:
        from ..signature import chen  # compiled only where a signature is asked for

        if before is None:
            return chen.identity(channels.width, channels.depth, paths)
        moves = [
            new - old for new, old in zip(channels.program(state), channels.program(before), strict=True)
        ]
        assert before.signature is not None
        signature = before.signature.copy()
        chen.extend(signature, np.vstack([np.full(paths, state.t - before.t), *moves]), channels.depth)
        return signature
