"""What every solver is given, and what it gives back."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from ..arrays import Array
from ..bellman.estimate import Estimate
from ..bellman.rules import Rules
from ..paths.dynamics import Dynamics
from ..paths.state import State
from ..problem.driver import Driver
from ..sampling.tape import block_sizes
from .tallies import Correction


class Along(NamedTuple):
    """The error of Y along paths."""

    error: float
    """Relative to `size`."""
    size: float
    """The root mean square of Y."""
    paths: int = 0
    """What it took, in paths from 0 to T."""
    sampling: float = 0.0
    """The relative error that a plain mean over the given scenarios has."""


class Fit(ABC):
    """Y and Z as functions of the path so far, at each time of a grid."""

    y0: float
    z0: Array
    settings: Any
    """Its method's, where it has a bar of its own."""
    reach = 0.0
    """A size of Y beyond all that the payments explain."""
    policy_error = 0.0
    """What Y0 may lack since the worst case of the uncertain params is only fitted."""
    is_steep = False
    """Whether the weights of its fresh paths have a long tail."""
    work = 0.0
    """What it took, in path steps of a one-state problem, if the method counts that."""
    work_a_path = 0.0
    """What a replay of it takes."""
    importance: Array | None = None
    """Drifts [noise, drift] of the Brownian motions towards a rare event that decides Y0."""
    of_trades: Array | None = None
    """[value or standard error, trade], where each trade is valued by itself."""
    sampling_error: float | None = None
    """The standard error of y0, where one run can tell."""

    def __init__(self, dynamics: Dynamics, driver: Driver | None = None) -> None:
        self.dynamics = dynamics
        self.grid = dynamics.grid
        self.equation = dynamics.equation
        self.rules = Rules(dynamics, driver)
        self.driver = self.rules.driver
        self.seen: dict[str, Array] = {}
        """The range [time, low or high, ...] of each coordinate over the fitted paths."""
        self.facts: dict[str, Any] = {}
        """What the solver adds to the summary."""
        self.curves: dict[str, Array] = {}
        """Training curves, if it has any."""
        self.warnings: list[str] = []
        self.reads = {variable.value for variable in self.equation.variables} & self.equation.needed
        """The variables that `at` looks at."""
        self.correction: Correction | None = None
        self.variances = np.zeros(self.grid.steps)
        """Of each step's residual, where the method has measured them."""
        self.repeats = np.ones(self.grid.steps, int)
        """How often a replay takes each step, if it seeks only the mean of the residuals."""

    def batches(
        self, seed: int, stream: int, paths: int, first: int = 0, largest: int = 0
    ) -> list[ValidationBatch]:
        """About this many paths that the fit has not seen, in blocks numbered from `first`."""
        sizes = block_sizes(self.equation, paths, largest)
        return [ValidationBatch(self, (seed, stream, block), size) for block, size in enumerate(sizes, first)]

    def averaged(self, y0: float, sampling_error: float) -> Self:
        """The same fit, with the Y0 of several like it."""
        other = copy.copy(self)
        other.y0 = y0
        other.sampling_error = sampling_error
        return other

    def along(self) -> Along | None:
        """For a fit on paths that cannot part at a state, which must measure this itself."""
        return None

    def primary(self, k: int, state: State) -> tuple[str, Array]:
        """The name and the values of what Y mostly depends on."""
        first = self.equation.coordinates[0]
        return first.value + "[0]" * bool(first.size), np.atleast_2d(state[first.value])[0]

    @abstractmethod
    def at(self, k: int, state: State) -> Estimate:
        """The fit of step k < N."""

    @abstractmethod
    def arrays(self) -> dict[str, Array]:
        """All that `restore` needs beside the equation and the settings."""

    def start(self) -> tuple[float, Array]:
        """Y0 and Z0 as the fit itself gives them, before any correction."""
        start = self.rules.start(self.at, self.dynamics.start(1))
        return float(start.value[0]), start.estimate.z[:, 0]


class ValidationBatch(NamedTuple):
    """A block of paths, and a fit that has not seen them."""

    fit: Fit
    stream: tuple[int, int, int]
    """The arguments of `generator`."""
    paths: int
    rows: Array | None = None
    """Which of the given scenarios they are."""
    starts: Mapping[str, Array] | None = None
    """In place of the problem's own."""
