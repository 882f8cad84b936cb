"""The trial that chooses among candidate variables. It must cost far less than the fit."""

import contextlib
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ...errors import DivergedError, InputError
from ...formula.expr import ordered
from ...paths.grid import rough_grid
from ...paths.streams import FRESH
from ...problem.driver import Driver
from ...problem.model import Equation
from ...sampling.context import Context
from ...sampling.sampler import ValidationBatch
from ...validation.inner_samples import VarianceReduction
from ...validation.replay import Replay
from ...validation.residuals import summed
from ..method import load_settings
from .features.candidates import Candidates, Recipe
from .features.variables import RegressionVariables
from .regression.basis import Basis
from .scheme.value_function import Stabilisation
from .settings import SigSettings
from .training import first_look, fitted

_TRIAL_STEPS = 8
_TRIAL_SHARE = 8  # it has one in so many of the fit's paths
_SMALLEST_TRIAL = 256
_USUAL_TRIAL = 1024
_FOR_CURVATURE = 4096  # a worst case rests on second derivatives, which need more paths
_LARGEST_TRIAL = 8192
_THREADED_TRIAL = 12_000  # numbers in a state; with fewer, threads only wait for each other
# How much better the trial must find a later variable or a sum: it is too small to see the tails.
_CLEARLY = 1.1
_ARITHMETIC = {"const", "entry", "var", "item", "neg", "add", "sub", "mul", "sqrt", "pow"}  # of any form


def chooser(settings: SigSettings, threads: int) -> Callable[[Equation], RegressionVariables]:
    """Its choice is the same for every seed. Equations of the same form share one trial."""
    winners: dict[Hashable, Recipe] = {}

    def chosen(equation: Equation) -> RegressionVariables:
        own = _candidates(equation)
        if settings.M <= _SMALLEST_TRIAL:  # the trial would cost ten times the fit
            return own.without_trial()
        form = _form_of(equation)
        if form in winners and (found := own.made(winners[form])):
            return found
        winners[form] = _best(equation, *_trial_sizes(equation, settings), threads)
        return own.made(winners[form]) or own.without_trial()

    return chosen


def _form_of(equation: Equation) -> Hashable:
    """What is left of it without its numbers and its names."""
    operations = {node.op for node in ordered(equation.payoffs)} - _ARITHMETIC
    return (
        frozenset(operations),
        equation.dimension,
        equation.noise,
        len(equation.limits),
        len(equation.options),
    )


def _trial_sizes(equation: Equation, settings: SigSettings) -> tuple[int, int]:
    """Its paths and its steps."""
    share = settings.M // _TRIAL_SHARE
    enough = (
        min(settings.M, _FOR_CURVATURE)
        if equation.uncertain_parameters
        else min(settings.M // 2, _USUAL_TRIAL)
    )
    paths = int(np.clip(share, max(enough, _SMALLEST_TRIAL), _LARGEST_TRIAL))
    return paths, min(max(settings.N, 2), 2 * _TRIAL_STEPS if share > 2 * _USUAL_TRIAL else _TRIAL_STEPS)


@lru_cache(maxsize=2)
def _candidates(equation: Equation) -> Candidates:
    return Candidates(*first_look(equation))


@lru_cache(maxsize=8)
def _best(equation: Equation, paths: int, steps: int, threads: int) -> Recipe:
    """The candidate that leaves the least residual on held-out paths, in a small trial."""
    if equation.is_by_periods:  # the variables that serve the mean serve the tail, and its trial is cheaper
        return _best(equation.without_driver(), paths, steps, threads)
    recipes = _candidates(equation).every()
    usual, *others = recipes
    if not others:
        return recipes[usual]
    small = load_settings(
        "sig", {"M": paths, "N": steps, "knots": 10 if steps <= _TRIAL_STEPS else 24, "words": False}
    )
    grid = rough_grid(equation, steps)
    stabilisation = Stabilisation(is_truncated=not Driver(equation).is_linear)
    assert isinstance(small, SigSettings)

    def residual(tried: RegressionVariables) -> float:
        is_reordered = tried.formulas == usual.formulas and tried.leading != usual.leading
        handicap = (
            _CLEARLY if is_reordered or tried.additive else _CLEARLY**0.5 if tried.has_own_widths else 1
        )
        with contextlib.suppress(DivergedError, InputError):  # the trial's steps may be too coarse
            result = fitted(Basis(equation, small, tried, grid), stabilisation, None, 0, Context())
            # The noise of so few steps would hide a misfit, unless they are repeated.
            batch = ValidationBatch(
                result.value_function, (0, FRESH, 0), paths // (2 if equation.jumps else 4)
            )
            reduction = VarianceReduction(np.full(grid.steps, 1 if equation.jumps else 4))
            errors = summed(Replay(batch, False, reduction=reduction).path_steps()).error
            return handicap * np.abs(errors - np.median(errors)).mean()
        return np.inf

    # Whether a variable is projected matters less than which one it is, so only the best is tried both ways.
    twins = {
        x: twin for x in (usual, *others) if x.projected and (twin := replace(x, projected=False)) in others
    }
    every = [x for x in (usual, *others) if x not in twins.values()]
    if not every[1:]:
        every = [usual, *others]
        twins = {}
    with Context(threads if paths * equation.width > _THREADED_TRIAL else 1).mapper(len(every)) as each:
        left = each(residual, every)
    best = every[left.index(min(left))]
    return recipes[twins[best] if best in twins and residual(twins[best]) < min(left) else best]
