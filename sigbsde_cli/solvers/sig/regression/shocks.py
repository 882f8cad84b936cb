"""The noise terms of the joint regression: 1, the step's shocks u, and their products less their means.

With few Brownian motions the shocks are ΔB/√Δt. With many, they are the martingale increments of a few
variables, and one more term follows how the leading variable bends in each motion alone. Either way each term
but the first has conditional mean 0, so it takes noise out without bias.
"""

import numpy as np

from ....arrays import Array
from ....kernels.jit import kernel
from .frame import Frame, Reading

_CALM = 2.0  # times the usual deviation of the first shock, from which a path counts less


@kernel("void(f8[:, ::1], i8, f8[::1])")
def _add_products(terms: Array, count: int, damping: Array) -> None:
    """Of the shocks, in rows 1 to `count`. With `damping`, the later rows hold minus the products' means."""
    place = 1 + count
    for r in range(count):
        for s in range(r, count):
            term = terms[place]
            u = terms[1 + r]
            v = terms[1 + s]
            place = place + 1
            for i in range(len(damping)):
                term[i] = (term[i] + u[i] * v[i]) * damping[i]
            for i in range(len(damping), len(term)):
                term[i] = u[i] * v[i] - (1.0 if r == s else 0.0)


@kernel("void(f8[:, ::1], f8[:, ::1], f8[::1], f8[:, ::1])")
def _add_slopes(fitted: Array, terms: Array, damping: Array, slopes: Array) -> None:
    """Of the products, in each shock."""
    place = 1 + len(slopes)
    for r in range(len(slopes)):
        for s in range(r, len(slopes)):
            for side in range(2):
                slope = slopes[s if side else r]
                u = terms[1 + (r if side else s)]
                factor = fitted[place]
                for i in range(len(damping)):
                    slope[i] += damping[i] * factor[i] * u[i]
                for i in range(len(damping), len(slope)):
                    slope[i] += factor[i] * u[i]
            place += 1


class Shocks:
    """The noise terms of one step on a block of paths."""

    def __init__(self, frame: Frame, dt: float, reading: Reading) -> None:
        self._frame = frame
        self.dt = dt
        self.exposures = reading.exposures
        self._curvature = reading.curvature
        self._motions = reading.motions
        self.count = int(frame.structure[2])
        # Regression variables that no motion moves come last, and have no exposures.
        self._loadings = np.ascontiguousarray(
            frame.loadings[:, : 0 if self.exposures is None else len(self.exposures)]
        )
        self._damping = np.empty(0)
        self._last: tuple[Array, Array] | None = None

    def __call__(self, db: Array) -> Array:
        """[term, path]"""
        if self._last is None or self._last[0] is not db:
            self._last = db, self._terms(db)
        return self._last[1]

    @property
    def weights(self) -> Array | None:
        """For the regression, once the terms are known: a few very volatile paths must not decide it."""
        return np.minimum(_CALM * self._damping, 1) if len(self._damping) else None

    def _terms(self, db: Array) -> Array:
        terms = np.empty((self._frame.layout.terms, db.shape[1]))
        u = terms[1 : 1 + self.count]
        terms[0] = 1
        if self.exposures is None:
            np.multiply(db, self.dt**-0.5, out=u)
        else:
            from .loadings import variable_terms  # compiled only where it is needed

            variable_terms(self._loadings, self.exposures, np.ascontiguousarray(db), self.dt, terms)
            # Where the first shock's variance is high, Y is that much smoother, and its squares count less.
            self._damping = 1 / np.sqrt(1 - terms[1 + self.count])
        _add_products(terms, self.count, self._damping)
        if len(self._frame.bend):
            assert self._curvature is not None
            moves = db if self._motions is None else self._motions @ db
            bent = np.einsum("nm,nm,nm->m", self._curvature, moves, moves) - self.dt * self._curvature.sum(
                axis=0
            )
            terms[-1] = self._frame.bend * bent
        return terms

    def slopes_after(self, fitted: Array, db: Array) -> Array:
        """The derivative of the fitted martingale in each shock, once the shocks have happened."""
        terms = self(db)
        slopes = fitted[1 : 1 + self.count].copy()
        _add_slopes(fitted, terms, self._damping, slopes)
        return slopes

    def z(self, slopes: Array, exposures: Array | None) -> Array:
        """From the slopes in the shocks."""
        if exposures is None:
            return slopes * self.dt**-0.5

        from .loadings import combined

        return combined(self._loadings.T @ slopes, exposures)

    def take(self, paths: Array) -> "Shocks":
        exposures, curvature = (
            None if x is None else x.take(paths, axis=-1) for x in (self.exposures, self._curvature)
        )
        return Shocks(
            self._frame, self.dt, Reading(np.empty(0), None, None, exposures, curvature, self._motions)
        )
