"""Penalised least squares from the normal equations."""

import numpy as np
from scipy.linalg import lapack

from ..arrays import Array
from ..errors import DivergedError

_RANK = 1e-13


class NormalEquations:
    """Solves (gram + penalty) c = moments by Cholesky, or by a pseudo-inverse if the rank is short."""

    def __init__(self, matrix: Array) -> None:
        if not np.isfinite(matrix).all():
            raise DivergedError("the regression's features overflowed")
        diagonal = matrix.diagonal()
        self._scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, np.inf))
        scaled = matrix * self._scale * self._scale[:, None]
        self._factor, failed = lapack.dpotrf(scaled, lower=True, clean=False)
        singular = failed or self._factor.diagonal().min() ** 2 < _RANK
        self._inverse = np.linalg.pinv(scaled, rcond=_RANK, hermitian=True) if singular else None

    def solve(self, moments: Array) -> Array:
        scaled = moments * self._scale
        if self._inverse is None:
            return lapack.dpotrs(self._factor, scaled, lower=True)[0] * self._scale
        return self._inverse @ scaled * self._scale
