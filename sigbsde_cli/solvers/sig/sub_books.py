"""`sig` on a book whose measure adds over trades: a fit for each sub-book, and their sum."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np

from ...arrays import Array, squared
from ...bellman.assembly import assemble
from ...bellman.conditions.stop import Exercise
from ...bellman.conditions.stop_each_trade import Itemised, unexercised
from ...bellman.estimate import Estimate
from ...bellman.value_function import ValueFunction
from ...paths.dynamics import Dynamics
from ...paths.grid import TimeGrid
from ...paths.state import ALIVE, State
from ...paths.streams import BOUNDING, CHECKING, generator
from ...problem.model import Equation, SubBook
from ...problem.sub_books import TRADE
from ...sampling.context import Context
from ...sampling.processes import parallel_map
from ...sampling.sampler import Sampler
from ...sampling.tape import Tape, seen
from ...sampling.training_paths import TrainingPaths
from ...validation.biases import Biases, Evidence, gaps_of_options, measured
from ...validation.branching import BRANCHES, branched
from ...validation.residuals import summed
from ...validation.result import Result, Training
from ...validation.tallies import Residuals
from .scheme.value_function import SigValueFunction

_A_TRADE = 12  # paths for its duality gap
_A_SUB_BOOK = 96  # and at least so many for all trades of a sub-book
_SEEN = 2048  # paths that show the range of the coordinates
_FEWEST_IN_A_BLOCK = 256  # paths; a run keeps as many
_HELD = 2**19  # values of one block: trades times paths


class _Part(NamedTuple):
    """A sub-book's estimate, on paths that are repeated for each of its levels."""

    sub_book: SubBook
    estimate: Estimate
    own: list[Array]
    """[path, trade], for each state in which the trades' values are affine."""


def _own(sub_book: SubBook, state: State) -> list[Array]:
    return [np.ascontiguousarray(state[name][rows].T) for name, rows in sub_book.own_rows.items()]


def _by_trade(values: Array, own: list[Array]) -> Array:
    """[..., path, trade], from [..., path, level]."""
    count = 1 + len(own)
    at_zero = total = values[..., ::count]
    for level, x in enumerate(own, 1):
        total = total + x * (values[..., level::count] - at_zero)
    return total


def _total(part: _Part, alive: Array | None) -> Estimate:
    """The sum of `_by_trade` over the trades that are `alive`, as weights on the levels."""
    trades = list(part.sub_book.trades)
    if alive is None and part.sub_book.levels == 1:
        return part.estimate
    paths = len(part.estimate.y) // part.sub_book.levels
    counted = np.ones((paths, len(trades))) if alive is None else alive[trades].T
    at_own = [counted * x for x in part.own]
    weights = np.stack([counted - sum(at_own), *at_own], axis=-1)
    return part.estimate.combined(weights.reshape(paths, -1))


class _Sum(Itemised):
    """Of the sub-books that still run."""

    def __init__(self, parts: list[_Part], each: Array, alive: Array | None, noise: int) -> None:
        super().__init__(each, alive, noise)
        self._parts = parts

    @cached_property
    def _totals(self) -> list[Estimate]:
        """Of each sub-book, over its trades that are alive."""
        return [_total(part, self.alive) for part in self._parts]

    @cached_property
    def z(self) -> Array:  # type: ignore[override]
        if not self._parts:
            return super().z
        motions = np.vstack([part.sub_book.motions for part in self._parts])
        return motions.T @ np.vstack([total.z for total in self._totals])

    def variance_to_come(self, t: float) -> Array:
        """Of the sum, if each sub-book kept its Z until it ends."""
        variance = np.zeros(len(self.y))
        z = np.zeros((self.noise, len(self.y)))
        ends = [part.sub_book.equation.horizon for part in self._parts]
        last_first = sorted(set(ends), reverse=True)
        for end, earlier in zip(last_first, [*last_first[1:], t], strict=False):
            for part, total, own in zip(self._parts, self._totals, ends, strict=True):
                if own == end:
                    z += part.sub_book.motions.T @ total.z
            variance += max(end - earlier, 0) * squared(z)
        return variance

    def _martingale_of(self, part: _Part, db: Array) -> Array:
        return part.estimate.martingale(np.repeat(part.sub_book.motions @ db, part.sub_book.levels, axis=1))

    def martingale(self, db: Array) -> Array:
        found = np.zeros(db.shape[1])
        for part, total in zip(self._parts, self._totals, strict=True):
            found += total.martingale(part.sub_book.motions @ db)
        return found

    def martingales(self, db: Array) -> Array:
        found = np.zeros(self.each.shape)
        for part in self._parts:
            by_level = self._martingale_of(part, db).reshape(db.shape[1], -1)
            found[list(part.sub_book.trades)] = _by_trade(by_level, part.own).T
        return found if self.alive is None else found * self.alive

    def of(self, alive: Array) -> "_Sum":
        return _Sum(self._parts, self.each, alive, self.noise)

    def take(self, paths: Array) -> "_Sum":
        parts = []
        for sub_book, estimate, own in self._parts:
            places = (paths[:, None] * sub_book.levels + np.arange(sub_book.levels)).ravel()
            parts.append(_Part(sub_book, estimate.take(places), [x[paths] for x in own]))
        return _Sum(
            parts, self.each[:, paths], None if self.alive is None else self.alive[:, paths], self.noise
        )


@dataclass(frozen=True, eq=False)
class BookValueFunction(ValueFunction):
    """The sum over the trades that still run."""

    parts: Sequence[SigValueFunction]
    """One for each sub-book."""

    @classmethod
    def of(cls, equation: Equation, grid: TimeGrid, parts: Sequence[Any]) -> Self:
        return cls(assemble(parts[0].dynamics.of(equation, grid)), parts)

    @cached_property
    def _exercise(self) -> Exercise:
        return Exercise(self.equation, self.grid, self.equation.trade_bounds)

    @cached_property
    def _trades(self) -> int:
        book = self.equation.book
        return (
            len(book.names) if book else 1 + max(max(sub_book.trades) for sub_book in self.equation.sub_books)
        )

    def _running(self, k: int, state: State) -> Iterator[tuple[SubBook, SigValueFunction, State]]:
        """Each sub-book that has not ended, with its fit and the state as it has it."""
        for sub_book, part in zip(self.equation.sub_books, self.parts, strict=True):
            if k < part.grid.steps:
                yield sub_book, part, _narrowed(sub_book, part.dynamics, state, self.equation.paths(state))

    def at(self, k: int, state: State) -> Estimate:
        return unexercised(self._exercise, k, self.summed(k, state), state)

    def summed(self, k: int, state: State) -> _Sum:
        """The trades' continuation values."""
        paths = self.equation.paths(state)
        found = []
        each = np.zeros((self._trades, paths))
        for sub_book, part, base in self._running(k, state):
            estimate = part.at(k, base if part.equation.options else part.dynamics.at_every_level(k, base))
            found.append(_Part(sub_book, estimate, _own(sub_book, state)))
            each[list(sub_book.trades)] = _by_trade(estimate.y.reshape(paths, -1), found[-1].own).T
        return _Sum(found, each, state.get(ALIVE), self.equation.noise)

    def y_at(self, k: int, state: State) -> Estimate:
        if self.driver.uses_z:
            return self.at(k, state)
        paths = self.equation.paths(state)
        each = np.zeros((self._trades, paths))
        for sub_book, part, base in self._running(k, state):
            values = part.at(k, base).y[None] if part.equation.options else part.discounted_means(k, base)
            each[list(sub_book.trades)] = _by_trade(values.T, _own(sub_book, state)).T
        return unexercised(self._exercise, k, Itemised(each, state.get(ALIVE), self.equation.noise), state)

    def arrays(self) -> dict[str, Array]:
        return {
            f"part{j}.{name}": x for j, part in enumerate(self.parts) for name, x in part.arrays().items()
        }


def _narrowed(sub_book: SubBook, dynamics: Dynamics, state: State, paths: int) -> State:
    """The book's state as a sub-book has it, at its first level."""
    first = np.zeros(paths)
    level = {process.name: first for process in dynamics.equation.processes if process.name not in state}
    if not sub_book.sources:
        return dynamics.scaled(state.onward().without([ALIVE]) | level)
    own = {name: np.atleast_2d(state[whole])[row] for name, (whole, row) in sub_book.sources.items()}
    return State(level | own | {"t": state.t, "#inside": state["#inside"]})


def sum_of(equation: Equation, grid: TimeGrid, parts: Sequence[Result], seed: int) -> Result:
    """The book's result, from those of its sub-books."""
    value_function = BookValueFunction.of(equation, grid, [part.value_function for part in parts])
    dynamics = value_function.dynamics
    tape = Tape(TrainingPaths(dynamics, dynamics.origin_of(_SEEN, None)), generator(seed, CHECKING))
    pairs = zip(equation.sub_books, parts, strict=True)
    reach = sum(len(sub_book.trades) * part.training.reach for sub_book, part in pairs)
    training = Training(seen([tape]), reach, _variances(equation, grid, parts))
    return Result.of(
        value_function, training=training, sampler=_sampler(equation, grid, parts), settings=parts[0].settings
    )


def _variances(equation: Equation, grid: TimeGrid, parts: Sequence[Result]) -> Array | None:
    """Of each step's residual, as if the trades' were independent."""
    if equation.needs_policy:
        return None
    total = np.zeros(grid.steps)
    for sub_book, part in zip(equation.sub_books, parts, strict=True):
        if part.training.variances is None:
            return None
        total[: part.grid.steps] += sub_book.levels * part.training.variances
    return total


def _sampler(equation: Equation, grid: TimeGrid, parts: Sequence[Result]) -> Sampler:
    largest = max(_HELD // sum(sub_book.levels for sub_book in equation.sub_books), _FEWEST_IN_A_BLOCK)
    samplers = [part.sampler for part in parts]
    counts = [len(sub_book.trades) for sub_book in equation.sub_books]
    return samplers[0].of_sum(samplers, counts, partial(BookValueFunction.of, equation, grid), largest)


class _Means(NamedTuple):
    """Over out-of-sample paths. Arrays are [trade]."""

    mean: Array
    variance: Array
    """Of that mean."""

    @classmethod
    def by_trade(cls, values: Array, trade_of: Array) -> "_Means":
        counts = np.bincount(trade_of)
        mean = np.bincount(trade_of, values) / counts
        squares = np.bincount(trade_of, (values - mean[trade_of]) ** 2)
        return cls(mean, squares / (counts - 1) / counts)

    @classmethod
    def joined(cls, parts: Sequence["_Means"]) -> "_Means":
        return cls(np.hstack([[], *(x.mean for x in parts)]), np.hstack([[], *(x.variance for x in parts)]))

    @property
    def bound(self) -> float:
        """Their sum, plus its standard error."""
        return float(self.mean.sum() + np.sqrt(self.variance.sum()))


class _Rights(NamedTuple):
    """Each trade's value under the fitted policy, and the duality gaps of its holder and its issuer."""

    value: _Means
    gap_above: _Means
    gap_below: _Means


def biases_by_trade(
    parts: Sequence[Result], result: Result, evidence: Evidence, seed: int, context: Context
) -> Biases:
    """Each trade's own duality gap. If all have bounds alone, the same paths give each trade's value."""
    sub_books = result.equation.sub_books
    bounded = [j for j, part in enumerate(parts) if part.equation.bounds and not part.equation.options]

    def rights_of(j: int) -> _Rights:
        return _rights(parts[j], len(sub_books[j].trades), seed + j)

    rights = parallel_map(rights_of, bounded, context.threads)
    above = _Means.joined([own.gap_above for own in rights])
    below = _Means.joined([own.gap_below for own in rights])
    gaps = {1: above.bound, -1: below.bound}
    for part in (part for part in parts if part.equation.options):
        for sense, gap in gaps_of_options(part, evidence, seed, context)[0].items():
            gaps[sense] += gap
    values = None
    trades = [trade for j in bounded for trade in sub_books[j].trades]
    if result.equation.book and len(trades) == len(result.equation.book.names):
        value = _Means.joined([own.value for own in rights])
        error = np.sqrt(value.variance) + (above.mean + below.mean) / 2
        values = np.array([value.mean, error])[:, np.argsort(trades)]
    whole = measured(result, evidence, seed, context)
    return Biases(whole.bounds, gaps, whole.paths + _A_TRADE * BRANCHES, values)


def _rights(part: Result, trades: int, seed: int) -> _Rights:
    """The paths take the trades in turn."""
    blocks = []
    drawn = 0
    for batch in part.batches(seed, BOUNDING, trades * max(_A_TRADE, _A_SUB_BOOK // trades), largest=512):
        if trades > 1:
            turns = np.arange(drawn, drawn + batch.paths) % trades
            batch = batch._replace(starts={TRADE.value: turns.astype(float)})
        drawn += batch.paths
        replay = branched(batch, part.sampler.inner_samples(BRANCHES))
        blocks.append(summed(replay.path_steps(), part.equation.bounds))
    found = Residuals.join(blocks)
    trade_of = np.arange(drawn) % trades
    figures = (found.start + found.error, found.gap, found.gap_below)
    return _Rights(*(_Means.by_trade(values, trade_of) for values in figures))
