"""One step of `sig`: the regression of Y one step on, on features times noise terms."""

from __future__ import annotations

from functools import cache

import numpy as np

from ...arrays import Array, Point
from ...errors import DivergedError
from ...kernels import regress
from ...problem.driver import Driver
from ..fit import Estimate
from ..residual import squared
from . import banded, shocks, splines
from .basis import Frame, Reading
from .layout import Layout
from .settings import SigSettings

_PASSES = 3
_Z_SMOOTHING = 0.3  # at least: unlike a bias in the conditional mean, one in Z does not add up over N steps


class JointStep(Estimate):
    """A block of paths at one step. `settle` gives it y and z."""

    def __init__(self, frame: Frame, reading: Reading, dt: float, caps: Array | None) -> None:
        self.frame, self.dt, self.exposures = frame, dt, reading.exposures
        self._caps = caps
        self.design = frame.design(reading)
        self._noise: tuple[Array, Array, Array] | None = None

    def noise(self, db: Array) -> tuple[Array, Array]:
        """The shocks, and the noise terms made of them."""
        if self._noise is None or self._noise[0] is not db:
            if self.exposures is None:
                u, covariance = db / self.dt**0.5, None
            else:
                steered = np.tensordot(self.frame.steer, self.exposures, 1)
                u = np.einsum("rnm,nm->rm", steered, db)
                covariance = np.empty((len(u), *u.shape))
                for i, j in shocks.products(len(u)):
                    covariance[i, j] = np.einsum("nm,nm->m", steered[i], steered[j]) * self.dt
            self._noise = db, u, shocks.noise_terms(u, covariance)
        return self._noise[1:]

    def grams(self, db: Array, target: Array) -> Array:
        return banded.cell_grams(*self.design, self.noise(db)[1], target, max(len(self.frame.knots) - 1, 1))

    def settle(self, coefficients: Array, driver: Driver, point: Point) -> None:
        """Solve y = E[target] + f(y, z)·Δt/2 by Newton's method, whose first step is already within Δt³."""
        self.fitted = banded.predict(*self.design, coefficients, self.frame.layout.terms)
        self.z = self._z(self.fitted[1 : 1 + self.frame.structure[2]], self.exposures)
        self.y = mean = self.fitted[0]
        for _ in range(1 if driver.is_linear_in_y else 2):
            f, f_y = driver.with_slopes(point, self.y, self.z, 1)
            damping = 1 - f_y * (self.dt / 2)
            if (damping.min() if np.ndim(damping) else damping) < 0.2:
                raise DivergedError(
                    f"the driver changes too fast in y for the time step at t = {point['t']:.4g}"
                )
            self.y = self.y + (mean - self.y + f * (self.dt / 2)) / damping
        if self._caps is not None:
            capped = self.y.clip(*self._caps[:2])
            self.fitted[0] += capped - self.y
            self.y = capped

    def _z(self, slopes: Array, exposures: Array | None) -> Array:
        if exposures is None:
            z = slopes / self.dt**0.5
        else:
            z = np.einsum("jm,jnm->nm", self.frame.steer.T @ slopes, exposures)
        return z if self._caps is None else z / np.maximum(np.sqrt(squared(z)) / self._caps[2], 1)

    def martingale(self, db: Array) -> Array:
        return np.einsum("hm,hm->m", self.fitted[1:], self.noise(db)[1][1:])

    def z_end(self, db: Array, following: Estimate | None) -> Array:
        exposures = following.exposures if isinstance(following, JointStep) else self.exposures
        return self._z(shocks.slopes_after(self.fitted, self.noise(db)[0]), exposures)


def coefficients(frame: Frame, grams: Array, level: float, settings: SigSettings, smoothing: float) -> Array:
    """The penalised fit to a target from which `level` was taken, with the level put back.

    A plain ridge would shrink Y a little at every step, and N times that is a large bias. So the penalty
    spares straight lines in the primary index, and the residual is fitted again (iterated Tikhonov): what
    the paths determine is left unshrunk, and what they do not is still damped.
    """
    columns, count = frame.layout, splines.count(frame.knots)
    whole = banded.assemble(grams, len(columns.local), len(columns.plain))
    gram, moments = whole[:-1, :-1], whole[-1, :-1]
    terms, constant = _roles(columns, count)
    weights = settings.ridge * np.where(columns.local[:, 1], max(_Z_SMOOTHING, smoothing), smoothing)
    diagonal = settings.ridge * np.where(constant, 1e-10, 1)
    matrix = banded.penalised(whole, splines.roughness(frame.knots), weights, diagonal)

    fitted = np.zeros(len(matrix))
    for block in [slice(None)] if settings.joint else [terms == h for h in range(terms.max() + 1)]:
        lower = regress.factor(matrix[block][:, block])
        for _ in range(_PASSES):
            fitted[block] += regress.solve(lower, (moments - gram @ fitted)[block])
    return fitted + level * (constant & (terms == 0))


def is_mean(frame: Frame) -> Array:
    """Which coefficients make the conditional mean."""
    return _roles(frame.layout, splines.count(frame.knots))[0] == 0


@cache
def _roles(columns: Layout, count: int) -> tuple[Array, Array]:
    """Each column's noise term, and whether its feature is a spline alone."""
    local, plain = columns.local, columns.plain
    terms = np.append(np.tile(local[:, 1], count), plain[:, 1])
    constant = np.append(
        np.tile(local[:, 0] % len(columns.monomials) == 0, count), np.zeros(len(plain), bool)
    )
    return terms, constant
