"""`sig` on given scenarios. Each half of them is judged by a fit to the other half."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...bellman.assembly import assemble
from ...errors import InputError
from ...formula.expr import item, var
from ...packing import group, unpack
from ...paths.cash_flows import cash_flows
from ...paths.dynamics import Dynamics
from ...paths.given import WORDS, GivenDynamics, Words
from ...paths.grid import TimeGrid
from ...paths.innovations import Innovations
from ...paths.streams import FITTING, generator
from ...problem.driver import Driver
from ...problem.model import Equation
from ...sampling.context import Context
from ...sampling.sampler import Fold, GivenSampler, held_out, in_blocks
from ...sampling.training_paths import TrainingPaths
from ...sheets.scenarios.layout import MIN_PATHS
from ...signature.across import Word
from ...validation.by_periods import given_by_periods
from ...validation.result import Result, Training
from ..sizing import pilot_paths
from .features import variables
from .features.finder import find
from .features.inputs import MOST_COORDINATES
from .features.variables import RegressionVariables
from .features.words import chosen_words
from .regression.basis import Basis
from .regression.learned import LearnedBasis
from .regression.of_words import WordBasis, words_of
from .scheme.backward import backward
from .scheme.choice import scheme_for
from .scheme.held_out import HeldOut, error_along_paths
from .scheme.learning import LearnVariable
from .scheme.nested import RiskOfPeriod
from .scheme.refinements import LongstaffSchwartz, Refinement, WeightedNewton
from .scheme.value_function import SigValueFunction, Stabilisation
from .settings import SigSettings

_SMOOTHING = 1.0  # their outcomes are noisy, and their tails thin
_CHOOSING = 12_000  # paths in each half, at most, by which a design is chosen
_THREADED = 10_000  # paths in each half; with fewer, threads only wait for each other


def _designs(full: LearnedBasis, dynamics: GivenDynamics) -> list[Basis]:
    """The likeliest or plainest first. A network gives one number, so it serves no inventory."""
    if full.settings.words is False or full.equation.inventory:
        return _plain_designs(full)
    words = chosen_words(dynamics)
    of_words = [WordBasis.of(full, words)] if words else []
    flows = cash_flows(full.equation)
    levels = [Word(int(letter), 0.0) for letter in np.flatnonzero(~flows.is_sparse)]
    if flows.is_recurring.any() and len(levels) <= MOST_COORDINATES:
        # The last cash flow shows what its program remembers, such as a ratchet's level.
        return [WordBasis.of(full, list(dict.fromkeys([*levels, *words]))), *of_words, full.variant(True)]
    return [full.variant(True), *of_words] if words else _plain_designs(full)


def _plain_designs(full: LearnedBasis) -> list[Basis]:
    """The last does without controls, which take noise out but may miss a part of the drift."""
    most = full.settings.knots
    fewer = max(full.settings.knots * 2 // 3, 3)
    designs = (False, fewer, True), (False, most + 1, True), (True, most, True), (True, fewer, False)
    return [full.variant(learns, knots=knots, joint=joint) for learns, knots, joint in designs]


def _chosen(designs: Sequence[Basis], folds: Callable[[Basis], list[Fold]]) -> tuple[Basis, list[Fold]]:
    """A later design is kept only if held-out paths clearly prefer it."""
    best = None
    for basis in designs:
        found = HeldOut.of(held_out(fits := folds(basis)))
        if best is None or found.beats(best[2], bool(basis.equation.needs_policy)):
            best = basis, fits, found
    assert best
    return best[:2]


class _Fitter(NamedTuple):
    """Fits some of the scenarios."""

    stabilisation: Stabilisation
    driver: Driver | None

    def __call__(
        self, basis: Basis, rows: Array, innovations: list[Innovations], context: Context
    ) -> tuple[SigValueFunction, Training]:
        equation = basis.equation
        dynamics = GivenDynamics(
            equation, basis.grid, basis.channels, innovations=innovations, across=words_of(basis.variables)
        )
        refinements: list[Refinement] = [WeightedNewton()]
        stabilisation = self.stabilisation
        if basis.variables.is_learned:
            refinements.append(LearnVariable(dynamics, 0))
            stabilisation = stabilisation._replace(
                is_truncated=True
            )  # a network strays beyond its few tail paths
        if equation.is_by_periods:
            refinements = [RiskOfPeriod(0)]
        elif not equation.measure.is_exact and _has_own_outcomes(equation):
            refinements.append(LongstaffSchwartz(basis.settings.joint))
        scheme = scheme_for(assemble(dynamics, self.driver), basis, stabilisation, refinements)
        blocks = in_blocks(equation, rows)
        if dynamics.file.is_weighted:  # each block must be a fair sample, also of a file that is sorted
            blocks = [rows[b :: len(blocks)] for b in range(len(blocks))]
        return backward(
            scheme,
            [TrainingPaths(dynamics, dynamics.origin_of(len(block), block)) for block in blocks],
            0,
            context,
        )


def _has_own_outcomes(equation: Equation) -> bool:
    """A path has no outcome from a state that it did not have, so choices may move only the inventory."""
    return equation.chosen_states <= (equation.inventory.names if equation.inventory else set())


def fitted(
    basis: Basis, stabilisation: Stabilisation, driver: Driver | None, seed: int, context: Context
) -> Result:
    dynamics = GivenDynamics(basis.equation, basis.grid, basis.channels)
    count = basis.settings.M
    fit = _Fitter(stabilisation._replace(smoothing=max(stabilisation.smoothing, _SMOOTHING)), driver)

    def crossed(most: int) -> Callable[[Basis], list[Fold]]:
        shuffled = generator(seed, FITTING).permutation(count)
        halves = [np.sort(half[:most]) for half in np.array_split(shuffled, 2)]
        threads = 2 if len(halves[0]) >= _THREADED else 1
        with context.mapper(threads) as each:
            laws = each(dynamics.innovations_of, halves)

        def folds(basis: Basis) -> list[Fold]:
            with context.mapper(threads) as each:
                fits = each(lambda j: fit(basis, halves[j], laws[j], Context())[0], range(2))
            return [Fold(fits[0], halves[1]), Fold(fits[1], halves[0])]

        return folds

    folds = None
    if isinstance(full := basis, LearnedBasis) and full.settings.refine and not full.equation.is_by_periods:
        basis, folds = _chosen(_designs(full, dynamics), crossed(min(count, _CHOOSING)))
        if count > 2 * _CHOOSING:
            folds = None
            if isinstance(basis, LearnedBasis):
                basis = full.variant(basis.learns, joint=basis.settings.joint)
    every = np.arange(count)
    value_function, training = fit(basis, every, dynamics.innovations_of(every), context)
    folds = folds or crossed(count)(basis)
    sampler = GivenSampler(folds, partial(error_along_paths, value_function, held_out(folds, 4096), count))
    return Result.of(value_function, training=training, sampler=sampler, settings=basis.settings)


def bases_for(
    grids: Sequence[TimeGrid], equations: Sequence[Equation], settings: SigSettings, threads: int = 1
) -> list[Basis]:
    return [_basis(equation, settings, grid) for equation, grid in zip(equations, grids, strict=True)]


def _basis(equation: Equation, settings: SigSettings, grid: TimeGrid) -> Basis:
    found = (
        variables.given(equation, settings.indices)
        if settings.indices
        else find(equation, pilot_paths(equation))
    )
    words = Words(equation.noise, grid)
    rows = (
        [*words.singles, *words.squares, *words.pairs]
        if settings.words is not False and settings.knots > 0
        else []
    )
    formulas = found.formulas + tuple(item(var(WORDS, words.count), row) for row in rows)
    found = replace(found, formulas=formulas, labels=found.labels + ("word",) * len(rows), projected=True)
    return LearnedBasis(equation, settings, found, grid)


def basis_like(
    part: SigValueFunction, equation: Equation, grid: TimeGrid, steps: int, whole: Result
) -> Basis:
    if not isinstance(part.basis, LearnedBasis):
        return WordBasis(equation, part.basis.settings, part.basis.variables, grid)
    basis = LearnedBasis(equation, part.basis.settings, part.basis.variables, grid)
    return basis.variant(part.basis.learns, refine=False)


def restored(
    equation: Equation,
    settings: SigSettings,
    found: RegressionVariables,
    grid: TimeGrid,
    arrays: Mapping[str, Array],
) -> tuple[Basis, Dynamics]:
    basis = (WordBasis if found.is_learned else LearnedBasis)(equation, settings, found, grid)
    innovations = [Innovations(**law) for law in unpack(group(arrays, "innovations."))]
    return basis, GivenDynamics(
        equation, grid, basis.channels, innovations=innovations, across=words_of(found)
    )


def within(
    equation: Equation, settings: SigSettings, last: Result | None, budget: float
) -> SigSettings | None:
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


def free(sizes: Mapping[str, Any]) -> dict[str, Any]:
    """The file decides all sizes."""
    return {}


def is_exact_in_time(equation: Equation) -> bool:
    """The answer is about the given grid."""
    return True


def fitted_each(bases: Sequence[Basis], stabilisation: Stabilisation, seed: int, cores: int) -> list[Result]:
    """Of sub-books, which must all hold out the same halves."""
    with Context(cores).mapper(len(bases)) as each:
        return each(lambda basis: fitted(basis, stabilisation, None, seed, Context()), bases)


sampler_by_periods = given_by_periods
