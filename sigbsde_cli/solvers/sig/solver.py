"""SIG-BSDE at its most accurate: one joint regression a step, on splines and signature words.

Backwards from T, with u the step's shocks, Y_{k+1} + f_{k+1}·Δt/2 is regressed on φ·[1, u, u² - 1]. The
first block is the conditional mean, the second Z over the step and the third Z's change with u, which
together give the trapezoidal rule for the driver. The error is of order 1/N² for smooth solutions, plus a
sampling error from only the noise that the regression leaves. The solution must be close to a function of
a few indices; where it is not, Y along a path is rough, and only Y0 is corrected by the fresh paths.
"""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from types import ModuleType

import numpy as np

from ...arrays import Array
from ...errors import DivergedError, InputError
from ...paths.grid import TimeGrid
from ...paths.source import CHECKING
from ...paths.tape import KEEP_BYTES, held_steps
from ...problem.driver import Driver
from ...problem.model import Equation
from ...signature.words import word_count
from .. import sizing
from ..fit import Context, Fit
from ..limits import require_memory
from ..method import Knobs, Method, turned
from ..residuals import in_detail
from . import given, simulated
from .features import indices
from .features.indices import Indices
from .regression.basis import Basis, has_words
from .regression.stored import renamed
from .scheme.correction import correct
from .scheme.fit import Care, SigFit
from .settings import SigSettings
from .work import expected_work, work_a_path

MAX_WORDS = 400
_SHOWN = 16384  # paths
_FIRM = 30.0  # the weight of roughness in a last attempt


def _kind(equation: Equation) -> ModuleType:
    """Both have the same functions."""
    return given if equation.scenarios else simulated


def _words(equation: Equation, settings: SigSettings) -> int:
    if not settings.knots:
        return word_count(1 + min(equation.dimension, indices.FEW), settings.D)
    return word_count(2, settings.D) if has_words(equation, settings) else 0


def _solved(basis: Basis, seed: int, context: Context, driver: Driver | None = None) -> Fit:
    """A fit that blows up is made again with more care, twice at most."""
    equation, settings = basis.equation, basis.settings

    def attempt(care: Care) -> Fit:
        fit: SigFit = _kind(equation).fitted(basis, care, driver, seed, context)
        capped = "" if care.caps is None else "; smoothed and capped, since the first fit blew up"
        fit.facts["features"] = fit.basis.describe() + capped
        fit.correction = correct(fit, seed, context)
        if equation.options and context.is_watched:  # on paths that take the best options
            trials = fit.trials(seed, CHECKING, min(max(settings.M, 4096), _SHOWN))
            in_detail([trial._replace(fit=fit) for trial in trials], False, context)
        work = work_a_path(equation, fit.grid.steps, basis.indices.formulas, fit.columns)
        fit.work, fit.work_a_path = (
            settings.M * work.fitted + fit.correction.replayed * work.replayed,
            work.replayed,
        )
        return fit

    with contextlib.suppress(DivergedError, InputError):  # paths that stray may leave a formula's range
        return attempt(Care(strays=True))
    try:
        return attempt(Care(is_wary=True))
    except DivergedError:
        if "z" not in equation.driver.expr.names:
            raise
    # Beyond the ‖Z‖ at which the drift θ·Z moves a path by one deviation a step, no fit is stable.
    theta = np.abs(equation.measure.theta(sizing.pilot_paths(equation)[0])).max() or 1e-100
    caps = np.array([-np.inf, np.inf, 1 / (theta * basis.grid.lengths.max() ** 0.5)])
    return attempt(Care(is_wary=True, smoothing=_FIRM, caps=caps))


class Sig(Method[SigSettings]):
    settings = SigSettings
    bounds_itself = True
    takes = (
        "scenarios",
        "a kernel",
        "jumps",
        "draws",
        "no Brownian motion",
        "values",
        "a ceiling",
        "choices",
    )
    remedy = "Raise solver.N or solver.M, or lower solver.knots."

    def plan(self, equation: Equation, settings: SigSettings) -> SigSettings:
        settings = _kind(equation).sized(equation, settings)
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
        taped = (equation.width + equation.noise / 2 + _words(equation, settings)) * held_steps(
            settings.N + len(equation.timing.marks)
        )
        working = 40 if equation.dimension == 1 else 150 + 14 * equation.noise
        working += (equation.inventory.most if equation.inventory else 0) * (
            45 + 4 * equation.width + 12 * equation.noise
        )
        return 8.0 * settings.M * (taped + working + 3 * _words(equation, settings)) + KEEP_BYTES

    def solve(
        self,
        equation: Equation,
        settings: SigSettings,
        seed: int,
        context: Context,
        driver: Driver | None = None,
    ) -> Fit:
        return _solved(_kind(equation).basis_for(equation, settings), seed, context, driver)

    def restore(
        self,
        equation: Equation,
        settings: SigSettings,
        grid: TimeGrid,
        arrays: Mapping[str, Array],
        driver: Driver | None = None,
    ) -> Fit:
        arrays = renamed(arrays)
        settings = replace(settings, words=bool(arrays["word_scale"].size))  # the default has changed
        found = Indices.from_json(str(arrays["indices"]))
        return _kind(equation).unfitted(equation, settings, found, grid, arrays, driver).load(arrays)

    def knobs(self, settings: SigSettings) -> Knobs:
        return Knobs("M", "N", "knots" if settings.knots else "D")

    def first_rung(self, equation: Equation, settings: SigSettings, tolerance: float) -> SigSettings:
        return _kind(equation).sized(equation, settings, tolerance)

    def may_refine(self, settings: SigSettings) -> bool:
        return bool(settings.refine)

    def is_exact_in_time(self, equation: Equation) -> bool:
        return sizing.is_exact_in_time(equation)

    def solve_like(
        self, fit: Fit, equation: Equation, settings: SigSettings, steps: int, seed: int, context: Context
    ) -> Fit:
        return _solved(_kind(equation).basis_like(fit, equation, steps), seed, context)

    def work(self, equation: Equation, settings: SigSettings) -> float:
        return settings.M * expected_work(equation, settings.N).fitted * 2

    def within(
        self, equation: Equation, settings: SigSettings, last: Fit | None, budget: float
    ) -> SigSettings | None:
        return _kind(equation).within(equation, settings, last, budget)

    def affordable_paths(self, settings: SigSettings) -> float:
        return max(min(settings.fresh or 0, 32) * settings.M / 4, 4096)

    def scaled(self, equation: Equation, settings: SigSettings, key: str, factor: float) -> SigSettings:
        depth = settings.D + (1 if factor > 1 else -1)
        if key == "D":
            return replace(settings, D=turned(settings.D, depth, 1, 7))
        if key == "knots":  # with several indices, D is the degree in the secondary ones
            depth = min(max(depth + (factor > 1), 1), 5) if equation.dimension > 1 else settings.D
            return replace(settings, knots=turned(settings.knots, settings.knots * factor, 2, 128), D=depth)
        return super().scaled(equation, settings, key, factor)


METHOD = Sig()
