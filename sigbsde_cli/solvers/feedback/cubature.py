"""A few standard normal increments, with chances, that stand for all of them."""

from functools import cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...paths.streams import INNER, generator

_ON_A_LINE = 8  # increments of a single motion; with 3, a kink would leave steps in the labels
_PAIRS = 48


class Cubature(NamedTuple):
    increments: Array
    """[noise, point]"""
    chances: Array


@cache
def sparse(noise: int) -> Cubature:
    """Along each axis. It matches three moments at least."""
    if noise == 1:
        nodes, weights = np.polynomial.hermite_e.hermegauss(_ON_A_LINE)
        return Cubature(nodes[None], weights / weights.sum())
    square = max(noise, 3)
    increments = np.hstack([np.eye(noise), -np.eye(noise), np.zeros((noise, 1))]) * square**0.5
    chances = np.append(np.full(2 * noise, 1 / (2 * square)), 1 - noise / square)
    return Cubature(increments[:, chances > 0], chances[chances > 0])


@cache
def dense(noise: int) -> Cubature:
    """For a payoff that may jump: a Latin hypercube of antithetic pairs, with the exact covariance."""
    if not noise:
        return sparse(noise)
    pairs = max(_PAIRS, 2 * noise)
    rng = generator(0, INNER)
    sizes = np.array([NormalDist().inv_cdf(0.5 + (j + 0.5) / pairs / 2) for j in range(pairs)])
    half = rng.permuted(np.tile(sizes, (noise, 1)), axis=1) * rng.choice([-1, 1], (noise, pairs))
    half = np.linalg.solve(np.linalg.cholesky(half @ half.T / pairs), half)
    return Cubature(np.hstack([half, -half]), np.full(2 * pairs, 0.5 / pairs))
