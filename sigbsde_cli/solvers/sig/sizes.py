"""The sizes that a run starts with, where the user sets none.

Refinement then adds what it measures to lack.
"""

import math
from dataclasses import replace

import numpy as np

from ...paths.grid import grid_for
from ...problem.model import Equation
from ...problem.sub_books import neutral_book
from ...validation.correction import FIRST_BATCH, Effort
from ...validation.result import Result
from .. import sizing
from .features.inputs import can_learn
from .features.tables import split_of
from .scheme.value_function import SigValueFunction
from .settings import SigSettings
from .work import expected_work, work_a_path

_PATHS = 8192  # they leave Y along paths within 0.7% on most problems, so that one level is enough
_FEWEST_PATHS = 2048  # with fewer, the cells of the splines hold too few paths
_STEPS = 50  # the trapezoidal rule is then within 0.02% on smooth problems
_STEPS_BY_PERIODS = 20  # each step then takes inner paths to its period's end, and no rule needs short ones
_MOST_STEPS = 500  # beyond it, the error bar must show that more are needed
_KNOTS = 36  # only four splines are live on a path, so more of them cost next to nothing
_CORRECTING_KNOTS = 4  # where a book's tables have the shape already
_LOOSE = 2e-3  # a tolerance that half the paths and half the steps usually meet

# In the units of `work.py`, of which a core does some 16 million a second.
_FIT_WORK = 2e7
_VALIDATION_WORK = 1e8  # most of the default budget is left to later levels
_FEWEST_VALIDATED = 1024  # paths, for a standard error that can be trusted
_FEWEST_COMPARED = 512  # and for that of a run on another grid
_FIRST_BATCH_WORK = 2e7
_MOST_VALIDATED = 2**18  # on the first level
_MOST_FRESH = 128.0  # times the training paths, on later ones
_LATER_AIM = 4e-4  # their standard error, relative to Y0
_WITH_OTHER_GRIDS = 1.5  # times the work of the run itself, for the error of the time step
_WITH_CHECKS = 1.1  # and where no other grid is needed
_LEARNED_COLUMNS = 60  # beside a learned variable, the polynomials are of degree 1
_RICHER = 0.3  # the regression's columns grow as this power of the paths, with several variables


def _steps(equation: Equation) -> int:
    """A kernel, a worst case and monitoring at all times leave an error of first order, or worse."""
    if equation.is_by_periods:
        return int(np.clip(sizing.least_steps(equation), _STEPS_BY_PERIODS, _MOST_STEPS))
    has_kernel = any(process.kernel for process in equation.processes)
    is_watched = equation.is_continuous and (equation.limits or equation.extremes)
    usual = 2 * _STEPS if has_kernel or is_watched or equation.uncertain_parameters else _STEPS
    is_dear = _PATHS // 2 * expected_work(equation, usual).fitted > _FIT_WORK
    return int(np.clip(sizing.least_steps(equation), usual // 2 if is_dear else usual, _MOST_STEPS))


def _knots(equation: Equation) -> int:
    return _CORRECTING_KNOTS if all(map(split_of, equation.parts)) else _KNOTS


def _takes_words(equation: Equation, settings: SigSettings) -> bool | None:
    """Trades that are valued one by one keep no signature."""
    if settings.indices or settings.knots == 0:
        return False if equation.has_rights_by_trade else settings.words
    return False if equation.sub_books or split_of(equation) or neutral_book(equation) else settings.words


def sized(equation: Equation, settings: SigSettings, tolerance: float | None = None) -> SigSettings:
    """With a tolerance, sampling gets half of it."""
    is_open = all(size is None for size in (settings.M, settings.N, settings.knots, settings.fresh))
    shrink = 2 if tolerance and tolerance >= _LOOSE else 1
    steps = equation.grid_steps(settings.N or _steps(equation) // shrink)
    work = expected_work(equation, steps)
    paths = int(np.clip(2 ** round(math.log2(_FIT_WORK / work.fitted)), _FEWEST_PATHS, _PATHS // shrink))
    validated = np.clip(_VALIDATION_WORK / work.replayed, _FEWEST_VALIDATED, _MOST_VALIDATED)
    return replace(
        settings,
        M=settings.M or paths,
        N=steps,
        knots=_knots(equation) if settings.knots is None else settings.knots,
        words=_takes_words(equation, settings),
        fresh=round(float(validated) / paths, 1) if settings.fresh is None else settings.fresh,
        aim=settings.aim or (tolerance and tolerance / 4),
        refine=is_open if settings.refine is None else settings.refine,
    )


def within(
    equation: Equation, settings: SigSettings, last: Result | None, budget: float
) -> SigSettings | None:
    """For a later refinement level. Validation gets what the fit and the other grids leave of the budget."""
    if last is None or not isinstance(last.value_function, SigValueFunction):
        return settings if 4 * settings.M * expected_work(equation, settings.N).fitted <= budget else None
    assert last.validation
    richer = (settings.M / last.settings.M) ** _RICHER if equation.dimension > 1 else 1
    steps = grid_for(equation, settings.N).steps
    variables = last.value_function.basis.variables.formulas
    units = settings.units if can_learn(equation) else 0
    columns = _LEARNED_COLUMNS if units else richer * last.value_function.columns
    fitted, replayed = work_a_path(equation, steps, variables, columns, units)
    overhead = _WITH_CHECKS if sizing.is_exact_in_time(equation) else _WITH_OTHER_GRIDS
    left = budget / overhead - settings.M * fitted
    if left < replayed * min(last.validation.paths, 4 * settings.M):
        return None
    fresh = min(round(left / replayed / settings.M, 1), _MOST_FRESH) if settings.fresh else 0.0
    return replace(settings, fresh=fresh, aim=settings.aim or _LATER_AIM)


def effort_for(settings: SigSettings, work_a_path: float, is_shown: bool) -> Effort:
    """Dear paths begin with a smaller batch. One that `is_shown` also gives the quantiles of the loss."""
    fewest = _FEWEST_VALIDATED if is_shown else _FEWEST_COMPARED
    first = int(np.clip(_FIRST_BATCH_WORK / work_a_path / (1 if is_shown else 4), fewest, FIRST_BATCH))
    return Effort(settings.M, settings.fresh or 0.0, settings.aim, bool(settings.refine), first)
