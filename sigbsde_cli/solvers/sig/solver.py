"""SIG-BSDE at its most accurate: one joint regression a step, on splines and signature words.

Backwards from T, with u the step's shocks, Y_{k+1} + f_{k+1}·Δt/2 is regressed on φ·[1, u, u² - 1]. The
first block is the conditional mean, the second Z over the step and the third Z's change with u, which
together give the trapezoidal rule for the driver. The error is of order 1/N² for smooth solutions, plus a
sampling error from only the noise that the regression leaves. The solution must be close to a function of
a few indices; where it is not, Y along a path is rough, and only Y0 is mended by the fresh paths.
"""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ...arrays import Array
from ...errors import DivergedError, InputError
from ...paths.grid import TimeGrid, grid_for, rough_grid
from ...paths.scenarios import source_for
from ...paths.source import FITTING, FRESH, generator
from ...paths.tape import KEEP_BYTES, Tape, held_steps
from ...problem.driver import Driver
from ...problem.entropic import Entropic
from ...problem.model import Equation
from ...signature.words import word_count
from .. import sizing
from ..fit import Context, Fit
from ..limits import require_memory
from ..method import Knobs, Method, turned
from ..replay import replay
from . import indices
from .backward import backward
from .basis import Basis, has_words
from .correction import correct
from .finder import find
from .indices import Indices
from .model import SigFit
from .settings import SigSettings

_AIM = 2e-4
MAX_WORDS = 400
_FIRM = 30.0  # the weight of roughness in a second attempt


def _words(equation: Equation, settings: SigSettings) -> int:
    if not settings.knots:
        return word_count(1 + min(equation.dimension, indices.FEW), settings.D)
    return word_count(2, settings.D) if has_words(equation, settings) else 0


def _new_fit(basis: Basis, driver: Driver | None = None) -> SigFit:
    return SigFit(basis, source_for(basis.equation, basis.grid, basis.channels), driver)


def _caps(fit: SigFit) -> Array:
    """Bounds that keep a strong driver from feeding on its own errors.

    Where the driver is 0 at Z = 0 and nothing else is paid, Y stays within the range of the terminal value.
    """
    equation, low, high, rule = fit.equation, -np.inf, np.inf, fit.driver.entropic
    if fit.driver.rests_at_zero and not equation.obstacle and not equation.events:
        pilot = sizing.pilot(equation, fit.grid.steps)
        terminal = fit.rules.terminal(
            Tape(pilot, generator(0, FITTING), pilot.start(fit.basis.settings.M)).end
        ).y
        low, high = terminal.min(), terminal.max()
    theta = np.abs(rule.theta(fit.source.start(1))).max() if rule else 1e-100
    return np.array([low, high, Entropic.steepest(theta, fit.grid.lengths.max())])


def _complete(fit: SigFit, seed: int, context: Context) -> Fit:
    settings = fit.basis.settings
    backward(fit, fit.starts(settings.M), seed, context).facts["features"] = fit.basis.describe()
    correct(fit, settings, seed, context, strict=bool(fit.driver.entropic) and fit.caps is None)
    return fit


def _choose(equation: Equation, settings: SigSettings) -> indices.Indices:
    paths = 2048 if sizing.is_wide(equation) else 4096
    small = replace(settings, M=paths, N=10, D=3, ridge=0.3, knots=10, words=False, joint=True, fresh=0)
    return _best_variant(equation, small, sizing.pilot(equation, settings.N).grid.steps)


@lru_cache(maxsize=8)
def _best_variant(equation: Equation, small: SigSettings, steps: int) -> indices.Indices:
    """The primary index that leaves the least residual in a small trial. It is the same for every seed."""

    def residual(variant: indices.Indices) -> float:
        with contextlib.suppress(DivergedError, InputError):  # the trial's steps may be too coarse
            fit = _new_fit(Basis(equation, small, variant, rough_grid(equation, small.N)))
            backward(fit, fit.starts(small.M), 0, Context())
            return float(np.abs(replay(fit.trials(0, FRESH, small.M // 2), False, Context()).plain).mean())
        return np.inf

    variants = find(equation, sizing.pilot(equation, steps).sample(256, 0, explore=True)).variants()
    return min(variants, key=residual) if variants[1:] else variants[0]


class Sig(Method[SigSettings]):
    settings = SigSettings
    bounds_itself = True
    takes = ("scenarios", "a kernel", "jumps", "draws", "no Brownian motion")
    remedy = "Raise solver.N or solver.M, or lower solver.knots."

    def plan(self, equation: Equation, settings: SigSettings) -> SigSettings:
        sizing.expected_jumps(equation)
        paths, steps = sizing.suited(equation)
        settings = replace(settings, M=settings.M or paths, N=equation.grid_steps(settings.N or steps))
        if settings.fresh is None:
            settings = replace(
                settings, fresh=1.0 if sizing.is_wide(equation) else 3.0 if equation.dimension > 1 else 12.0
            )
        settings = replace(settings, aim=settings.aim or _AIM)
        if settings.knots == 1:
            raise InputError("solver.knots: splines need 2 knots or more; 0 gives signature words alone.")
        if settings.indices is not None:
            indices.given(equation, settings.indices)
        if _words(equation, settings) > MAX_WORDS:
            raise InputError(
                f"solver.D={settings.D} gives {_words(equation, settings):,} signature words, over the "
                f"memory limit of {MAX_WORDS}. Lower solver.D."
            )
        require_memory(settings, self.memory(equation, settings), "Lower solver.M, solver.N or solver.D.")
        return settings

    def memory(self, equation: Equation, settings: SigSettings) -> float:
        taped = (equation.width + equation.noise / 2 + _words(equation, settings)) * held_steps(settings.N)
        working = 40 if equation.dimension == 1 else 150 + 14 * equation.noise
        return 8.0 * settings.M * (taped + working + 3 * _words(equation, settings)) + KEEP_BYTES

    def solve(
        self,
        equation: Equation,
        settings: SigSettings,
        seed: int,
        context: Context,
        driver: Driver | None = None,
    ) -> Fit:
        chosen = (
            indices.given(equation, settings.indices) if settings.indices else _choose(equation, settings)
        )
        basis = Basis(equation, settings, chosen, grid_for(equation, settings.N))
        fit = _new_fit(basis, driver)
        try:
            return _complete(fit, seed, context)
        except DivergedError:
            if not fit.driver.uses_z:
                raise
        fit = _new_fit(basis, driver)
        fit.smoothing, fit.caps = _FIRM, _caps(fit)
        fit.warnings.append(
            "The first fit blew up, because the driver is strong for this time step. The second is smoothed "
            "and capped, so Y and Z along a path are rough where they are steep. Raise solver.N."
        )
        return _complete(fit, seed, context)

    def restore(
        self,
        equation: Equation,
        settings: SigSettings,
        grid: TimeGrid,
        arrays: Mapping[str, Array],
        driver: Driver | None = None,
    ) -> Fit:
        return _new_fit(
            Basis(equation, settings, Indices.from_json(str(arrays["indices"])), grid), driver
        ).load(arrays)

    def knobs(self, settings: SigSettings) -> Knobs:
        return Knobs("M", "N", "knots" if settings.knots else "D")

    def first_rung(self, equation: Equation, settings: SigSettings, tolerance: float) -> SigSettings:
        """Sampling gets half of the tolerance, and a loose one needs a smaller fit."""
        paths, steps = sizing.suited(equation)
        shrink = 2 if tolerance >= 2e-3 else 1
        return replace(
            settings,
            M=settings.M or paths // shrink**2,
            N=settings.N or steps // shrink,
            aim=settings.aim or tolerance / 4,
        )

    def order(self, equation: Equation) -> float:
        return sizing.weak_order(equation)

    def sibling(self, settings: SigSettings, fit: Fit, steps: int) -> SigSettings:
        """Half the paths, in the fit and fresh, whatever standard error they give."""
        paths = max(settings.M // 2, min(settings.M, 4096))
        return replace(settings, M=paths, N=steps, fresh=len(fit.fresh.error) / 2 / paths, aim=1e-12)

    def scaled(self, equation: Equation, settings: SigSettings, key: str, factor: float) -> SigSettings:
        depth = settings.D + (1 if factor > 1 else -1)
        if key == "D":
            return replace(settings, D=turned(settings.D, depth, 1, 7))
        if key == "knots":  # with several indices, D is the degree in the secondary ones
            depth = min(max(depth, 1), 5) if equation.dimension > 1 else settings.D
            return replace(settings, knots=turned(settings.knots, settings.knots * factor, 2, 128), D=depth)
        return super().scaled(equation, settings, key, factor)


METHOD = Sig()
