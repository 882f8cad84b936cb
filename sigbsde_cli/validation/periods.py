"""What is left of a period, for a measure that is taken period by period: its outcomes, and their risk.

On simulated paths each state gets inner paths to the period's end, stratified along Z and spread towards both
tails. Given paths have one outcome each, and there Rockafellar and Uryasev's formula serves:
ES = q + E[(X - q)⁺]/(1 - level), where an error in the quantile q costs only to second order.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, dot
from ..bellman.assembly import assemble
from ..bellman.conditions.stop_each_trade import itemised_terminal
from ..bellman.estimate import Estimate, Estimator
from ..bellman.model import Model
from ..bellman.step import one_step
from ..paths.state import State
from ..problem.shortfall import IteratedShortfall

_LEAST_SPREAD = 1.3  # of the inner paths along Z, in deviations
_JUMPING = 0.5  # the share of the inner paths that are led to a rare jump
_A_BIN = 25  # given paths beyond the quantile, in each of the bins that it is taken in
_MOST_BINS = 16


class Outcomes(NamedTuple):
    """Of some paths, from one time to the end of its period. Arrays are [path]."""

    loss: Array
    """What is paid, plus Y at the end where the contract goes on."""
    state: State
    goes_on: Array
    by_trade: Array | None
    """[trade, path]: what is paid, if it was asked for."""


class PeriodRisk(NamedTuple):
    """Arrays are [path]."""

    risk: Array
    """Of mean Y, if the value function is right from the period's end on."""
    inner_bias: Array
    """What too few inner paths may have taken from it."""
    state: State
    """At the period's end, for the worst case to go on from."""
    weight: Array
    """Of that state, under the worst case. It is 0 where the contract has ended."""
    by_trade: Array | None
    """[trade, path]: the worst case's mean payments."""


def period_ends(model: Model) -> list[int]:
    starts = model.equation.measure.period_starts(model.equation.horizon)
    return [*model.grid.places(starts[1:]), model.grid.steps]


class Period:
    """From time k to the end of its period."""

    def __init__(self, model: Model, at: Estimator, k: int, by_trade: bool = False) -> None:
        measure = model.equation.measure
        assert isinstance(measure, IteratedShortfall)
        self.end = next(end for end in period_ends(model) if end > k)
        self._k = k
        self._model = model
        self._at = at
        self._measure = measure
        self._by_trade = by_trade

    @classmethod
    def model_of(cls, model: Model) -> Model:
        """One whose inner paths meet rare jumps often."""
        share = _JUMPING * len(period_ends(model)) / model.grid.steps
        return assemble(model.dynamics.with_importance_sampling(model.equation, share), model.driver)

    def risk(self, state: State, here: Estimate, count: int, rng: np.random.Generator) -> PeriodRisk:
        """With `count` inner paths each, where there can be any."""
        if self._model.dynamics.random_rows:
            return self._nested(state, here.z, count, rng)
        return self._of_own_outcomes(state, here.y)

    def _followed(self, state: State, noises: Sequence[Array]) -> Outcomes:
        model = self._model
        equation = model.equation
        paths = equation.paths(state)
        trades = len(equation.book.names) if self._by_trade and equation.book else 0
        loss = np.zeros(paths)
        running = np.ones(paths)
        by_trade = np.zeros((trades, paths))
        for k, noise in enumerate(noises, self._k):
            at = self._at if k + 1 == self.end else model.guide(self._at)
            outcome = one_step(model, at, model.dynamics.transition(k, state, noise)).outcome
            loss += running * (outcome.before.paid.total + outcome.settlement)
            by_trade += running * outcome.before.paid.of_each(trades, paths) if trades else 0
            running = running * (1 - outcome.stops)
            loss += running * outcome.cash.total
            by_trade += running * outcome.cash.of_each(trades, paths) if trades else 0
            state = outcome.state
        if trades and self.end == model.grid.steps:
            by_trade += running * itemised_terminal(equation, state).each
        return Outcomes(loss + running * outcome.estimate.y, state, running, by_trade if trades else None)

    def _noises(self, z: Array, count: int, rng: np.random.Generator) -> tuple[list[Array], Array]:
        """For each step; and the chances [inner path, path] that undo their spread."""
        dynamics = self._model.dynamics
        paths = z.shape[1]
        noises = []
        for k in range(self._k, self.end):
            half = dynamics.draw(k, rng, count // 2 * paths).reshape(dynamics.draws, count // 2, 1, paths)
            noises.append(np.concatenate([half, -half], axis=2).reshape(dynamics.draws, -1))
        motions = dynamics.drawn_motions
        if not motions:
            return noises, np.ones((count, paths))
        from scipy.special import ndtri  # only this measure should wait for it to load

        spread = max(float(ndtri(max(self._measure.level, 0.5))) / _LEAST_SPREAD, _LEAST_SPREAD)
        scores = spread * ndtri((np.arange(count)[:, None] + rng.uniform(0.001, 0.999, paths)) / count)
        sizes = np.linalg.norm(z, axis=0)
        direction = np.tile(np.where(sizes > 0, z / np.where(sizes > 0, sizes, 1), motions**-0.5), count)
        lengths = self._model.grid.lengths[self._k : self.end]
        lacking = scores.ravel() * lengths.sum() ** 0.5 - dot(
            direction, np.sum([x[:motions] for x in noises], axis=0)
        )
        for noise, length in zip(noises, lengths, strict=True):
            noise[:motions] += direction * (lacking * length / lengths.sum())
        return noises, np.exp(scores**2 * (spread**-2 - 1) / 2)

    def _nested(self, state: State, z: Array, count: int, rng: np.random.Generator) -> PeriodRisk:
        paths = z.shape[1]
        noises, chances = self._noises(z, count, rng)
        start = state.onward().but(weights=None, overdispersed=None).select(np.tile(np.arange(paths), count))
        found = self._followed(start, noises)
        losses = found.loss.reshape(count, paths)
        chances = chances * np.broadcast_to(found.state.weight, count * paths).reshape(count, paths)

        def worst(some: Any) -> tuple[Array, Array]:
            own = self._measure.chances_of(losses[some], chances[some] / chances[some].sum(axis=0))
            return own, dot(own, losses[some])

        worst_chances, risk = worst(slice(None))
        is_first = np.arange(count) % 4 % 3 == 0  # two halves that are both stratified
        inner_bias = risk - (worst(is_first)[1] + worst(~is_first)[1]) / 2
        taken = (worst_chances.cumsum(axis=0) < rng.random(paths)).sum(axis=0).clip(
            0, count - 1
        ) * paths + np.arange(paths)
        by_trade = found.by_trade
        if by_trade is not None:
            by_trade = np.einsum("jim,im->jm", by_trade.reshape(-1, count, paths), worst_chances)
        return PeriodRisk(
            risk, inner_bias, found.state.select(taken).but(weights=None), found.goes_on[taken], by_trade
        )

    def _of_own_outcomes(self, state: State, y: Array) -> PeriodRisk:
        """The quantile is the fitted value plus that of what it leaves, among paths of a like value."""
        measure = self._measure
        found = self._followed(state, [np.empty((0, len(y)))] * (self.end - self._k))
        left = found.loss - y
        weights = np.broadcast_to(state.weight, len(y))
        bins = (
            int(np.clip(len(y) * (1 - measure.level) / _A_BIN, 1, _MOST_BINS))
            if np.ptp(y) > 1e-9 * left.std()
            else 1
        )
        groups = np.array_split(np.argsort(y, kind="stable"), bins)
        quantiles = [
            np.quantile(left[x], measure.level, weights=weights[x] + 1e-300, method="inverted_cdf")
            for x in groups
        ]
        quantile = y + np.interp(y, [np.median(y[x]) for x in groups], quantiles)
        excess = np.maximum(found.loss - quantile, 0) / (1 - measure.level)
        risk = (1 - measure.weight) * found.loss + measure.weight * (quantile + excess)
        is_beyond = excess > 0
        density = (
            1
            - measure.weight
            + measure.weight * (is_beyond / np.average(is_beyond, weights=weights) if is_beyond.any() else 1)
        )
        by_trade = None if found.by_trade is None else density * found.by_trade
        return PeriodRisk(risk, 0 * risk, found.state, density * found.goes_on, by_trade)
