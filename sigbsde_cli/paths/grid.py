"""The times of a run, and what happens at each."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..formula.calculus import gradient
from ..formula.expr import CLOCK, apply, const, substitute, total, var
from ..formula.program import Program
from ..problem.inventory import stages_of
from ..problem.model import Equation
from ..problem.timing import merged, without_reported_times

_GRADING = 2.5  # near a jump the solution varies over √(T - t), which 2 would only just follow


class TimeGrid:
    """Whatever falls between two times happens at the later one. `grid_for` leaves nothing between them."""

    def __init__(self, equation: Equation, times: Array) -> None:
        self.times = times
        self.steps = len(times) - 1
        self.lengths = np.diff(times)
        self.inside = np.append((times[:-1] + times[1:]) / 2, times[-1])
        self._tick = equation.source.tick_within(equation.horizon)
        self.dates = np.full(len(times), not equation.has_dates)
        """Whether the obstacle and the running extremes look at the path there."""
        self.dates[self.places(equation.date_times)] = True
        self.events: dict[int, list[int]] = {}
        """By their places in `Equation.events`."""
        for number, event in enumerate(equation.events):
            for k in self.places(event.times):
                self.events.setdefault(k, []).append(number)
        self.stages = {k: _stages(equation, numbers) for k, numbers in self.events.items()}
        """The same, with the options of each choice together."""
        self.choices = {
            k for k, own in self.events.items() if not all(equation.events[x].is_plain for x in own)
        }
        self.breaks = {*self.events, *self.places(equation.timing.breaks)}
        """Where a value just before differs from the one just after."""
        self.ends = {self.steps, *self.breaks, *self.places(equation.date_times)}
        """Where a kink or a jump may be paid."""

    @property
    def sampled(self) -> list[int]:
        """A few steps, spread over the time, at which Y along paths is checked."""
        places = self.places(np.array([0.1, 0.3, 0.5, 0.7, 0.9]) * self.times[-1])
        return sorted({min(max(k, 1), self.steps - 1) for k in places})

    def just_after(self, k: int) -> float:
        return self.times[k] + self._tick

    def of(self, part: Equation) -> "TimeGrid":
        """The same times for a sub-book, as far as it runs."""
        (last,) = self.places([part.horizon])
        return TimeGrid(part, self.times[: last + 1])

    def is_at(self, k: int, t: float) -> bool:
        return abs(self.times[k] - t) <= self._tick

    def places(self, times: Sequence[float] | Array) -> list[int]:
        return np.searchsorted(self.times, np.asarray(times) - self._tick).clip(0, self.steps).tolist()


def _stages(equation: Equation, numbers: list[int]) -> list[list[int]]:
    places = iter(numbers)
    return [[next(places) for _ in stage] for stage in stages_of([equation.events[x] for x in numbers])]


def grid_for(equation: Equation, steps: int) -> TimeGrid:
    """At least `steps` steps, built from the times that must be on it and then filled."""
    return TimeGrid(equation, equation.source.grid_times(lambda: _times_for(equation, steps)))


def _times_for(equation: Equation, steps: int) -> Array:
    horizon = equation.horizon
    is_graded = bool(equation.uncertain_parameters or (equation.hedge and not equation.hedge.times))
    if not len(equation.timing.marks) and not is_graded:
        return np.linspace(0, horizon, equation.grid_steps(steps) + 1)
    edges = np.concatenate([[0], merged([*equation.timing.marks, *equation.date_times], horizon), [horizon]])
    counts = np.ceil(steps * _shares(equation, edges) - 1e-6).clip(1).astype(int)
    spans = zip(edges, edges[1:], counts, strict=False)
    filled = [_filled(a, b, count, is_graded) if count > 1 else [a] for a, b, count in spans]
    return np.concatenate([*filled, [horizon]])


def _filled(start: float, end: float, count: int, is_graded: bool) -> Array:
    """A worst case or a hedge turns fastest just before a kink or a jump is paid, so there steps are short.

    So are the first ones, where all paths may stand at a turn together.
    """
    if not is_graded:
        return np.linspace(start, end, count, endpoint=False)
    gone = 1 - (np.arange(count, 0, -1) / count) ** _GRADING
    return start + (end - start) * gone ** (1 if start else 1.5)


def even_grid(equation: Equation, steps: int) -> TimeGrid:
    return TimeGrid(equation, np.linspace(0, equation.horizon, steps + 1))


def rough_grid(equation: Equation, steps: int) -> TimeGrid:
    """For a first look at a problem: about `steps` steps, however many times it names."""
    plain = without_reported_times(equation)
    if equation.options or 0 < len(plain.timing.marks) <= steps:
        return grid_for(plain, steps)
    return TimeGrid(equation, equation.source.grid_times(lambda: np.linspace(0, equation.horizon, steps + 1)))


def _shares(equation: Equation, edges: Array) -> Array:
    """Each span's largest share of the time, of a state's variance, of the discount or of the jumps."""
    middles = (edges[1:] + edges[:-1]) / 2
    lengths = np.diff(edges)
    densities = [
        total(apply("sum", f.expr**2) for f in process.diffusion.values()) for process in equation.processes
    ]
    densities += [gradient(equation.driver.expr, var("y")), *(e.rate.expr for e in equation.events if e.rate)]
    start = {
        process.variable: process.start + const(np.zeros(process.variable.size or ()))
        for process in equation.processes
    }
    shares = lengths / equation.horizon
    for density in (substitute(density, start) for density in densities):
        if density.names and density.names <= CLOCK:
            mass = np.abs(np.ravel(Program([density])({"t": middles, "#inside": middles})[0])) * lengths
            if 0 < mass.sum() < np.inf:
                shares = np.maximum(shares, mass / mass.sum())
    return shares
