"""Refinement until a 95% bound on the whole error of Y0 meets a tolerance. It uses no reference.

On each rung, independent runs give the sampling error. The bias of the time step, of the basis and of
a finite M is each bounded by what halving it changes, which holds if the error at least halves in turn.
The parts are added, and the largest ones say what the next rung raises.
"""

import itertools
import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from ..errors import DivergedError, InputError
from ..paths.tape import CHECKING, generator
from ..problem.model import Equation
from ..solvers import sizing
from ..solvers.fit import Context, Fit
from ..solvers.method import Knobs, method
from ..solvers.replay import replay
from ..solvers.settings import Settings

log = logging.getLogger(__name__)

FLOOR = 0.05  # a Y0 below this share of the terminal value's deviation counts as that large
_FINE, _COARSE = 3, 2  # runs on a rung, and for each coarser setting
_RUNGS = 10
_LEAST = 1e-7  # relative; what lies below it is not resolved


@dataclass(frozen=True)
class Refinement:
    settings: Settings
    values: list[float]
    """Y0 from independent runs at these settings."""
    parts: dict[str, float]
    target: float

    @property
    def bound(self) -> float:
        return sum(self.parts.values())


def half_width(values: list[float], errors: list[float | None]) -> float | None:
    """Half the 95% interval of the mean of independent values, whose standard errors may be known."""
    count, known = len(values), [error for error in errors if error is not None]
    scatter = float(np.std(values, ddof=1)) if count > 1 else 0.0
    if len(known) == count:
        return 1.96 * max(scatter, math.sqrt(np.mean(np.square(known)))) / math.sqrt(count)
    return float(stdtrit(count - 1, 0.975)) * scatter / math.sqrt(count) if count > 1 else None


def first_rung(equation: Equation, settings: Settings) -> Settings:
    """Sizes that the user left open start small."""
    _knobs(settings)
    return replace(settings, M=settings.M or 4096, N=settings.N or sizing.suited(equation)[1] // 4)


def _knobs(settings: Settings) -> Knobs:
    knobs = method(settings).knobs(settings)
    if knobs is None:
        raise InputError(
            f"tolerance: refinement cannot bound the optimiser's error in solver={settings.name}. "
            "Use solver=sig, or runs=5 for the sampling error alone."
        )
    return knobs


def _scaled(equation: Equation, settings: Settings, key: str, factor: float) -> Settings:
    return method(settings).scaled(equation, settings, key, factor)


def _work(equation: Equation, settings: Settings) -> float:
    """Of one rung, in path steps of a one-state problem."""
    key_m, key_n, key_basis = _knobs(settings)
    weight = 1 if equation.dimension == 1 else 6 + equation.width / 2
    return (_FINE + 2 * _COARSE) * weight * getattr(settings, key_m or key_basis) * getattr(settings, key_n)


def _rung(
    equation: Equation, settings: Settings, seeds: Iterator[int], threads: int, tolerance: float
) -> Refinement:
    key_m, key_n, key_basis = _knobs(settings)

    def sample(at: Settings, runs: int) -> tuple[list[float], float, Fit]:
        fits = [
            method(at).solve(equation, at, next(seeds), Context(threads)) for _ in range(runs if key_m else 1)
        ]
        values = [fit.y0 for fit in fits]
        return values, half_width(values, [fit.sampling_error for fit in fits]) or 0.0, fits[0]

    values, noise, fit = sample(settings, _FINE)
    y0 = float(np.mean(values))

    def bias(key: str | None) -> float:
        if key is None:
            return 0.0
        coarser = _scaled(equation, settings, key, 0.5)
        if coarser == settings:  # nothing lies below: a finer setting shows half of the error instead
            return 2 * abs(y0 - np.mean(sample(_scaled(equation, settings, key, 2), _COARSE)[0])) + noise / 2
        return float(abs(y0 - np.mean(sample(coarser, _COARSE)[0]))) + noise / 2

    # A running extreme that looks at every step converges as 1/√N, which leaves 2.4 times the change.
    slow = equation.dates is None and any(f.kind != "integral" for f in equation.functionals)
    fresh = replay(fit, generator(next(seeds), CHECKING), 4096, tilted=True)
    size = max(abs(y0), FLOOR * float(fresh.terminal.std()))
    parts = {
        "sampling": noise + max(bias(key_m) - noise, 0) + _LEAST * size,
        "time_step": bias(key_n) * (3 if slow else 1),
        "basis": bias(key_basis),
    }
    if equation.obstacle and key_m and fit.sampling_error:  # no rule of exercise gains more than the dual gap
        parts["basis"] = max(parts["basis"], float(np.mean(fresh.dual - fresh.error)))
    return Refinement(settings, values, parts, tolerance * size)


def _raised(equation: Equation, rung: Refinement) -> Settings:
    """Each part is allowed a third of the target. A bias that hides in the noise needs paths first."""
    settings, share, noise = rung.settings, rung.target / 3, rung.parts["sampling"]
    key_m, key_n, key_basis = _knobs(settings)
    for key, part in ((key_n, "time_step"), (key_basis, "basis")):
        if rung.parts[part] > max(share, 1.5 * noise):
            settings = _scaled(
                equation, settings, key, 4 if part == "time_step" and rung.parts[part] > 8 * share else 2
            )
    if key_m and (noise > share or settings == rung.settings or rung.parts["basis"] > share):
        settings = _scaled(equation, settings, key_m, 4 if noise > 1.5 * share else 2)
    return settings


def refine(
    equation: Equation, settings: Settings, seed: int, tolerance: float, budget: float, threads: int
) -> Refinement:
    """The first rung that meets the tolerance, or else the best one within the budget and the memory."""
    seeds = itertools.count(seed + 2**48)  # beyond the seeds of runs
    best: Refinement | None = None
    failure = None
    for number in range(_RUNGS):
        budget -= _work(equation, settings)
        if number and budget < 0:
            break
        try:
            rung = _rung(equation, settings, seeds, threads, tolerance)
        except DivergedError as error:
            failure, following = (
                error,
                _scaled(equation, _scaled(equation, settings, _knobs(settings)[1], 2), "M", 2),
            )
        else:
            sizes = ", ".join(f"{key}={getattr(settings, key)}" for key in _knobs(settings) if key)
            log.info(
                "%s: Y0 = %.7g ± %.2g, wanted ± %.2g", sizes, np.mean(rung.values), rung.bound, rung.target
            )
            if rung.bound <= rung.target:
                return rung
            best = rung if best is None or rung.bound < best.bound else best
            following = _raised(equation, rung)
        try:
            if following == settings:
                break
            settings = method(following).plan(equation, following)
        except InputError:
            break
    if best is None:
        raise failure or DivergedError("no rung of the refinement ended well")
    return best
