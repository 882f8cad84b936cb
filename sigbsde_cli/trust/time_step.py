"""The error that the time step leaves in Y0, from cheap runs on other grids.

Its order is not assumed. The bound takes a quarter less than the lowest order that the grids leave open, from
1 upwards, or from below 1 where that fits them best. Under a kernel or a driver that is only
linearised, coarse grids show a higher order than holds later, so there it takes a half less.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import DivergedError, InputError
from ..paths.grid import grid_for
from ..problem.timing import without_reported_times
from ..sampling.context import Context
from ..solvers.method import method
from ..solvers.settings import Settings
from ..validation.confidence import NORMAL_95
from ..validation.result import Result

_ORDERS = np.linspace(0.25, 2, 8)  # from below that of a rough path to the trapezoidal rule's
_USUAL = 3  # the place of order 1, which steers where the grids do not tell
_DISTINCT = 1.6  # the least ratio of two grids' errors at that order
_RULED_OUT = 4.0  # an excess of χ²
_SCATTER = 0.25  # of what a fitted worst case may lack: how much that differs from one fit to the next
_SIBLING = 2**49  # beyond the seeds of runs and of refinement levels


class StepError(NamedTuple):
    bound: float
    """On what stands out of the comparison's noise."""
    noise: float
    likely: float
    """At the lowest order from 1 that the grids leave open."""
    expected: float
    """Over all those orders, by their odds. It says whether more steps are worth another run."""
    work: float = 0.0


class _Run(NamedTuple):
    y0: float
    noise: float
    weights: Array  # its error as a multiple of the fit's, for each order


def _run(result: Result, weights: Array) -> _Run:
    assert result.validation
    noise = np.hypot(
        result.validation.errors["sampling"] / NORMAL_95, _SCATTER * result.validation.errors.get("policy", 0)
    )
    return _Run(result.y0, float(noise), weights)


def _other_grids(
    result: Result, settings: Settings, seed: int, context: Context
) -> Iterator[tuple[_Run, float]]:
    """A quarter of the steps, then half; or twice as many, where dates or a blow-up allow no fewer."""

    def size(lengths: Array) -> Array:
        return (lengths[:, None] ** (_ORDERS + 1)).sum(axis=0)

    solver = method(settings)
    equation = without_reported_times(result.equation)
    used = [np.ones(len(_ORDERS))]
    finer = 2 * max(settings.N, result.grid.steps)
    for number, steps in enumerate((max(settings.N // 4, 1), max(settings.N // 2, 1), finer)):
        weights = size(grid_for(equation, steps).lengths) / size(result.grid.lengths)
        is_distinct = all(abs(np.log(weights / other)[_USUAL]) > np.log(_DISTINCT) for other in used)
        if used[1:] if steps == finer else not is_distinct:
            continue
        try:
            other = solver.solve_like(result, equation, settings, steps, seed + _SIBLING + number, context)
        except (DivergedError, InputError):
            if steps == finer:
                raise
        else:
            used.append(weights)
            yield _run(other, weights), other.work


def _richardson(runs: list[_Run], round_off: float, quarters: int = 1) -> StepError:
    """For each order, Y0 = limit + bias·weight is fitted to the runs."""
    y0, precision = np.array([[run.y0 for run in runs], [(run.noise + round_off) ** -2 for run in runs]])
    shares = precision / precision.sum()
    weights = np.array([run.weights for run in runs]).T
    y0 = y0 - y0 @ shares
    weights = weights - (weights @ shares)[:, None]
    noise = (weights**2 @ precision) ** -0.5
    bias = weights @ (precision * y0) * noise**2
    misfit = (y0 - bias[:, None] * weights) ** 2 @ precision
    clear = np.sqrt((bias**2 - noise**2).clip(0))
    first = min(1 + int(misfit[1:].argmin()), _USUAL) if runs[2:] else _USUAL
    lowest = first + int(np.argmax(misfit[first:] <= misfit.min() + _RULED_OUT))
    worst = max(lowest - quarters, 2 - quarters)
    likely = max(lowest, _USUAL)  # an order holds only in the limit
    sizes = np.abs(bias) - 1.5 * noise
    odds = np.exp((misfit[_USUAL:].min() - misfit[_USUAL:]) / 2)
    expected = np.average(sizes[_USUAL:], weights=odds) if runs[2:] else sizes[likely]
    return StepError(*map(float, (clear[worst], noise[worst], sizes[likely], expected)))


def step_error(result: Result, settings: Settings, small: float, seed: int, context: Context) -> StepError:
    """A bound over `small` is worth a third grid, which may show a higher order."""
    runs = [_run(result, np.ones(len(_ORDERS)))]
    has_kernel = any(process.kernel for process in result.equation.processes)
    quarters = 2 if has_kernel or not result.driver.is_exact else 1
    work = 0.0
    for run, cost in _other_grids(result, settings, seed, context):
        runs = [*runs, run]
        work = work + cost
        if (found := _richardson(runs, 1e-6 * small + 1e-100, quarters)).bound <= small:
            break
    return found._replace(work=work)
