"""`sig` on paths that it simulates: which variables it takes, and which paths."""

import contextlib
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from ...arrays import Array
from ...bellman.assembly import assemble
from ...errors import DivergedError, InputError
from ...formula.expr import ordered
from ...packing import group
from ...paths.dynamics import Dynamics
from ...paths.grid import TimeGrid, rough_grid
from ...paths.simulated import SimulatedDynamics
from ...paths.state import State
from ...paths.streams import FRESH, TRAINING, generator
from ...problem.driver import Driver
from ...problem.model import Equation
from ...problem.shortfall import IteratedShortfall
from ...problem.sub_books import neutral_book
from ...sampling.context import Context
from ...sampling.processes import parallel_map
from ...sampling.sampler import ValidationBatch
from ...sampling.tape import block_sizes
from ...sampling.training_paths import Drifting, Kicked, Overdispersed, TrainingPaths
from ...validation.by_periods import simulated_by_periods
from ...validation.inner_samples import VarianceReduction
from ...validation.replay import Replay
from ...validation.residuals import summed
from ...validation.result import Result, Training
from .. import sizing
from ..method import load_settings
from ..sizing import is_exact_in_time
from .features import variables
from .features.book_values import BookValues
from .features.candidates import Candidates, Recipe
from .features.inputs import can_learn, with_inputs
from .features.tables import Tables, split_of, with_tables
from .features.variables import RegressionVariables
from .regression.basis import Basis
from .regression.stored import packed
from .scheme.backward import Scheme, backward
from .scheme.choice import scheme_for, unfitted
from .scheme.learning import LearnVariable
from .scheme.nested import RiskOfPeriod
from .scheme.rare_events import drifts_to_rare_event
from .scheme.refinements import InnerSamples, MeasureNoise, Newton, Refinement
from .scheme.value_function import SigValueFunction, Stabilisation
from .settings import SigSettings
from .sizes import sized, within
from .sub_books import BookValueFunction
from .trade_values import TradeValues, with_trade_values

__all__ = [
    "bases_for",
    "basis_like",
    "fitted",
    "fitted_each",
    "free",
    "is_exact_in_time",
    "restored",
    "sampler_by_periods",
    "sized",
    "within",
]

# The trial that chooses among candidate variables. It must cost far less than the fit.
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
_BEYOND = 1.3  # times the drift that leads to the worst case, or to a rare event
_PART_SEEDS = 2**52  # beyond those of runs, refinement levels and valuations
_LEAST_AIM = 3e-4  # of a run to compare with
_LEAST_COMPARED = 4096  # its paths, unless the run itself has fewer


def bases_for(
    grids: Sequence[TimeGrid], equations: Sequence[Equation], settings: SigSettings, threads: int = 1
) -> list[Basis]:
    """The choice of variables is the same for every seed. Equations of the same form share one trial."""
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

    pairs = zip(equations, grids, strict=True)
    return [_basis(equation, settings, grid, chosen, threads) for equation, grid in pairs]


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


def _basis(
    equation: Equation,
    settings: SigSettings,
    grid: TimeGrid,
    chosen: Callable[[Equation], RegressionVariables],
    threads: int = 1,
) -> Basis:
    if settings.indices:
        return Basis(equation, settings, variables.given(equation, settings.indices), grid)
    if settings.knots and split_of(equation):
        from .features.tabulation import tabulated  # its kernels are compiled only for books

        tables = tabulated(equation, grid, pilot := sizing.pilot_paths(equation))
        return Basis(equation, settings, with_tables(equation, tables.count, pilot), grid, tables)
    neutral = neutral_book(equation) if settings.knots else None
    found = with_trade_values(equation, sizing.pilot_paths(equation)) if neutral else chosen(equation)
    if settings.units and settings.knots and can_learn(equation) and not found.is_learned:
        found = with_inputs(equation, found, sizing.pilot_paths(equation))
    book = _trade_values(neutral, settings, grid, threads) if neutral else None
    return Basis(equation, settings, found, grid, book)


def _trade_values(neutral: Equation, settings: SigSettings, grid: TimeGrid, threads: int) -> TradeValues:
    """They are the same for every seed. Only the whole book learns a variable."""
    grids = [grid.of(own) for own in neutral.parts]
    bases = bases_for(grids, neutral.parts, replace(settings, units=0), threads)
    try:
        parts = fitted_each(bases, Stabilisation(overdisperses=True), _PART_SEEDS // 2, threads)
    except (DivergedError, InputError):  # overdispersed paths may leave a formula's range
        parts = fitted_each(bases, Stabilisation(is_truncated=True), _PART_SEEDS // 2, threads)
    return TradeValues(BookValueFunction.of(neutral, grid, [own.value_function for own in parts]))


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
    return Candidates(*_first_look(equation))


def basis_like(
    part: SigValueFunction, equation: Equation, grid: TimeGrid, steps: int, whole: Result
) -> Basis:
    """On the same variables, with half the training paths, and a standard error that is a little larger.

    `part` is the value function of `whole`, or of one of its sub-books.
    """
    assert whole.validation
    settings = part.basis.settings
    paths = max(settings.M // 2, min(settings.M, _LEAST_COMPARED))
    validated = whole.validation.paths / (1 if 3 * steps < settings.N else 2)
    fresh = max(validated / paths, min(settings.fresh or 1, 1))
    noise = whole.validation.errors["sampling"] / max(abs(whole.y0), 1e-300)
    aim = float(np.clip(0.7 * noise, min(settings.aim or 1, _LEAST_AIM), 1))
    settings = replace(settings, M=paths, N=steps, fresh=fresh, aim=aim)
    if part.basis.book:  # a variant has trades' values of its own, or none
        return bases_for([grid], [equation], settings)[0]
    return _basis(equation, settings, grid, lambda _: part.basis.variables)


@lru_cache(maxsize=2)
def _first_look(equation: Equation) -> tuple[SimulatedDynamics, list[State]]:
    return SimulatedDynamics(equation, sizing.pilot(equation, 100).grid), sizing.pilot_paths(equation)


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


@lru_cache(maxsize=2)
def _importance(equation: Equation) -> Array | None:
    return drifts_to_rare_event(*_first_look(equation))


def _scheme(basis: Basis, stabilisation: Stabilisation, driver: Driver | None, seed: int) -> Scheme:
    equation = basis.equation
    dynamics = SimulatedDynamics(equation, basis.grid, channels=basis.channels)
    refinements: list[Refinement] = [Newton()]
    if equation.is_by_periods:
        refinements = [RiskOfPeriod(seed)]
    elif basis.variables.is_learned:
        refinements.append(LearnVariable(dynamics, seed))
    elif equation.noise and not equation.inventory:
        refinements.append(InnerSamples(dynamics, seed))
    elif equation.noise and not equation.needs_policy:
        refinements.append(MeasureNoise(basis.grid.steps))
    return scheme_for(assemble(dynamics, driver), basis, stabilisation, refinements)


def _trained(
    scheme: Scheme, importance: Array | None, seed: int, context: Context
) -> tuple[SigValueFunction, Training]:
    basis = scheme.value_function.basis
    dynamics = scheme.value_function.dynamics
    assert isinstance(dynamics, SimulatedDynamics)
    sizes = block_sizes(basis.equation, basis.settings.M)
    blocks = [_training_paths(dynamics, basis, scheme.stabilisation, importance, size) for size in sizes]
    value_function, training = backward(scheme, blocks, seed, context)
    return value_function, replace(training, importance=importance, has_heavy_weights=basis.is_steep)


def fitted(
    basis: Basis, stabilisation: Stabilisation, driver: Driver | None, seed: int, context: Context
) -> Result:
    scheme = _scheme(basis, stabilisation, driver, seed)
    value_function, training = _trained(scheme, _importance(basis.equation), seed, context)
    return Result.of(value_function, training=training, settings=basis.settings)


def fitted_each(bases: Sequence[Basis], stabilisation: Stabilisation, seed: int, cores: int) -> list[Result]:
    """Of sub-books. Each has paths of its own, so that their errors average out.

    None looks for a rare event: what one trade earns there is lost in the book's value.
    """
    seeds = [seed + j * _PART_SEEDS for j in range(len(bases))]
    schemes = [_scheme(basis, stabilisation, None, own) for basis, own in zip(bases, seeds, strict=True)]

    def trained(j: int) -> tuple[dict[str, Array], Training]:
        value_function, training = _trained(schemes[j], None, seeds[j], Context())
        return packed(value_function.steps), training

    results = []
    for scheme, (arrays, training) in zip(
        schemes, parallel_map(trained, range(len(bases)), cores), strict=True
    ):
        value_function = scheme.value_function.restored(arrays)
        results.append(Result.of(value_function, training=training, settings=value_function.basis.settings))
    return results


def _training_paths(
    dynamics: SimulatedDynamics,
    basis: Basis,
    stabilisation: Stabilisation,
    importance: Array | None,
    size: int,
) -> TrainingPaths:
    """A quarter of a block is overdispersed: to the tails, where jumps land, or the worst case's way."""
    equation = basis.equation
    origin = dynamics.origin(size)
    natural = size - size // 4
    shares = np.pad(np.linspace(0, _BEYOND, size - natural), (natural, 0))
    if basis.has_baseline and (exposures := basis.read(0, dynamics.start(1)).exposures) is not None:
        return Drifting(dynamics, origin, natural, equation.measure.aversion * exposures[0] * shares)
    if isinstance(measure := equation.measure, IteratedShortfall) and equation.noise:
        speed = measure.worst_drift(equation.horizon)
        drifts = generator(0, TRAINING, size).uniform(-speed, speed, (equation.noise, size))
        return Kicked(dynamics, origin, size // 2, drifts * (np.arange(size) >= size // 2))
    has_kernel = any(process.kernel for process in equation.processes)  # it would make spikes of kicks
    if stabilisation.overdisperses and equation.noise and not has_kernel:
        drifts = np.zeros((equation.noise, 1)) if importance is None else importance
        return Kicked(dynamics, origin, natural, drifts[:, np.arange(size) % drifts.shape[1]] * shares)
    return (
        Overdispersed(dynamics, origin, natural) if dynamics.has_chance else TrainingPaths(dynamics, origin)
    )


def restored(
    equation: Equation,
    settings: SigSettings,
    found: RegressionVariables,
    grid: TimeGrid,
    arrays: Mapping[str, Array],
) -> tuple[Basis, Dynamics]:
    basis = Basis(equation, settings, found, grid, _restored_book(equation, settings, grid, arrays))
    return basis, SimulatedDynamics(equation, grid, channels=basis.channels)


def _restored_book(
    equation: Equation, settings: SigSettings, grid: TimeGrid, arrays: Mapping[str, Array]
) -> BookValues | None:
    if tables := group(arrays, "parts."):
        return Tables(equation, grid, tables)
    if not (trades := group(arrays, "trades.")):
        return None
    neutral = neutral_book(equation)
    assert neutral
    parts = []
    for j, part in enumerate(neutral.parts):
        own = group(trades, f"part{j}.")
        found = RegressionVariables.from_json(str(own["indices"]))
        basis, dynamics = restored(part, settings, found, grid.of(part), own)
        parts.append(unfitted(assemble(dynamics), basis, None).restored(own))
    return TradeValues(BookValueFunction.of(neutral, grid, parts))


def free(sizes: Mapping[str, Any]) -> dict[str, Any]:
    return dict(sizes)


sampler_by_periods = simulated_by_periods
