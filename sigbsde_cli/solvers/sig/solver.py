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

import numpy as np

from ...arrays import Array
from ...errors import DivergedError, InputError
from ...paths.grid import TimeGrid, grid_for
from ...paths.source import FITTING, generator
from ...paths.tape import KEEP_BYTES, Tape, held_steps
from ...problem.driver import Driver
from ...problem.model import Equation
from ...signature.words import word_count
from .. import sizing
from ..fit import Context, Fit, group
from ..limits import require_memory
from ..method import Knobs, Method, turned
from .choice import basis_for, fit_on, importance_for
from .features import indices
from .features.indices import Indices
from .features.tables import Tables
from .regression.basis import Basis, has_words
from .regression.stored import renamed
from .scheme.correction import correct
from .scheme.crossed import LearnedBasis
from .scheme.fit import SigFit
from .settings import SigSettings
from .sizes import sized
from .work import expected_work, work_a_path

MAX_WORDS = 400
_WITH_OTHER_GRIDS = 1.5  # times the work of the run itself
_SIBLING_AIM, _LATER_AIM = 3e-4, 4e-4
_MOST_FRESH = 128.0
_CAPPED = "; smoothed and capped, since the first fit blew up"
_FIRM = 30.0  # the weight of roughness in a second attempt


def _words(equation: Equation, settings: SigSettings) -> int:
    if not settings.knots:
        return word_count(1 + min(equation.dimension, indices.FEW), settings.D)
    return word_count(2, settings.D) if has_words(equation, settings) else 0


def _caps(fit: SigFit) -> Array:
    """Bounds that keep a strong driver from feeding on its own errors.

    Where the driver is 0 at Z = 0 and nothing else is paid, Y stays within the range of the terminal value.
    """
    equation, low, high = fit.equation, -np.inf, np.inf
    if fit.driver.rests_at_zero and not equation.obstacle and not equation.events:
        pilot = sizing.pilot(equation, fit.grid.steps)
        terminal = fit.rules.terminal(
            Tape(
                pilot,
                generator(0, FITTING),
                pilot.first_of_sample(fit.basis.settings.M),
            ).end
        ).y
        low, high = terminal.min(), terminal.max()
    # Beyond the ‖Z‖ at which the drift θ·Z moves a path by one deviation a step, no fit is stable.
    theta = np.abs(fit.driver.measure.theta(fit.source.start(1))).max() or 1e-100
    return np.array([low, high, 1 / (theta * fit.grid.lengths.max() ** 0.5)])


def _complete(fit: SigFit, seed: int, context: Context) -> Fit:
    settings = fit.basis.settings
    fit = fit.fitted(seed, context)
    fit.facts["features"] = fit.basis.describe() + _CAPPED * (fit.caps is not None)
    can_run_away = (
        fit.driver.measure.is_exact and fit.caps is None and not fit.equation.jumps
    )  # a jump may stand out
    correct(fit, settings, seed, context, strict=bool(can_run_away))
    assert fit.correction
    fitted, fit.work_a_path = work_a_path(
        fit.equation, fit.grid.steps, fit.basis.indices.formulas, fit.columns
    )
    fit.work = settings.M * fitted + fit.correction.replayed * fit.work_a_path
    return fit


def _solved(basis: Basis, seed: int, context: Context, driver: Driver | None = None) -> Fit:
    """A fit that blows up is made again with more care, twice at most."""
    equation = basis.equation

    def attempt(care: int) -> Fit:
        fit = fit_on(basis, driver)
        fit.importance, fit.is_wary = importance_for(equation), care > 0
        # A kernel would make spikes of their kicks.
        fit.strays = not care and bool(equation.noise) and "a kernel" not in equation.constructs
        if care > 1:
            fit.smoothing, fit.caps = _FIRM, _caps(fit)
        return _complete(fit, seed, context)

    with contextlib.suppress(DivergedError, InputError):  # paths that stray may leave a formula's range
        return attempt(0)
    try:
        return attempt(1)
    except DivergedError:
        if "z" not in equation.driver.expr.names:
            raise
    return attempt(2)


class Sig(Method[SigSettings]):
    settings = SigSettings
    bounds_itself = True
    takes = ("scenarios", "a kernel", "jumps", "draws", "no Brownian motion")
    remedy = "Raise solver.N or solver.M, or lower solver.knots."

    def plan(self, equation: Equation, settings: SigSettings) -> SigSettings:
        settings = sized(equation, settings)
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
        return 8.0 * settings.M * (taped + working + 3 * _words(equation, settings)) + KEEP_BYTES

    def solve(
        self,
        equation: Equation,
        settings: SigSettings,
        seed: int,
        context: Context,
        driver: Driver | None = None,
    ) -> Fit:
        return _solved(basis_for(equation, settings), seed, context, driver)

    def restore(
        self,
        equation: Equation,
        settings: SigSettings,
        grid: TimeGrid,
        arrays: Mapping[str, Array],
        driver: Driver | None = None,
    ) -> Fit:
        arrays = renamed(arrays)
        stored, tables = Indices.from_json(str(arrays["indices"])), group(arrays, "parts.")
        settings = replace(settings, words=bool(arrays["word_scale"].size))  # the default has changed
        parts = Tables(equation, grid, tables) if tables else None
        return fit_on(
            (LearnedBasis if equation.scenarios else Basis)(equation, settings, stored, grid, parts), driver
        ).load(arrays)

    def knobs(self, settings: SigSettings) -> Knobs:
        return Knobs("M", "N", "knots" if settings.knots else "D")

    def first_rung(self, equation: Equation, settings: SigSettings, tolerance: float) -> SigSettings:
        return sized(equation, settings, tolerance)

    def may_refine(self, settings: SigSettings) -> bool:
        return bool(settings.refine)

    def is_exact_in_time(self, equation: Equation) -> bool:
        return sizing.is_exact_in_time(equation)

    def solve_like(
        self, fit: Fit, equation: Equation, settings: SigSettings, steps: int, seed: int, context: Context
    ) -> Fit:
        """On the same indices, with half the fitted paths, and a standard error that is a little larger."""
        assert fit.correction and isinstance(fit, SigFit)
        if equation.scenarios:
            assert isinstance(fit.basis, LearnedBasis)
            basis = LearnedBasis(equation, fit.basis.settings, fit.basis.indices, fit.grid)
            return _solved(basis.variant(fit.basis.learns, refine=False), seed, context)
        else:
            paths = max(settings.M // 2, min(settings.M, 4096))
            fresh = max(fit.correction.paths / (1 if 3 * steps < settings.N else 2) / paths, 1)
            noise = fit.correction.errors["sampling"] / max(abs(fit.y0), 1e-300)
            aim = float(np.clip(0.7 * noise, min(settings.aim or 1, _SIBLING_AIM), 1))
            settings = replace(settings, M=paths, N=steps, fresh=fresh, aim=aim)
        return _solved(basis_for(equation, settings, fit.basis), seed, context)

    def work(self, equation: Equation, settings: SigSettings) -> float:
        return settings.M * expected_work(equation, settings.N).fitted * 2

    def within(
        self, equation: Equation, settings: SigSettings, last: Fit | None, budget: float
    ) -> SigSettings | None:
        """Fresh paths get what the fit and the other grids leave."""
        if equation.scenarios:  # there are no more paths, nor times
            return None
        if not isinstance(last, SigFit):
            return settings if 2 * self.work(equation, settings) <= budget else None
        assert last.correction and settings.fresh is not None
        richer = (settings.M / last.basis.settings.M) ** 0.3 if equation.dimension > 1 else 1
        fitted, fresh = work_a_path(
            equation, grid_for(equation, settings.N).steps, last.basis.indices.formulas, richer * last.columns
        )
        left = budget / (1.1 if self.is_exact_in_time(equation) else _WITH_OTHER_GRIDS) - settings.M * fitted
        if left < fresh * min(last.correction.paths, 4 * settings.M):
            return None
        most = min(round(left / fresh / settings.M, 1), _MOST_FRESH) * bool(settings.fresh)
        return replace(settings, fresh=most, aim=settings.aim or _LATER_AIM)

    def affordable_paths(self, settings: SigSettings) -> float:
        return max(min(settings.fresh or 0, 32) * settings.M / 4, 4096)

    def scaled(self, equation: Equation, settings: SigSettings, key: str, factor: float) -> SigSettings:
        if equation.scenarios:  # there are no more paths, nor times
            return settings
        depth = settings.D + (1 if factor > 1 else -1)
        if key == "D":
            return replace(settings, D=turned(settings.D, depth, 1, 7))
        if key == "knots":  # with several indices, D is the degree in the secondary ones
            depth = min(max(depth + (factor > 1), 1), 5) if equation.dimension > 1 else settings.D
            return replace(settings, knots=turned(settings.knots, settings.knots * factor, 2, 128), D=depth)
        return super().scaled(equation, settings, key, factor)


METHOD = Sig()
