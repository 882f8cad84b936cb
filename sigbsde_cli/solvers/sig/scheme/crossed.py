"""`sig` on given paths, where no formula says what the past foretells.

The indices are learned at each time from the words with fading memory, and only what stands out of the noise
gets in, so the basis follows the amount of data. Each half of the paths is judged by a fit to the other half.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any, Self

import numpy as np

from ....arrays import Array, spread
from ....formula.expr import item, var
from ....kernels.selection import selected_fit
from ....paths.grid import TimeGrid
from ....paths.innovations import Innovations
from ....paths.scenarios import WORDS, Scenarios, Words
from ....paths.source import CHECKING, FITTING, generator
from ....paths.tape import block_sizes
from ....problem.driver import Driver
from ....problem.model import Equation
from ...fit import Along, Context, Trial, group, pack, unpack
from ..features.indices import FEW, Indices
from ..regression.basis import Basis, Block, inverse_deviation
from ..regression.layout import layout
from ..settings import SigSettings
from .backward import backward
from .fit import SigFit
from .held_out import HeldOut, error_along_paths

_SMOOTHING = 1.0  # their outcomes are noisy, and their tails thin
_BINS, _NEAR = 16, 3
_PATHS_A_PAIR = 7500  # given paths leave more noise than simulated ones, whose martingale is known
_CHOOSING = 12_000  # paths in each half, at most, by which a design is chosen

Folds = list[tuple["LearnedFit", Array]]


def with_words(equation: Equation, grid: TimeGrid, found: Indices, settings: SigSettings) -> Indices:
    words = Words(equation.noise, grid)
    rows = (
        []
        if settings.words is False or not settings.knots
        else [*words.singles, *words.squares, *words.pairs]
    )
    formulas = tuple(item(var(WORDS, words.count), row) for row in rows)
    return replace(
        found, formulas=found.formulas + formulas, labels=found.labels + ("word",) * len(rows), projected=True
    )


def _near_the_boundary(index: Array, gain: Array) -> Array:
    """The paths whose index lies close to where the mean gain from waiting changes sign; else all."""
    bins = np.searchsorted(np.quantile(index, np.arange(1, _BINS) / _BINS), index)
    changes = np.flatnonzero(np.diff(np.bincount(bins, gain, _BINS) > 0))
    near = np.abs(bins[:, None] - changes - 0.5).min(axis=1, initial=np.inf) < _NEAR
    return near if near.any() else ~near


class LearnedBasis(Basis):
    learns = True
    """Else the payoffs' own leading index serves alone."""

    def variant(self, learns: bool, **changes: Any) -> "LearnedBasis":
        other = LearnedBasis(self.equation, replace(self.settings, **changes), self.indices, self.grid)
        other.learns = learns
        return other

    def describe(self) -> str:
        if not self.learns:
            return f"cubic splines in {self.indices.labels[self.indices.leading[0]]}"
        if not self.settings.knots:
            return super().describe()
        words = self.indices.labels.count("word")
        named = ", ".join(dict.fromkeys(label for label in self.indices.labels if label != "word"))
        return (
            f"cubic splines in an index learned from {named}"
            + f" and {words} signature words with fading memory" * bool(words)
        )

    def _degrees(self, secondary: int, shocks: int, paths: int) -> tuple[int, ...]:
        """The squares of innovations have no sure mean, so only an obstacle's dual bound gets them."""
        squares = 0 if self.equation.obstacle else -1
        ladder = [
            (degree, lower, squares) for degree in range(min(self.settings.D, 2), 0, -1) for lower in (1, 0)
        ]
        fitting = (d for d in ladder if len(layout(secondary, shocks, 0, d).local) * _PATHS_A_PAIR <= paths)
        return next(fitting, (min(secondary, 1), 0, squares))

    def _dimension(self) -> int:
        return min(self.equation.dimension + 1, FEW + 1)

    def _mix(self, values: Array, final: Array, blocks: Sequence[Block]) -> tuple[Array, Array, int]:
        """Splines go on what foretells the payoff, or the gain from waiting where that is near 0."""
        indices, mean, count = self.indices, values.mean(axis=1), values.shape[1]
        centred = values - mean[:, None]
        covariance = centred @ centred.T / count
        scale = inverse_deviation(np.sqrt(covariance.diagonal()), mean)
        correlation, unit = covariance * scale * scale[:, None], np.eye(len(mean))

        def learned(target: Array, forced: Sequence[int] = ()) -> Array:
            moments = centred @ (target - target.mean()) * scale / count
            return selected_fit(correlation, moments, target.var(), count, forced)

        if not self.learns:
            return mean, unit[list(indices.leading[:1])] * scale, 0
        leading = [learned(final[j], [j]) for j in indices.leading[:2]]
        target = np.hstack([block.target + block.missed for block in blocks])
        others = [unit[j] for j in indices.secondary]
        if self.equation.obstacle:
            floor = np.hstack(
                [spread(self.equation.obstacle(block.point), len(block.target)) for block in blocks]
            )
            whole = learned(target - floor, indices.leading[:1])
            near = _near_the_boundary(whole * scale @ centred, target - floor)
            own = centred[:, near] * scale[:, None]
            own, gain = own - own.mean(axis=1, keepdims=True), (target - floor)[near]
            local = selected_fit(own @ own.T / len(gain), own @ gain / len(gain), gain.var(), len(gain))
            leading, others = [local, whole] if local.any() else [whole], [*others, *leading[:1]]
        rest = np.array([*others, learned(target)])
        sizes = np.sqrt(np.einsum("ri,ij,rj->r", rest, correlation, rest))
        rows, secondary = self._apart(
            np.array(leading), rest / np.where(sizes > 0, sizes, np.inf)[:, None], correlation
        )
        return mean, rows * scale, secondary


class LearnedFit(SigFit):
    source: Scenarios

    def __init__(self, basis: Basis, driver: Driver | None = None) -> None:
        super().__init__(basis, Scenarios(basis.equation, basis.grid, basis.channels), driver)
        self.folds: Folds = []
        """Fits, each with the scenarios that it has not seen."""
        self.smoothing = _SMOOTHING
        self.follows_outcomes = (
            not self.driver.measure.is_exact
        )  # else each step's noise is fitted and handed on

    def arrays(self) -> dict[str, Array]:
        laws = pack([{f.name: getattr(law, f.name) for f in fields(law)} for law in self.source.innovations])
        return super().arrays() | {f"innovations.{name}": x for name, x in laws.items()}

    def load(self, arrays: Mapping[str, Array]) -> Self:
        self.source.innovations = [Innovations(**law) for law in unpack(group(arrays, "innovations."))]
        return super().load({name: x for name, x in arrays.items() if not name.startswith("innovations.")})

    def trials(self, seed: int, stream: int, paths: int, first: int = 0, largest: int = 0) -> list[Trial]:
        """All of them, however many are asked for."""
        blocks = [(fit, rows) for fit, unseen in self.folds for rows in self._blocks(unseen, largest)]
        return [Trial(fit, (seed, stream, b), len(rows), rows) for b, (fit, rows) in enumerate(blocks)]

    def _blocks(self, rows: Array, largest: int = 0) -> list[Array]:
        return np.split(rows, np.cumsum(block_sizes(self.equation, len(rows), largest))[:-1])

    def along(self) -> Along:
        return error_along_paths(self, self.trials(0, CHECKING, 0, largest=4096), self.basis.settings.M)

    def _refitted(
        self, basis: Basis, rows: Array, innovations: list[Innovations], context: Context
    ) -> "LearnedFit":
        fit = LearnedFit(basis, self.driver)
        fit.smoothing, fit.caps, fit.is_wary = self.smoothing, self.caps, self.is_wary
        fit.source.innovations = innovations
        starts = [replace(fit.source.start(len(block)), rows=block) for block in self._blocks(rows)]
        backward(fit, starts, 0, context)
        return fit

    def _crossed(self, halves: list[Array], context: Context) -> Callable[[Basis], Folds]:
        """Gives, for a basis, a fit to each half of these scenarios."""
        with context.mapper(2) as each:
            laws = each(self.source.innovations_of, halves)

        def folds(basis: Basis) -> Folds:
            with context.mapper(2) as each:
                fits = each(lambda j: self._refitted(basis, halves[j], laws[j], Context()), range(2))
            return list(zip(fits, halves[::-1], strict=True))

        return folds

    def _chosen(self, folds: Callable[[Basis], Folds]) -> tuple[Basis, Folds]:
        """From the plainest design, each other one is kept only if held-out paths clearly prefer it."""
        assert isinstance(self.basis, LearnedBasis)
        full, most, has_obstacle = self.basis, self.basis.settings.knots, bool(self.equation.obstacle)
        best, fewer = None, max(most * 2 // 3, 3)
        # The last does without controls, which take noise out but may miss a part of the drift.
        for learns, knots, joint in (
            (False, fewer, True),
            (False, most + 1, True),
            (True, most, True),
            (True, fewer, False),
        ):
            self.folds = folds(basis := full.variant(learns, knots=knots, joint=joint))
            found = HeldOut.of(self.trials(0, CHECKING, 0))
            if best is None or found.beats(best[2], has_obstacle):
                best = basis, self.folds, found
        assert best
        return best[:2]

    def fitted(self, seed: int, context: Context) -> "LearnedFit":
        settings = self.basis.settings
        halves = np.array_split(generator(seed, FITTING).permutation(settings.M), 2)
        crossed, basis, folds = self._crossed(list(map(np.sort, halves)), context), self.basis, None
        if settings.refine and settings.M <= 2 * _CHOOSING:
            basis, folds = self._chosen(crossed)
        elif settings.refine:
            few = self._chosen(self._crossed([np.sort(half[:_CHOOSING]) for half in halves], context))[0]
            assert isinstance(few, LearnedBasis) and isinstance(basis, LearnedBasis)
            basis = basis.variant(few.learns, joint=few.settings.joint)
        every = np.arange(settings.M)
        fit = self._refitted(basis, every, self.source.innovations_of(every), context)
        fit.folds = folds or crossed(basis)
        return fit
