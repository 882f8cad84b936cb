"""`sig` on paths that it simulates: the basis that each equation gets."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays import Array
from ...bellman.assembly import assemble
from ...errors import DivergedError, InputError
from ...packing import group
from ...paths.dynamics import Dynamics
from ...paths.grid import TimeGrid
from ...paths.simulated import SimulatedDynamics
from ...problem.model import Equation
from ...problem.sub_books import neutral_book
from ...validation.by_periods import simulated_by_periods
from ...validation.result import Result
from .. import sizing
from ..sizing import is_exact_in_time
from .features import variables
from .features.book_values import BookValues
from .features.inputs import can_learn, with_inputs
from .features.tables import Tables, split_of, with_tables
from .features.variables import RegressionVariables
from .regression.basis import Basis
from .scheme.choice import unfitted
from .scheme.value_function import SigValueFunction, Stabilisation
from .settings import SigSettings
from .sizes import sized, within
from .sub_books import BookValueFunction
from .trade_values import TradeValues, with_trade_values
from .training import PART_SEEDS, fitted, fitted_each
from .trial import chooser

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

_LEAST_AIM = 3e-4  # of a run to compare with
_LEAST_COMPARED = 4096  # its paths, unless the run itself has fewer


def bases_for(
    grids: Sequence[TimeGrid], equations: Sequence[Equation], settings: SigSettings, threads: int = 1
) -> list[Basis]:
    chosen = chooser(settings, threads)
    pairs = zip(equations, grids, strict=True)
    return [_basis(equation, settings, grid, chosen, threads) for equation, grid in pairs]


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
        parts = fitted_each(bases, Stabilisation(overdisperses=True), PART_SEEDS // 2, threads)
    except (DivergedError, InputError):  # overdispersed paths may leave a formula's range
        parts = fitted_each(bases, Stabilisation(is_truncated=True), PART_SEEDS // 2, threads)
    return TradeValues(BookValueFunction.of(neutral, grid, [own.value_function for own in parts]))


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
