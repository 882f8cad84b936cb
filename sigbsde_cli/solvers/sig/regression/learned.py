"""The basis on given paths, where no formula says what the past foretells.

The variables are learned at each time from the words with fading memory, and only what stands out of the
noise gets in, so the basis follows the amount of data.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ....arrays import Array, spread
from ....formula.program import Program
from ....kernels.selection import selected_fit
from ...sizing import pilot_paths
from ..features.variables import FEW
from .basis import Basis, Block, inverse_deviation
from .layout import layout

_BINS = 16
_NEAR = 3
_PATHS_A_PAIR = 7500  # given paths leave more noise than simulated ones, whose martingale is known


def _near_the_boundary(variable: Array, gain: Array) -> Array:
    """The paths whose variable lies close to where the mean gain from waiting changes sign; else all."""
    bins = np.searchsorted(np.quantile(variable, np.arange(1, _BINS) / _BINS), variable)
    changes = np.flatnonzero(np.diff(np.bincount(bins, gain, _BINS) > 0))
    near = np.abs(bins[:, None] - changes - 0.5).min(axis=1, initial=np.inf) < _NEAR
    return near if near.any() else ~near


class LearnedBasis(Basis):
    has_own_words = True
    learns = True
    """Else the payoffs' own leading variable serves alone."""

    def variant(self, learns: bool, **changes: Any) -> "LearnedBasis":
        other = LearnedBasis(self.equation, replace(self.settings, **changes), self.variables, self.grid)
        other.learns = learns
        return other

    def describe(self) -> str:
        if not self.learns:
            first = self.variables.leading[0]
            own = self.variables.labels[first]
            (before_the_end,) = Program([self.variables.formulas[first]])(pilot_paths(self.equation)[-2])
            is_known = np.ptp(before_the_end) or self.equation.dimension == 1
            return f"cubic splines in {own if is_known else f'the variable that best foretells {own}'}"
        if not self.settings.knots:
            return super().describe()
        words = self.variables.labels.count("word")
        named = ", ".join(dict.fromkeys(label for label in self.variables.labels if label != "word"))
        return f"cubic splines in a variable learned from {named}" + (
            f" and {words} signature words with fading memory" if words else ""
        )

    def degrees(self, secondary: int, shocks: int, paths: int) -> tuple[int, ...]:
        """The squares of innovations have no sure mean, so only an obstacle's dual bound gets them."""
        squares = 0 if self.equation.needs_policy else -1
        ladder = [
            (degree, lower, squares) for degree in range(min(self.settings.D, 2), 0, -1) for lower in (1, 0)
        ]
        fitting = (d for d in ladder if len(layout(secondary, shocks, 0, d).local) * _PATHS_A_PAIR <= paths)
        return next(fitting, (min(secondary, 1), 0, squares))

    def framing(self, blocks: int, size: int) -> int:
        """All, since what is learned grows with the paths, and a file may be sorted."""
        return blocks

    def dimension(self) -> int:
        return min(self.equation.dimension + 1, FEW + 1)

    def _own_variable(self, values: Array, blocks: Sequence[Block]) -> int:
        """The payoff's. While that is constant, as a payout is before T, the one that the target follows."""
        first = self.variables.leading[0]
        if np.ptp(values[first]):
            return first
        named = [j for j, label in enumerate(self.variables.labels) if label != "word"]
        centred = values[named] - values[named].mean(axis=1, keepdims=True)
        scale = inverse_deviation(centred.std(axis=1), values[named].mean(axis=1))
        target = np.hstack([block.target + block.later_residuals for block in blocks])
        return named[int(np.argmax(np.abs(centred @ target) * scale))]

    def directions(self, values: Array, final: Array, blocks: Sequence[Block]) -> tuple[Array, Array, int]:
        """Splines go on what foretells the payoff, or the gain from waiting where that is near 0."""
        variables = self.variables
        mean = values.mean(axis=1)
        count = values.shape[1]
        if not self.learns:
            first = self._own_variable(values, blocks)
            row = np.zeros((1, len(mean)))
            row[0, first] = inverse_deviation(values[first].std(), mean[first])
            return mean, row, 0
        centred = values - mean[:, None]
        covariance = centred @ centred.T / count
        scale = inverse_deviation(np.sqrt(covariance.diagonal()), mean)
        correlation = covariance * scale * scale[:, None]
        unit = np.eye(len(mean))

        def learned(target: Array, forced: Sequence[int] = ()) -> Array:
            moments = centred @ (target - target.mean()) * scale / count
            return selected_fit(correlation, moments, target.var(), count, forced)

        leading = [learned(final[j], [j]) for j in variables.leading[:2]]
        target = np.hstack([block.target + block.later_residuals for block in blocks])
        others = [unit[j] for j in variables.secondary]
        if self.equation.obstacle and not self.equation.inventory:
            exercise_value = np.hstack(
                [spread(self.equation.obstacle(block.state), len(block.target)) for block in blocks]
            )
            whole = learned(target - exercise_value, variables.leading[:1])
            near = _near_the_boundary(whole * scale @ centred, target - exercise_value)
            own = centred[:, near] * scale[:, None]
            own = own - own.mean(axis=1, keepdims=True)
            gain = (target - exercise_value)[near]
            local = selected_fit(own @ own.T / len(gain), own @ gain / len(gain), gain.var(), len(gain))
            others = [*others, *leading[:1]]
            leading = [local, whole] if local.any() else [whole]
        rest = np.array([*others, learned(target)])
        sizes = np.sqrt(np.einsum("ri,ij,rj->r", rest, correlation, rest))
        rows, secondary = self.orthogonalised(
            np.array(leading), rest / np.where(sizes > 0, sizes, np.inf)[:, None], correlation
        )
        return mean, rows * scale, secondary
