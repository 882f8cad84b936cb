"""What `sig` fits: a frame and coefficients for each step."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Self

import numpy as np

from ...arrays import Array, Point, select
from ...formula.expr import ZERO
from ...paths.forward import Forward
from ...paths.source import Source
from ...paths.tape import block_sizes
from ...problem.driver import Driver
from ..estimate import Estimate
from ..fit import Context, Fit
from ..replay import guide_of
from .backward import backward, natural_paths
from .basis import Basis
from .joint import Regressors
from .leaning import STEEPEST
from .stored import Steps, packed, unpacked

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
        self.leans = bool(basis.parts and basis.parts.arrays["leans"])
        self.is_steep = bool(basis.parts and basis.parts.arrays["steep"])
        none = replace(self.equation, driver=self.equation.driver.with_expr(ZERO), jump_aversion=None)
        self.implicit = Driver(none) if self.leans else self.driver
        """The driver that stands between the regression's mean and Y."""
        self.follows_outcomes = bool(
            self.equation.obstacle and not source.is_simulated and not self.driver.entropic
        )
        """Whether to regress each path's own outcome, as Longstaff and Schwartz do, and not the next fit.

        Learned indices forget a little at each step, and with an obstacle that would add up to a bias.
        """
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

    def guide(self, z: Array, dt: float) -> Array:
        return guide_of(z, self.driver.curvature, dt, STEEPEST) if self.is_steep else z

    def arrays(self) -> dict[str, Array]:
        caps = {} if self.caps is None else {"caps": self.caps}
        return packed(self.steps) | caps | self.basis.arrays()

    def load(self, arrays: Mapping[str, Array]) -> Self:
        self.caps, self.steps = arrays.get("caps"), unpacked(arrays)
        return self

    def fitted(self, seed: int, context: Context) -> Self:
        """The last quarter of each block explores: where jumps land, or where a book's worst case leads."""
        starts = [self.source.start(size) for size in block_sizes(self.equation, self.basis.settings.M)]
        for start in (
            starts if self.leans or (isinstance(self.source, Forward) and self.source.has_chance) else ()
        ):
            size = self.equation.paths(start)
            start["#explores"] = np.arange(size) >= natural_paths(size)
            if (
                self.leans
                and (exposures := self.basis.read(0, select(start, slice(1))).exposures) is not None
            ):
                shares = np.linspace(0, _BEYOND, size // 4)
                start["#drift"] = (
                    self.driver.curvature * exposures[0] * np.pad(shares, (natural_paths(size), 0))
                )
        backward(self, starts, seed, context)
        return self
