"""What we stand to lose if a counterparty defaults, along one block of paths.

V is what a netting set is worth to us, which is -Y. The exposure is max(V - collateral, 0).
"""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Array, spread
from ..bellman.outcome import Outcome
from ..paths.grid import TimeGrid
from ..paths.state import State
from ..problem.credit import require_in_range
from ..problem.model import Equation
from .journey import Journey, trade_values


class Exposure(NamedTuple):
    """Just before or just after a time's payments. Arrays are [set, path], but for `of_trades`."""

    value: Array
    net: Array
    """The value, less the collateral."""
    of_trades: Array
    """[trade, path]: Euler's shares of the exposure. Collateral is shared as the value that called for it."""


class Mark(NamedTuple):
    """The netting sets at one time of the grid."""

    k: int
    before: Exposure
    after: Exposure
    loss_rate: Array
    """[before or after, set, path]: loss given default, times the density of default, discounted."""
    weight: Array
    motions: Array


def exposure_places(grid: TimeGrid, lag: float) -> dict[int, int]:
    """The times at which the exposure is known, each with the time whose value set its collateral."""
    earlier = (grid.times - lag).clip(0)
    return {k: j for k, j in enumerate(grid.places(earlier)) if grid.is_at(j, earlier[k])}


class Netting:
    """From the values of trades to the exposures of their sets."""

    def __init__(self, equation: Equation) -> None:
        assert equation.credit
        self.sets = equation.credit.netting_sets
        self.is_by_trade = bool(equation.book and equation.sub_books)
        members = [own.trades for own in self.sets] if self.is_by_trade else [(0,)]
        self.set_of = np.zeros(sum(map(len, members)), int)
        """[trade]. A position that is valued as a whole counts as one trade."""
        for number, trades in enumerate(members):
            self.set_of[list(trades)] = number
        from scipy import sparse  # only a run with `credit` should wait for it to load

        self._sum = sparse.csr_array((np.ones(len(self.set_of)), (self.set_of, np.arange(len(self.set_of)))))
        thresholds = np.array([own.threshold for own in self.sets])
        self.is_margined = np.isfinite(thresholds)
        self._thresholds = np.where(self.is_margined, thresholds, 0)[:, None]

    def exposure(self, values: Array, called: Array) -> Exposure:
        """Of the trades' values now, and when the collateral was called."""
        value = self._sum @ values
        if not self.is_margined.any():
            return Exposure(value, value, values * (value > 0)[self.set_of])
        then = self._sum @ called
        posted = 1 - self._thresholds / np.abs(then).clip(self._thresholds + 1e-300)
        posted = np.where(self.is_margined[:, None], posted, 0)
        net = value - posted * then
        return Exposure(value, net, (values - posted[self.set_of] * called) * (net > 0)[self.set_of])

    def rates(self, name: str, state: State, paths: int) -> Array:
        """[set, path]: the `hazard` or the `recovery`."""
        formulas = [getattr(own, name) for own in self.sets]
        values = {formula: spread(formula(state), paths) for formula in set(formulas)}
        found = np.array([values[formula] for formula in formulas])
        require_in_range(f"credit.{name}", found)
        return found


def _values(journey: Journey, outcome: Outcome, netting: Netting) -> tuple[Array, Array]:
    """V [trade, path] just before and just after the outcome's time.

    Exercise at any time falls between the grid's times, so it counts as done.
    """
    grid = journey.model.grid
    if netting.is_by_trade:
        after = -trade_values(outcome, journey.model)
        before = after - outcome.cash.of_each(*after.shape)
    else:
        after = -(journey.running * outcome.estimate.y)[None]
        before = after - (journey.running * outcome.cash.total + journey.reached * outcome.settlement)
    is_due = journey.k in grid.ends and journey.k > 0
    return before if is_due else after, 0 * after if journey.k == grid.steps else after


def marks(journey: Journey, netting: Netting, places: dict[int, int]) -> Iterator[Mark]:
    """At each of `exposure_places`."""
    grid = journey.model.grid
    outcome = journey.begin()
    paths = len(journey.running)
    wanted = {*places, *places.values()}
    recent = deque[tuple[int, Array, Array]]()
    survival = np.ones((len(netting.sets), paths))
    hazard = netting.rates("hazard", outcome.state, paths)
    for k in range(grid.steps + 1):
        arriving = hazard
        if k:
            outcome = journey.advance(is_valued=k in wanted)
            arriving = netting.rates("hazard", outcome.before, paths)
            survival = survival * np.exp(-(hazard + arriving) * grid.lengths[k - 1] / 2)
            hazard = netting.rates("hazard", outcome.state, paths)
        if k in wanted:
            recent.append((k, *_values(journey, outcome, netting)))
        if k not in places:
            continue
        while recent[0][0] < places[k]:
            recent.popleft()
        before, after = map(netting.exposure, recent[-1][1:], recent[0][1:])
        lost = [1 - netting.rates("recovery", state, paths) for state in (outcome.before, outcome.state)]
        loss_rate = journey.discount * survival * np.array([lost[0] * arriving, lost[1] * hazard])
        yield Mark(k, before, after, loss_rate, journey.weight, journey.motions)
