"""What `sig` fits: a frame and coefficients for each step."""

import operator
import threading
from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from ....arrays import Array
from ....paths.point import Point
from ....paths.source import Source
from ....problem.driver import Driver
from ....problem.entropic import capped
from ...estimate import Estimate
from ...fit import Fit
from ..regression.basis import Basis
from ..regression.frame import Frame, Reading
from ..regression.joint import Regressors, is_mean
from ..regression.stored import Steps, packed, unpacked
from .anchoring import STEEPEST


class Care(NamedTuple):
    """How a fit treats the tails."""

    strays: bool = False  # whether some fitted paths spread wider
    is_wary: bool = False  # whether Y and Z are kept within what each step's targets allow
    smoothing: float = 1e-4  # the least weight of roughness, as a multiple of `ridge`
    caps: Array | None = None  # the least and the most Y, and the most ‖Z‖


class SigFit(Fit):
    follows_outcomes = False
    """Whether it regresses each path's own outcome, as Longstaff and Schwartz do, and not the next fit."""

    def __init__(self, basis: Basis, source: Source, care: Care, driver: Driver | None = None) -> None:
        super().__init__(source, driver)
        self.basis, self.care, self.settings = basis, care, basis.settings
        self.reads |= {name for formula in basis.indices.formulas for name in formula.names}
        self.is_anchored = bool(basis.parts and basis.parts.arrays["is_anchored"])
        self.is_steep = bool(basis.parts and basis.parts.arrays["steep"])
        self.implicit = Driver(self.equation.without_driver()) if self.is_anchored else self.driver
        """The driver that stands between the regression's mean and Y."""
        self.steps: Steps = {}
        self._last = threading.local()

    def at(self, k: int, point: Point) -> Estimate:
        dt, regressors = self.grid.lengths[k], self._shared(k, point)
        found = regressors.predict(self.steps[k][1], self.implicit, point, self.care.caps)
        # In a steep fit, terms of second order would only add noise.
        return Estimate(found.y, self.guide(found.z, dt)) if self.is_steep else found

    def _shared(self, k: int, point: Point) -> Regressors:
        """Options that move only the inventory ask one after another for the same features."""
        frame, base = self.steps[k][0], point.base or point
        if not self.equation.options or point.base:
            return self.regressors(k, frame, self.basis.read(k, base), point)
        key, last = [frame, *(point[x.value] for x in self.equation.coordinates)], self._last
        if not hasattr(last, "key") or not all(map(operator.is_, key, last.key)):
            last.key, last.regressors = key, self.regressors(k, frame, self.basis.read(k, point), point)
        return last.regressors

    def regressors(self, k: int, frame: Frame, reading: Reading, point: Point) -> Regressors:
        if not (levels := self.source.levels(k)):
            return Regressors(frame, reading, self.grid.lengths[k])
        from ..regression.levels import AtEveryLevel, AtOwnLevels  # compiled only for an inventory

        if point.base:
            return AtEveryLevel(frame, reading, self.grid.lengths[k], levels.count)
        return AtOwnLevels(frame, reading, self.grid.lengths[k], levels)

    @property
    def columns(self) -> float:
        """How many of the regression's columns are live on a path, in the root mean square over the steps."""
        layouts = [frame.layout for frame, _ in self.steps.values()]
        return float(np.sqrt(np.mean([(4 * len(x.local) + len(x.plain)) ** 2 for x in layouts])))

    def primary(self, k: int, point: Point) -> tuple[str, Array]:
        if self.equation.dimension == 1:
            return super().primary(k, point)
        first = self.basis.indices.leading[0]
        return self.basis.indices.labels[first], self.basis.read(k, point).values[first]

    def mean_columns(self, k: int) -> int:
        """How many coefficients make the conditional mean of step k."""
        return int(is_mean(self.steps[k][0]).sum())

    def guide(self, z: Array, dt: float) -> Array:
        return capped(z, self.driver.measure.aversion, dt, STEEPEST) if self.is_steep else z

    def arrays(self) -> dict[str, Array]:
        caps = {} if self.care.caps is None else {"caps": self.care.caps}
        return packed(self.steps) | caps | self.basis.arrays()

    def load(self, arrays: Mapping[str, Array]) -> Self:
        self.care, self.steps = Care(caps=arrays.get("caps")), unpacked(arrays)
        return self
