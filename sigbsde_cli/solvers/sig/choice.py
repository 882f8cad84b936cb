"""Which indices `sig` regresses on. The choice is the same for every seed."""

import contextlib
from functools import lru_cache, partial
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import DivergedError, InputError
from ...formula.expr import item
from ...formula.show import show
from ...paths.forward import Forward
from ...paths.grid import grid_for, rough_grid
from ...paths.point import Point
from ...paths.source import FRESH
from ...problem.driver import Driver
from ...problem.model import Equation
from .. import sizing
from ..fit import Context
from ..method import load_settings
from ..residuals import residuals
from .features import indices
from .features.finder import find, find_terms, with_own_widths
from .features.forecast import forecasts
from .features.indices import FEW, Indices
from .features.tables import split_of, with_tables
from .regression.basis import Basis
from .scheme.crossed import LearnedBasis, LearnedFit, with_words
from .scheme.fit import SigFit
from .scheme.rare_events import drifts_to_rare_event
from .settings import SigSettings

_PILOT = 256
_SEVERAL = 5  # coordinates, which may still serve one by one
_TRIAL_STEPS = 8
_LARGEST_TRIAL = 8192
_CLEARLY = 1.1  # how much better the trial must find a later index, since it is too small to see heavy tails


def basis_for(equation: Equation, settings: SigSettings, like: Basis | None = None) -> Basis:
    """With the indices of `like`, if it is given."""
    grid, steps = grid_for(equation, settings.N), sizing.pilot(equation, 100).grid.steps
    given = indices.given(equation, settings.indices) if settings.indices else None
    if equation.scenarios:
        found = given or find(equation, _pilot(equation, steps))
        return LearnedBasis(equation, settings, with_words(equation, grid, found, settings), grid)
    if not given and settings.knots and split_of(equation):
        from .features.tabulation import tabulated  # its kernels are compiled only for books

        parts = tabulated(equation, grid, _pilot(equation, steps))
        return Basis(
            equation,
            settings,
            with_tables(equation, parts.count, _pilot(equation, steps)),
            grid,
            parts,
        )
    if like:
        return Basis(equation, settings, like.indices, grid)
    paths = int(np.clip(settings.M // 8, min(max(settings.M // 2, _PILOT), 1024), _LARGEST_TRIAL))
    trial_steps = min(max(settings.N, 2), _TRIAL_STEPS * (1 + (paths > 2048)))
    return Basis(equation, settings, given or _best(equation, steps, paths, trial_steps), grid)


@lru_cache(maxsize=2)
def importance_for(equation: Equation) -> Array | None:
    steps = sizing.pilot(equation, 100).grid.steps
    source = sizing.pilot(equation, steps)
    return drifts_to_rare_event(source, _pilot(equation, steps)) if isinstance(source, Forward) else None


def fit_on(basis: Basis, driver: Driver | None = None) -> SigFit:
    if basis.equation.scenarios:
        return LearnedFit(basis, driver)
    return SigFit(basis, Forward(basis.equation, basis.grid, channels=basis.channels), driver)


@lru_cache(maxsize=2)
def _pilot(equation: Equation, steps: int) -> list[Point]:
    return sizing.pilot(equation, steps).sample(_PILOT, 0, explore=True)


@lru_cache(maxsize=2)
def _candidates(equation: Equation, steps: int) -> list[Indices]:
    pilot, source = _pilot(equation, steps), sizing.pilot(equation, steps)
    assert isinstance(source, Forward)
    forecast = partial(forecasts, source)
    usual = find(equation, pilot, forecast=forecast)
    others = [find_terms(equation, pilot, forecast), with_own_widths(equation, pilot, usual)]
    if FEW < equation.dimension <= _SEVERAL:
        others.append(find(equation, pilot, forecast=forecast, most=_SEVERAL))
    return list(dict.fromkeys([*usual.variants(), *filter(None, others)]))


@lru_cache(maxsize=8)
def _best(equation: Equation, steps: int, paths: int, trial_steps: int) -> Indices:
    """The candidate that leaves the least residual on held-out paths, in a small trial."""
    if equation.dimension == 1 and not equation.events:
        x = equation.coordinates[0]
        return Indices((item(x, 0),), (show(item(x, 0), {}),), (0,), (0,))
    small: Any = load_settings(
        "sig", {"M": paths, "N": trial_steps, "knots": 10 if paths <= 2048 else 24, "words": False}
    )

    grid = rough_grid(equation, trial_steps)

    def residual(variant: Indices) -> float:
        with contextlib.suppress(DivergedError, InputError):  # the trial's steps may be too coarse
            fit = fit_on(Basis(equation, small, variant, grid))
            fit.is_wary = not fit.driver.is_linear
            fit.fitted(0, Context())
            return float(np.abs(residuals(fit.trials(0, FRESH, paths // 2), False, Context()).plain).mean())
        return np.inf

    usual, *others = variants = _candidates(equation, steps)
    if not others:
        return usual
    return min(
        variants,
        key=lambda x: (
            residual(x) * (_CLEARLY if x.formulas == usual.formulas and x.leading != usual.leading else 1)
        ),
    )
