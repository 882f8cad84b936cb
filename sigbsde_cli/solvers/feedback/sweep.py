"""One backward sweep: at each time, the best controls and each valuation's Y on a cloud of states.

The Bellman step is averaged over a few fixed increments, and what it reads of the solution is taken from
one step later. So a sweep is stable over any horizon, and of first order in the step.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ...arrays import Array, spread, squared
from ...bellman.assembly import assemble
from ...bellman.estimate import Estimate
from ...bellman.step import one_step
from ...errors import DivergedError, InputError
from ...formula.expr import Expr, apply, const, item
from ...formula.program import Formula, on_path
from ...paths.exposures import Exposures
from ...paths.grid import TimeGrid, grid_for
from ...paths.schemes import positive_variables
from ...paths.simulated import SimulatedDynamics
from ...paths.state import State
from ...paths.streams import INNER, generator
from ...problem.feedback import OWN_Y, z_of
from ...problem.inventory_grid import InventoryGrid
from ...problem.model import Feedback
from ...problem.terms import ControlVariable, UncertainParameter
from .cubature import dense, sparse
from .surface import Surface

_VALUE_UNITS = 16
_POLICY_UNITS = 6
_ROUNDS = 2  # of Newton's method on the controls, from those of the later step
_FEW_CONTROLS = 4  # with more, one round must do
_FIRST_ROUNDS = 6
_NEAR_ENOUGH = 5e-3  # of a control's size, since its error costs only to second order
_BEYOND = 24.0  # probes past a bound, that are fitted
_REACH = 4.0  # probes, that one round may move a control


class Stage(NamedTuple):
    """The solution at one time, after its events."""

    values: dict[Expr, Surface]
    policy: dict[str, list[Surface]]
    """For each component of each control."""


class System:
    """The equations of a feedback, on one grid."""

    def __init__(self, feedback: Feedback, steps: int, halves: bool = False) -> None:
        """With `halves`, each step is cut in two."""
        self.feedback = feedback
        equation = feedback.open
        self.grid = grid_for(equation, steps)
        if halves:
            self.grid = TimeGrid(equation, np.union1d(self.grid.times, self.grid.inside))
        self.models = {
            variable: assemble(SimulatedDynamics(each, TimeGrid(each, self.grid.times)))
            for variable, each in feedback.valuations.items()
        }
        self.dynamics = self.models[OWN_Y].dynamics
        positive = positive_variables(equation)
        self.coordinates = [(x, row) for x in equation.variables for row in range(max(x.size, 1))]
        self.in_logs = np.array([x in positive for x, _ in self.coordinates])
        self.inputs = [
            apply("log", item(x, row)) if x in positive else item(x, row) for x, row in self.coordinates
        ]
        self._exposures = Exposures(equation, self.inputs)
        arguments = [f.expr for f in feedback.expectations.values()]
        self.read = {
            name
            for x in feedback.valuations.values()
            for f in (*x.formulas, *x.measure.arguments, *arguments)
            for name in f.names
        }
        self.controls = [*feedback.controls, *map(_as_control, equation.uncertain_parameters)]
        names = {control.name for control in self.controls}
        self._steers_noise = any(
            f.expr.names & names for x in equation.processes for f in x.diffusion.values()
        )

    def inputs_of(self, state: State) -> Array:
        rows = np.vstack([state[x.value] for x in self.feedback.open.variables])
        rows[self.in_logs] = np.log(rows[self.in_logs].clip(1e-300))
        return rows

    def placed(self, state: State, inputs: Array) -> State:
        """The same state at other inputs."""
        rows = np.where(self.in_logs[:, None], np.exp(np.where(self.in_logs[:, None], inputs, 0)), inputs)
        variables = tuple(self.feedback.open.variables)
        return state | InventoryGrid(variables, rows).named(rows)

    def informed(self, state: State, stage: Stage | None, means: Mapping[str, Array] | None) -> State:
        """With the controls, the valuations and the expectations.

        Without `means`, those are the paths' own.
        """
        inputs = self.inputs_of(state)
        paths = inputs.shape[1]
        state = state | {name: _on_paths(x, paths) for name, x in (means or {}).items()}
        for control in self.controls:
            own = stage.policy.get(control.name) if stage else None
            values = (
                np.array([surface(inputs) for surface in own])
                if own
                else np.zeros((max(control.variable.size, 1), paths))
            )
            state[control.name] = _shaped(control, values.clip(control.low(state), control.high(state)))
        for variable in self.models:
            if variable.value in self.read:
                state[variable.value] = stage.values[variable](inputs) if stage else np.zeros(paths)
        for variable in self.feedback.expectations if means is None else ():
            state[variable.value] = _on_paths(np.zeros(variable.size or ()), paths)
        if means is None:  # a diffusion may read them, and they may read a Z
            state = self._with_own_means(self._with_z(state, None, inputs))
        state = self._with_z(state, stage, inputs)
        return self._with_own_means(state) if means is None else state

    def _with_own_means(self, state: State) -> State:
        paths = self.feedback.open.paths(state)
        for variable, argument in self.feedback.expectations.items():
            values = spread(argument(state), *((variable.size, paths) if variable.size else (paths,)))
            state[variable.value] = _on_paths(values.mean(axis=-1), paths)
        return state

    def _with_z(self, state: State, stage: Stage | None, inputs: Array) -> State:
        noise = self.feedback.open.noise
        for variable in self.models:
            if (own := z_of(variable, noise)).value in self.read:
                z = np.zeros((noise, inputs.shape[1]))
                if stage:
                    exposures = self._exposures(state)[1]
                    z = np.einsum("im,inm->nm", stage.values[variable].gradient(inputs), exposures)
                state[own.value] = z if own.size else z[0]
        return state

    def at_the_end(self, cloud: State, means: Mapping[str, Array]) -> Stage:
        """A terminal value may read other valuations, so each round settles one more of them."""
        inputs = self.inputs_of(cloud)
        names = {variable.value for variable in self.models}
        readers = sum(bool(x.terminal.expr.names & names) for x in self.feedback.valuations.values())
        stage = None
        for _ in range(1 + readers):
            state = self.informed(cloud, stage, means)
            terminal = {x: model.terminal(state).y for x, model in self.models.items()}
            stage = Stage({x: Surface.fitted(inputs, y, _VALUE_UNITS) for x, y in terminal.items()}, {})
        assert stage
        return stage

    def stage(self, k: int, cloud: State, later: Stage, means: Sequence[Mapping[str, Array]]) -> Stage:
        state = self.informed(cloud, later, means[k])
        inputs = self.inputs_of(state)
        step = _Step(self, k, later, means[k + 1], inputs.shape[1])
        state, policy = self._steered(step, state, inputs) if self.controls else (state, {})
        values = {}
        for variable in self.models:
            labels = step.worth(variable, state)
            if not np.isfinite(labels).all():
                raise DivergedError(f"the solution overflowed at t = {self.grid.times[k]:.4g}")
            values[variable] = Surface.fitted(inputs, labels, _VALUE_UNITS, later.values[variable])
        return Stage(values, policy)

    def _steered(self, step: _Step, state: State, inputs: Array) -> tuple[State, dict[str, list[Surface]]]:
        """The state with the best controls, and those as functions of the inputs."""
        earlier = step.later.policy
        worth = partial(step.worth, OWN_Y) if self._steers_noise else step.hamiltonian(state)
        rows = [(x, row) for x in reversed(self.controls) for row in range(max(x.variable.size, 1))]
        rounds = _FIRST_ROUNDS if not earlier else _ROUNDS if len(rows) <= _FEW_CONTROLS else 1
        wanted = {}
        for control, row in rows * rounds:
            state, wanted[control, row] = _improved(control, row, state, worth)
        policy: dict[str, list[Surface]] = {control.name: [] for control in self.controls}
        for (control, row), labels in wanted.items():
            like = earlier[control.name][row] if earlier else None
            policy[control.name].append(Surface.fitted(inputs, labels, _POLICY_UNITS, like, _NEAR_ENOUGH))
        return state, policy


class _Step:
    """From time k of a sweep to the later stage, at which the expectations are `means`."""

    def __init__(self, system: System, k: int, later: Stage, means: Mapping[str, Array], paths: int) -> None:
        self.system = system
        self.k = k
        self.later = later
        self.means = means
        self.dt = system.grid.lengths[k]
        self.is_last = k + 1 == system.grid.steps
        self.cubature = (dense if self.is_last else sparse)(system.feedback.open.noise)
        increments, chances = self.cubature
        self.noise = system.dynamics.draw(k, generator(0, INNER, k), len(chances) * paths)
        self.noise[: len(increments)] = np.repeat(increments, paths, axis=1) * self.dt**0.5

    def _values(self, variable: Expr, state: State, noise: Array) -> Array:
        """Of the Bellman step."""
        system = self.system
        model = system.models[variable]

        def at(_: int, there: State) -> Estimate:
            if self.is_last:  # a surface would blur a jump of the payoff
                return model.terminal(there)
            y = self.later.values[variable](system.inputs_of(there))
            return Estimate(y, np.zeros((model.equation.noise, len(y))))

        transition = model.dynamics.outcomes(self.k, state, noise)
        if self.k + 1 in system.grid.ends or model.exercise.bounds:
            transition = transition._replace(end=system.informed(transition.end, self.later, self.means))
        return one_step(model, at, transition).value

    def _moments(self, variable: Expr, state: State) -> tuple[Array, Array, Array]:
        """The step's values [increment, path], their mean, and Z."""
        increments, chances = self.cubature
        paths = self.system.feedback.open.paths(state)
        wide = state.select(np.tile(np.arange(paths), len(chances)))
        values = self._values(variable, wide, self.noise).reshape(-1, paths)
        return values, chances @ values, (increments * chances) @ values / self.dt**0.5

    def worth(self, variable: Expr, state: State) -> Array:
        model = self.system.models[variable]
        values, mean, z = self._moments(variable, state)
        worth = mean + self.dt * model.driver(state, mean, z)
        if not model.equation.measure.is_exact:
            return worth
        # The exact step for θ‖z‖²/2, which holds at a jump too.
        theta = model.equation.measure.theta(state)
        from scipy.special import logsumexp  # no other run should wait for it to load

        exponent = logsumexp(theta * (values - mean), axis=0, b=self.cubature.chances[:, None])
        return worth + exponent / theta - theta * self.dt / 2 * squared(z)

    def hamiltonian(self, start: State) -> Callable[[State], Array]:
        """In place of `worth`, for controls that move no diffusion: one step without noise shows what they
        do.
        """
        model = self.system.models[OWN_Y]
        if model.driver.uses_z or model.equation.measure.is_exact:
            _, y, z = self._moments(OWN_Y, start)
        else:
            y = self.later.values[OWN_Y](self.system.inputs_of(start))
            z = np.zeros((model.equation.noise, len(y)))
        noise = self.noise[:, : len(y)].copy()
        noise[: len(z)] = 0
        return lambda state: self._values(OWN_Y, state, noise) + self.dt * model.driver(state, y, z)


def _as_control(parameter: UncertainParameter) -> ControlVariable:
    ends = (const(end if parameter.variable.size else end[0]) for end in (parameter.low, parameter.high))
    low, high = (Formula("uncertain", parameter.name, end) for end in ends)
    return ControlVariable(parameter.variable, low, high, sense=1)


def _on_paths(mean: Array, paths: int) -> Array:
    return np.repeat(np.asarray(mean)[..., None], paths, axis=-1)


def _shaped(control: ControlVariable, rows: Array) -> Array:
    return rows if control.variable.size else rows[0]


def _improved(
    control: ControlVariable, row: int, state: State, worth: Callable[[State], Array]
) -> tuple[State, Array]:
    """One step of Newton's method on one component, through three values within its bounds.

    It also gives where the step would lead without the bounds, which is smoother, and so easier to fit.
    """
    rows = np.atleast_2d(state[control.name])
    low, high = (np.broadcast_to(bound(state), rows.shape)[row] for bound in (control.low, control.high))
    if (low > high).any():
        raise InputError(
            f"{control.low.label} lies above {control.high.label} at "
            f"{on_path(state, int((low > high).argmax()))}."
        )
    probe = np.minimum((high - low) / 4, max(rows[row].std(), abs(rows[row].mean()), 1) / 4)
    middle = rows[row].clip(low + probe, high - probe)

    def moved(values: Array) -> State:
        tried = rows.copy()
        tried[row] = values
        return state | {control.name: _shaped(control, tried)}

    below, here, above = (-control.sense * worth(moved(middle + side * probe)) for side in (-1, 0, 1))
    bend = below + above - 2 * here
    probes = np.where(
        bend > 0, (below - above) / np.where(bend > 0, 2 * bend, 1), _REACH * np.sign(below - above)
    )
    taken = (middle + probes.clip(-_REACH, _REACH) * probe).clip(low, high)
    is_held_back = (taken == low) | (taken == high)
    return moved(taken), np.where(is_held_back, middle + probes.clip(-_BEYOND, _BEYOND) * probe, taken)
