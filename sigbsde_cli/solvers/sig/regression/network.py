"""A regression variable that is learned: a network with one hidden layer, over the other variables.

A payoff on several states is close to a sum of a few ridge functions of them and of its smoothed kinks. The
network finds those directions from what the regression leaves. Splines in its output then take the place of
splines in the primary variable, and its gradient gives the direction of Z.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....arrays import Array
from ....kernels import regress

_MOST_ITERATIONS = 25
_FOR_CURVATURE = 8192  # paths that suffice for Gauss and Newton's matrix; the gradient takes all
_DAMPING = 1e-5  # the least, beside standardised inputs and labels of variance 1
_BOLDER = 4.0  # the factor by which the damping falls after a good step, and rises after a bad one
_STALLED = 1e3  # a damping at which no step has gained, so that none will
_ROUND_OFF = 1e-6  # of single precision, on the matrix's diagonal
_CLEAR = 0.3  # times what fitting pure noise gains: an iteration that gains less is the last
_NEGLIGIBLE = 2e-8  # of the labels' variance: and likewise
_OVERSHOT = 0.05  # of the promised gain: a step that got less went too far, and is no sign of the end


class Network(NamedTuple):
    """output = heights · tanh(hidden · [1, inputs]) + line · [1, inputs]"""

    hidden: Array
    """[unit, 1 + input]"""
    heights: Array
    line: Array

    @classmethod
    def unpacked(cls, packed: Array) -> Network:
        return cls(packed[:-1, :-1], packed[:-1, -1], packed[-1, :-1])

    def packed(self) -> Array:
        return np.column_stack([np.vstack([self.hidden, self.line]), np.append(self.heights, 0)])

    def units(self, inputs: Array) -> Array:
        """[unit, path], of inputs [input, path]."""
        found = self.hidden[:, 1:] @ inputs
        found += self.hidden[:, :1]
        return np.tanh(found, out=found)

    def output(self, inputs: Array, units: Array) -> Array:
        return self.heights @ units + self.line[1:] @ inputs + self.line[0]

    def gradient(self, units: Array) -> Array:
        """[input, path]"""
        weighted = self.hidden[:, 1:].T * self.heights
        return (self.line[1:] + weighted.sum(axis=1))[:, None] - weighted @ np.square(units)

    def shifted(self, by: Array) -> Network:
        """The same function of inputs that are larger by this."""
        hidden = self.hidden.copy()
        hidden[:, 0] -= hidden[:, 1:] @ by
        line = self.line.copy()
        line[0] -= line[1:] @ by
        return Network(hidden, self.heights, line)

    def moved(self, change: Array) -> Network:
        """By one flat vector, in the order of the fields."""
        hidden, heights, line = np.split(change, np.cumsum([self.hidden.size, len(self.heights)]))
        return Network(
            self.hidden + hidden.reshape(self.hidden.shape), self.heights + heights, self.line + line
        )


def trained(
    start: Network | None, count: int, inputs: Array, labels: Array, rng: np.random.Generator
) -> Network:
    """Levenberg and Marquardt's least squares, from the network of a later time if there is one.

    `count` is the number of hidden units. All is done on standardised inputs, in single precision.
    """
    scaling = _scaling(inputs)
    standard = (scaling[1:, 1:] @ inputs + scaling[1:, :1]).astype(np.float32)
    scale = labels.std() or 1.0
    if start is None:
        hidden = rng.standard_normal((count, len(scaling))) / len(scaling) ** 0.5
        network = Network(hidden, np.zeros(count), np.zeros(len(scaling)))
    else:
        back = np.linalg.inv(scaling)
        network = Network(start.hidden @ back, start.heights / scale, start.line @ back / scale)
    first = Network(*(x.astype(np.float32) for x in network))
    last = _least_squares(first, standard, (labels / scale).astype(np.float32))
    return Network(last.hidden @ scaling, last.heights.astype(float) * scale, last.line @ scaling * scale)


def _scaling(inputs: Array) -> Array:
    """The matrix that takes [1, inputs] to 1 and inputs of mean 0 and variance 1. Constants give 0."""
    mean = inputs.mean(axis=1)
    deviation = inputs.std(axis=1)
    deviation = np.where(deviation > 1e-9 * np.abs(mean), deviation, np.maximum(np.abs(mean), 1))
    matrix = np.diag(np.append(1, 1 / deviation))
    matrix[1:, 0] = -mean / deviation
    return matrix


def _least_squares(network: Network, inputs: Array, labels: Array) -> Network:
    paths = len(labels)
    with_one = np.vstack([np.ones(paths, np.float32), inputs])

    def judged(tried: Network) -> tuple[Array, Array, float]:
        units = tried.units(inputs)
        residual = labels - tried.output(inputs, units)
        return units, residual, float(np.mean(np.square(residual), dtype=float))

    units, residual, loss = judged(network)
    damping = _DAMPING
    for _ in range(_MOST_ITERATIONS):
        slopes = network.heights[:, None] * (1 - np.square(units))
        gradient = np.concatenate(
            [((slopes * residual) @ with_one.T).ravel(), units @ residual, with_one @ residual]
        )
        gradient = gradient.astype(float) / paths
        curvature = _curvature(slopes, units, with_one)
        before = loss
        while damping < _STALLED:
            factor = regress.factor(curvature + damping * np.eye(len(curvature)))
            change = regress.solve(factor, gradient)
            tried = network.moved(change.astype(np.float32))
            if (found := judged(tried))[2] < loss:
                network = tried
                units, residual, loss = found
                damping = max(damping / _BOLDER, _DAMPING)
                break
            damping *= _BOLDER
        gain = max(before - loss, _OVERSHOT * float(change @ gradient))
        if damping >= _STALLED or gain < max(_CLEAR * loss * len(gradient) / paths, _NEGLIGIBLE):
            break
    return network


def _curvature(slopes: Array, units: Array, with_one: Array) -> Array:
    """The mean product of the output's derivatives in the weights, over paths from all blocks."""
    some = slice(None, None, max(with_one.shape[1] // _FOR_CURVATURE, 1))
    slopes, units, with_one = (np.ascontiguousarray(x[:, some]) for x in (slopes, units, with_one))
    jacobian = np.vstack([(slopes[:, None] * with_one).reshape(-1, with_one.shape[1]), units, with_one])
    curvature = (jacobian @ jacobian.T).astype(float) / with_one.shape[1]
    return curvature + _ROUND_OFF * np.diag(curvature.diagonal())
