"""Where a rare event decides Y0, the drifts of the Brownian motions that lead to it."""

import contextlib

import numpy as np

from ....arrays import Array, squared
from ....errors import InputError
from ....formula.forms import is_random
from ....paths.simulated import SimulatedDynamics
from ....paths.state import State
from ....paths.streams import FITTING, generator
from ....validation.importance import drifts_towards

_RARE = 0.03  # the share of the paths that carry the payments in effect
_PATHS = 4096
_WIDENING = 7.0  # of the variance of B_T, in the search


def _paid(dynamics: SimulatedDynamics, states: list[State]) -> Array:
    """All that each path pays, or would if it exercised at its best."""
    equation = dynamics.equation
    zero = np.zeros(dynamics.equation.paths(states[0]))
    paid = zero + sum(state.paid.total for state in states[1:]) + equation.terminal(states[-1])
    exercise_values = [zero + equation.obstacle(state) for state in states if equation.obstacle]
    return np.max([paid, *exercise_values], axis=0)


def drifts_to_rare_event(dynamics: SimulatedDynamics, pilot: list[State]) -> Array | None:
    """[noise, drift], one for each side on which it lies; None if there is none, or none within reach."""
    equation = dynamics.equation
    if (
        not equation.noise
        or dynamics.has_chance
        or equation.options
        or not any(map(is_random, equation.payoffs))
    ):
        return None
    usual = np.median(paid := _paid(dynamics, pilot))
    if (sizes := np.abs(paid - usual)).sum() ** 2 > _RARE * len(sizes) * (sizes @ sizes):
        return None
    with contextlib.suppress(InputError):  # the formulas may not be defined that far out
        ends, mass = _search(dynamics, float(usual))
        if 0 < mass.sum() < np.inf and (far := drifts_towards(ends, mass)).size:
            return far / equation.horizon**0.5
    return None


def _search(dynamics: SimulatedDynamics, usual: float) -> tuple[Array, Array]:
    """B_T in deviations, on paths that each have a drift of their own, and what each adds to the result."""
    rng = generator(0, FITTING)
    count = dynamics.equation.noise
    horizon = dynamics.equation.horizon
    widening = _WIDENING / count**0.5
    drift = rng.standard_normal((count, _PATHS)) * (widening / horizon) ** 0.5
    states = [dynamics.start(_PATHS)]
    ends = np.zeros((count, _PATHS))
    for k, dt in enumerate(dynamics.grid.lengths):
        noise = dynamics.draw(k, rng, _PATHS)
        noise[:count] += drift * dt
        ends += noise[:count] / horizon**0.5
        states.append(dynamics.advance(k, states[-1], noise))
    likelihood = np.exp(-squared(ends) / 2 * widening / (1 + widening))
    return ends, np.abs(_paid(dynamics, states) - usual) * likelihood
