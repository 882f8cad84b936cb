"""What `sig` fits: a frame and coefficients for each step."""

import operator
import threading
from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from ....arrays import Array
from ....bellman.estimate import Estimate
from ....packing import group, pack, unpack
from ....paths.dynamics import Dynamics
from ....paths.state import State
from ....problem.driver import Driver
from ....problem.entropic import capped
from ....validation.result import Fit
from ..regression.basis import Basis
from ..regression.frame import Frame, Reading
from ..regression.joint import Regressors, is_mean
from ..regression.shocks import Shocks
from ..regression.stored import Steps, packed, unpacked
from .baseline import STEEPEST
from .worst_case import dials_of, worst


class Stabilisation(NamedTuple):
    """How a fit treats the tails."""

    strays: bool = False  # whether some fitted paths spread wider
    is_truncated: bool = False  # whether Y and Z are kept within what each step's targets allow
    smoothing: float = 1e-4  # the least weight of roughness, as a multiple of `ridge`
    truncation: Array | None = None  # the least and the most Y, and the most ‖Z‖


class SigFit(Fit):
    follows_outcomes = False
    """Whether it regresses each path's own outcome, as Longstaff and Schwartz do, and not the next fit."""

    def __init__(
        self, basis: Basis, dynamics: Dynamics, stabilisation: Stabilisation, driver: Driver | None = None
    ) -> None:
        super().__init__(dynamics, driver)
        self.basis = basis
        self.stabilisation = stabilisation
        self.settings = basis.settings
        self.reads |= {name for formula in basis.variables.formulas for name in formula.names}
        self.is_anchored = bool(basis.tables and basis.tables.arrays["is_anchored"])
        self.is_steep = bool(basis.tables and basis.tables.arrays["steep"])
        self.implicit = Driver(self.equation.without_driver()) if self.is_anchored else self.driver
        """The driver that stands between the regression's mean and Y."""
        self.steps: Steps = {}
        self.dials = dials_of(self.equation) if self.equation.uncertain_parameters else []
        self.gains: dict[int, Array] = {}
        """For each step, the coefficients of what Y gains at the values of each dial."""
        self._last = threading.local()

    def at(self, k: int, state: State) -> Estimate:
        if not self.dials:
            return self.as_it_is(k, state)
        regressors = Regressors(
            self.steps[k][0], self.basis.read(k, state, is_moving=False), self.grid.lengths[k]
        )
        controls, regret = worst(self.dials, self.gains_at(k, regressors), state)
        regressors.shocks = Shocks(
            regressors.frame, regressors.dt, self.basis.read(k, state := state | controls)
        )
        found = regressors.predict(self.steps[k][1], self.implicit, state, self.stabilisation.truncation)
        found.controls = controls
        found.regret = regret / regressors.dt
        return found

    def y_alone(self, k: int, state: State) -> Estimate:
        """Quicker than `at` where Y needs neither Z nor the worst case."""
        if self.equation.driver.expr.names & {"z", *self.equation.controls}:
            found = self.at(k, state)
            return Estimate(found.y, found.z)
        regressors = Regressors(
            self.steps[k][0], self.basis.read(k, state, is_moving=False), self.grid.lengths[k]
        )
        y = regressors.predict(self.steps[k][1], self.implicit, state, self.stabilisation.truncation).y
        return Estimate(y, np.zeros((self.equation.noise, len(y))))

    def gains_at(self, k: int, regressors: Regressors) -> Array:
        from ..regression.levels import means_of_many

        return means_of_many(regressors, self.gains[k])

    def as_it_is(self, k: int, state: State) -> Estimate:
        """At the uncertain params that the state has."""
        dt = self.grid.lengths[k]
        regressors = self._shared(k, state)
        found = regressors.predict(self.steps[k][1], self.implicit, state, self.stabilisation.truncation)
        # In a steep fit, terms of second order would only add noise.
        return Estimate(found.y, self.guide(found.z, dt)) if self.is_steep else found

    def _shared(self, k: int, state: State) -> Regressors:
        """Options that move only the inventory ask one after another for the same features."""
        frame = self.steps[k][0]
        base = state.base or state
        if not self.equation.inventory or state.base:
            return self.regressors(k, frame, self.basis.read(k, base), state)
        key = [frame, *(state[x.value] for x in self.equation.coordinates)]
        last = self._last
        if not hasattr(last, "key") or not all(map(operator.is_, key, last.key)):
            last.key = key
            last.regressors = self.regressors(k, frame, self.basis.read(k, state), state)
        return last.regressors

    def regressors(self, k: int, frame: Frame, reading: Reading, state: State) -> Regressors:
        if not (levels := self.dynamics.levels(k)):
            return Regressors(frame, reading, self.grid.lengths[k])
        from ..regression.levels import AtEveryLevel, AtOwnLevels  # compiled only for an inventory

        if state.base:
            return AtEveryLevel(frame, reading, self.grid.lengths[k], levels.count)
        return AtOwnLevels(frame, reading, self.grid.lengths[k], levels)

    @property
    def columns(self) -> float:
        """How many of the regression's columns are live on a path, in the root mean square over the steps."""
        layouts = [frame.layout for frame, _ in self.steps.values()]
        return float(np.sqrt(np.mean([(4 * len(x.local) + len(x.plain)) ** 2 for x in layouts])))

    def primary(self, k: int, state: State) -> tuple[str, Array]:
        if self.equation.dimension == 1:
            return super().primary(k, state)
        first = self.basis.variables.leading[0]
        return self.basis.variables.labels[first], self.basis.read(k, state).values[first]

    def mean_columns(self, k: int) -> int:
        """How many coefficients make the conditional mean of step k."""
        return int(is_mean(self.steps[k][0]).sum())

    def guide(self, z: Array, dt: float) -> Array:
        return capped(z, self.driver.measure.aversion, dt, STEEPEST) if self.is_steep else z

    def arrays(self) -> dict[str, Array]:
        truncation = {} if self.stabilisation.truncation is None else {"caps": self.stabilisation.truncation}
        truncation |= {"dials": np.array([dial.tried for dial in self.dials])} if self.dials else {}
        gains = pack([{"gains": self.gains[k]} for k in sorted(self.gains)]) if self.gains else {}
        return (
            packed(self.steps)
            | truncation
            | {f"worst.{name}": x for name, x in gains.items()}
            | self.basis.arrays()
        )

    def load(self, arrays: Mapping[str, Array]) -> Self:
        own = {name: x for name, x in arrays.items() if not name.startswith("worst.")}
        self.stabilisation = Stabilisation(truncation=arrays.get("caps"))
        self.steps = unpacked(own)
        self.gains = dict(enumerate(step["gains"] for step in unpack(group(arrays, "worst."))))
        self.dials = [
            x._replace(tried=int(n)) for x, n in zip(self.dials, arrays.get("dials", ()), strict=True)
        ]
        return self
