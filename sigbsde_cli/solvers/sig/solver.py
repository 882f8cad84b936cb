"""SIG-BSDE at its most accurate: one joint regression a step, on splines and signature words.

Backwards from T, with u the step's shocks, Y_{k+1} + f_{k+1}·Δt/2 is regressed on φ·[1, u, u² - 1]. The
first block is the conditional mean, the second Z over the step and the third Z's change with u, which
together give the trapezoidal rule for the driver. The error is of order 1/N² for smooth solutions, plus a
sampling error from only the noise that the regression leaves. The solution must be close to a function of
a few variables; where it is not, Y along a path is rough, and only Y0 is corrected by the fresh paths.
"""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from types import ModuleType

import numpy as np

from ...arrays import Array
from ...errors import DivergedError, InputError
from ...packing import group
from ...paths.dynamics import CHECKING, generator
from ...paths.grid import TimeGrid
from ...problem.driver import Driver
from ...problem.model import Equation
from ...sampling.context import Context
from ...sampling.tape import KEEP_BYTES, Tape, held_steps, seen
from ...signature.words import word_count
from ...validation.residuals import in_detail
from ...validation.result import Fit, ValidationBatch
from .. import sizing
from ..limits import require_memory
from ..method import Method, SizeKeys, load_settings, turned
from . import given, simulated
from .features import variables
from .features.variables import RegressionVariables
from .regression.basis import Basis, has_words
from .regression.stored import renamed
from .scheme.correction import correct
from .scheme.value_function import SigFit, Stabilisation
from .settings import SigSettings
from .sub_books import BookFit
from .work import expected_work, together, work_a_path

MAX_WORDS = 400
_SHOWN = 16384  # paths
_FEW_STEPS = 16
_FIRM = 30.0  # the weight of roughness in a last attempt


def _kind(equation: Equation) -> ModuleType:
    """Both have the same functions."""
    return given if equation.scenarios else simulated


def _equations(equation: Equation) -> list[Equation]:
    return [part.equation for part in equation.sub_books] or [equation]


def _words(equation: Equation, settings: SigSettings) -> int:
    if not settings.knots:
        return word_count(1 + min(equation.dimension, variables.FEW), settings.D)
    return word_count(2, settings.D) if has_words(equation, settings) else 0


def _fitted(
    equation: Equation,
    bases: list[Basis],
    stabilisation: Stabilisation,
    driver: Driver | None,
    seed: int,
    context: Context,
) -> SigFit | BookFit:
    """There is one basis, or one for each part."""
    if not equation.sub_books:
        return _kind(equation).fitted(bases[0], stabilisation, driver, seed, context)
    with context.mapper(len(bases)) as each:
        fit = BookFit(
            equation,
            each(lambda basis: _kind(equation).fitted(basis, stabilisation, None, seed, Context()), bases),
        )
    tape = Tape(fit.dynamics, generator(seed, CHECKING), fit.dynamics.first_of_sample(_SHOWN // 8))
    fit.seen = seen([tape])
    fit.y0, fit.z0 = fit.start()
    return fit


def _show(fit: Fit, seed: int, context: Context) -> None:
    """On fresh paths, where the fitted ones took options by chance or belong to parts."""
    context.begin(fit.grid)
    paths = _SHOWN // 8 if fit.equation.sub_books else min(max(fit.settings.M, _SHOWN // 4), _SHOWN)
    batches = [batch._replace(fit=fit) for batch in fit.batches(seed, CHECKING, paths)]
    if not fit.equation.sub_books:
        in_detail(batches, False, context)
        return

    def unexercised(batch: ValidationBatch) -> None:
        state = fit.dynamics.start_of(batch.paths, batch.rows)
        rng = generator(*batch.stream)
        for k in range(fit.grid.steps + 1):
            found = fit.rules.estimate(fit.at, k, state)
            goes_on = k < fit.grid.steps
            context.observe(k, batch.stream[2], state, found.y, found.z if goes_on else None)
            state = fit.dynamics.step(k, state, rng)[0] if goes_on else state

    with context.mapper(len(batches)) as each:
        each(unexercised, batches)


def _solved(
    equation: Equation,
    bases: list[Basis],
    seed: int,
    context: Context,
    driver: Driver | None = None,
    wants_biases: bool = True,
) -> Fit:
    """A fit that blows up is made again with more care, twice at most."""

    def attempt(stabilisation: Stabilisation) -> Fit:
        fit = _fitted(equation, bases, stabilisation, driver, seed, context)
        is_capped = stabilisation.truncation is not None
        own = list(fit.fits) if isinstance(fit, BookFit) else [fit]
        fit.facts["features"] = own[0].basis.describe() + ", and likewise for the other trades" * bool(
            own[1:]
        )
        fit.facts["features"] += "; smoothed and capped, since the first fit blew up" * is_capped
        fit.correction = correct(fit, seed, context, is_capped, wants_biases)
        if (equation.has_controlled_state or equation.sub_books) and context.is_watched:
            _show(fit, seed, context)
        work = together(
            equation,
            [work_a_path(x.equation, x.grid.steps, x.basis.variables.formulas, x.columns) for x in own],
        )
        fit.work = fit.settings.M * work.fitted + fit.correction.replayed * work.replayed
        fit.work_a_path = work.replayed
        return fit

    with contextlib.suppress(DivergedError, InputError):  # paths that stray may leave a formula's range
        return attempt(Stabilisation(strays=True))
    try:
        return attempt(Stabilisation(is_truncated=True))
    except DivergedError:
        if "z" not in equation.driver.expr.names:
            raise
    return attempt(_utmost(equation, bases[0].grid))


def _utmost(equation: Equation, grid: TimeGrid) -> Stabilisation:
    """Beyond the ‖Z‖ at which the drift θ·Z moves a path by one deviation a step, no fit is stable."""
    theta = np.abs(equation.measure.theta(sizing.pilot_paths(equation)[0])).max() or 1e-100
    truncation = np.array([-np.inf, np.inf, 1 / (theta * grid.lengths.max() ** 0.5)])
    return Stabilisation(is_truncated=True, smoothing=_FIRM, truncation=truncation)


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
        "a vector obstacle",
        "uncertain params",
        "a hedge",
    )
    remedy = "Raise solver.N or solver.M, or lower solver.knots."

    def plan(self, equation: Equation, settings: SigSettings) -> SigSettings:
        settings = _kind(equation).sized(equation, settings)
        if settings.knots == 1:
            raise InputError("solver.knots: splines need 2 knots or more; 0 gives signature words alone.")
        if settings.indices is not None:
            variables.given(equation, settings.indices)
        if _words(equation, settings) > MAX_WORDS:
            raise InputError(
                f"solver.D={settings.D} gives {_words(equation, settings):,} signature words, over the "
                f"memory limit of {MAX_WORDS}. Lower solver.D."
            )
        require_memory(settings, self.memory(equation, settings), "Lower solver.M, solver.N or solver.D.")
        return settings

    def memory(self, equation: Equation, settings: SigSettings) -> float:
        if equation.sub_books:
            return 2 * max(self.memory(x, settings) for x in _equations(equation))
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
        bases = [
            _kind(equation).basis_for(x, settings, threads=context.threads) for x in _equations(equation)
        ]
        return _solved(equation, bases, seed, context, driver)

    def first_look(self, equation: Equation, paths: int, context: Context) -> Fit:
        kind = _kind(equation)
        sizes = {} if equation.scenarios else {"M": paths, "N": _FEW_STEPS, "knots": 12}
        settings = kind.sized(equation, load_settings("sig", sizes | {"refine": False}))
        basis = kind.basis_for(equation, settings)
        with contextlib.suppress(DivergedError):
            return kind.fitted(basis, Stabilisation(is_truncated=True), None, 0, context)
        return kind.fitted(basis, _utmost(equation, basis.grid), None, 0, context)

    def restore(
        self,
        equation: Equation,
        settings: SigSettings,
        grid: TimeGrid,
        arrays: Mapping[str, Array],
        driver: Driver | None = None,
    ) -> Fit:
        if equation.sub_books:
            own = (
                self.restore(x, settings, TimeGrid(x, grid.times), group(arrays, f"part{j}."))
                for j, x in enumerate(_equations(equation))
            )
            return BookFit(equation, [fit for fit in own if isinstance(fit, SigFit)])
        arrays = renamed(arrays)
        settings = replace(settings, words=bool(arrays["word_scale"].size))  # the default has changed
        found = RegressionVariables.from_json(str(arrays["indices"]))
        return _kind(equation).unfitted(equation, settings, found, grid, arrays, driver).load(arrays)

    def size_keys(self, settings: SigSettings) -> SizeKeys:
        return SizeKeys("M", "N", "knots" if settings.knots else "D")

    def first_sizes(self, equation: Equation, settings: SigSettings, tolerance: float) -> SigSettings:
        return _kind(equation).sized(equation, settings, tolerance)

    def may_refine(self, settings: SigSettings) -> bool:
        return bool(settings.refine)

    def is_exact_in_time(self, equation: Equation) -> bool:
        return sizing.is_exact_in_time(equation)

    def solve_like(
        self, fit: Fit, equation: Equation, settings: SigSettings, steps: int, seed: int, context: Context
    ) -> Fit:
        own = fit.fits if isinstance(fit, BookFit) else [fit]
        pairs = zip(own, _equations(equation), strict=True)
        bases = [_kind(equation).basis_like(x, like, steps, fit) for x, like in pairs]
        return _solved(equation, bases, seed, context, wants_biases=False)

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
        if key == "knots":  # with several variables, D is the degree in the secondary ones
            depth = min(max(depth + (factor > 1), 1), 5) if equation.dimension > 1 else settings.D
            return replace(settings, knots=turned(settings.knots, settings.knots * factor, 2, 128), D=depth)
        return super().scaled(equation, settings, key, factor)


METHOD = Sig()
