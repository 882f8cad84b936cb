"""The features of `sig` at one time, from a block's variables and the scaling that was stored for that time.

splines(primary variable) × polynomials(secondary variables) + splines(other leading variables) + words,
once for each group of regimes
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ....arrays import Array, spread
from ....kernels.jit import kernel
from . import splines
from .layout import Layout, additive_layout, layout
from .network import Network


class Reading(NamedTuple):
    """What the basis reads off a block of paths, before any scaling."""

    values: Array  # [variable, path]
    regime: Array | None
    words: Array | None
    exposures: Array | None  # [variable, noise, path], where Brownian motions are many
    curvature: Array | None = None  # [motion, path], of the leading variable in each motion of `motions`
    motions: Array | None = None  # [motion, noise], if they are not the independent ones


def with_learned(reading: Reading, packed: Array) -> Reading:
    """With a network's output in place of the first variable. The others are its inputs."""
    if not packed.size:
        return reading
    network = Network.unpacked(packed)
    inputs = reading.values[1:]
    units = network.units(inputs)
    values = np.vstack([network.output(inputs, units), inputs])
    if reading.exposures is None:
        return reading._replace(values=values)
    exposures = reading.exposures.copy()
    gradient = network.gradient(units)[: len(exposures) - 1]
    exposures[0] = np.einsum("im,inm->nm", gradient, exposures[1:])
    return reading._replace(values=values, exposures=exposures)


class Design(NamedTuple):
    """The leading arguments of the kernels in `banded`."""

    cell: Array
    splines: Array
    features: Array
    local: Array
    plain: Array


@dataclass(frozen=True, eq=False)
class Frame:
    """The scaling at one time. Rows of `mix` give the primary, the secondary and the side variables."""

    mean: Array
    mix: Array
    limits: Array  # [row, low or high]
    knots: Array  # of one group of regimes after another
    side_knots: Array  # [side variable, knot], padded with NaN
    word_scale: Array  # [mean, 1/deviation, low or high; word]
    loadings: Array  # [shock, variable]; empty where the shocks are the Brownian ones
    structure: (
        Array  # the counts of secondary variables, regimes, shocks and extras, then the degrees, if any
    )
    bend: Array  # the scale of the curvature's term, if it has one
    edges: Array  # between the groups of regimes
    ends: Array  # where each group's knots start, and where the last one's end
    span: Array = field(default_factory=lambda: np.empty(0))
    """Within which the conditional mean is kept, if it is."""
    network: Array = field(default_factory=lambda: np.empty((0, 0)))
    """A packed `Network`, if one gives the first variable."""

    @cached_property
    def layout(self) -> Layout:
        secondary, _, shocks, extras, *degrees = self.structure.tolist()
        if not degrees:
            return additive_layout(shocks, tuple(map(splines.count, self._sides)), len(self.bend))
        return layout(secondary, shocks, extras, tuple(degrees), len(self.bend))

    @cached_property
    def _sides(self) -> list[Array]:
        return [padded[np.isfinite(padded)] for padded in self.side_knots]

    @cached_property
    def groups(self) -> list[Array]:
        """The knots of each."""
        return np.split(self.knots, self.ends[1:-1]) if len(self.ends) > 2 else [self.knots]

    @property
    def size(self) -> int:
        """The count of its columns."""
        return sum(
            splines.count(knots) * len(self.layout.local) + len(self.layout.plain) for knots in self.groups
        )

    def group_of(self, reading: Reading) -> Array:
        """Of each path; empty where there is only one."""
        return groups_of(self.edges, reading.regime)

    def design(self, reading: Reading, group: Array) -> Design:
        rows = mixed(self.mix, reading.values, self.mean)
        cell, live = (
            splines.in_groups(self.knots, self.ends, group, rows[0])
            if len(group)
            else splines.evaluate(self.knots, rows[0])
        )
        columns = self.layout
        secondary, _, _, extras = self.structure[:4].tolist()
        features = np.empty((len(columns.monomials) + extras, len(cell)))
        _polynomials(rows, np.ascontiguousarray(self.limits), secondary, columns.factors, features)
        rest = features[len(columns.monomials) :]
        for x, knots in zip(rows[1 + secondary :], self._sides, strict=True):
            splines.fill(knots, x, rest[: splines.count(knots)])
            rest = rest[splines.count(knots) :]
        if reading.words is not None:
            mean, scale, low, high = self.word_scale[:, :, None]
            standard = (np.clip(reading.words, low, high) - mean) * scale
            rest[:] = tame(standard) if len(self.knots) else standard
        return Design(cell, live, features, columns.local, columns.plain)


@kernel("void(f8[:, ::1], f8[:, ::1], i8, i8[:, ::1], f8[:, ::1])")
def _polynomials(rows: Array, limits: Array, secondary: int, factors: Array, out: Array) -> None:
    """Clips all rows but the first, in place. Monomials of degree 2 or more are of tamed variables."""
    for i in range(out.shape[1]):
        out[0, i] = 1.0
    for j in range(1, len(rows)):
        row = rows[j]
        low = limits[j, 0]
        high = limits[j, 1]
        for i in range(len(row)):
            row[i] = low if row[i] < low else high if row[i] > high else row[i]
        for i in range(len(row) if j <= secondary and len(factors) > 1 else 0):
            out[j, i] = row[i]
        for i in range(len(row) if j <= secondary and len(factors) > 1 + secondary else 0):
            row[i] /= math.sqrt(1 + row[i] * row[i] / 16)
    for m in range(1 + secondary, len(factors)):
        lower = factors[m, 0]
        last = rows[factors[m, 1]]
        monomial = out[m]
        first = rows[lower] if lower <= secondary else out[lower]
        for i in range(len(monomial)):
            monomial[i] = first[i] * last[i]


def groups_of(edges: Array, regime: Array | None) -> Array:
    if not len(edges) or regime is None:
        return np.empty(0, np.int64)
    splines.count_below(
        np.nextafter(edges, np.inf), spread(regime, len(regime)), group := np.zeros(len(regime), np.int64)
    )
    return group


def mixed(mix: Array, values: Array, mean: Array) -> Array:
    if len(mean) == 1:
        rows = values - mean[0]
        return np.multiply(rows, mix[0, 0], out=rows) if len(mix) == 1 else mix * rows
    rows = mix @ values
    rows -= (mix @ mean)[:, None]
    return rows


def tame(z: Array) -> Array:
    """Close to z within two deviations and bounded by four, so that powers have no heavy tails."""
    return z / np.sqrt(1 + z * z / 16)
