"""Paths on the way to a horizon: what they have paid by then, and where they stand.

They reach the tail by design, with weights that undo it. The fit is asked only where the way depends on it.
"""

from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..bellman.assembly import assemble
from ..bellman.estimate import blind
from ..bellman.model import Model
from ..bellman.outcome import Outcome
from ..bellman.step import at_instant, one_step
from ..paths.state import State
from ..paths.streams import generator
from ..sampling.sampler import ValidationBatch
from ..validation.importance import Mixture
from ..validation.result import Result

_RARE_JUMPS = 0.6  # rare jumps that a path is led to take on its way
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


def model_until(result: Result, last: int, is_real: bool) -> Model:
    """Of the way to time `last`, in the real world if there is one and it is asked for."""
    equation = result.equation.real_world if is_real else result.equation
    return assemble(result.dynamics.with_importance_sampling(equation, _RARE_JUMPS / last))


def outlooks(
    batch: ValidationBatch,
    model: Model,
    places: Collection[int],
    mixture: Mixture | None = None,
    discounts: bool = True,
) -> Iterator[Outlook]:
    """At these places of the grid, in their order."""
    dynamics = model.dynamics
    grid = model.grid
    rng = generator(*batch.stream)
    at = batch.value_function.at
    is_guided = model.equation.needs_policy or (discounts and not model.driver.is_linear_in_y)
    here = at_instant(model, at, 0, dynamics.origin_of(batch.paths, batch.rows))
    paid = here.settlement + (1 - here.stops) * here.cash.total
    discount = 1.0 - here.stops * np.ones(batch.paths)
    motions = np.zeros((dynamics.drawn_motions, batch.paths))
    for k, dt in enumerate(grid.lengths[: max(places)]):
        noise = dynamics.draw(k, rng, batch.paths)
        if mixture:
            mixture.drifted(noise[: len(motions)], None, dt, grid.times[k])
        motions = motions + noise[: len(motions)]
        seeing = at if is_guided or k + 1 in places else blind(model.equation)
        there = one_step(model, seeing, dynamics.transition(k, here.state, noise)).outcome
        flow, rate = _running(model, here.state, here)
        last_flow, last_rate = _running(model, there.before, there)
        half = np.exp((rate + last_rate) * (dt / 4)) if discounts else 1.0
        on_the_way = there.before.paid.total - batch.value_function.model.gains_in_driver(here, there)
        paid = paid + discount * (dt / 2 * flow + half * on_the_way)
        discount = discount * half**2
        paid = paid + discount * (
            dt / 2 * last_flow + there.settlement + (1 - there.stops) * there.cash.total
        )
        here = there
        discount = discount * (1 - there.stops)
        if k + 1 in places:
            weight = here.state.weight * (mixture.weight if mixture else 1.0) * np.ones(batch.paths)
            state = here.state.onward().but(weights=None)
            yield Outlook(state, paid, discount, here.estimate.y, weight, motions[:_MAX_CONTROLS])


def _running(model: Model, state: State, here: Outcome) -> tuple[Any, Any]:
    """What the driver pays a year, and the rate at which it lets Y grow."""
    driver = model.cash_driver
    y = here.estimate.y
    if driver.is_zero:
        return 0.0, 0.0
    flow, slope = driver.at_rest(state)
    if driver.is_linear_in_y:
        return flow, slope
    return flow, np.where(
        y != 0, (driver(state, y, 0 * here.estimate.z) - flow) / np.where(y != 0, y, 1), slope
    )
