"""`sig` on given scenarios. Each half of them is judged by a fit to the other half."""

from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from typing import Self

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...formula.expr import item, var
from ...packing import group, pack, unpack
from ...paths.dynamics import CHECKING, FITTING, generator
from ...paths.given import WORDS, GivenDynamics, Words
from ...paths.grid import TimeGrid, grid_for
from ...paths.innovations import Innovations
from ...problem.driver import Driver
from ...problem.model import Equation
from ...sampling.context import Context
from ...sampling.tape import block_sizes
from ...sheets.scenarios.layout import MIN_PATHS
from ...validation.result import Along, Fit, ValidationBatch
from ..sizing import pilot_paths
from .features import variables
from .features.finder import find
from .features.variables import RegressionVariables
from .regression.basis import Basis
from .regression.learned import LearnedBasis
from .scheme.backward import backward
from .scheme.held_out import HeldOut, error_along_paths
from .scheme.value_function import SigFit, Stabilisation
from .settings import SigSettings

_SMOOTHING = 1.0  # their outcomes are noisy, and their tails thin
_CHOOSING = 12_000  # paths in each half, at most, by which a design is chosen
_THREADED = 10_000  # paths in each half; with fewer, threads only wait for each other

Folds = list[tuple["CrossFit", Array]]
"""Fits, each with the scenarios that it has not seen."""


class CrossFit(SigFit):
    dynamics: GivenDynamics

    def __init__(self, basis: Basis, stabilisation: Stabilisation, driver: Driver | None = None) -> None:
        super().__init__(
            basis, GivenDynamics(basis.equation, basis.grid, basis.channels), stabilisation, driver
        )
        moved = {name for event in self.equation.events if event.option for name in event.sets}
        counted = self.equation.inventory.names if self.equation.inventory else set()
        # Else each step's noise is handed on. But a path has no outcome from a state that it did not have.
        self.follows_outcomes = not self.driver.measure.is_exact and moved <= counted
        self.folds: Folds = []

    def arrays(self) -> dict[str, Array]:
        laws = pack(
            [{f.name: getattr(law, f.name) for f in fields(law)} for law in self.dynamics.innovations]
        )
        return super().arrays() | {f"innovations.{name}": x for name, x in laws.items()}

    def load(self, arrays: Mapping[str, Array]) -> Self:
        self.dynamics.innovations = [Innovations(**law) for law in unpack(group(arrays, "innovations."))]
        return super().load({name: x for name, x in arrays.items() if not name.startswith("innovations.")})

    def batches(
        self, seed: int, stream: int, paths: int, first: int = 0, largest: int = 0
    ) -> list[ValidationBatch]:
        """All of them, however many are asked for."""
        return _batches(self.folds, largest)

    def along(self) -> Along:
        return error_along_paths(self, _batches(self.folds, 4096), self.basis.settings.M)


def _blocks(equation: Equation, rows: Array, largest: int = 0) -> list[Array]:
    return np.split(rows, np.cumsum(block_sizes(equation, len(rows), largest))[:-1])


def _batches(folds: Folds, largest: int = 0) -> list[ValidationBatch]:
    blocks = [(fit, rows) for fit, unseen in folds for rows in _blocks(fit.equation, unseen, largest)]
    return [ValidationBatch(fit, (0, CHECKING, b), len(rows), rows) for b, (fit, rows) in enumerate(blocks)]


def _chosen(full: LearnedBasis, folds: Callable[[Basis], Folds]) -> tuple[LearnedBasis, Folds]:
    """From the plainest design, each other one is kept only if held-out paths clearly prefer it."""
    most = full.settings.knots
    fewer = max(full.settings.knots * 2 // 3, 3)
    best = None
    # The last does without controls, which take noise out but may miss a part of the drift.
    designs = (False, fewer, True), (False, most + 1, True), (True, most, True), (True, fewer, False)
    for basis in (full.variant(learns, knots=knots, joint=joint) for learns, knots, joint in designs):
        found = HeldOut.of(_batches(fits := folds(basis)))
        if best is None or found.beats(best[2], bool(full.equation.needs_policy)):
            best = basis, fits, found
    assert best
    return best[:2]


def fitted(
    basis: Basis, stabilisation: Stabilisation, driver: Driver | None, seed: int, context: Context
) -> SigFit:
    assert isinstance(basis, LearnedBasis)
    dynamics = GivenDynamics(basis.equation, basis.grid, basis.channels)
    count = basis.settings.M

    def fit_to(basis: Basis, rows: Array, innovations: list[Innovations], context: Context) -> CrossFit:
        fit = CrossFit(
            basis, stabilisation._replace(smoothing=max(stabilisation.smoothing, _SMOOTHING)), driver
        )
        fit.dynamics.innovations = innovations
        blocks = _blocks(basis.equation, rows)
        if dynamics.file.is_weighted:  # each block must be a fair sample, also of a file that is sorted
            blocks = [rows[b :: len(blocks)] for b in range(len(blocks))]
        starts = [fit.dynamics.start_of(len(block), block) for block in blocks]
        backward(fit, starts, 0, context)
        return fit

    def crossed(most: int) -> Callable[[Basis], Folds]:
        shuffled = generator(seed, FITTING).permutation(count)
        halves = [np.sort(half[:most]) for half in np.array_split(shuffled, 2)]
        threads = 2 if len(halves[0]) >= _THREADED else 1
        with context.mapper(threads) as each:
            laws = each(dynamics.innovations_of, halves)

        def folds(basis: Basis) -> Folds:
            with context.mapper(threads) as each:
                fits = each(lambda j: fit_to(basis, halves[j], laws[j], Context()), range(2))
            return list(zip(fits, halves[::-1], strict=True))

        return folds

    folds = None
    if basis.settings.refine and count <= 2 * _CHOOSING:
        basis, folds = _chosen(basis, crossed(count))
    elif basis.settings.refine:
        few, _ = _chosen(basis, crossed(_CHOOSING))
        basis = basis.variant(few.learns, joint=few.settings.joint)
    fit = fit_to(basis, every := np.arange(count), dynamics.innovations_of(every), context)
    fit.folds = folds or crossed(count)(basis)
    return fit


def basis_for(equation: Equation, settings: SigSettings, threads: int = 1) -> Basis:
    grid = grid_for(equation, settings.N)
    found = (
        variables.given(equation, settings.indices)
        if settings.indices
        else find(equation, pilot_paths(equation))
    )
    words = Words(equation.noise, grid)
    rows = [*words.singles, *words.squares, *words.pairs] * (
        settings.words is not False and settings.knots > 0
    )
    formulas = found.formulas + tuple(item(var(WORDS, words.count), row) for row in rows)
    found = replace(found, formulas=formulas, labels=found.labels + ("word",) * len(rows), projected=True)
    return LearnedBasis(equation, settings, found, grid)


def basis_like(fit: SigFit, equation: Equation, steps: int, whole: Fit) -> Basis:
    assert isinstance(fit.basis, LearnedBasis)
    basis = LearnedBasis(equation, fit.basis.settings, fit.basis.variables, fit.grid)
    return basis.variant(fit.basis.learns, refine=False)


def unfitted(
    equation: Equation,
    settings: SigSettings,
    found: RegressionVariables,
    grid: TimeGrid,
    arrays: Mapping[str, Array],
    driver: Driver | None,
) -> SigFit:
    return CrossFit(LearnedBasis(equation, settings, found, grid), Stabilisation(), driver)


def within(equation: Equation, settings: SigSettings, last: Fit | None, budget: float) -> SigSettings | None:
    """There are no more paths, nor times."""
    return None


def sized(equation: Equation, settings: SigSettings, tolerance: float | None = None) -> SigSettings:
    assert equation.scenarios
    count = equation.scenarios.count
    steps = len(equation.scenarios.times) - 1
    if settings.N not in (None, steps):
        raise InputError(f"solver.N: the scenarios' own {steps} steps are the grid. Leave it unset.")
    if not MIN_PATHS <= (paths := settings.M or count) <= count:
        raise InputError(
            f"solver.M: expected from {MIN_PATHS} to the file's {count:,} scenarios; got {paths:,}."
        )
    if equation.scenarios.is_weighted and paths < count:
        raise InputError("solver.M: weighted scenarios make their law only all together. Leave it unset.")
    is_open = all(x is None for x in (settings.knots, settings.indices, settings.words)) and settings.joint
    weights = equation.scenarios.weights
    effective = paths if weights is None else paths / np.mean(weights**2)
    knots = max(round(effective ** (1 / 3) / 3), 3) if settings.knots is None else settings.knots
    return replace(
        settings,
        M=paths,
        N=steps,
        knots=knots,
        refine=is_open if settings.refine is None else settings.refine,
        fresh=1.0 if settings.fresh is None else settings.fresh,
    )
