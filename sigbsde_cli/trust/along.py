"""The error of Y along paths, measured without a reference.

At a state, that error is the mean of the residuals still to come. Paths that part there share it and nothing
else, so the mean product of two of their sums is its square.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..paths.state import State, joined
from ..paths.streams import CHECKING
from ..sampling.context import Context
from ..sampling.processes import parallel_map
from ..sampling.sampler import PathError, ValidationBatch
from ..sampling.tape import block_sizes
from ..validation.inner_samples import VarianceReduction
from ..validation.replay import Replay
from ..validation.result import Result

_STATES = 128
_FEW_STATES = 64  # at each time
_FEWEST = 6  # paths that part at a state; any mixture of drifts divides it
_MOST = 128  # times as many
_CLEAR = 1.5  # standard errors
_COEFFICIENTS = 4
_FINE = 0.003  # an error below this needs no more digits
_SURE = 0.3  # the relative standard error of the squared error that is enough


class _Sampled(NamedTuple):
    k: int
    state: State
    continuation: Array
    weights: Array


def _sums(batch: ValidationBatch, starts: dict[int, State], reduction: VarianceReduction) -> Array:
    """[path]: the weighted residuals from each start to T. Later paths join the others in one replay."""
    replay = Replay(batch, True, reduction=reduction)
    ends = [*list(starts)[1:], batch.value_function.grid.steps]
    sums = np.zeros(0)
    weights = np.zeros(0)
    going = None
    for (first, state), end in zip(starts.items(), ends, strict=True):
        added = (
            np.ones(batch.value_function.equation.paths(state))
            if state.ended is None
            else np.where(state.ended, 0.0, 1.0)
        )
        sums = np.append(sums, 0 * added)
        weights = np.append(weights, added)
        state = joined([going.onward(), state.onward()]) if going else state
        for path_step in itertools.islice(replay.path_steps(first, state), end - first):
            assert path_step.step
            step = path_step.step
            counted = weights * path_step.alive * path_step.weight * path_step.step.weight_before
            sums += counted * step.residual
        going = step.outcome.state
        weights = counted * step.weight_after * (1 - step.outcome.stops)
    return sums


def _sampled(result: Result, batch: ValidationBatch) -> Iterator[_Sampled]:
    """Of the sampled times."""
    model = result.model
    places = model.grid.sampled
    weights = np.ones(batch.paths)
    reduction = VarianceReduction(importance=result.training.importance)
    walk = Replay(batch, False, at=model.guide(result.at), reduction=reduction)
    for path_step in itertools.islice(walk.path_steps(), max(places) + 1):
        if path_step.k in places:
            state = path_step.here.state
            yield _Sampled(path_step.k, state, model.estimate(result.at, path_step.k, state).y, weights)
        weights = walk.likelihood * np.ones(batch.paths)


def _squared_errors(
    result: Result, batch: ValidationBatch, path_steps: list[_Sampled], states: Array, branches: int
) -> Array:
    """[the square of the error, of Y and of one path's residuals; state], each without bias."""
    starts = {path_step.k: path_step.state.select(np.repeat(states, branches)) for path_step in path_steps}
    sums = _sums(batch, starts, result.variance_reduction).reshape(-1, branches).T
    rows = (
        [batch.value_function.model.reported(x.k, x.state, x.continuation), x.continuation, x.weights]
        for x in path_steps
    )
    y, continuation, weights = np.hstack([np.array(own)[:, states] for own in rows])
    sums[:, y != continuation] = 0  # where it exercises, Y is known
    squares = np.square(sums).sum(axis=0)
    products = (sums.sum(axis=0) ** 2 - squares) / (branches * (branches - 1))
    return weights * np.array([products, y**2, squares / branches])


def _batch(result: Result, seed: int, states: int, branches: int, context: Context) -> Array:
    path_steps = list(_sampled(result, ValidationBatch(result.value_function, (seed, CHECKING, 0), states)))
    # The weights of importance sampling hold a path's whole past, so such paths join no others.
    groups = [path_steps] if result.training.importance is None else [[path_step] for path_step in path_steps]
    blocks = block_sizes(
        result.equation, states * branches * len(groups[0]) // 2, result.sampler.largest // 2
    )
    tasks = list(itertools.product(groups, np.array_split(np.arange(states), min(len(blocks), states))))

    def run(number: int) -> Array:
        group, piece = tasks[number]
        return _squared_errors(
            result,
            ValidationBatch(result.value_function, (seed, CHECKING, 1 + number), 0),
            group,
            piece,
            branches,
        )

    return np.hstack(parallel_map(run, range(len(tasks)), context.threads))


def error_along_paths(
    result: Result, seed: int, fitted: float, affordable: float, context: Context
) -> PathError:
    """Of a fit to `fitted` paths. Where a first batch leaves it open, up to `affordable` more follow."""
    if measured := result.sampler.path_error():
        return measured
    a_state = _FEWEST * len(result.grid.sampled) // 2  # paths from 0 to T
    wanted_states = _STATES if affordable > 4096 else _FEW_STATES
    states = result.affordable(wanted_states * a_state, _FEW_STATES // 2 * a_state) // a_state
    branches = _FEWEST
    spent = 0
    for number in (1, 2):
        found = _batch(result, seed + number, states, branches, context)
        spent += round((paths := found.shape[1] * branches // 2) * result.variance_reduction.cost)
        square, size, noise = found.mean(axis=1)
        standard_error = found[0].std() / found.shape[1] ** 0.5
        clear = square - (_CLEAR * standard_error) ** 2 / square if square > _CLEAR * standard_error else 0
        wanted = max(_SURE * clear, _FINE**2 * size)
        growth = (
            min(2 * standard_error / wanted, affordable / paths / result.variance_reduction.cost)
            if standard_error > wanted
            else 0
        )
        if not growth > 2:
            break
        # As many branches as bring a state's noise down to its error; the rest goes to more states.
        total = states * branches * growth
        branches = _FEWEST * int(
            np.clip(min(noise / max(clear, wanted), total / _FEW_STATES) / _FEWEST, 1, _MOST)
        )
        states = int(min(total / branches, 16 * _STATES))
    # Where the residuals' noise hides the error, it is at least what that noise leaves in a few coefficients.
    square = max(clear, min(standard_error, _COEFFICIENTS * noise / fitted))
    return PathError(math.sqrt(square / size) if size else 0.0, math.sqrt(size), spent)
