"""A draw's law cut into strata of known chance, so that its tails are reached by design and not by luck."""

import math
from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..kernels.normals import quantiles
from ..problem.laws import LAWS, choice_edges
from ..problem.terms import Event
from .state import State

# Edges in normal score. Under a measure that charges for jumps, the result may rest far out in a tail.
_PLAIN = (-1.0, 0.0, 1.0)
_FAR = (-5.0, -3.5, -2.2, -1.0, 0.0, 1.0, 2.2, 3.5, 5.0, 6.5)
_MAX_VALUES = 12
_RARE_ENOUGH = 1e-3  # a path of less weight is led to no further rare outcome
_TIED = 1e-6  # weights that are this close take their turns by chance
_GOLDEN = (5**0.5 - 1) / 2


def strata(event: Event, far: bool, pieces: int = 1) -> Array:
    """[stratum, 2]: the chances that the event's first draw exceeds a stratum's two ends.

    Each stratum of a continuous law is cut into equal `pieces`.
    """
    if not event.draws:
        return np.array([[1.0, 0.0]])
    draw = event.draws[0]
    above = choice_edges(*(x.number for x in draw.arguments))[1] if draw.law == "choice" else None
    if above is None or len(above) > _MAX_VALUES:
        edges = [edge for edge in (_FAR if far else _PLAIN) if edge >= -1 or not LAWS[draw.law].has_floor]
        above = np.array([1, *(math.erfc(edge / 2**0.5) / 2 for edge in edges), 0])
        above = np.interp(
            np.arange(1, pieces * len(edges) + pieces + 1) / pieces, np.arange(len(above)), above
        )
    return np.column_stack([np.append(1, above[:-1]), above])


def scores_within(ends: Array, rng: np.random.Generator) -> Array:
    """A normal score for each row of `ends`, drawn within that stratum."""
    return -quantiles(ends[:, 0] - (ends[:, 0] - ends[:, 1]) * rng.random(len(ends)))


def choose(weights: Array, uniform: Callable[[int], Array]) -> Array:
    """For each path one row of [row, path], with a chance in proportion to its weight."""
    if len(weights) == 1:
        return np.zeros(weights.shape[1], np.intp)
    left = uniform(weights.shape[1]) * weights.sum(axis=0)
    rows = np.zeros(weights.shape[1], np.intp)
    if weights.shape[1] < 16 * len(weights):
        return (weights[:-1].cumsum(axis=0) <= left).sum(axis=0)
    for weight in weights[:-1]:  # NumPy's cumsum is slow down long rows
        left -= weight
        rows += left >= 0
    return rows


def overdispersed_chances(chances: Array, state: State, visits: float) -> Array:
    """Chances for training paths. Overdispersed ones take any outcome but the first more often.

    A regression needs no weights for that, and so it also covers where rare jumps land.
    """
    if state.overdispersed is None:
        return chances
    raised = np.maximum(2 * chances[1:], np.where(chances[1:] > 0, visits / len(chances[1:]), 0))
    return np.vstack([chances[0], np.where(state.overdispersed, raised, chances[1:])])


def importance_sampled(
    chances: Array, weights: Array, share: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    """One outcome for each path, where up to `share` of them go to the rare ones; and the weights after that.

    Paths of like weight take their turns from one lattice, so each outcome gets its due without luck.
    """
    least = np.where(weights > _RARE_ENOUGH, share / len(chances), 0)
    raised = np.maximum(chances, np.where(chances > 0, least, 0))
    raised /= raised.sum(axis=0)
    uniform = np.empty(len(weights))
    lattice = rng.random() + _GOLDEN * np.arange(len(weights))
    uniform[np.argsort(weights * (1 + _TIED * rng.random(len(weights))))] = lattice - np.floor(lattice)
    own = choose(raised, lambda _: uniform), np.arange(len(weights))
    return own[0], weights * chances[own] / raised[own]


def one_each(chances: Array, uniform: Callable[[int], Array]) -> Array:
    """For each path, the place of one of its outcomes [outcome, path] among all of them side by side."""
    return choose(chances, uniform) * chances.shape[1] + np.arange(chances.shape[1])
