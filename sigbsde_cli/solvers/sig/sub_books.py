"""`sig` on a book whose trades are exercised one by one: a fit for each part, and their sum."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from ...arrays import Array
from ...bellman.assembly import assemble
from ...bellman.conditions.stop_each_trade import Itemised, Trades
from ...bellman.estimate import Estimate
from ...bellman.value_function import ValueFunction
from ...paths.dynamics import Dynamics
from ...paths.state import ALIVE, State
from ...paths.streams import BOUNDING, CHECKING, generator
from ...problem.model import Equation, SubBook
from ...problem.sub_books import TRADE
from ...sampling.context import Context
from ...sampling.sampler import Fold, GivenSampler, PathError, Sampler, SimulatedSampler
from ...sampling.tape import Tape, seen
from ...sampling.training_paths import TrainingPaths
from ...validation.biases import Biases, Evidence, measured
from ...validation.branching import BRANCHES, branched
from ...validation.residuals import summed
from ...validation.result import Result, Training
from ...validation.tallies import Residuals
from .scheme.value_function import SigValueFunction

_A_TRADE = 12  # paths for its duality gap
_A_SUB_BOOK = 96  # and at least so many for all trades of a sub-book
_SEEN = 2048  # paths that show the range of the coordinates
_HELD = 2**19  # values of one block: trades times paths


class _Sum(Itemised):
    """Each of `found` is of one part, on paths that are repeated for its trades."""

    def __init__(
        self, parts: Sequence[SubBook], found: list[Estimate], each: Array, alive: Array | None
    ) -> None:
        super().__init__(each, alive, parts[0].motions.shape[1])
        self._parts = parts
        self._found = found

    def _summed(self, part: SubBook, values: Array) -> Array:
        alive = self.alive[list(part.trades)]
        return np.einsum("...mj,jm->...m", values.reshape(*values.shape[:-1], -1, len(alive)), alive)

    def with_z(self) -> "_Sum":
        for part, found in zip(self._parts, self._found, strict=True):
            self.z += part.motions.T @ self._summed(part, found.z)
        return self

    def martingale(self, db: Array) -> Array:
        total = np.zeros(db.shape[1])
        for part, found in zip(self._parts, self._found, strict=True):
            total += self._summed(
                part, found.martingale(np.repeat(part.motions @ db, len(part.trades), axis=1))
            )
        return total

    def of(self, alive: Array) -> "_Sum":
        return _Sum(self._parts, self._found, self.each, alive).with_z()

    def take(self, paths: Array) -> "_Sum":
        found = [
            x.take((paths[:, None] * len(part.trades) + np.arange(len(part.trades))).ravel())
            for part, x in zip(self._parts, self._found, strict=True)
        ]
        return _Sum(self._parts, found, self.each[:, paths], self.alive[:, paths]).with_z()


@dataclass(frozen=True, eq=False)
class BookValueFunction(ValueFunction):
    """The sum over the trades that still run."""

    parts: Sequence[SigValueFunction]
    """One for each sub-book."""

    @classmethod
    def of(cls, equation: Equation, parts: Sequence[Any]) -> Self:
        return cls(assemble(parts[0].dynamics.of(equation)), parts)

    @cached_property
    def _trades(self) -> Trades:
        return Trades(self.equation, self.grid)

    def at(self, k: int, state: State) -> Estimate:
        assert self.equation.book
        paths = self.equation.paths(state)
        found = []
        each = np.empty((len(self.equation.book.names), paths))
        for sub_book, part in zip(self.equation.sub_books, self.parts, strict=True):
            base = _narrowed(sub_book, part.dynamics, state) | {TRADE.value: np.zeros(paths)}
            found.append(part.at(k, part.dynamics.at_every_level(k, base)))
            each[list(sub_book.trades)] = found[-1].y.reshape(paths, -1).T
        total = _Sum(self.equation.sub_books, found, each, state.get(ALIVE)).with_z()
        return self._trades.unexercised(k, state, total)

    def arrays(self) -> dict[str, Array]:
        return {
            f"part{j}.{name}": x for j, part in enumerate(self.parts) for name, x in part.arrays().items()
        }


def _narrowed(sub_book: SubBook, dynamics: Dynamics, state: State) -> State:
    """The book's state as a sub-book has it."""
    sources = {name: source for name, source in sub_book.sources.items() if name != TRADE.value}
    if not sources:
        return dynamics.scaled(state.onward().without([ALIVE]))
    own = {name: np.atleast_2d(state[whole])[row] for name, (whole, row) in sources.items()}
    return State(own | {"t": state.t, "#inside": state["#inside"]})


def sum_of(equation: Equation, parts: Sequence[Result], seed: int) -> Result:
    """The book's result, from those of its sub-books."""
    value_function = BookValueFunction.of(equation, [part.value_function for part in parts])
    dynamics = value_function.dynamics
    tape = Tape(TrainingPaths(dynamics, dynamics.origin_of(_SEEN, None)), generator(seed, CHECKING))
    pairs = zip(equation.sub_books, parts, strict=True)
    reach = sum(len(sub_book.trades) * part.training.reach for sub_book, part in pairs)
    training = Training(seen([tape]), reach)
    return Result.of(
        value_function, training=training, sampler=_sampler(equation, parts), settings=parts[0].settings
    )


def _sampler(equation: Equation, parts: Sequence[Result]) -> Sampler:
    largest = max(_HELD // sum(len(sub_book.trades) for sub_book in equation.sub_books), 64)
    given = [part.sampler for part in parts if isinstance(part.sampler, GivenSampler)]
    if not given:
        return SimulatedSampler(largest)
    folds = []
    for own in zip(*(sampler.folds for sampler in given), strict=True):
        folds.append(Fold(BookValueFunction.of(equation, [fold.value_function for fold in own]), own[0].rows))
    return GivenSampler(folds, partial(_path_error, equation, given), largest)


def _path_error(equation: Equation, samplers: Sequence[Sampler]) -> PathError:
    """On scenarios, the first trade of each sub-book stands for the others."""
    found: list[Any] = [sampler.path_error() for sampler in samplers]
    counts = [len(sub_book.trades) for sub_book in equation.sub_books]
    sizes = np.array(
        [x.size * count if x.size < np.inf else 0 for x, count in zip(found, counts, strict=True)]
    )
    error, sampling = np.array([(x.error, x.sampling) for x in found]).T @ sizes / (sizes.sum() or 1)
    return PathError(error, sizes.sum(), 0, sampling)


def biases_by_trade(
    parts: Sequence[Result], result: Result, evidence: Evidence, seed: int, context: Context
) -> Biases:
    """Each trade's own duality gap. The same paths give each trade's value."""
    sub_books = result.equation.sub_books
    with context.mapper(len(parts)) as each:
        moments = each(lambda j: _moments(parts[j], len(sub_books[j].trades), seed + j), range(len(parts)))
    means, variances = np.concatenate(moments, axis=-1)
    order = np.argsort([j for sub_book in sub_books for j in sub_book.trades])
    values = np.array([means[0], np.sqrt(variances[0]) + (means[1] + means[2]) / 2])[:, order]
    above, below = means[1:].sum(axis=1) + np.sqrt(variances[1:].sum(axis=1))
    whole = measured(result, evidence, seed, context)
    return Biases(
        whole.bounds, {1: float(above), -1: float(below)}, whole.paths + _A_TRADE * BRANCHES, values
    )


def _moments(part: Result, trades: int, seed: int) -> Array:
    """[mean or its variance; the value, the gap above or the gap below; trade]. The paths take turns."""
    found = []
    turns = []
    for batch in part.batches(seed, BOUNDING, trades * max(_A_TRADE, _A_SUB_BOOK // trades), largest=512):
        turns.append(np.arange(batch.paths) % trades)
        batch = batch._replace(starts={TRADE.value: turns[-1] * 1.0})
        replay = branched(batch, part.sampler.inner_samples(BRANCHES))
        found.append(summed(replay.path_steps(), part.equation.bounds))
    whole = Residuals.join(found)
    figures = np.array([whole.start + whole.error, whole.gap, whole.gap_below])
    turn = np.hstack(turns)
    moments = np.empty((2, len(figures), trades))
    for j in range(trades):
        own = figures[:, turn == j]
        moments[0, :, j] = own.mean(axis=1)
        moments[1, :, j] = own.var(axis=1, ddof=1) / own.shape[1]
    return moments
