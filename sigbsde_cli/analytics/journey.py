"""Paths taken forwards under the model's own law, with their discount and all that they have paid."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..bellman.conditions.stop_each_trade import Itemised, itemised_terminal
from ..bellman.estimate import Estimate
from ..bellman.model import Model
from ..bellman.outcome import Outcome
from ..bellman.step import at_instant, one_step
from ..paths.state import State
from ..paths.streams import generator
from ..sampling.sampler import ValidationBatch
from ..validation.importance import Mixture

_MAX_CONTROLS = 100


class Journey:
    """A block of paths. Arrays are [path]. The value function is read only where the way depends on it."""

    def __init__(
        self, batch: ValidationBatch, model: Model, mixture: Mixture | None = None, discounts: bool = True
    ) -> None:
        """`mixture` leads the paths to a tail, and `weight` undoes that."""
        self.model = model
        self._batch = batch
        self._mixture = mixture
        self._discounts = discounts
        self._rng = generator(*batch.stream)
        self._discounts_by_y = discounts and not model.driver.is_linear_in_y
        self.k = 0
        self.discount: Any = 1.0
        self.midway: Any = 1.0
        """The discount in the middle of the last step, where its jumps pay."""
        self.reached = self.running = np.ones(batch.paths)
        """1 where the contract has lasted until now, and where it goes on."""
        self.paid: Any = 0.0
        """So far, discounted."""
        self.motions = np.zeros((min(model.dynamics.drawn_motions, _MAX_CONTROLS), batch.paths))
        """The first Brownian motions, where they are ours."""

    @property
    def weight(self) -> Array:
        return (
            self.here.state.weight
            * (self._mixture.weight if self._mixture else 1.0)
            * np.ones(self._batch.paths)
        )

    def begin(self) -> Outcome:
        origin = self.model.dynamics.origin_of(self._batch.paths, self._batch.rows)
        return self._arrive(at_instant(self.model, self._batch.value_function.at, 0, origin))

    def advance(self, is_valued: bool) -> Outcome:
        """One step on. Unless it `is_valued`, the outcome's Y may be 0."""
        model = self.model
        k = self.k
        dt = model.grid.lengths[k]
        here = self.here
        noise = model.dynamics.draw(k, self._rng, self._batch.paths)
        if self._mixture:
            self._mixture.drifted(noise[: model.dynamics.drawn_motions], None, dt, model.grid.times[k])
        self.motions = self.motions + noise[: len(self.motions)]
        value_function = self._batch.value_function
        at = value_function.y_at if is_valued or self._discounts_by_y else model.guide(value_function.y_at)
        there = one_step(model, at, model.dynamics.transition(k, here.state, noise)).outcome
        flow, rate = _running(model, here.state, here)
        last_flow, last_rate = _running(model, there.before, there)
        half = np.exp((rate + last_rate) * (dt / 4)) if self._discounts else 1.0
        on_the_way = there.before.paid.total - value_function.model.gains_in_driver(here, there)
        self.paid = self.paid + self.running * self.discount * (
            dt / 2 * (flow + half**2 * last_flow) + half * on_the_way
        )
        self.midway = self.discount * half
        self.discount = self.midway * half
        self.k += 1
        return self._arrive(there)

    def _arrive(self, outcome: Outcome) -> Outcome:
        self.reached = self.running
        self.running = self.reached * (1 - outcome.stops)
        self.paid = self.paid + self.discount * (
            self.reached * outcome.settlement + self.running * outcome.cash.total
        )
        # Many blocks may wait at once, so none keeps each trade's value.
        self.here = Outcome.of(outcome.state, Estimate(outcome.estimate.y, outcome.estimate.z))
        return outcome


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


class ItemisedJourney(Journey):
    """Of a book that is valued by trade."""

    def __init__(self, batch: ValidationBatch, model: Model, mixture: Mixture | None = None) -> None:
        super().__init__(batch, model, mixture)
        assert model.equation.book
        self.paid_by_trade = np.zeros((len(model.equation.book.names), batch.paths))

    def _arrive(self, outcome: Outcome) -> Outcome:
        for discount, payments in ((self.midway, outcome.before.paid), (self.discount, outcome.cash)):
            for trades, paid in payments.by_trades.items():
                self.paid_by_trade[list(trades)] += discount * paid
        return super()._arrive(outcome)


def trade_values(outcome: Outcome, model: Model) -> Array:
    """[trade, path]: Y of what remains of each trade after the outcome's time."""
    if isinstance(outcome.estimate, Itemised):
        return outcome.estimate.remaining
    return itemised_terminal(model.equation, outcome.state).remaining
