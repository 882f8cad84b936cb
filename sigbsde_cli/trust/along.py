"""The error of Y along paths, measured without a reference.

At a state, that error is the mean of the residuals still to come. Paths that part there share it and nothing
else, so the mean product of two of their sums is its square.
"""

import itertools
import math

import numpy as np

from ..arrays import Array
from ..paths.source import CHECKING
from ..paths.tape import block_sizes
from ..solvers.fit import Along, Context, Fit, Trial
from ..solvers.replay import Replay, Visit
from ..solvers.residuals import summed

_STATES, _FEW_STATES = 256, 64  # at each time
_FEWEST = 6  # paths that part at a state; any mixture of drifts divides it
_MOST = 128  # times as many
_CLEAR = 1.5  # standard errors
_COEFFICIENTS = 4
_FINE = 0.003  # an error below this needs no more digits
_SURE = 0.3  # the relative standard error of the squared error that is enough


def _squared_errors(trial: Trial, visit: Visit, weights: Array, states: Array, branches: int) -> Array:
    """[the square of the error, of Y and of one path's residuals; state], each without bias."""
    rules, here = trial.fit.rules, visit.here
    point = here.point.select(np.repeat(states, branches))
    replay = Replay(trial, True).for_the_mean()
    sums = summed(replay.visits(visit.k, point)).error.reshape(-1, branches).T
    y = rules.reported(visit.k, here.point, here.estimate.y)[states]
    sums *= y == here.estimate.y[states]  # where it exercises, Y is known
    squares = np.square(sums).sum(axis=0)
    return weights[states] * np.array(
        [(sums.sum(axis=0) ** 2 - squares) / (branches * (branches - 1)), y**2, squares / branches]
    )


def _batch(fit: Fit, seed: int, states: int, branches: int, context: Context) -> Array:
    places = fit.grid.sampled
    walk, weights, visits = (
        Replay(Trial(fit, (seed, CHECKING, 0), states), False).towards_rare_events(),
        np.ones(states),
        [],
    )
    for visit in itertools.islice(walk.visits(), max(places) + 1):
        visits += [(visit, weights)] * (visit.k in places)
        weights = walk.likelihood * np.ones(states)
    pieces = np.array_split(np.arange(states), len(block_sizes(fit.equation, states * branches)))
    tasks = [(visit, weights, piece) for visit, weights in visits for piece in pieces]

    def run(number: int) -> Array:
        return _squared_errors(Trial(fit, (seed, CHECKING, 1 + number), 0), *tasks[number], branches)

    with context.mapper(len(tasks)) as each:
        return np.hstack(each(run, range(len(tasks))))


def error_along_paths(fit: Fit, seed: int, fitted: float, affordable: float, context: Context) -> Along:
    """Of a fit to `fitted` paths. Where a first batch leaves it open, up to `affordable` more follow."""
    if found_by_fit := fit.along():
        return found_by_fit
    states, branches, spent = _STATES if affordable > 4096 else _FEW_STATES, _FEWEST, 0
    for number in (1, 2):
        found = _batch(fit, seed + number, states, branches, context)
        spent += (paths := found.shape[1] * branches // 2)
        (square, size, noise), doubt = found.mean(axis=1), found[0].std() / found.shape[1] ** 0.5
        clear = square - (_CLEAR * doubt) ** 2 / square if square > _CLEAR * doubt else 0
        wanted = max(_SURE * clear, _FINE**2 * size)
        growth = min(2 * doubt / wanted, affordable / paths) if doubt > wanted else 0
        if not growth > 2:
            break
        # As many branches as bring a state's noise down to its error; the rest goes to more states.
        total = states * branches * growth
        branches = _FEWEST * int(
            np.clip(min(noise / max(clear, wanted), total / _FEW_STATES) / _FEWEST, 1, _MOST)
        )
        states = int(min(total / branches, 8 * _STATES))
    # Where the residuals' noise hides the error, it is at least what that noise leaves in a few coefficients.
    square = max(clear, min(doubt, _COEFFICIENTS * noise / fitted))
    return Along(math.sqrt(square / size) if size else 0.0, math.sqrt(size), spent)
