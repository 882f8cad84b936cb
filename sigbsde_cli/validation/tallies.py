"""What replays leave on each path."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from ..arrays import Array


@dataclass
class _Tally:
    """Every field ends with an axis for the paths."""

    @classmethod
    def empty(cls, paths: int) -> Self:
        return cls(*np.zeros((len(fields(cls)), paths)))

    @classmethod
    def join(cls, blocks: Sequence[Self]) -> Self:
        return cls(
            *(np.concatenate([getattr(block, f.name) for block in blocks], axis=-1) for f in fields(cls))
        )


@dataclass
class Residuals(_Tally):
    start: Array  # the fitted Y
    error: Array  # weighted, until the fitted rule exercises; its mean estimates Y - fitted Y
    gap: Array  # what knowing the future could add to that; its mean bounds the loss from the rule
    gap_below: Array  # and what it could take off, for the side that wants Y small
    control: Array  # of mean 0

    def controlled(self) -> "Residuals":
        """Far from a rare event the fit's errors outweigh Y, so it is a control only as far as it helps."""
        if not self.control.any():
            return self
        slope = np.cov(self.error, self.control, bias=True)[0, 1] / self.control.var()
        return replace(self, error=self.error - slope * self.control)

    def levelled(self, theta: float) -> "Residuals":
        """With every error measured from the same start, where the paths had different fits."""
        ahead = self.start - self.start.mean()
        error = self.error + (np.expm1(theta * ahead) * (1 / theta + self.error) if theta else ahead)
        return replace(self, start=self.start - ahead, error=error) if np.ptp(self.start) else self


@dataclass
class PathTotals(_Tally):
    """What is paid on the paths, and what hedging it leaves."""

    weight: Array  # 1, but for weighted scenarios
    terminal: Array
    loss: Array  # all that is paid, without discounting
    gains: Array  # ΣZ·ΔB
    hedge: Array  # with Z·ΔB as the martingale: what hedging once a step leaves
    unhedged: Array  # with no martingale at all
    residual_sum: Array  # with the fit's whole martingale
    drift_variance: Array  # ∫‖∂f/∂z‖² dt
    discount_error: Array  # Σ|∂f/∂y·Δt|³/12, the relative error of the trapezoidal rule's discount factor
    curvature: Array  # what linearising a driver leaves out, if the fit is off by as much as its residuals
    first_noise: Array  # [noise, path]: ΔB/Δt of the first step
    first_change: Array  # [noise, path]: how Z changes over it
