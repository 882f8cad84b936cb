"""The derivatives of Y0 in the params and the starts, without another solve.

The out-of-sample paths' estimate of Y0 is right for any fit, so the one fit serves an equation nudged up and
nudged down. On the same noise the two differ only by their small residuals, even where a payoff jumps.
"""

import contextlib
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..bellman.assembly import assemble
from ..bellman.estimate import Estimate
from ..errors import DivergedError, InputError, brief, suggest
from ..paths.streams import ATTRIBUTING
from ..problem.driver import Driver
from ..problem.inputs import Inputs
from ..problem.model import Equation, Problem
from ..problem.schema import build_problem
from ..sampling.processes import parallel_map
from ..sampling.sampler import ValidationBatch
from ..validation.confidence import NORMAL_95
from ..validation.replay import PathStep, Replay
from ..validation.residuals import shift_of_y0, summed
from ..validation.result import Result
from ..validation.tallies import Residuals

_NUDGE = 5e-3  # of a value, or of the spread of a state if that is smaller
_DIFFERENCING = 10 * _NUDGE**2  # a generous share for the error of a central difference
_MANY = 6
_BOLD = 0.015
_BOLD_OF_VALUE = 0.04  # of the paths' range at the first date: about a tenth of a deviation
_BOLD_DIFFERENCING = 4e-3
_AT_ZERO = 1e-3
_LEAST_PATHS = 128
_MOST_PATHS = 32768


Solved = Callable[[Equation], Equation]
"""Solves the valuations of an equation nearby."""


class _Target(NamedTuple):
    name: str
    value: float
    process: str | None = None
    component: int = 0


def targets(problem: Problem, wanted: bool | Sequence[str]) -> list[_Target]:
    """A vector state's name stands for all its components."""
    equation = problem.equation
    params = {name: equation.parse(name) for name in problem.document.get("params", {})}
    found = [_Target(name, x.value) for name, x in params.items() if not x.size] + _starts(equation)
    if isinstance(wanted, bool):
        return found if wanted else []
    known = {name for target in found for name in (target.name, target.process or target.name)}
    for name in (name for name in wanted if name not in known):
        if any(name in (process.name, *process.component_names) for process in equation.processes):
            equation.source.require_dynamics(f"sensitivities: the start of {name}")
        raise InputError(f"sensitivities: {brief(name)} is no scalar param or start. {suggest(name, known)}")
    return [target for target in found if {target.name, target.process} & set(wanted)]


def _starts(equation: Equation) -> list[_Target]:
    found = []
    for process in equation.source.with_dynamics(equation.processes):
        if process.name not in equation.controls:  # between the levels of an inventory there is no value
            starts = np.broadcast_to(process.start.value, max(process.variable.size, 1)).tolist()
            found += [_Target(process.component_names[i], x, process.name, i) for i, x in enumerate(starts)]
    return found


class _Stretched(Estimate):
    """A fit's estimate on a step whose length has changed, so that its martingale keeps the mean 0."""

    def __init__(self, inner: Estimate, ratio: float) -> None:
        super().__init__(inner.y, inner.z)
        self._inner = inner
        self._ratio = ratio

    def martingale(self, db: Array) -> Array:
        return self.hedge(db) + self._inner.martingale(scaled := db * self._ratio) - self.hedge(scaled)

    def z_end(self, db: Array, following: Estimate | None) -> Array:
        return self._inner.z_end(
            db * self._ratio, following._inner if isinstance(following, _Stretched) else None
        )

    def take(self, paths: Array) -> Estimate:
        return _Stretched(self._inner.take(paths), self._ratio)


def _smoothly(path_steps: Iterable[PathStep]) -> Iterator[PathStep]:
    """A path that exercises keeps the weight that the continuation value has in its value."""
    alive: Any = 1.0
    for path_step in path_steps:
        here = path_step.here
        for sense, exercise_value in here.exercise_values.items():
            stops = here.exercised(sense)
            gain = np.where(stops, exercise_value - here.continuation, 1)
            alive = alive * np.where(stops, (exercise_value - here.value) / gain, 1)
        alive = np.where(here.is_ended, 0, alive * here.untouched)
        yield replace(path_step, alive=alive * np.ones(len(here.value)))


def _values(
    batches: list[ValidationBatch],
    equation: Equation | None,
    starts: Callable[[int], dict[str, Array]] | None,
    threads: int,
) -> tuple[Residuals, Driver]:
    driver = Driver(equation) if equation else batches[0].value_function.driver

    def run(batch: ValidationBatch) -> Residuals:
        value_function = batch.value_function
        replay = Replay(
            batch,
            True,
            assemble(
                value_function.dynamics.itemised(
                    equation if equation.has_rights_by_trade else replace(equation, book=None)
                ),
                driver,
            )
            if equation
            else None,
        )
        ratios = np.sqrt(value_function.grid.lengths / replay.model.grid.lengths)
        if (ratios != 1).any():
            replay.at = lambda k, state: _Stretched(value_function.at(k, state), ratios[k])
        state = replay.dynamics.origin(batch.paths, starts(batch.paths)) if starts else None
        return summed(_smoothly(replay.path_steps(0, state)))

    return Residuals.join(parallel_map(run, batches, threads)), driver


def _slope(
    sides: Sequence[tuple[Residuals, Driver]], paths: Array | slice, width: float
) -> tuple[float, float]:
    """And its standard error."""
    means = []
    values = []
    for found, driver in sides:
        start = found.start[paths]
        error = found.error[paths]
        means.append(start.mean() + shift_of_y0(error, driver)[0])
        values.append(start + error / max(1 + driver.measure.aversion * error.mean(), 1e-300))
    return (means[0] - means[1]) / width, float(np.std(values[0] - values[1], ddof=1)) / len(
        values[0]
    ) ** 0.5 / width


def _levels_of(equation: Equation) -> set[bytes]:
    every = equation.inventory.levels if equation.inventory else ()
    return {levels.values.tobytes() for levels in every if not levels.is_continuous}


def _nudged(problem: Problem, name: str, value: float) -> Equation | None:
    """None if the param cannot take that value, or if it changes the problem's shape."""
    document = {key: x for key, x in problem.document.items() if key not in ("exact", "reference")}
    document["params"] = document["params"] | {name: value}
    try:
        new = build_problem(problem.name, document, Inputs(kept=problem.inputs), problem.rules).equation
    except InputError:
        return None
    old = problem.equation
    is_moved = len(new.timing.marks) != len(old.timing.marks) or (
        (old.scenarios or old.has_rights_by_trade) and (new.timing.marks != old.timing.marks).any()
    )
    is_moved = is_moved or _levels_of(old) != _levels_of(new)
    is_moved = is_moved or bool(old.has_rights_by_trade and new.horizon != old.horizon)
    return None if is_moved or new.variables != old.variables or new.noise != old.noise else new


def _in_param(
    problem: Problem, target: _Target, solved: Solved, batches: list[ValidationBatch], threads: int
) -> tuple[float, float]:
    """One-sided at the edge of its range."""
    nudge = _NUDGE * abs(target.value) or _AT_ZERO
    sides = []
    for sign in (1, -1):
        with contextlib.suppress(InputError, DivergedError):
            if equation := _nudged(problem, target.name, target.value + sign * nudge):
                sides.append((sign, _values(batches, solved(equation), None, threads)))
    if len(sides) == 1:
        sides.append((0, _values(batches, problem.equation, None, threads)))
    return (
        _slope([side for _, side in sides], slice(None), (sides[0][0] - sides[1][0]) * nudge)
        if sides
        else (math.nan, math.nan)
    )


def _is_bold(result: Result, target: _Target) -> bool:
    """A fit in many states is rough on a small scale, so where Y0 is smooth, a start moves further."""
    equation = result.equation
    has_edges = equation.needs_policy or equation.extremes or any(e.rate or e.draws for e in equation.events)
    return bool(target.process) and equation.dimension > _MANY and not has_edges


def _nudge_of(result: Result, target: _Target) -> float:
    ranges = np.ptp(result.training.seen.get(target.process or "", np.zeros((1, 2))), axis=1)
    ranges = ranges[:, target.component] if ranges.ndim > 1 else ranges
    first = result.grid.places(
        [min(filter(None, result.equation.named_times), default=result.equation.horizon)]
    )[0]
    if _is_bold(result, target) and ranges.any() and ranges[first]:
        return min(filter(None, (_BOLD_OF_VALUE * abs(target.value), _BOLD * ranges[first])))
    return _NUDGE * min(filter(None, (abs(target.value), ranges.max())), default=_AT_ZERO / _NUDGE)


def _in_starts(
    result: Result, wanted: list[_Target], batches: list[ValidationBatch], threads: int
) -> list[tuple[float, float]]:
    """All in one pass, in which the paths take turns to nudge one."""
    nudges = [_nudge_of(result, target) for target in wanted]

    def starts(sign: int, paths: int) -> dict[str, Array]:
        first = result.dynamics.origin(1)
        states = {
            process.name: np.repeat(first[process.name], paths, axis=-1)
            for process in result.equation.processes
        }
        for j, (target, nudge) in enumerate(zip(wanted, nudges, strict=True)):
            np.atleast_2d(states[target.process or ""])[target.component, j :: len(wanted)] += sign * nudge
        return states

    turns = np.concatenate([np.arange(batch.paths) % len(wanted) for batch in batches])
    for signs in ((1, -1), (1, 0), (0, -1)):
        with contextlib.suppress(InputError, DivergedError):
            sides = [_values(batches, None, partial(starts, sign), threads) for sign in signs]
            return [
                _slope(sides, turns == j, (signs[0] - signs[1]) * nudge) for j, nudge in enumerate(nudges)
            ]
    return [(math.nan, math.nan)] * len(wanted)


def sensitivities(
    problem: Problem,
    result: Result,
    wanted: bool | Sequence[str],
    solved: Solved,
    paths: int,
    bias: float,
    seed: int,
    threads: int,
) -> dict[str, list[Any]]:
    """The columns of sensitivities.csv, from about this many paths in all.

    What has no derivative gets NaN.
    """
    chosen = targets(problem, wanted)
    params = [t for t in chosen if not t.process]
    starts = [t for t in chosen if t.process]
    # A start's residuals differ least, so a few of them share the paths of one param.
    shares = len(params) + min(len(starts), 2 * len(params) or 1)
    share = paths / 2 / max(shares, 1)
    each = int(np.clip(share, _LEAST_PATHS, _MOST_PATHS))
    found = [
        _in_param(problem, target, solved, result.batches(seed, ATTRIBUTING, each), threads)
        for target in params
    ]
    if starts:
        each = int(np.clip(share * (shares - len(params)) / len(starts), _LEAST_PATHS, _MOST_PATHS))
        found += _in_starts(result, starts, result.batches(seed, ATTRIBUTING, each * len(starts)), threads)
    differencing = [_BOLD_DIFFERENCING if _is_bold(result, target) else _DIFFERENCING for target in chosen]
    return {
        "name": [target.name for target in chosen],
        "value": [target.value for target in chosen],
        "derivative": [float(slope) for slope, _ in found],
        "error": [
            float(NORMAL_95 * abs(noise) + (bias + share) * abs(slope))
            for share, (slope, noise) in zip(differencing, found, strict=True)
        ],
    }
