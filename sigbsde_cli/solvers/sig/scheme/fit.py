"""What `sig` fits: a frame and coefficients for each step."""

from collections.abc import Mapping
from typing import Self

import numpy as np

from ....arrays import Array
from ....paths.forward import Forward
from ....paths.point import Point
from ....paths.source import Source
from ....paths.tape import block_sizes
from ....problem.driver import Driver
from ....problem.entropic import capped
from ...estimate import Estimate
from ...fit import Context, Fit
from ..regression.basis import Basis
from ..regression.joint import Regressors, is_mean
from ..regression.stored import Steps, packed, unpacked
from .anchoring import STEEPEST
from .backward import backward, natural_paths

LEAST_SMOOTHING = 1e-4
_BEYOND = 1.3  # times the worst case's drift at the start


class SigFit(Fit):
    def __init__(self, basis: Basis, source: Source, driver: Driver | None = None) -> None:
        super().__init__(source, driver)
        self.basis = basis
        self.reads |= {name for formula in basis.indices.formulas for name in formula.names}
        self.smoothing = LEAST_SMOOTHING
        """The weight of roughness, as a multiple of `ridge`."""
        self.caps: Array | None = None
        """The least and the most Y, and the most ‖Z‖, if they are capped."""
        self.is_anchored = bool(basis.parts and basis.parts.arrays["is_anchored"])
        self.is_steep = bool(basis.parts and basis.parts.arrays["steep"])
        self.implicit = Driver(self.equation.without_driver()) if self.is_anchored else self.driver
        """The driver that stands between the regression's mean and Y."""
        self.follows_outcomes = False
        """Whether to regress each path's own outcome, as Longstaff and Schwartz do, and not the next fit."""
        self.strays = False
        """Whether some fitted paths spread wider."""
        self.is_wary = False
        """Whether Y is kept from running away in the tails."""
        self.reach = 0.0
        """A size of Y beyond all that the payments explain."""
        self.steps: Steps = {}

    def at(self, k: int, point: Point) -> Estimate:
        (frame, coefficients), dt = self.steps[k], self.grid.lengths[k]
        found = Regressors(frame, self.basis.read(k, point), dt).predict(
            coefficients, self.implicit, point, self.caps
        )
        # In a steep fit, terms of second order would only add noise.
        return Estimate(found.y, self.guide(found.z, dt)) if self.is_steep else found

    @property
    def columns(self) -> float:
        """How many of the regression's columns are live on a path, in the root mean square over the steps."""
        layouts = [frame.layout for frame, _ in self.steps.values()]
        return float(np.sqrt(np.mean([(4 * len(x.local) + len(x.plain)) ** 2 for x in layouts])))

    def mean_columns(self, k: int) -> int:
        """How many coefficients make the conditional mean of step k."""
        return int(is_mean(self.steps[k][0]).sum())

    def guide(self, z: Array, dt: float) -> Array:
        return capped(z, self.driver.measure.aversion, dt, STEEPEST) if self.is_steep else z

    def arrays(self) -> dict[str, Array]:
        caps = {} if self.caps is None else {"caps": self.caps}
        return packed(self.steps) | caps | self.basis.arrays()

    def load(self, arrays: Mapping[str, Array]) -> Self:
        self.caps, self.steps = arrays.get("caps"), unpacked(arrays)
        return self

    def fitted(self, seed: int, context: Context) -> "SigFit":
        backward(
            self, list(map(self._start, block_sizes(self.equation, self.basis.settings.M))), seed, context
        )
        return self

    def _start(self, size: int) -> Point:
        """The last quarter of a block explores: the tails, where jumps land, or the worst case's way."""
        start, natural = self.source.start(size), natural_paths(size)
        shares = np.pad(np.linspace(0, _BEYOND, size - natural), (natural, 0))
        if self.is_anchored:
            exposures = self.basis.read(0, start.select(slice(1))).exposures
            assert exposures is not None
            start.drift = self.driver.measure.aversion * exposures[0] * shares
        elif self.strays:
            drifts = np.zeros((self.equation.noise, 1)) if self.importance is None else self.importance
            start.strays = drifts[:, np.arange(size) % drifts.shape[1]] * shares
        if self.is_anchored or self.strays or (isinstance(self.source, Forward) and self.source.has_chance):
            start.explores = np.arange(size) >= natural
        return start
