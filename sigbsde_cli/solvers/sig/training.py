"""The backward pass on simulated paths: which paths it trains on, and which refinements it takes."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ...arrays import Array
from ...bellman.assembly import assemble
from ...paths.simulated import SimulatedDynamics
from ...paths.state import State
from ...paths.streams import TRAINING, generator
from ...problem.driver import Driver
from ...problem.model import Equation
from ...problem.shortfall import IteratedShortfall
from ...sampling.context import Context
from ...sampling.processes import parallel_map
from ...sampling.tape import block_sizes
from ...sampling.training_paths import Drifting, Kicked, Overdispersed, TrainingPaths
from ...validation.result import Result, Training
from .. import sizing
from .regression.basis import Basis
from .regression.stored import packed
from .scheme.backward import Scheme, backward
from .scheme.choice import scheme_for
from .scheme.learning import LearnVariable
from .scheme.nested import RiskOfPeriod
from .scheme.rare_events import drifts_to_rare_event
from .scheme.refinements import InnerSamples, MeasureNoise, Newton, Refinement
from .scheme.value_function import SigValueFunction, Stabilisation

_BEYOND = 1.3  # times the drift that leads to the worst case, or to a rare event
PART_SEEDS = 2**52  # beyond those of runs, refinement levels and valuations


@lru_cache(maxsize=2)
def first_look(equation: Equation) -> tuple[SimulatedDynamics, list[State]]:
    return SimulatedDynamics(equation, sizing.pilot(equation, 100).grid), sizing.pilot_paths(equation)


@lru_cache(maxsize=2)
def _importance(equation: Equation) -> Array | None:
    return drifts_to_rare_event(*first_look(equation))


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
    seeds = [seed + j * PART_SEEDS for j in range(len(bases))]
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
