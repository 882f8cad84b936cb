"""One step of `sig`: the regression of Y one step on, on features times noise terms."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, reduce
from typing import Any, NamedTuple

import numpy as np

from ....arrays import Array, dot, spread, squared
from ....bellman.estimate import Estimate, over_levels
from ....errors import DivergedError
from ....kernels import regress
from ....kernels.jit import kernel
from ....paths.state import State
from ....problem.driver import Driver
from ....validation.replay import LEAST_DAMPING
from ..settings import SigSettings
from . import banded, splines
from .frame import Frame, Reading, with_learned
from .layout import PATHS_A_PAIR, Layout
from .shocks import Shocks

_PASSES = 3
_SPANS = 4  # times the targets' range: a noise term that is multiplied by more has run away
_Z_SMOOTHING = 0.3  # at least: unlike a bias in the conditional mean, one in Z does not add up over N steps


class Prediction(Estimate):
    """`fitted` [noise term, path] holds the function that multiplies each noise term."""

    def __init__(self, y: Array, z: Array, fitted: Array, shocks: Shocks, steepest: float | None) -> None:
        super().__init__(y, z)
        self.fitted = fitted
        self.shocks = shocks
        self._steepest = steepest

    def martingale(self, db: Array) -> Array:
        return dot(self.fitted[1:], self.shocks(db)[1:])

    def z_end(self, db: Array, following: Estimate | None) -> Array:
        exposures = (following if isinstance(following, Prediction) else self).shocks.exposures
        return _capped(self.shocks.z(self.shocks.slopes_after(self.fitted, db), exposures), self._steepest)

    def take(self, paths: Array) -> Prediction:
        z, fitted = (values.take(paths, axis=1) for values in (self.z, self.fitted))
        return Prediction(self.y[paths], z, fitted, self.shocks.take(paths), self._steepest)

    def combined(self, weights: Array) -> Prediction:
        paths, levels = weights.shape
        y, z, fitted = (over_levels(values, weights) for values in (self.y, self.z, self.fitted))
        return Prediction(y, z, fitted, self.shocks.take(levels * np.arange(paths)), None)


def _capped(z: Array, steepest: float | None) -> Array:
    return z if steepest is None else z / np.maximum(np.sqrt(squared(z)) / steepest, 1)


def _row(value: Any) -> Array:
    return spread(value, np.size(value))


@kernel("i8(f8[::1], f8[::1], f8[::1], f8[::1], f8, f8[::1])", reorder=False)
def _newton(mean: Array, y: Array, f: Array, f_y: Array, half: float, out: Array) -> int:
    """Counts the paths where the step is not sound. A steady f or slope has one entry."""
    unsound = 0
    for i in range(len(out)):
        damping = 1 - (f_y[i] if len(f_y) > 1 else f_y[0]) * half
        out[i] = y[i] + (mean[i] - y[i] + (f[i] if len(f) > 1 else f[0]) * half) / damping
        unsound += damping < LEAST_DAMPING
    return unsound


class Normal(NamedTuple):
    """The normal equations of a block of paths."""

    grams: Array  # of each cell, with the target
    moments: Array | None = None  # [column, target], in place of that one


class Regressors:
    """The features and the noise terms of a block of paths at one step."""

    def __init__(self, frame: Frame, reading: Reading, dt: float) -> None:
        reading = with_learned(reading, frame.network)
        self.frame = frame
        self.dt = dt
        self.group = frame.group_of(reading)
        self.design = frame.design(reading, self.group)
        self.shocks = Shocks(frame, dt, reading)

    @staticmethod
    def weighted(shocks: Shocks, db: Array, shares: Array | None) -> tuple[Array, Any]:
        """The noise terms times each path's weight, and that. `shares` are the weights of given scenarios."""
        terms = shocks(db)
        weights = shocks.weights
        if shares is not None:
            weights = np.sqrt(shares) * (1 if weights is None else weights)
        return (terms, 1.0) if weights is None else (terms * weights, weights)

    def cell_grams(self, terms: Array, target: Array) -> Array:
        cells = max(sum(map(splines.count, self.frame.groups)) - 3, 1)
        return banded.cell_grams(*self.design, terms, target, cells)

    def grams(self, db: Array, target: Array, shares: Array | None) -> Normal:
        terms, weights = self.weighted(self.shocks, db, shares)
        return Normal(self.cell_grams(terms, target * weights if np.ndim(weights) else target))

    def fitted(self, coefficients: Array, state: State) -> Array:
        """[noise term, path]"""
        return banded.predict(
            *self.design, self.group, coefficients, self.frame.layout.terms, len(self.frame.groups)
        )

    def predict(
        self, coefficients: Array, driver: Driver, state: State, truncation: Array | None
    ) -> Prediction:
        """Solve y = E[target] + f(y, z)·Δt/2 by Newton's method, whose first step is already within Δt³."""
        fitted = self.fitted(coefficients, state)
        steepest = None if truncation is None else truncation[2]
        if len(span := self.frame.span):
            fitted[0].clip(*span, out=fitted[0])
            steepest = min(steepest or np.inf, (span[1] - span[0]) / (2 * self.dt**0.5) + 1e-300)
        z = _capped(self.shocks.z(fitted[1 : 1 + self.shocks.count], self.shocks.exposures), steepest)
        if len(span):  # any function times a noise term has mean 0, so this adds no bias
            fitted[1:].clip(-(most := _SPANS * (span[1] - span[0])), most, out=fitted[1:])
        y = mean = fitted[0]
        for _ in range(0 if driver.is_zero else 1 if driver.is_linear_in_y else 2):
            f, f_y = driver.with_slopes(state, y, z, 1)
            if _newton(mean, y, _row(f), _row(f_y), self.dt / 2, y := np.empty(len(mean))):
                raise DivergedError(
                    f"the driver changes too fast in y for the time step at t = {state.t:.4g}"
                )
        if truncation is not None:
            uncapped = y
            y = y.clip(*truncation[:2])
            fitted[0] += y - uncapped
        return Prediction(y, z, fitted, self.shocks, steepest)


def coefficients(
    frame: Frame, blocks: Sequence[Normal], mean: float, settings: SigSettings, smoothing: float
) -> Array:
    """The penalised fit to targets from which `mean` was taken, with that put back."""
    grams = reduce(np.add, (block.grams for block in blocks))
    columns = frame.layout
    moments = (
        None
        if blocks[0].moments is None
        else sum(block.moments for block in blocks if block.moments is not None)
    )
    fits = []
    first = 0
    for number, knots in enumerate(frame.groups):
        whole = banded.assemble(
            grams[first : first + max(len(knots) - 1, 1)], len(columns.local), len(columns.plain)
        )
        own = whole[-1, :-1]
        last = first + splines.count(knots)
        if isinstance(moments, np.ndarray):
            plain = len(moments) - (len(frame.groups) - number) * len(columns.plain)
            rows = slice(first * len(columns.local), last * len(columns.local))
            own = np.vstack([moments[rows], moments[plain : plain + len(columns.plain)]])
        fits.append(_penalised_fit(columns, knots, whole, own, mean, settings, smoothing))
        first = last
    return _in_order(frame, fits)


def _in_order(frame: Frame, groups: list[Array]) -> Array:
    """The local coefficients of all groups, and then the plain ones."""
    cuts = [len(x) - len(frame.layout.plain) for x in groups]
    pairs = list(zip(groups, cuts, strict=True))
    return np.concatenate([x[:cut] for x, cut in pairs] + [x[cut:] for x, cut in pairs])


def _penalised_fit(
    columns: Layout,
    knots: Array,
    whole: Array,
    moments: Array,
    mean: float,
    settings: SigSettings,
    smoothing: float,
) -> Array:
    """Of one group of regimes. One with few paths is shrunk towards its own mean.

    A plain ridge would shrink Y a little at every step, and N times that is a large bias. So the penalty
    spares straight lines in the primary variable, and the residual is fitted again (iterated Tikhonov): what
    the paths determine is left unshrunk, and what they do not is still damped.
    """
    gram = whole[:-1, :-1]
    terms, constant = _roles(columns, splines.count(knots))
    one = (constant & (terms == 0)).astype(float)
    paths = one @ gram @ one
    own = one @ moments / max(paths, 0.5)
    moments = moments - np.multiply.outer(gram @ one, own)
    is_thin = paths < PATHS_A_PAIR * len(columns.local)
    weights = settings.ridge * np.where(columns.local[:, 1], max(_Z_SMOOTHING, smoothing), smoothing)
    diagonal = settings.ridge * np.where((constant if len(knots) else one > 0) & ~is_thin, 1e-10, 1)
    matrix = banded.penalised(whole, splines.roughness(knots), weights, diagonal)

    fitted = np.zeros(moments.shape)
    for block in [slice(None)] if settings.joint else [terms == h for h in range(terms.max() + 1)]:
        lower = regress.factor(matrix[block][:, block])
        for _ in range(_PASSES):
            fitted[block] += regress.solve(lower, (moments - gram @ fitted)[block])
    return fitted + np.multiply.outer(one, mean + own)


def is_mean(frame: Frame) -> Array:
    """Which coefficients make the conditional mean."""
    return _in_order(frame, [_roles(frame.layout, splines.count(knots))[0] == 0 for knots in frame.groups])


@cache
def _roles(columns: Layout, count: int) -> tuple[Array, Array]:
    """Each column's noise term, and whether its feature is a spline alone."""
    local = columns.local
    plain = columns.plain
    terms = np.append(np.tile(local[:, 1], count), plain[:, 1])
    constant = np.append(
        np.tile(local[:, 0] % len(columns.monomials) == 0, count), np.zeros(len(plain), bool)
    )
    return terms, constant
