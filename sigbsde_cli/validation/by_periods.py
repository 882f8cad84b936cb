"""Y0 corrected and bounded, for a measure that is taken period by period.

To first order, the error of Y0 is the mean of each period's residual under the worst case's law. So
out-of-sample paths go from period to period under that law, and find each period's risk anew.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..bellman.conditions.stop import clip_to_bounds
from ..bellman.value_function import ValueFunction
from ..paths.state import State
from ..paths.streams import CHECKING, FRESH, generator
from ..problem.model import Equation
from ..sampling.context import Context
from ..sampling.sampler import Fold, GivenSampler, PathError, Sampler, SimulatedSampler, ValidationBatch
from .confidence import NORMAL_95
from .correction import FIRST_BATCH
from .inner_samples import PLAIN
from .periods import Period
from .residuals import in_detail
from .result import Result, Validation

_INNER = 1024  # paths for each state and period
_STATES = 64  # in a block
_FEWEST_BLOCKS = 4
_MOST_BLOCKS = 32
_AIM = 4e-4  # of Y0: the standard error at which no more blocks are drawn
_UNSURE = 0.25
_HELD = 2**22  # numbers of one block's inner paths


class _Walked(NamedTuple):
    """Each is [path], but for `by_trade` [trade, path]."""

    error: Array
    inner_bias: Array
    by_trade: Array


def _walk(
    value_function: ValueFunction, k: int, state: State, rng: np.random.Generator, by_trade: bool = False
) -> _Walked:
    model = Period.model_of(value_function.model)
    weight = np.ones(model.equation.paths(state)) * state.weight
    error = inner_bias = paid = 0 * weight
    while k < model.grid.steps:
        period = Period(model, value_function.at, k, by_trade)
        here = value_function.at(k, state)
        found = period.risk(state, here, _INNER, rng)
        error = error + weight * (found.risk - here.y)
        inner_bias = inner_bias + weight * found.inner_bias
        paid = paid if found.by_trade is None else paid + weight * found.by_trade
        weight = weight * found.weight
        state = found.state
        k = period.end
    return _Walked(error, inner_bias, np.atleast_2d(paid))


def _block_size(equation: Equation) -> int:
    return int(
        np.clip(
            _HELD // (_INNER * (equation.width + (len(equation.book.names) if equation.book else 0))),
            2,
            _STATES,
        )
    )


def validate_by_periods(result: Result, seed: int, context: Context) -> Validation:
    equation = result.equation
    size = _block_size(equation)

    def run(batch: ValidationBatch) -> _Walked:
        own = batch.value_function
        today = own.at_origin(own.dynamics.origin_of(batch.paths, batch.rows))
        found = _walk(own, 0, today.state, generator(*batch.stream), by_trade=bool(equation.book))
        return found._replace(error=found.error + today.estimate.y * today.state.weight)

    blocks: list[_Walked] = []
    largest = size * _INNER // result.sampler.inner_samples(_INNER)
    batches = result.batches(seed, FRESH, _FEWEST_BLOCKS * size, 0, largest)
    with context.mapper(_FEWEST_BLOCKS) as each:
        while batches:
            blocks += each(run, batches)
            values, inner_biases, by_trade = (
                np.concatenate(parts, axis=-1) for parts in zip(*blocks, strict=True)
            )
            noise = float(values.std(ddof=1)) / len(values) ** 0.5
            if noise <= _AIM * abs(values.mean()) or len(blocks) >= _MOST_BLOCKS:
                break
            batches = result.further_batches(seed, FRESH, len(blocks) * size, len(blocks), largest)
    _, first = in_detail(result.batches(seed, CHECKING, FIRST_BATCH), False, Context(context.threads))
    today = result.value_function.at_origin(result.dynamics.origin(1))
    y0 = float(clip_to_bounds(today.exercise_values, np.array([values.mean()]))[0])
    # The correction is of first order, so some of a large one stays in doubt.
    unsure = abs(float(inner_biases.mean())) + abs(y0 - result.y0) * _UNSURE
    shares = np.array([by_trade.mean(axis=1), by_trade.std(axis=1) / len(values) ** 0.5])
    return Validation(
        y0=y0,
        standard_error=noise,
        errors={"sampling": NORMAL_95 * noise, "basis": unsure},
        bounds=None,
        paths=len(values),
        replayed=len(values) * result.sampler.inner_samples(_INNER),
        variance_reduction=PLAIN,
        first=first,
        has_drifted=False,
        trade_values=shares if equation.book else None,
    )


@dataclass(frozen=True)
class _SimulatedByPeriods(SimulatedSampler):
    measure_path_error: Callable[[], PathError | None] = lambda: None

    def path_error(self) -> PathError | None:
        return self.measure_path_error()


def simulated_by_periods(result: Result, seed: int) -> Sampler:
    """The result's sampler, but it measures the error along paths as this measure needs."""
    return _SimulatedByPeriods(result.sampler.largest, partial(_by_two_walks, result, seed))


def given_by_periods(result: Result, seed: int) -> Sampler:
    """The same for given paths."""
    sampler = result.sampler
    assert isinstance(sampler, GivenSampler)
    return replace(sampler, measure_path_error=partial(_between_halves, result, sampler.folds))


def _by_two_walks(result: Result, seed: int) -> PathError:
    """Two walks from a state share its error and nothing else, so their product is its square."""
    size = _block_size(result.equation)
    rng = generator(seed, CHECKING, 1)
    states = result.dynamics.sample(size, seed)
    squares = []
    for k in result.grid.sampled:
        first, second = (_walk(result.value_function, k, states[k], rng).error for _ in range(2))
        squares.append([np.mean(first * second), np.mean(result.at(k, states[k]).y ** 2)])
    error, scale = np.sqrt(np.mean(squares, axis=0).clip(0)).tolist()
    return PathError(error / scale if scale else 0.0, scale, size * _INNER * len(squares))


def _between_halves(result: Result, folds: Sequence[Fold]) -> PathError:
    """The fits to two halves of the scenarios differ by twice what the whole one is off."""
    rows = folds[0].rows[:FIRST_BATCH]
    values = []
    for fold in folds:
        dynamics = fold.value_function.dynamics
        state = dynamics.start(len(rows), rows)
        own = []
        for k in range(1, result.grid.sampled[-1] + 1):
            state = dynamics.advance(k - 1, state, np.empty((0, len(rows))))
            own += [fold.value_function.at(k, state).y] if k in result.grid.sampled else []
        values.append(np.array(own))
    scale = float(np.sqrt(np.mean(np.square(values)))) or np.inf
    return PathError(float(np.sqrt(np.mean((values[0] - values[1]) ** 2))) / 2 / scale, scale)
