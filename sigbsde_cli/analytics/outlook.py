"""Paths on the way to a horizon: what they have paid by then, and where they stand.

They reach the tail by design, with weights that undo it. The fit is asked only where the way depends on it.
"""

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..bellman.arrival import Arrival
from ..bellman.rules import Rules, blind
from ..paths.dynamics import generator
from ..paths.given import GivenDynamics
from ..paths.simulated import SimulatedDynamics
from ..paths.state import State
from ..sampling.sampler import ValidationBatch
from ..validation.importance import Mixture
from ..validation.result import Result

_FAVOURED = 0.6  # rare jumps that a path is led to take on its way
_MAX_CONTROLS = 100


class Outlook(NamedTuple):
    """Arrays are [path], but for `motions` [noise, path]."""

    state: State
    paid: Array  # so far, discounted
    discount: Array  # of what is still to come; 0 where the contract has ended
    y: Array
    weight: Array
    motions: Array  # the Brownian motions, where they are ours

    @property
    def loss(self) -> Array:
        return self.paid + self.discount * self.y


def rules_until(result: Result, last: int, is_real: bool) -> Rules:
    """Of the way to time `last`, in the real world if there is one and it is asked for."""
    if not result.dynamics.is_simulated:
        return result.rules
    equation = result.equation.real_world if is_real else result.equation
    return Rules(
        SimulatedDynamics(equation, result.grid, channels=result.dynamics.channels, favour=_FAVOURED / last)
    )


def outlooks(
    batch: ValidationBatch,
    rules: Rules,
    places: Collection[int],
    mixture: Mixture | None = None,
    discounts: bool = True,
) -> Iterator[Outlook]:
    """At these places of the grid, in their order."""
    dynamics = rules.dynamics
    grid = rules.grid
    rng = generator(*batch.stream)
    at = batch.value_function.at
    is_guided = rules.equation.needs_policy or (discounts and not rules.driver.is_linear_in_y)
    state = dynamics.start_of(batch.paths, batch.rows)
    here = rules.start(at, state)
    paid = here.settlement + (1 - here.stops) * (here.continuation - here.estimate.y)
    discount = 1.0 - here.stops * np.ones(batch.paths)
    motions = np.zeros((rules.equation.noise * dynamics.is_simulated, batch.paths))
    for k, dt in enumerate(grid.lengths[: max(places)]):
        seeing = at if is_guided or k + 1 in places else blind(rules.equation)
        if isinstance(dynamics, SimulatedDynamics):
            noise = dynamics.draw(k, rng, batch.paths)
            if mixture:
                mixture.drifted(noise[: len(motions)], None, dt, grid.times[k])
            motions = motions + noise[: len(motions)]
            later = dynamics.advance(k, here.state, noise, rules.chooser(at, k + 1))
        else:
            assert isinstance(dynamics, GivenDynamics)
            later = dynamics.step(k, here.state, rng, rules.chooser(at, k + 1))[0]
        there = rules.arrive(k + 1, here.state, later, rules.estimate(seeing, k + 1, later), at)
        flow, rate = _running(rules, here.state, here)
        last_flow, last_rate = _running(rules, there.before, there)
        half = np.exp((rate + last_rate) * (dt / 4)) if discounts else 1.0
        paid = paid + discount * (
            dt / 2 * flow + half * (there.state.paid_total - batch.value_function.rules.gains(here, there))
        )
        discount = discount * half**2
        paid = paid + discount * (
            dt / 2 * last_flow + there.settlement + (1 - there.stops) * there.state.cash_total
        )
        here = there
        discount = discount * (1 - there.stops)
        if k + 1 in places:
            weight = here.state.weight * (mixture.weight if mixture else 1.0) * np.ones(batch.paths)
            state = (
                replace(here.state.onward(), weights=None) if dynamics.is_simulated else here.state.onward()
            )
            yield Outlook(state, paid, discount, here.estimate.y, weight, motions[:_MAX_CONTROLS])


def _running(rules: Rules, state: State, here: Arrival) -> tuple[Any, Any]:
    """What the driver pays a year, and the rate at which it lets Y grow."""
    driver = rules.paying
    y = here.estimate.y
    if driver.is_zero:
        return 0.0, 0.0
    flow, slope = driver.at_rest(state)
    if driver.is_linear_in_y:
        return flow, slope
    return flow, np.where(
        y != 0, (driver(state, y, 0 * here.estimate.z) - flow) / np.where(y != 0, y, 1), slope
    )
