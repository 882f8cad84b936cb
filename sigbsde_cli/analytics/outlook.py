"""Paths on the way to a horizon: what they have paid by then, and where they stand.

They reach the tail by design, with weights that undo it.
"""

from collections.abc import Collection, Iterator
from typing import NamedTuple

from ..arrays import Array
from ..bellman.assembly import assemble
from ..bellman.model import Model
from ..paths.state import State
from ..validation.result import Result
from .journey import Journey

_RARE_JUMPS = 0.6  # rare jumps that a path is led to take on its way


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


def outlook_of(journey: Journey) -> Outlook:
    here = journey.here
    state = here.state.onward().but(weights=None)
    discount = journey.discount * journey.running
    return Outlook(state, journey.paid, discount, here.estimate.y, journey.weight, journey.motions)


def outlooks(journey: Journey, places: Collection[int]) -> Iterator[Outlook]:
    """At these places of the grid, in their order."""
    journey.begin()
    for k in range(1, max(places) + 1):
        journey.advance(is_valued=k in places)
        if k in places:
            yield outlook_of(journey)
