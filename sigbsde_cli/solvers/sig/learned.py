"""`sig` on given paths, where no formula says what the past foretells.

The indices are learned at each time from the words with fading memory, and only what stands out of the noise
gets in, so the basis follows the amount of data. Each half of the paths is judged by a fit to the other half.
"""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Self

import numpy as np

from ...arrays import Array, spread
from ...formula.expr import item, var
from ...kernels.selection import selected_fit
from ...paths.grid import TimeGrid
from ...paths.scenarios import WORDS, Scenarios, Words
from ...paths.source import FITTING, generator
from ...paths.surprises import Surprises
from ...paths.tape import block_sizes
from ...problem.driver import Driver
from ...problem.model import Equation
from ..fit import Context, Trial, group, pack, unpack
from .backward import backward
from .basis import Basis, Block, inverse_deviation
from .indices import FEW, Indices
from .layout import layout
from .model import SigFit
from .settings import SigSettings

_PATHS_A_PAIR = 7500  # given paths leave more noise than simulated ones, whose martingale is known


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


class LearnedBasis(Basis):
    def describe(self) -> str:
        if not self.settings.knots:
            return super().describe()
        words = self.indices.labels.count("word")
        named = ", ".join(dict.fromkeys(label for label in self.indices.labels if label != "word"))
        return (
            f"cubic splines in an index learned from {named}"
            + f" and {words} signature words with fading memory" * bool(words)
        )

    def _degrees(self, secondary: int, shocks: int, paths: int) -> tuple[int, ...]:
        """The squares of surprises have no sure mean, so only an obstacle's dual bound gets them."""
        squares = 0 if self.equation.obstacle else -1
        ladder = [
            (degree, lower, squares) for degree in range(min(self.settings.D, 2), 0, -1) for lower in (1, 0)
        ]
        fitting = (d for d in ladder if len(layout(secondary, shocks, 0, d).local) * _PATHS_A_PAIR <= paths)
        return next(fitting, (min(secondary, 1), 0, squares))

    def _dimension(self) -> int:
        return min(self.equation.dimension + 1, FEW + 1)

    def _mix(self, values: Array, final: Array, blocks: Sequence[Block]) -> tuple[Array, Array, int]:
        """Splines go on what foretells the payoff, or with an obstacle the gain from waiting."""
        indices, mean, count = self.indices, values.mean(axis=1), values.shape[1]
        centred = values - mean[:, None]
        covariance = centred @ centred.T / count
        scale = inverse_deviation(np.sqrt(covariance.diagonal()), mean)
        correlation, unit = covariance * scale * scale[:, None], np.eye(len(mean))

        def learned(target: Array, forced: Sequence[int] = ()) -> Array:
            moments = centred @ (target - target.mean()) * scale / count
            return selected_fit(correlation, moments, target.var(), count, forced)

        leading = [learned(final[j], [j]) for j in indices.leading[:2]]
        target = np.hstack([block.target for block in blocks])
        others = [unit[j] for j in indices.secondary]
        if self.equation.obstacle:
            floor = np.hstack(
                [spread(self.equation.obstacle(block.point), len(block.target)) for block in blocks]
            )
            leading, others = [learned(target - floor, indices.leading[:1])], [*others, *leading[:1]]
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
        self.folds: list[tuple[LearnedFit, Array]] = []
        """Fits, each with the scenarios that it has not seen."""

    def arrays(self) -> dict[str, Array]:
        laws = pack([{f.name: getattr(law, f.name) for f in fields(law)} for law in self.source.surprises])
        return super().arrays() | {f"surprises.{name}": x for name, x in laws.items()}

    def load(self, arrays: Mapping[str, Array]) -> Self:
        self.source.surprises = [Surprises(**law) for law in unpack(group(arrays, "surprises."))]
        return super().load({name: x for name, x in arrays.items() if not name.startswith("surprises.")})

    def trials(self, seed: int, stream: int, paths: int, first: int = 0, largest: int = 0) -> list[Trial]:
        """All of them, however many are asked for."""
        blocks = [(fit, rows) for fit, unseen in self.folds for rows in self._blocks(unseen, largest)]
        return [
            Trial(fit, (seed, stream, b), len(rows), {"#rows": rows}) for b, (fit, rows) in enumerate(blocks)
        ]

    def _blocks(self, rows: Array, largest: int = 0) -> list[Array]:
        return np.split(rows, np.cumsum(block_sizes(self.equation, len(rows), largest))[:-1])

    def learn(self, rows: Array, context: Context) -> Self:
        self.source.learn(rows)
        starts = [self.source.start(len(block)) | {"#rows": block} for block in self._blocks(rows)]
        backward(self, starts, 0, context)
        return self

    def fitted(self, seed: int, context: Context) -> Self:
        count = self.basis.settings.M
        halves = [np.sort(half) for half in np.array_split(generator(seed, FITTING).permutation(count), 2)]

        def fold(seen: Array) -> LearnedFit:
            fit = LearnedFit(self.basis, self.driver)
            fit.smoothing, fit.caps = self.smoothing, self.caps
            return fit.learn(seen, Context())

        with context.mapper(2) as each:
            self.folds = list(zip(each(fold, halves), halves[::-1], strict=True))
        return self.learn(np.arange(count), context)
