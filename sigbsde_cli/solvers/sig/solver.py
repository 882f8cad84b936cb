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
from ...paths.forward import Forward
from ...paths.tape import FITTING, FRESH, KEEP_BYTES, Tape, generator, held_steps
from ...problem.driver import Driver
from ...problem.model import Equation
from ...signature.words import word_count
from .. import sizing
from ..fit import Context, Fit, unpack
from ..limits import require_memory
from ..method import Knobs, Method, turned
from ..replay import replay
from . import indices
from .backward import SigFit, backward
from .basis import Basis, Frame
from .correction import correct
from .settings import SigSettings

MAX_WORDS = 400
_FIRM = 30.0  # the weight of roughness in a second attempt


def _words(equation: Equation, settings: SigSettings) -> int:
    if not settings.knots:
        return word_count(1 + min(equation.dimension, indices.FEW), settings.D)
    return word_count(2, settings.D) if equation.functionals or settings.words else 0


def _caps(fit: SigFit) -> Array:
    """Bounds that keep a strong driver from feeding on its own errors.

    The scheme is stable while the drift θ·Z moves a path by less than one deviation a step. And where the
    driver is 0 at Z = 0, Y stays within the range of the terminal value.
    """
    equation, low, high = fit.equation, -np.inf, np.inf
    if fit.driver.rests_at_zero and not equation.obstacle:
        pilot = Forward(equation, sizing.pilot_steps(equation, fit.forward.steps))
        terminal = equation.terminal_value(Tape(pilot, generator(0, FITTING), fit.basis.settings.M).end)
        low, high = terminal.min(), terminal.max()
    theta = np.abs(fit.driver.theta(fit.forward.start(1))).max()
    return np.array([low, high, 1 / (theta * fit.forward.dt**0.5)])


def _complete(fit: SigFit, seed: int, context: Context) -> Fit:
    settings = fit.basis.settings
    backward(fit, seed, context).facts["features"] = fit.basis.describe()
    if settings.fresh:
        correct(
            fit, settings.M, settings.fresh, seed, context, strict=fit.driver.is_entropic and fit.caps is None
        )
    return fit


def _choose(equation: Equation, settings: SigSettings) -> indices.Indices:
    paths = 2048 if sizing.is_wide(equation) else 4096
    small = replace(settings, M=paths, N=10, D=3, ridge=0.3, knots=10, words=False, joint=True, fresh=0)
    return _best_variant(equation, small, sizing.pilot_steps(equation, settings.N))


@lru_cache(maxsize=8)
def _best_variant(equation: Equation, small: SigSettings, steps: int) -> indices.Indices:
    """The primary index that leaves the least residual in a small trial. It is the same for every seed."""

    def residual(variant: indices.Indices) -> float:
        with contextlib.suppress(DivergedError, InputError):  # the trial's steps may be too coarse
            fit = backward(SigFit(Basis(equation, small, variant)), 0, Context())
            return float(np.abs(replay(fit, generator(0, FRESH), small.M // 2, tilted=False).plain).mean())
        return np.inf

    variants = indices.find(equation, Forward(equation, steps).sample(256, 0)).variants()
    return min(variants, key=residual) if variants[1:] else variants[0]


class Sig(Method[SigSettings]):
    settings = SigSettings
    remedy = "Raise solver.N or solver.M, or lower solver.knots."

    def plan(self, equation: Equation, settings: SigSettings) -> SigSettings:
        paths, steps = sizing.suited(equation)
        settings = replace(settings, M=settings.M or paths, N=equation.grid_steps(settings.N or steps))
        if settings.fresh is None:
            settings = replace(
                settings, fresh=1.0 if sizing.is_wide(equation) else 3.0 if equation.dimension > 1 else 12.0
            )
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
        basis = Basis(equation, settings, chosen)
        fit = SigFit(basis, driver)
        try:
            return _complete(fit, seed, context)
        except DivergedError:
            if not fit.driver.uses_z:
                raise
        context.restart()
        fit = SigFit(basis, driver)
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
        arrays: Mapping[str, Array],
        driver: Driver | None = None,
    ) -> Fit:
        fit = SigFit(Basis(equation, settings, indices.Indices.from_json(str(arrays["indices"]))), driver)
        fit.caps = arrays.get("caps")
        for k, step in enumerate(unpack(arrays)):
            coefficients = step.pop("coefficients")
            fit.steps[k] = Frame(**step), coefficients
        return fit

    def knobs(self, settings: SigSettings) -> Knobs:
        return Knobs("M", "N", "knots" if settings.knots else "D")

    def scaled(self, equation: Equation, settings: SigSettings, key: str, factor: float) -> SigSettings:
        depth = settings.D + (1 if factor > 1 else -1)
        if key == "D":
            return replace(settings, D=turned(settings.D, depth, 1, 7))
        if key == "knots":  # with several indices, D is the degree in the secondary ones
            depth = min(max(depth, 1), 5) if equation.dimension > 1 else settings.D
            return replace(settings, knots=turned(settings.knots, settings.knots * factor, 2, 128), D=depth)
        return super().scaled(equation, settings, key, factor)


METHOD = Sig()
