"""Policy iteration for the worst values of the uncertain parameters, over one step.

Each parameter in turn takes a few values across its bounds, the others staying as they were a step later. The
step is taken for each on the same noise and on its mirror image, and what Y gains by it is regressed. So the
work grows with the number of parameters and not with their corners. A parabola finds a worst value within.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, Self

import numpy as np

from ....arrays import Array, spread
from ....bellman.estimate import Estimate
from ....bellman.step import one_step
from ....paths.state import State
from ..regression import joint
from ..regression.joint import Normal, Regressors
from ..regression.shocks import Shocks
from ..regression.stored import StepFit
from .parameter_axes import ParameterAxis
from .refinements import Refinement
from .regressing import FittedBlock, FittedStep, Regression
from .targets import Targets, form_targets
from .value_function import SigValueFunction

_CLOSING_IN = 2  # times that the knots are drawn to a kink or a jump, before a worst case is fitted on them


@dataclass(frozen=True, eq=False)
class WorstCaseValueFunction(SigValueFunction):
    axes: tuple[ParameterAxis, ...]

    def at(self, k: int, state: State) -> Estimate:
        step = self.steps[k]
        regressors = self._regressors(k, state)
        controls, regret = self.worst(step, regressors, state)
        state = state | controls
        regressors.shocks = Shocks(step.frame, regressors.dt, self.basis.read(k, state))
        found = self.predictor.predict(regressors, step.coefficients, state)
        found.controls = controls
        found.regret = regret / regressors.dt
        return found

    def y_alone(self, k: int, state: State) -> Estimate:
        """Quicker than `at` where Y needs neither Z nor the worst case."""
        if self.equation.driver.expr.names & {"z", *self.equation.controls}:
            found = self.at(k, state)
            return Estimate(found.y, found.z)
        y = self.predictor.predict(self._regressors(k, state), self.steps[k].coefficients, state).y
        return Estimate(y, np.zeros((self.equation.noise, len(y))))

    def _regressors(self, k: int, state: State) -> Regressors:
        reading = self.basis.read(k, state, is_moving=False)
        return Regressors(self.steps[k].frame, reading, self.grid.lengths[k])

    def worst(self, step: StepFit, regressors: Regressors, state: State) -> tuple[dict[str, Array], Array]:
        """The parameters at which the fitted gains are largest, and what they gain over the state's own."""
        from ..regression.levels import means_of_many  # compiled only where they are needed
        from .peak import peak

        assert step.gains is not None
        gains = means_of_many(regressors, step.gains)
        paths = gains.shape[1]
        found = {axis.name: axis.parameter.between(np.zeros((1, paths))) for axis in self.axes}
        regret = np.zeros(paths)
        for axis in self.axes:
            values = np.atleast_2d(found[axis.name])[axis.row]
            values[:] = np.atleast_2d(state[axis.name])[axis.row] if axis.name in state else np.nan
            peak(gains[: axis.tried - 1], axis.low, axis.high, values, regret)
            gains = gains[axis.tried - 1 :]
        return found, regret

    def with_later_controls(self, k: int, state: State) -> State:
        if k + 1 == self.grid.steps:
            return state
        return state | self.at(k + 1, state | {"t": self.grid.times[k + 1]}).controls

    def arrays(self) -> dict[str, Array]:
        return super().arrays() | {"dials": np.array([axis.tried for axis in self.axes])}

    def restored(self, arrays: Mapping[str, Array]) -> Self:
        counts = arrays["dials"].tolist()
        axes = tuple(axis._replace(tried=count) for axis, count in zip(self.axes, counts, strict=True))
        return replace(super().restored(arrays), axes=axes)


class PolicyIteration(Refinement):
    """One round of it: the gains are regressed, and the step is fitted again at their peak."""

    def __init__(self) -> None:
        self._policy_error = 0.0

    def apply(self, step: FittedStep, regression: Regression) -> FittedStep:
        k = step.k
        ends = step.value_function.grid.ends
        for _ in range(_CLOSING_IN if k + 1 in ends else 0):
            step = regression.fit(step.value_function, k, regression.each(FittedBlock.settled, step.blocks))
        value_function = step.value_function
        assert isinstance(value_function, WorstCaseValueFunction)
        normals = regression.each(partial(_normal_equations, value_function, k), step.blocks)
        frame = step.fit.frame
        fit = step.fit._replace(gains=regression.solved(frame, normals, 0)[joint.is_mean(frame)])

        def improved(block: FittedBlock) -> tuple[Targets, Array]:
            sample = block.targets.sample
            controls, regret = value_function.worst(fit, block.regressors, sample.state)
            return form_targets(value_function, k, sample._replace(state=sample.state | controls)), regret

        targets, regrets = zip(*regression.each(improved, step.blocks), strict=True)
        if not {k + 1, k + 2} & ends:  # two fits in a row have about the same errors, and differ by both
            self._policy_error += float(regrets[0].mean()) / 2
        with_gains = value_function.with_steps({**value_function.steps, k: fit})
        return regression.fit(with_gains, k, list(targets), frame)

    def measured(self) -> dict[str, Any]:
        return {"errors": {"policy": self._policy_error}}


def _normal_equations(value_function: WorstCaseValueFunction, k: int, block: FittedBlock) -> Normal:
    from ..regression.levels import normal_of_many

    sample = block.targets.sample
    gains = _gains(value_function, k, sample.state, sample.transition.noise)
    regressors = block.regressors
    return normal_of_many(regressors, regressors.shocks, block.targets.db, gains, sample.state.weights)


def _gains(value_function: WorstCaseValueFunction, k: int, state: State, noise: Array) -> Array:
    """[path, value that is tried]: what Y gains over its value at the low bound of each axis."""
    model = value_function.model
    usual = value_function.regressed(k, state)
    mirrored = noise.copy()
    mirrored[: model.equation.noise] *= -1

    def later(moved: State) -> Array:
        transitions = (model.dynamics.outcomes(k, moved, x) for x in (noise, mirrored))
        up, down = (one_step(model, value_function.y_alone, x).value for x in transitions)
        return (up + down) / 2

    def driven(axis: ParameterAxis, moved: State) -> Array:
        z = value_function.regressed(k, moved).z if axis.stepped and model.driver.uses_z else usual.z
        return spread(model.grid.lengths[k] * model.driver(moved, usual.y, z), len(usual.y))

    columns = []
    for axis in value_function.axes:
        worth = np.array([driven(axis, moved) for moved in axis.across(state, axis.tried)])
        if axis.stepped:
            worth += _between(axis.stepped, axis.tried) @ list(map(later, axis.across(state, axis.stepped)))
        columns.append((worth[1:] - worth[0]).T)
    return np.ascontiguousarray(np.hstack(columns))


@cache
def _between(known: int, wanted: int) -> Array:
    """[wanted, known]: the weights of a cubic spline through even values."""
    if known == wanted:
        return np.eye(known)
    from scipy.interpolate import CubicSpline

    return CubicSpline(np.linspace(0, 1, known), np.eye(known))(np.linspace(0, 1, wanted))
