"""What `sig` fits: a frame and coefficients for each step."""

from collections.abc import Mapping
from typing import Self

import numpy as np

from ...arrays import Array, Point
from ...paths.forward import Forward
from ...paths.source import Source
from ...paths.tape import block_sizes
from ...problem.driver import Driver
from ..estimate import Estimate
from ..fit import Fit, pack, unpack
from .basis import Basis
from .frame import Frame
from .joint import Regressors

LEAST_SMOOTHING = 1e-4


class SigFit(Fit):
    def __init__(self, basis: Basis, source: Source, driver: Driver | None = None) -> None:
        super().__init__(source, driver)
        self.basis = basis
        self.reads |= {name for formula in basis.indices.formulas for name in formula.names}
        self.smoothing = LEAST_SMOOTHING
        """The weight of roughness, as a multiple of `ridge`."""
        self.caps: Array | None = None
        """The least and the most Y, and the most ‖Z‖, if they are capped."""
        self.steps: dict[int, tuple[Frame, Array]] = {}

    def at(self, k: int, point: Point) -> Estimate:
        frame, coefficients = self.steps[k]
        regressors = Regressors(frame, self.basis.read(k, point), self.grid.lengths[k])
        return regressors.predict(coefficients, self.driver, point, self.caps)

    def arrays(self) -> dict[str, Array]:
        steps = [{**vars(frame), "coefficients": c} for _, (frame, c) in sorted(self.steps.items())]
        return {**pack(steps), **({} if self.caps is None else {"caps": self.caps}), **self.basis.arrays()}

    def load(self, arrays: Mapping[str, Array]) -> Self:
        self.caps = arrays.get("caps")
        for k, step in enumerate(unpack(arrays)):
            coefficients = step.pop("coefficients")
            self.steps[k] = Frame(**step), coefficients
        return self

    def starts(self, paths: int) -> list[Point]:
        """The first point of each block of the paths to fit.

        Where there are jumps, the last quarter explores.
        """
        starts = [self.source.start(size) for size in block_sizes(self.equation, paths)]
        if isinstance(self.source, Forward) and self.source.has_chance:
            for start in starts:
                size = self.equation.paths(start)
                start["#explores"] = np.arange(size) >= natural_paths(size)
        return starts


def natural_paths(size: int) -> int:
    return size - size // 4
