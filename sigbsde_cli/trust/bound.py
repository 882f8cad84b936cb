"""One solve, with a 95% bound on the whole error of Y0 and the error of Y along paths. It uses no reference.

A method that bounds itself has out-of-sample paths for sampling, the basis and the exercise rule, and what is
left is the time step. For any other, independent runs give the sampling error, and each bias is bounded by
what halving its size changes, which holds if the error at least halves in turn. The parts are added.
"""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from ..errors import DivergedError, InputError
from ..paths.grid import grid_for
from ..paths.streams import CHECKING
from ..problem.model import Equation
from ..sampling.context import Context
from ..sampling.sampler import PathError
from ..solvers.method import SizeKeys, method
from ..solvers.settings import Settings
from ..validation.confidence import LEAST_SIZE, NORMAL_95
from ..validation.residuals import in_detail
from ..validation.result import Result
from ..validation.tallies import PathTotals
from .along import error_along_paths
from .time_step import StepError, step_error

_ROUND_OFF = 1e-7  # relative; what lies below it is not resolved
_SAFETY = 1.5  # on the leading term of the discount's error
_SMALL_STEP = 1.5e-3  # of Y0: a bound on the time step's error that a run without a tolerance leaves at that
_FINE = 3
_COARSE = 2  # runs on a refinement level, and for each coarser setting
_HALVING_SEEDS = 2**48  # beyond the seeds of runs


@dataclass(frozen=True, eq=False)
class RefinementLevel:
    settings: Settings
    result: Result
    context: Context
    """Its observer has seen this fit."""
    parts: dict[str, float]
    step_bias: float
    """The expected size of what `parts["time_step"]` bounds."""
    size: float
    """What a tolerance is a share of."""
    along: PathError
    work: float

    @property
    def bound(self) -> float:
        return sum(self.parts.values())

    @property
    def size_of_y(self) -> float:
        return max(abs(self.result.y0), self.along.size / 2)


def scale_of(y0: float, paid: PathTotals) -> float:
    """What a relative error refers to."""
    return max(abs(y0), LEAST_SIZE * float(paid.unhedged.std()))


def half_width(values: list[float], errors: list[float | None]) -> float | None:
    """Half the 95% interval of the mean of independent values, whose standard errors may be known."""
    count = len(values)
    known = [error for error in errors if error is not None]
    scatter = float(np.std(values, ddof=1)) if count > 1 else 0.0
    if len(known) == count:
        return NORMAL_95 * max(scatter, math.sqrt(np.mean(np.square(known)))) / math.sqrt(count)
    if count < 2:
        return None
    from scipy.special import stdtrit  # it takes as long to load as a small run to solve

    return float(stdtrit(count - 1, 0.975)) * scatter / math.sqrt(count)


def size_keys_of(settings: Settings) -> SizeKeys:
    size_keys = method(settings).size_keys(settings)
    if size_keys is None:
        raise InputError(
            f"tolerance: refinement cannot bound the error of solver={settings.name}. "
            "Use solver=sig, or runs=5 for the sampling error alone."
        )
    return size_keys


def solve_with_error_bar(
    equation: Equation, settings: Settings, seed: int, tolerance: float | None, context: Context
) -> RefinementLevel:
    solver = method(settings)
    unobserved = Context(context.threads)
    result = solver.solve(equation, settings, seed, context)
    if solver.bounds_itself:
        assert result.validation
        context.solved(result.y0)
        size = scale_of(result.y0, result.validation.first)
        parts, step = _own_parts(result, settings, size, tolerance, seed, unobserved)
    else:
        result, parts, size = _by_halving(result, settings, seed, unobserved)
        work = (_FINE + 2 * _COARSE - 1) * solver.work(equation, settings)
        step = StepError(0, 0, parts["time_step"], parts["time_step"], work)
    parts["sampling"] += _ROUND_OFF * size
    along = error_along_paths(
        result, seed, solver.fitted_paths(settings), min(solver.affordable_paths(settings), 2**17), unobserved
    )
    along = along._replace(error=math.hypot(along.error, max(step.likely, 0) / (along.size or math.inf)))
    if not math.isfinite(sum(parts.values()) + along.error):
        raise DivergedError("the fit overflowed on out-of-sample paths")
    work = (result.work or solver.work(equation, settings)) + step.work + along.paths * result.work_a_path
    return RefinementLevel(settings, result, context, parts, step.expected, size, along, work)


def _own_parts(
    result: Result, settings: Settings, size: float, tolerance: float | None, seed: int, context: Context
) -> tuple[dict[str, float], StepError]:
    assert result.validation
    parts = dict(result.validation.errors)
    if method(settings).is_exact_in_time(
        result.equation
    ):  # only the trapezoidal rule's discount factor is off
        bias = float(result.validation.first.discount_error.mean()) * size
        step = StepError(_SAFETY * bias, 0.0, bias, bias)
    else:
        step = step_error(result, settings, size * min(_SMALL_STEP, (tolerance or 1) / 4), seed, context)
    # A bias that the comparison's own noise could hide widens the sampling part instead.
    parts["time_step"] = step.bound + math.hypot(parts["sampling"], step.noise) - parts["sampling"]
    parts["time_step"] += result.equation.timing.slack * size
    return parts, step


def _by_halving(
    result: Result, settings: Settings, seed: int, context: Context
) -> tuple[Result, dict[str, float], float]:
    equation = result.equation
    solver = method(settings)
    size_keys = size_keys_of(settings)
    seeds = itertools.count(seed + _HALVING_SEEDS)

    def sample(at: Settings, runs: int) -> list[Result]:
        return [solver.solve(equation, at, next(seeds), context) for _ in range(runs)]

    def mean(results: list[Result]) -> float:
        return float(np.mean([each.y0 for each in results]))

    results = [result, *sample(settings, _FINE - 1 if size_keys.paths else 0)]
    noise = half_width([each.y0 for each in results], [each.sampling_error for each in results]) or 0.0
    result = replace(result, y0=mean(results), sampling_error=noise / NORMAL_95)

    def bias(key: str | None) -> float:
        if key is None:
            return 0.0
        other = solver.scaled(equation, settings, key, 0.5)
        factor = 1
        if other == settings or (key == "N" and grid_for(equation, other.N).steps > 0.75 * result.grid.steps):
            # Nothing lies below: a finer setting shows half of the error instead.
            other = solver.scaled(
                equation, settings, key, 2 * (result.grid.steps / settings.N if key == "N" else 1)
            )
            factor = 2
        return factor * abs(result.y0 - mean(sample(other, _COARSE if size_keys.paths else 1))) + noise / 2

    _, fresh = in_detail(
        result.batches(next(seeds), CHECKING, 4096), True, context, result.variance_reduction
    )
    size = scale_of(result.y0, fresh)
    parts = {
        "sampling": noise + max(bias(size_keys.paths) - noise, 0),
        "time_step": bias(size_keys.steps),
        "basis": bias(size_keys.basis),
    }
    if (
        result.validation and "exercise" in result.validation.errors
    ):  # no policy gains more than the duality gap
        parts["basis"] = max(parts["basis"], result.validation.errors["exercise"])
    return result, parts, size
