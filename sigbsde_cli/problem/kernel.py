"""The kernel K of a state with memory, its integrals, and the sum of exponentials that stands for it."""

import math

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..formula.expr import Expr, var
from ..formula.program import Program

LAG = var("lag")
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_HALVINGS = 60
_RATES_A_DECADE = 3
_MISFIT = 5e-3  # of the kernel's norm


class Kernel:
    def __init__(self, expr: Expr, horizon: float) -> None:
        self._program = Program([expr])
        self._horizon = horizon
        lags = np.linspace(0, horizon, 1025)[1:]
        if not np.isfinite(values := self(lags)).all():
            raise InputError(f"it is not finite at lag = {lags[np.argmin(np.isfinite(values))]:.6g}.")
        shells = self._shells(horizon, 2)
        if not np.isfinite(shells).all() or shells[-1] > (1 - 1e-4) * shells[-2] > 0:
            raise InputError(
                "it is not square-integrable at lag = 0, so the state would have infinite variance. "
                "A power of lag must be above -0.5."
            )
        self.is_singular = bool(shells[-1] > 0.505 * shells[-2])
        self.exponentials(horizon / 64)

    def __call__(self, lags: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.broadcast_to(self._program({"lag": lags})[0], lags.shape)

    def _shells(self, length: float, power: int) -> Array:
        """The integrals of a power of K from length/2 to length, from length/4 to length/2, and so on."""
        halves = length * 0.5 ** np.arange(2, _HALVINGS + 2)[:, None]
        with np.errstate(all="ignore"):
            return (self(halves * (3 + _NODES)) ** power * halves) @ _WEIGHTS

    def integral(self, length: float, power: int) -> float:
        """From 0. Near 0 the kernel is taken to be a power, whose shells are a geometric series."""
        shells = self._shells(length, power)
        ratio = shells[-1] / shells[-2] if shells[-2] else 0
        return float(shells.sum() + shells[-1] * ratio / (1 - ratio))

    def exponentials(self, shortest: float) -> tuple[Array, Array]:
        """Rates and weights with K = Σ weight·exp(-rate·lag), for the lags from `shortest` to T."""
        lags = np.geomspace(min(shortest, self._horizon / 2), self._horizon, 400)
        scale = np.sqrt(lags)  # so that the fit is in the norm that gives the state's variance
        target = self(lags) * scale
        size = float(np.linalg.norm(target)) or 1.0
        for density in (_RATES_A_DECADE, 2 * _RATES_A_DECADE):
            slowest = 0.3 / self._horizon
            fastest = 2 / lags[0]
            count = math.ceil(density * math.log10(fastest / slowest))
            rates = np.append(0, np.geomspace(slowest, fastest, count))
            design = np.exp(-np.outer(lags, rates)) * scale[:, None]
            norms = np.linalg.norm(design, axis=0)
            weights = np.linalg.lstsq(design / norms, target, rcond=1e-7)[0] / norms
            misfit = np.linalg.norm(design @ weights - target) / size
            if misfit < _MISFIT / 10:
                break
        if misfit > _MISFIT:
            raise InputError(
                f"a sum of decaying exponentials misses it by {misfit:.1%}. Kernels that oscillate, jump or "
                "have kinks are not supported; give such paths as `scenarios`."
            )
        return rates, weights
