"""SIG-BSDE at its most accurate: one joint regression a step, on splines in a few regression variables.

Backwards from T, with u the step's shocks, Y_{k+1} + f_{k+1}·Δt/2 is regressed on φ·[1, u, u² - 1]. The
first block is the conditional mean, the second Z over the step and the third Z's change with u, which
together give the trapezoidal rule for the driver. The error is of order 1/N² for smooth solutions, plus a
sampling error from only the noise that the regression leaves. The solution must be close to a function of
a few variables; where it is not, Y along a path is rough, and only Y0 is corrected by the out-of-sample
paths.
"""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np

from ...arrays import Array
from ...bellman.assembly import assemble
from ...bellman.value_function import ValueFunction
from ...errors import DivergedError, InputError
from ...packing import group
from ...paths.grid import TimeGrid, grid_for
from ...paths.streams import CHECKING, generator
from ...problem.driver import Driver
from ...problem.model import Equation
from ...sampling.context import Context
from ...sampling.sampler import ValidationBatch
from ...sampling.tape import KEEP_BYTES, held_steps
from ...signature.words import word_count
from ...validation.biases import Bounder, measured, unmeasured
from ...validation.by_periods import validate_by_periods
from ...validation.correction import corrected, validate
from ...validation.residuals import in_detail
from ...validation.result import Result
from .. import sizing
from ..limits import require_memory
from ..method import Method, SizeKeys, load_settings, turned
from . import given, simulated
from .features import variables
from .features.inputs import can_learn
from .features.variables import RegressionVariables
from .regression.basis import Basis, has_words
from .regression.stored import renamed
from .scheme.choice import unfitted
from .scheme.value_function import SigValueFunction, Stabilisation
from .settings import SigSettings
from .sizes import effort_for
from .sub_books import BookValueFunction, biases_by_trade, sum_of
from .work import Work, expected_work, together, work_a_path

MAX_WORDS = 400
_SHOWN = 16384  # paths
_SHOWING_WORK = 2e7  # a tenth of a usual run
_FEW_STEPS = 16
_FIRST_UNITS = 24  # of a learned variable; they leave the worst of ten stocks within 0.8% along paths
_MOST_UNITS = 64
_FIRM = 30.0  # the weight of roughness in a last attempt


def _kind(equation: Equation) -> ModuleType:
    """Both have the same functions."""
    return given if equation.scenarios else simulated


def _as_fitted(equation: Equation, settings: SigSettings) -> Equation:
    """The user's own variables, and plain words, are those of the whole book."""
    if not (settings.indices or settings.knots == 0):
        return equation
    if equation.sub_books and equation.credit and equation.credit.netting_sets[1:]:
        raise InputError(
            "solver.indices and solver.knots=0 fit a book as a whole, which netting sets cannot use."
        )
    if equation.has_rights_by_trade and settings.knots == 0:
        raise InputError("solver.knots=0 fits a book as a whole, which rights by trade cannot use.")
    return equation.unsplit


def _words(equation: Equation, settings: SigSettings) -> int:
    if not settings.knots:
        return word_count(1 + min(equation.dimension, variables.FEW), settings.D)
    return word_count(2, settings.D) if has_words(equation, settings) else 0


def _parts(value_function: Any) -> Sequence[SigValueFunction]:
    return value_function.parts if isinstance(value_function, BookValueFunction) else [value_function]


def _fitted(
    equation: Equation,
    grid: TimeGrid,
    bases: list[Basis],
    stabilisation: Stabilisation,
    driver: Driver | None,
    seed: int,
    context: Context,
) -> tuple[Result, Bounder]:
    """A result without a validation, and what will bound its biases. Each sub-book has a basis of its own."""
    kind = _kind(equation)
    if not equation.sub_books:
        return kind.fitted(bases[0], stabilisation, driver, seed, context), measured
    parts = kind.fitted_each(bases, stabilisation, seed, context.threads)
    bounder = partial(biases_by_trade, parts) if equation.has_rights_by_trade else measured
    return sum_of(equation, grid, parts, seed), bounder


def _show(result: Result, seed: int, context: Context) -> None:
    """On out-of-sample paths."""
    context.begin(result.grid)
    paths = int(
        np.clip(
            _SHOWING_WORK / result.work_a_path, _SHOWN // 16, min(max(result.settings.M, _SHOWN // 4), _SHOWN)
        )
    )
    batches = result.own_batches(seed, CHECKING, paths)
    if not result.equation.sub_books:
        in_detail(batches, False, context)
        return

    def unexercised(batch: ValidationBatch) -> None:
        state = result.dynamics.start(batch.paths, batch.rows)
        rng = generator(*batch.stream)
        for k in range(result.grid.steps + 1):
            found = result.model.estimate(result.at, k, state)
            goes_on = k < result.grid.steps
            context.observe(k, batch.stream[2], state, found.y, found.z if goes_on else None)
            state = result.dynamics.step(k, state, rng) if goes_on else state

    with context.mapper(len(batches)) as each:
        each(unexercised, batches)


def _solved(
    equation: Equation,
    grid: TimeGrid,
    bases: list[Basis],
    seed: int,
    context: Context,
    driver: Driver | None = None,
    wants_biases: bool = True,
) -> Result:
    """Fits and validates. A fit that blows up is made again with more stabilisation, twice at most."""
    # Training paths that take options by chance, or belong to sub-books, are not worth showing.
    shows_training = not (equation.has_controlled_state or equation.sub_books)
    training = context if shows_training else Context(context.threads)

    def attempt(stabilisation: Stabilisation) -> Result:
        result, bound_biases = _fitted(equation, grid, bases, stabilisation, driver, seed, training)
        is_last = stabilisation.truncation is not None
        result = replace(result, facts={"features": _features(result, is_last)})
        settings = result.settings
        work = together(equation, [_work(part, part.grid.steps) for part in _parts(result.value_function)])
        effort = effort_for(settings, work.replayed, is_shown=wants_biases)
        if equation.is_by_periods:
            validation = validate_by_periods(result, seed, context)
            result = replace(result, sampler=_kind(equation).sampler_by_periods(result, seed))
        else:
            validation = validate(
                result, effort, seed, context, bound_biases if wants_biases else unmeasured, is_last
            )
        if settings.fresh:
            result = corrected(result, validation)
        total = settings.M * work.fitted + validation.replayed * work.replayed
        result = replace(result, validation=validation, work=total, work_a_path=work.replayed)
        if context.is_watched and not shows_training:
            _show(result, seed, context)
        return result

    with contextlib.suppress(DivergedError, InputError):  # overdispersed paths may leave a formula's range
        return attempt(Stabilisation(overdisperses=True))
    try:
        return attempt(Stabilisation(is_truncated=True))
    except DivergedError:
        if "z" not in equation.driver.expr.names:
            raise
    return attempt(_utmost(equation, grid))


def _work(part: SigValueFunction, steps: int) -> Work:
    found = part.basis.variables
    units = part.basis.settings.units if found.is_learned else 0
    return work_a_path(part.equation, steps, found.formulas, part.columns, units)


def _features(result: Result, is_capped: bool) -> str:
    first, *others = _parts(result.value_function)
    text = first.basis.describe()
    if others:
        text += f", and likewise for {len(others):,} more kind(s) of trades"
    if is_capped:
        text += "; smoothed and capped, since the first fit blew up"
    return text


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
        "controls, coupling or `expect`",
        "`iterated_es`",
        "`delayed`",
        "jumps",
        "draws",
        "no Brownian motion",
        "values",
        "a ceiling",
        "choices",
        "choices by trade",
        "a grid between levels",
        "a vector obstacle",
        "uncertain parameters",
        "a hedge",
        "`credit`",
    )
    remedy = "Raise solver.N or solver.M, or lower solver.knots."

    def plan(self, equation: Equation, settings: SigSettings) -> SigSettings:
        equation = _as_fitted(equation, settings)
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

    def planned(self, equation: Equation, name: str, sizes: Mapping[str, Any]) -> SigSettings:
        return super().planned(equation, name, _kind(equation).free(sizes))

    def memory(self, equation: Equation, settings: SigSettings) -> float:
        if equation.sub_books:
            return 2 * max(self.memory(x, settings) for x in equation.parts)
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
    ) -> Result:
        equation = _as_fitted(equation, settings)
        grid = grid_for(equation, settings.N)
        grids = [grid.of(part) for part in equation.parts]
        bases = _kind(equation).bases_for(grids, equation.parts, settings, context.threads)
        return _solved(equation, grid, bases, seed, context, driver)

    def first_look(self, equation: Equation, paths: int, context: Context) -> Result:
        kind = _kind(equation)
        sizes = kind.free({"M": paths, "N": _FEW_STEPS, "knots": 12})
        settings = kind.sized(equation, load_settings("sig", sizes | {"refine": False}))
        (basis,) = kind.bases_for([grid_for(equation, settings.N)], [equation], settings)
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
    ) -> ValueFunction:
        equation = equation if group(arrays, "part0.") else equation.unsplit  # as it was fitted
        if equation.sub_books:
            parts = [
                self.restore(own, settings, grid.of(own), group(arrays, f"part{j}."))
                for j, own in enumerate(equation.parts)
            ]
            return BookValueFunction.of(equation, grid, parts)
        arrays = renamed(arrays)
        settings = replace(settings, words=bool(arrays["word_scale"].size))  # the default has changed
        found = RegressionVariables.from_json(str(arrays["indices"]))
        basis, dynamics = _kind(equation).restored(equation, settings, found, grid, arrays)
        return unfitted(assemble(dynamics, driver), basis, arrays.get("caps")).restored(arrays)

    def size_keys(self, settings: SigSettings) -> SizeKeys:
        return SizeKeys("M", "N", "knots" if settings.knots else "D")

    def first_sizes(self, equation: Equation, settings: SigSettings, tolerance: float) -> SigSettings:
        return _kind(equation).sized(equation, settings, tolerance)

    def may_refine(self, settings: SigSettings) -> bool:
        return bool(settings.refine)

    def is_exact_in_time(self, equation: Equation) -> bool:
        return _kind(equation).is_exact_in_time(equation)

    def solve_like(
        self,
        result: Result,
        equation: Equation,
        settings: SigSettings,
        steps: int,
        seed: int,
        context: Context,
    ) -> Result:
        pairs = zip(_parts(result.value_function), equation.parts, strict=True)
        grid = grid_for(equation, steps)
        bases = [_kind(equation).basis_like(x, like, grid.of(like), steps, result) for x, like in pairs]
        return _solved(equation, grid, bases, seed, context, wants_biases=False)

    def work(self, equation: Equation, settings: SigSettings) -> float:
        return settings.M * expected_work(equation, settings.N).fitted * 2

    def within(
        self, equation: Equation, settings: SigSettings, last: Result | None, budget: float
    ) -> SigSettings | None:
        return _kind(equation).within(equation, settings, last, budget)

    def affordable_paths(self, settings: SigSettings) -> float:
        return max(min(settings.fresh or 0, 32) * settings.M / 4, 4096)

    def scaled(self, equation: Equation, settings: SigSettings, key: str, factor: float) -> SigSettings:
        depth = settings.D + (1 if factor > 1 else -1)
        if key == "D":
            return replace(settings, D=turned(settings.D, depth, 1, 7))
        if key == "knots" and factor > 1 and any(map(can_learn, equation.parts)):
            settings = replace(
                settings, units=min(round(settings.units * factor), _MOST_UNITS) or _FIRST_UNITS
            )
        if key == "knots":  # with several variables, D is the degree in the secondary ones
            depth = (
                min(max(depth + 1 if factor > 1 else depth, 1), 5) if equation.dimension > 1 else settings.D
            )
            return replace(settings, knots=turned(settings.knots, settings.knots * factor, 2, 128), D=depth)
        return super().scaled(equation, settings, key, factor)


METHOD = Sig()
