"""A smooth function that is fitted to points."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...arrays import Array, dot
from ...paths.streams import FITTING, generator
from ..sig.regression.basis import inverse_deviation
from ..sig.regression.network import Network, trained

_FEW = 8  # inputs; with more, their products are costly, and are kept only if they leave little
_WORTHWHILE = 0.2  # of what a straight line leaves
_RIDGE = 1e-12
_CLOSE = 0.01  # of the labels' deviation
_SLOPES = (0.5, 4.0)  # of new units, in standardised inputs
_TRAININGS = 3
_EXACT = 1e-7  # of the labels' deviation: what the polynomial may leave without a network


class Surface(NamedTuple):
    """A polynomial of degree 2 in standardised inputs, plus a network. So it is exact for a regulator."""

    centre: Array
    scale: Array
    polynomial: Array
    """The symmetric matrix A of [1, u]·A·[1, u]."""
    network: Network | None
    span: Array
    """[input, low or high] of the points."""

    @classmethod
    def fitted(
        cls, inputs: Array, labels: Array, units: int, like: Surface | None = None, enough: float = _EXACT
    ) -> Surface:
        """`like` lends its network as a start. There is none where the polynomial comes close `enough`."""
        centre = inputs.mean(axis=1)
        scale = inverse_deviation(inputs.std(axis=1), centre)
        with_one = np.vstack([np.ones(len(labels)), (inputs - centre[:, None]) * scale[:, None]])
        close = enough * (labels.std() + abs(labels.mean()))
        polynomial, left = _polynomial(with_one, labels, degree=1)
        if left.std() > close:
            curved, less = _polynomial(with_one, labels, degree=2)
            if len(inputs) <= _FEW or less.std() < _WORTHWHILE * left.std():
                polynomial = curved
                left = less
        network = None
        if units and left.std() > close:
            network = _network(with_one[1:], left, units, like.network if like else None, labels.std())
        return cls(
            centre, scale, polynomial, network, np.column_stack([inputs.min(axis=1), inputs.max(axis=1)])
        )

    @property
    def is_curved(self) -> bool:
        return bool(self.polynomial[1:, 1:].any())

    @property
    def units(self) -> int:
        return len(self.network.heights) if self.network else 0

    def _standard(self, inputs: Array) -> Array:
        return (inputs - self.centre[:, None]) * self.scale[:, None]

    def __call__(self, inputs: Array) -> Array:
        u = self._standard(inputs)
        matrix = self.polynomial
        value = matrix[0, 0] + 2 * matrix[0, 1:] @ u
        if self.is_curved:
            value += dot(u, matrix[1:, 1:] @ u)
        return value + self.network.output(u, self.network.units(u)) if self.network else value

    def gradient(self, inputs: Array) -> Array:
        u = self._standard(inputs)
        slopes = 2 * (self.polynomial[1:, :1] + self.polynomial[1:, 1:] @ u)
        if self.network:
            slopes += self.network.gradient(self.network.units(u))
        return slopes * self.scale[:, None]


def _polynomial(with_one: Array, labels: Array, degree: int) -> tuple[Array, Array]:
    """Its symmetric matrix, and what it leaves."""
    rows, columns = np.triu_indices(len(with_one))
    if degree == 1:
        rows, columns = (x[: len(with_one)] for x in (rows, columns))
    design = with_one[rows] * with_one[columns]
    gram = design @ design.T
    coefficients = np.linalg.solve(gram + _RIDGE * len(labels) * np.eye(len(gram)), design @ labels)
    half = np.zeros((len(with_one), len(with_one)))
    half[rows, columns] = coefficients / 2
    return half + half.T, labels - coefficients @ design


def _network(inputs: Array, labels: Array, units: int, start: Network | None, size: float) -> Network:
    """Where a warm start leaves much, as next to a jump of the payoff, a new one is tried too."""

    def misfit(network: Network) -> float:
        return float(np.std(labels - network.output(inputs, network.units(inputs))))

    rng = generator(0, FITTING)
    found = [trained(start, units, inputs, labels, rng)] if start else []
    if not found or misfit(found[0]) > _CLOSE * size:
        network = _placed(inputs, labels, units, rng)
        for _ in range(_TRAININGS):
            network = trained(network, units, inputs, labels, rng)
        found.append(network)
    return min(found, key=misfit)


def _placed(inputs: Array, labels: Array, units: int, rng: np.random.Generator) -> Network:
    """Units from flat to steep, each through a point. Points with large labels are preferred."""
    slopes = rng.standard_normal((units, len(inputs)))
    slopes *= np.geomspace(*_SLOPES, units)[:, None] / np.linalg.norm(slopes, axis=1, keepdims=True)
    odds = np.square(labels)
    points = inputs[:, rng.choice(len(labels), units, p=odds / odds.sum())]
    hidden = np.column_stack([-dot(slopes.T, points), slopes])
    return Network(hidden, np.zeros(units), np.zeros(1 + len(inputs)))
