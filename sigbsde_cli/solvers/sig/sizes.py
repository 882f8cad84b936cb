"""The sizes that suit a problem, where the user sets none."""

import math
from dataclasses import replace

import numpy as np

from ...paths.dynamics import FEW_MOTIONS
from ...paths.grid import grid_for
from ...paths.schemes import is_exact
from ...problem.model import Equation
from ...validation.result import Result
from .. import sizing
from .features.tables import split_of
from .scheme.value_function import SigValueFunction
from .settings import SigSettings
from .work import expected_work, outcomes, work_a_path

_MOST_STEPS = 500
_FEWEST_WITH_LEVELS = 1024
_FEWEST_IN_DOUBT = 4096  # paths
_WITH_OTHER_GRIDS = 1.5  # times the work of the run itself
_MOST_FRESH = 128.0
_LATER_AIM = 4e-4
_FIRST_RUNG = (
    1.2e8  # the most work for fresh paths, which leaves most of the budget to later refinement levels
)
_FIT_WORK = 2.5e7
_FRESH_WORK = 5.5e7  # in path steps of a one-state problem, of which a core does millions a second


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
    if any(process.kernel for process in equation.processes):
        usual = 150
    elif equation.uncertain_parameters:
        usual = 64
    elif equation.is_continuous and (equation.bounds or equation.extremes):
        usual = 150 if equation.bounds and equation.dimension == 1 and not equation.jumps else 100
    else:
        usual = 24 if sizing.is_wide(equation) and not equation.bounds else 50
    return int(np.clip(sizing.least_steps(equation), usual, _MOST_STEPS))


def _knots(equation: Equation) -> int:
    """Each column of the regression adds a little bias at each step, so richer features get fewer knots."""
    if split_of(equation):
        return 4
    if "a kernel" in equation.constructs:
        return 16 if equation.bounds else 10
    # Like one state, an average has one variable that carries all of Y. The Asian call's test needs the
    # knots.
    is_average = equation.noise == 1 and not (equation.extremes or equation.events)
    return 36 if equation.dimension == 1 or is_average else 20


def sized(equation: Equation, settings: SigSettings, tolerance: float | None = None) -> SigSettings:
    """With a tolerance, sampling gets half of it, and a loose one needs a smaller fit."""
    is_open = all(size is None for size in (settings.M, settings.N, settings.knots, settings.fresh))
    if equation.sub_books:
        return _for_parts(equation, settings, tolerance)
    shrink = 2 if tolerance and tolerance >= 2e-3 else 1
    steps = equation.grid_steps(settings.N or _steps(equation) // shrink)
    cost = _cost(equation, steps)
    usual = 8192 if (sizing.is_wide(equation) and not equation.bounds) or split_of(equation) else 16384
    # Capital, memory and decisions on several states need the tails. A plain problem in one state is cheap.
    needs_many = equation.needs_policy if equation.dimension > 1 else not equation.bounds
    needs_many = needs_many or bool(equation.capital) or "a kernel" in equation.constructs
    # On many motions a path is dear, and one payoff at T is smooth in its few variables.
    is_plain = not (equation.events or equation.functionals or equation.book)
    fewer = 4096 if is_plain and equation.noise > FEW_MOTIONS else 8192
    most = min(usual // shrink, usual if needs_many else fewer)
    paths = settings.M or int(np.clip(2 ** int(math.log2(_FIT_WORK / cost + 1)), 2048, most))
    if equation.has_controlled_state and not settings.M:
        affordable = (
            _FIT_WORK / (1 if equation.uncertain_parameters else 3) / expected_work(equation, steps).fitted
        )
        fewest = _FEWEST_IN_DOUBT if equation.uncertain_parameters else _FEWEST_WITH_LEVELS
        paths = int(np.clip(2 ** round(math.log2(affordable + 1)), min(fewest, paths), paths))
    fresh = min(_FRESH_WORK / cost, _FIRST_RUNG / expected_work(equation, steps).replayed)
    return replace(
        settings,
        M=paths,
        N=steps,
        knots=_knots(equation) if settings.knots is None else settings.knots,
        fresh=float(
            np.clip(
                round(fresh / (usual if settings.M else paths), 1),
                1,
                2**19 / min(paths, 16384) if equation.has_controlled_state else 32,
            )
        )
        if settings.fresh is None
        else settings.fresh,
        aim=settings.aim or (tolerance and tolerance / 4),
        refine=is_open if settings.refine is None else settings.refine,
    )


def _for_parts(equation: Equation, settings: SigSettings, tolerance: float | None) -> SigSettings:
    """The errors of many parts average out, so each needs fewer paths and steps than it would alone."""
    own = sized(
        max(equation.sub_books, key=lambda part: part.equation.dimension).equation, settings, tolerance
    )
    steps = equation.grid_steps(
        settings.N or max(own.N // 3 if equation.sub_books[3:] else own.N, min(own.N, 50))
    )
    work = expected_work(equation, steps)
    paths = settings.M or int(np.clip(2 ** round(math.log2(_FIT_WORK / work.fitted + 1)), 2048, own.M))
    fresh = float(np.clip(round(_FRESH_WORK / 4 / work.replayed / paths, 1), 1024 / paths, 32))
    return replace(own, M=paths, N=steps, fresh=fresh if settings.fresh is None else settings.fresh)


def within(
    equation: Equation, settings: SigSettings, last: Result | None, budget: float
) -> SigSettings | None:
    """For a later refinement level. Fresh paths get what the fit and the other grids leave of the budget."""
    if last is None or not isinstance(last.value_function, SigValueFunction):
        return settings if 4 * settings.M * expected_work(equation, settings.N).fitted <= budget else None
    assert last.validation
    richer = (settings.M / last.value_function.basis.settings.M) ** 0.3 if equation.dimension > 1 else 1
    steps = grid_for(equation, settings.N).steps
    fitted, fresh = work_a_path(
        equation, steps, last.value_function.basis.variables.formulas, richer * last.value_function.columns
    )
    left = budget / (1.1 if sizing.is_exact_in_time(equation) else _WITH_OTHER_GRIDS) - settings.M * fitted
    if left < fresh * min(last.validation.paths, 4 * settings.M):
        return None
    most = min(round(left / fresh / settings.M, 1), _MOST_FRESH) * bool(settings.fresh)
    return replace(settings, fresh=most, aim=settings.aim or _LATER_AIM)
