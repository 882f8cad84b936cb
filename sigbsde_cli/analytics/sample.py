"""The mean, the value at risk and the expected shortfall of weighted losses, each with its sampling error."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..validation.confidence import NORMAL_95

_BINS = 48


class Figure(NamedTuple):
    value: float
    error: float
    """At 95%."""


class Cut(NamedTuple):
    """Where a tail begins."""

    at_risk: float
    share: float
    """How much a path counts whose loss is just that. Many may have it, where a loss is capped."""

    def membership(self, loss: Array) -> Array:
        return np.where(loss == self.at_risk, self.share, loss > self.at_risk)


class Sample:
    """The weights have mean 1 in law. In the tail they are not rescaled, which would only add noise."""

    def __init__(self, loss: Array, weight: Array) -> None:
        self.loss = loss
        self.weight = weight
        self._order = np.argsort(-loss, kind="stable")
        self._masses = weight[self._order].cumsum() / len(loss)
        self.beyond = np.empty(len(loss))
        """For each path, the chance of a loss at least as large."""
        self.beyond[self._order] = self._masses

    def _plain(self, values: Array) -> Figure:
        terms = self.weight * values
        return Figure(float(terms.mean()), NORMAL_95 * float(terms.std()) / len(terms) ** 0.5)

    def mean(self, controls: Array) -> Figure:
        """`controls` [control, path] have mean 0."""
        design = np.vstack([np.ones(len(self.loss)), controls[controls.any(axis=1)]])
        design /= np.abs(design).max(axis=1, keepdims=True)
        weighted = design * self.weight
        slopes = np.linalg.lstsq(weighted @ design.T, weighted @ self.loss)[0]
        return Figure(float(slopes[0]), self._plain(self.loss - slopes @ design).error)

    def _exceeded(self, *chances: float) -> Array:
        places = np.searchsorted(self._masses, chances).clip(0, len(self.loss) - 1)
        return self.loss[self._order[places]]

    def tail(self, level: float) -> tuple[Figure, Figure]:
        """The value at risk and the expected shortfall."""
        chance = 1 - level if level > 0.5 else self._masses[-1] - level
        is_beyond = self.beyond <= chance
        half_width = self._plain((is_beyond if level > 0.5 else ~is_beyond).astype(float)).error
        high, at_risk, low = self._exceeded(chance - half_width, chance, chance + half_width).tolist()
        excess = self._plain(np.maximum(self.loss - at_risk, 0) / (1 - level))
        return Figure(at_risk, max(high - at_risk, at_risk - low)), Figure(
            at_risk + excess.value, excess.error
        )

    def cut(self, level: float) -> "Cut":
        (at_risk,) = self._exceeded(1 - level)
        beyond = np.mean(self.weight * (self.loss > at_risk))
        on_it = np.mean(self.weight * (self.loss == at_risk))
        return Cut(float(at_risk), float(np.clip((1 - level - beyond) / on_it, 0, 1)))

    def histogram(self, level: float) -> dict[str, list[float]]:
        """From below the usual losses to beyond the expected shortfall at this level."""
        high, low = self._exceeded((1 - level) / 5, 0.998 * self._masses[-1])
        high = max(high, self.tail(level)[1].value)
        margin = 0.02 * (high - low) or 1e-3 * abs(high) or 1.0
        counts, edges = np.histogram(self.loss, _BINS, (low - margin, high + margin), weights=self.weight)
        return {"edges": edges.tolist(), "chances": (counts / self.weight.sum()).tolist()}
