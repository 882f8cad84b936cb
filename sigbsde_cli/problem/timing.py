"""The times at which anything happens in a problem, and what no grid can be sure to see."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..errors import within
from ..formula.clock import SHARP_MISS, sharp_times, switch_times
from ..formula.expr import Expr, ordered
from ..formula.forms import is_random, random_tests
from ..formula.history import EXTREMES, TICK
from ..formula.operations import COMPARISONS
from ..formula.program import Formula
from .calendar import MAX_TIMES, require_few
from .model import Equation
from .terms import Timing

_FLAT = ("max", "min", "amax", "amin", "where", "floor", "sign", "row", *COMPARISONS)


def merged(times: Iterable[float] | Array, horizon: float) -> Array:
    """Rising, without 0 and T, and with one time for those that only round-off tells apart."""
    ranked = np.unique(np.fromiter(times, float))
    ranked = ranked[(ranked > TICK * horizon / 2) & (ranked < horizon * (1 - TICK / 2))]
    return ranked[np.diff(ranked, prepend=0) > TICK * horizon / 2]


def find_timing(equation: Equation) -> Timing:
    """`equation` still holds its formulas as they were written."""
    horizon = equation.horizon
    caveats = []
    switches = {}
    sharp = []
    for formula in [*_flowing(equation), *equation.limits]:
        with within(formula.label):
            switches[formula] = switch_times(formula.expr, horizon, MAX_TIMES)
        extra, suffice = sharp_times(formula.expr, switches[formula], horizon)
        sharp += extra.tolist()
        if not suffice:
            caveats.append(f"{formula.label} changes too fast in t for any grid to follow.")
    of_values = (value.equation.named_times for value in equation.values)
    own_dates = (bound.dates or () for bound in (equation.book.bounds if equation.book else ()))
    breaks = merged(itertools.chain(*switches.values(), *of_values, *own_dates), horizon)
    named = [*equation.action_times, *(equation.schedule or ()), *equation.measure.period_starts(horizon)]
    with within("the events, fixings, dates and switches in t"):
        require_few(len(merged([*named, *breaks], horizon)))
    _require_known(equation)
    caveats += equation.source.blind_spots(breaks, sharp)
    of_delays = equation.source.extra_times(lambda: _of_delays(equation))
    marks = merged([*named, *breaks, *sharp, *of_delays], horizon)
    return Timing(marks, breaks, (*caveats, *_unseen(equation)), SHARP_MISS * len(sharp))


def with_reported_times(equation: Equation, times: Iterable[float]) -> Equation:
    """Y itself does not need them."""
    timing = equation.timing
    horizon = equation.horizon
    marks = merged([*timing.marks, *times], horizon)
    needed = np.setdiff1d(timing.marks, timing.reported)
    places = np.searchsorted(marks, needed - TICK * horizon / 2)
    reported = np.delete(marks, places[places < len(marks)])
    return replace(equation, timing=replace(timing, marks=marks, reported=reported))


def without_reported_times(equation: Equation) -> Equation:
    """It has the same Y, and may have a coarser grid."""
    timing = equation.timing
    if not len(timing.reported):
        return equation
    marks = np.setdiff1d(timing.marks, timing.reported)
    return replace(equation, timing=replace(timing, marks=marks, reported=np.empty(0)))


def _flowing(equation: Equation) -> list[Formula]:
    """The formulas that are read all the time."""
    flowing = [equation.driver, *(f for process in equation.processes for f in process.coefficients)]
    flowing += [f for event in equation.events if event.rate for f in event.formulas]
    flowing += [
        Formula("the argument of", f.kind, f.argument)
        for f in equation.tracked
        if f.kind in ("integral", *EXTREMES)
    ]
    return flowing


def _of_delays(equation: Equation) -> list[float]:
    """Steps of at most a lag, and the times whose values come back where anything is paid."""
    paying = [equation.horizon, *equation.action_times, *equation.date_times]
    found = [t - lag for lag in equation.lags for t in paying]
    if equation.lags:
        found += np.arange(0, equation.horizon, min(equation.lags)).tolist()
    with within("delayed()"):
        require_few(len(merged(found, equation.horizon)))
    return found


def _require_known(equation: Equation) -> None:
    wanted = {event.key: event.times for event in equation.events} | {"dates": tuple(equation.date_times)}
    wanted["risk"] = tuple(equation.measure.period_starts(equation.horizon))
    wanted["at()"] = tuple(t for functional in equation.tracked for t in functional.times)
    for key, times in wanted.items():
        equation.source.known_times(key, np.array(times))


def _unseen(equation: Equation) -> Iterator[str]:
    moving = {process.name for process in equation.processes if process.diffusion}
    formulas = [equation.terminal, equation.driver, *equation.limits]
    formulas += [f for event in equation.events for f in event.formulas]
    formulas += [f for process in equation.processes for f in process.coefficients]
    formulas += [Formula("the argument of", f.kind, f.argument) for f in equation.tracked]
    for formula in formulas:
        if any(_is_needle(node, moving) for node in ordered([formula.expr])):
            yield (
                f"{formula.label} tests a moving state for equality, which almost never holds on a "
                "grid of times. Use < or >, with running_max or running_min for a touch."
            )
    for f in equation.extremes if equation.is_continuous else ():
        if any(test.names & moving for test in random_tests(f.argument)):
            yield (
                f"{f.kind}() holds a test of a moving state, which may come true and false again between two "
                "steps. Test the extreme instead, as in running_max(s) > 120, or give `dates`."
            )


def _is_needle(node: Expr, moving: set[str]) -> bool:
    """An equality of two sides that move smoothly. With a maximum or the like, it may well hold."""
    if node.op != "eq" or not node.names & moving or any(name.startswith("running") for name in node.names):
        return False
    return not any(part.op in _FLAT and is_random(part) for part in ordered(node.args))
