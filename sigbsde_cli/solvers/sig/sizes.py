"""The sizes that suit a problem, where the user sets none."""

import math
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...paths.schemes import is_exact
from ...paths.source import FEW_MOTIONS
from ...problem.model import Equation
from ...sheets.scenarios import MIN_PATHS
from .. import sizing
from .features.tables import split_of
from .settings import SigSettings
from .work import expected_work, outcomes

_MOST_STEPS = 500
_FIRST_RUNG = 1.2e8  # the most work for fresh paths, which leaves most of the budget to later rungs
_FIT_WORK, _FRESH_WORK = (
    2.5e7,
    5.5e7,
)  # in path steps of a one-state problem, of which a core does millions a second


def _cost(equation: Equation, steps: int) -> float:
    """Of one path, in steps of a one-state problem."""
    step = (
        (1 + equation.width) / 2
        + (not is_exact(equation))
        + 2 * (equation.noise > FEW_MOTIONS or bool(split_of(equation)))
    )
    if equation.jumps:
        step *= outcomes(equation) * (2 + sizing.expected_jumps(equation) / steps)
    return step * max(steps, len(equation.timing.marks))


def _steps(equation: Equation) -> int:
    if any(state.kernel for state in equation.states):
        usual = 150
    elif equation.is_continuous and (equation.obstacle or equation.extremes):
        usual = 150 if equation.obstacle and equation.dimension == 1 and not equation.jumps else 100
    elif sizing.lingers_at_zero(equation) and not sizing.is_wide(equation):
        usual = 80
    else:
        usual = 24 if sizing.is_wide(equation) and not equation.obstacle else 50
    return int(np.clip(sizing.least_steps(equation), usual, _MOST_STEPS))


def _knots(equation: Equation) -> int:
    """Each column of the regression adds a little bias at each step, so richer features get fewer knots."""
    if split_of(equation):
        return 4
    if "a kernel" in equation.constructs:
        return 16 if equation.obstacle else 10
    is_average = equation.noise == 1 and not (equation.extremes or equation.events)
    return 36 if equation.dimension == 1 or is_average else 20


def sized(equation: Equation, settings: SigSettings, tolerance: float | None = None) -> SigSettings:
    """With a tolerance, sampling gets half of it, and a loose one needs a smaller fit."""
    if equation.scenarios:
        return _for_scenarios(equation, settings)
    is_open = all(size is None for size in (settings.M, settings.N, settings.knots, settings.fresh))
    shrink = 2 if tolerance and tolerance >= 2e-3 else 1
    steps = equation.grid_steps(settings.N or _steps(equation) // shrink)
    cost = _cost(equation, steps)
    usual = 8192 if (sizing.is_wide(equation) and not equation.obstacle) or split_of(equation) else 16384
    paths = settings.M or int(np.clip(2 ** int(math.log2(_FIT_WORK / cost + 1)), 2048, usual // shrink))
    fresh = min(_FRESH_WORK / cost, _FIRST_RUNG / expected_work(equation, steps).replayed)
    return replace(
        settings,
        M=paths,
        N=steps,
        knots=_knots(equation) if settings.knots is None else settings.knots,
        fresh=float(np.clip(round(fresh / (usual if settings.M else paths), 1), 1, 32))
        if settings.fresh is None
        else settings.fresh,
        aim=settings.aim or (tolerance and tolerance / 4),
        refine=is_open if settings.refine is None else settings.refine,
    )


def _for_scenarios(equation: Equation, settings: SigSettings) -> SigSettings:
    assert equation.scenarios
    count, steps = equation.scenarios.count, len(equation.scenarios.times) - 1
    if settings.N not in (None, steps):
        raise InputError(f"solver.N: the scenarios' own {steps} steps are the grid. Leave it unset.")
    if not MIN_PATHS <= (paths := settings.M or count) <= count:
        raise InputError(
            f"solver.M: expected from {MIN_PATHS} to the file's {count:,} scenarios; got {paths:,}."
        )
    is_open = all(x is None for x in (settings.knots, settings.indices, settings.words)) and settings.joint
    knots = max(round(paths ** (1 / 3) / 3), 3) if settings.knots is None else settings.knots
    return replace(
        settings,
        M=paths,
        N=steps,
        knots=knots,
        refine=is_open if settings.refine is None else settings.refine,
        fresh=1.0 if settings.fresh is None else settings.fresh,
    )
