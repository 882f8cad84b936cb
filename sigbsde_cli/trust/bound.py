"""A 95% bound on the whole error of Y0, from one run and a cheap one on another grid.

The run's own fresh paths bound sampling, the basis and the exercise rule. What is left is the time step.
"""

import math

import numpy as np

from ..errors import DivergedError, InputError
from ..paths.grid import grid_for
from ..solvers.fit import FLOOR, NORMAL_95, Context, Fit
from ..solvers.method import method
from ..solvers.settings import Settings
from ..solvers.tallies import Hedging

ROUND_OFF = 1e-7
"""Relative; what lies below it is not resolved."""
_SAFETY = 1.5  # the order of a scheme holds only in the limit
_DISTINCT = 0.6  # the most that a coarser grid may keep of the error of a finer one
_SIBLING = 2**49  # beyond the seeds of runs and of rungs


def scale_of(y0: float, paid: Hedging) -> float:
    """What a relative error refers to."""
    return max(abs(y0), FLOOR * float(paid.unhedged.std()))


def error_parts(fit: Fit, settings: Settings, seed: int, threads: int) -> dict[str, float]:
    """For a method that bounds itself. The bound is their sum."""
    assert fit.correction
    parts, size = dict(fit.correction.errors), scale_of(fit.y0, fit.correction.first)
    order = method(settings).order(fit.equation)
    if order == math.inf:  # only the trapezoidal rule's discount factor is off
        bias, doubt = _SAFETY * float(fit.correction.first.stiffness.mean()) * size, 0.0
    else:
        bias, doubt = _step_bias(fit, settings, order, seed, threads)
    # A bias that the comparison's own noise could hide widens the sampling part instead.
    parts["time_step"] = bias + math.hypot(parts["sampling"], doubt) - parts["sampling"]
    parts["time_step"] += fit.equation.timing.slack * size
    parts["sampling"] += ROUND_OFF * size
    return parts


def _step_bias(fit: Fit, settings: Settings, order: float, seed: int, threads: int) -> tuple[float, float]:
    """By Richardson's rule: what stands out of the noise of the time step's error, and that noise."""
    solver, equation = method(settings), fit.equation

    def weight(steps: int) -> float:
        """The error on that grid, as a multiple of the one on the fit's."""
        lengths = grid_for(equation, steps).lengths
        return float(np.sum(lengths ** (order + 1)) / np.sum(fit.grid.lengths ** (order + 1)))

    coarser, finer = max(settings.N // 2, 1), 2 * max(settings.N, fit.grid.steps)
    for steps in [coarser] * (weight(coarser) > 1 / _DISTINCT) + [finer]:
        try:
            other = solver.solve(
                equation, solver.sibling(settings, fit, steps), seed + _SIBLING, Context(threads)
            )
        except (DivergedError, InputError):
            if steps == finer:
                raise
        else:
            break
    factor = 1 / abs(weight(steps) - 1)
    assert fit.correction and other.correction
    noise = math.hypot(fit.correction.errors["sampling"], other.correction.errors["sampling"]) / NORMAL_95
    change = math.sqrt(max((other.y0 - fit.y0) ** 2 - noise**2, 0))
    return _SAFETY * factor * change, factor * noise
