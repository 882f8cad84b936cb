"""Finding the states that only choices move, and every level that the choices can take them to."""

import itertools
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from ..arrays import Array, spread
from ..errors import InputError
from ..formula.expr import CLOCK, ONE, ZERO, Expr, apply
from ..formula.program import Program, on_path
from .inventory_grid import InterpolatedGrid, Inventory, InventoryGrid, rows_of
from .model import Equation
from .terms import Chooser, Event

MAX_LEVELS = 5000
"""That are solved one by one. Beyond them, Y is interpolated between `NODES`."""
NODES = (81, 21, 9, 5)
"""For each number that the choices move, by how many there are."""

Stage = tuple[Event, ...]
"""One event, or the options of one choice."""


def stages_of(events: Sequence[Event]) -> list[Stage]:
    runs = itertools.groupby(events, lambda event: not event.is_plain and (event.number, event.times))
    return [
        stage for is_choice, run in runs for stage in ([tuple(run)] if is_choice else zip(run, strict=True))
    ]


def _names(equation: Equation) -> set[str]:
    """No other state's dynamics reads them, and what sets them reads no other state."""
    chosen = {name for event in equation.chosen_by(Chooser.SIDE) for name in event.sets}
    if not (names := chosen & {process.name for process in equation.processes if process.is_still}):
        return names
    names &= equation.needed
    read = [f.expr for process in equation.processes for f in process.coefficients] + [
        f.argument for f in equation.tracked
    ]
    names -= {name for expr in read for name in expr.names}
    for _ in equation.processes:
        for event in equation.events:
            names -= {
                name for name, f in event.sets.items() if event.rate or not f.expr.names <= names | CLOCK
            }
    return names


def _may_hold(test: Expr, names: set[str]) -> Expr:
    """What the levels and the time alone say of a condition."""
    if test.names <= names | CLOCK:
        return apply("ne", test, 0)
    if test.op == "ne" and test.args[1] is ZERO:
        return _may_hold(test.args[0], names)
    if test.op in ("mul", "max") and not test.size:
        return apply(test.op, *(_may_hold(arg, names) for arg in test.args))
    return ONE


class _TooManyLevelsError(Exception):
    pass


class _Reach:
    def __init__(self, equation: Equation, names: set[str], is_interpolated: bool) -> None:
        self.is_interpolated = is_interpolated
        states = [process for process in equation.processes if process.name in names]
        self.names = names
        self.variables = tuple(process.variable for process in states)
        starts = [np.broadcast_to(process.start.value, process.variable.size or 1) for process in states]
        self.start = InventoryGrid(self.variables, np.concatenate(starts)[:, None])
        self.formulas = cache(self._formulas)
        self.step = cache(self._step)

    def _formulas(self, event: Event) -> list[Expr]:
        """Whether it may be open, and the levels after it."""
        test = next((_may_hold(own.expr, self.names) for own in event.option.tests), ONE)
        return [test, *(event.sets[x.value].expr if x.value in event.sets else x for x in self.variables)]

    def is_timed(self, stage: Stage) -> bool:
        return any(expr.names & CLOCK for event in stage for expr in self.formulas(event))

    def outcomes(self, stage: Stage, levels: InventoryGrid, t: float) -> tuple[Array, Array]:
        """Where the open options lead, and whether each level has one."""
        point = dict[str, Any](levels.named(levels.values), t=t) | {"#inside": t}
        reached = []
        has_one = np.zeros(levels.count, bool)
        for event in stage:
            test, *values = Program(self.formulas(event))(point)
            after = {
                x.value: spread(v, *np.shape(point[x.value]))
                for x, v in zip(self.variables, values, strict=True)
            }
            has_one |= (is_open := spread(test, levels.count) != 0)
            reached.append(rows_of(self.variables, after)[:, is_open])
        return np.hstack(reached), has_one

    def _step(self, stage: Stage, levels: InventoryGrid, t: float) -> InventoryGrid:
        reached, has_one = self.outcomes(stage, levels, t)
        key = stage[0].key.partition(".m")[0]
        if not has_one.all():
            place = on_path(levels.named(levels.values), int(has_one.argmin()))
            raise InputError(f"{key}: no option is open at {place}. Add one that does nothing.")
        if not np.isfinite(reached).all():
            raise InputError(f"{key}: it sets a state to a value that is not finite.")
        found = InventoryGrid.among(self.variables, reached)
        if self.is_interpolated:
            found = self._box(found, key)
        elif found.count > MAX_LEVELS:
            raise _TooManyLevelsError
        is_same = type(found) is type(levels) and np.array_equal(found.values, levels.values)
        return levels if is_same else found

    def _box(self, reached: InventoryGrid, key: str) -> InterpolatedGrid:
        """Even nodes over all that is reached. A state that takes few whole values keeps those."""
        if len(reached.axes) > len(NODES):
            raise InputError(
                f"{key}: the choices take {', '.join(sorted(self.names))} to more than {MAX_LEVELS:,} "
                f"levels, and a grid between them is limited to {len(NODES)} numbers. Use coarser steps."
            )
        count = NODES[len(reached.axes) - 1]
        nodes = [
            x if len(x) == 1 or (len(x) <= count and not (x % 1).any()) else np.linspace(x[0], x[-1], count)
            for x in reached.axes
        ]
        return InterpolatedGrid.on(self.variables, nodes)


def find_inventory(equation: Equation) -> Inventory | None:
    if not (names := _names(equation)):
        return None
    try:
        return _inventory(equation, _Reach(equation, names, is_interpolated=False))
    except _TooManyLevelsError:
        return _inventory(equation, _Reach(equation, names, is_interpolated=True))


def _inventory(equation: Equation, reach: _Reach) -> Inventory:
    names = reach.names
    due = dict[float, list[Stage]]()
    stages = [
        stage for stage in stages_of(equation.events) if any(event.sets.keys() & names for event in stage)
    ]
    for stage in stages:
        for t in stage[0].times:
            due.setdefault(round(t / equation.horizon, 9), []).append(stage)
    timed = {stage: reach.is_timed(stage) for stage in stages}
    found = [reach.start]
    times = np.array(sorted(due)) * equation.horizon
    with np.errstate(all="ignore"):
        for t, key in zip(times, sorted(due), strict=True):
            levels = found[-1]
            for stage in due[key]:
                levels = _stepped(reach, stage, levels, t, timed[stage])
            found.append(levels)
        if not (reach.is_interpolated or any(timed.values())) and (every := _closed(reach, stages, found)):
            found = [every] * len(found)
    return Inventory(times, tuple(found))


def _stepped(reach: _Reach, stage: Stage, levels: InventoryGrid, t: float, is_timed: bool) -> InventoryGrid:
    try:
        return reach.step(stage, levels, min(stage[0].times, key=lambda x: abs(x - t)) if is_timed else 0.0)
    except InputError as error:
        raise InputError(str(error).replace(" is open at ", f" is open at t = {t:.6g}, ")) from None


def _closed(reach: _Reach, stages: list[Stage], found: list[InventoryGrid]) -> InventoryGrid | None:
    """One set of levels for all times, if there is one.

    It answers for a level that is not reached so soon too.
    """
    every = InventoryGrid.among(reach.variables, np.hstack([levels.values for levels in set(found)]))
    outcomes = (reach.outcomes(stage, every, 0.0) for stage in stages)
    is_closed = every.count <= MAX_LEVELS and all(x.all() and every.holds(y).all() for y, x in outcomes)
    return every if is_closed else None
