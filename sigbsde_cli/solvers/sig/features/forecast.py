"""The direction that matters may turn in time. A variable's forecast for T turns with it."""

from collections.abc import Sequence

import numpy as np

from ....arrays import Array, spread
from ....formula.expr import TIME, Expr, apply, item, picked, total
from ....formula.program import Program, zero_where_undefined
from ....paths.simulated import SimulatedDynamics
from ....paths.state import State
from ....paths.streams import FITTING, generator

_MAX_WIDTH = 300
_SIGNIFICANT = 3.0  # times what chance explains of a step's mean
_TURNED = 1e-5  # the share of a forecast's variance that its variable must leave


def forecasts(dynamics: SimulatedDynamics, variables: Sequence[Expr]) -> dict[Expr, Expr]:
    """For those that turn: a·variable + w·state, with a and w regressed backwards from T.

    Each step is taken twice, with opposite noise, so that few paths show its mean.
    """
    equation = dynamics.equation
    grid = dynamics.grid
    if equation.dimension > _MAX_WIDTH or not variables:
        return {}
    paths = 256 + 8 * equation.dimension
    rng = generator(0, FITTING)
    program = Program(variables)

    def features(state: State) -> Array:
        values = [spread(x, paths) for x in program(state)]
        return zero_where_undefined(np.vstack([*values, *(state[x.value] for x in equation.coordinates)]))

    state = dynamics.start(paths)
    steps = []
    for k in range(grid.steps):
        noise = dynamics.draw(k, rng, paths)
        later = dynamics.advance(k, state, noise)
        mirrored = dynamics.advance(k, state, -noise)
        steps.append((features(state), (features(later) + features(mirrored)) / 2))
        state = later
    found = {}
    for j, variable in enumerate(variables):
        rows = [j, *range(len(variables), len(steps[0][0]))]
        weights = [np.eye(len(rows))[0]]
        turned = 0.0
        for now, later in reversed(steps):
            weights.append(_earlier(weights[-1], now[rows], weights[-1] @ later[rows]))
            turned = max(
                turned, _left(weights[-1] @ now[rows], now[j]) / (np.var(weights[-1] @ now[rows]) or 1)
            )
        if turned > _TURNED:
            found[variable] = _formula([variable, *equation.coordinates], grid.times, np.array(weights[::-1]))
    return found


def _left(target: Array, x: Array) -> float:
    """The variance that a straight line in x leaves."""
    return float(target.var() - np.cov(target, x, bias=True)[0, 1] ** 2 / (x.var() or np.inf))


def _earlier(weights: Array, now: Array, target: Array) -> Array:
    """The weights stay as they are unless other ones foretell `target` clearly better."""
    deviation = now.std(axis=1)
    scale = 1 / np.where(deviation > 1e-9 * np.abs(now.mean(axis=1)), deviation, np.inf)
    standard = (now - now.mean(axis=1, keepdims=True)) * scale[:, None]
    missed = target - weights @ now
    change = np.linalg.solve(standard @ standard.T + 1e-6 * np.eye(len(now)), standard @ missed)
    left = np.var(missed - change @ standard)
    is_clear = _left(target, weights @ now) - left > _SIGNIFICANT * len(now) / len(target) * left
    return weights + change * scale if is_clear else weights


def _formula(parts: list[Expr], times: Array, weights: Array) -> Expr:
    terms = []
    for x, own in zip(
        parts, np.split(weights, np.cumsum([x.size or 1 for x in parts])[:-1], axis=1), strict=True
    ):
        curve = picked("curve", TIME, (tuple(times.tolist()), tuple(map(tuple, own.tolist()))), own.shape[1])
        terms.append(apply("sum", curve * x) if x.size else item(curve, 0) * x)
    return total(terms)
