"""Hands whole paths to the user's `solve`, and shows what it returns to the observer."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ... import own_code
from ...arrays import Array, spread
from ...bellman.assembly import assemble
from ...bellman.estimate import Estimate
from ...bellman.model import Model
from ...bellman.value_function import ValueFunction
from ...errors import DivergedError, InputError
from ...paths.dynamics import Transition
from ...paths.grid import TimeGrid, grid_for
from ...paths.simulated import SimulatedDynamics
from ...paths.state import State
from ...paths.streams import FITTING, generator
from ...problem.model import Equation
from ...sampling.context import Context
from ...validation.result import Result
from ..limits import require_memory
from ..method import Method
from ..settings import OwnSettings


class Paths:
    """What `solve` is given. Unlike everywhere else, the paths run along the first axis."""

    def __init__(self, model: Model, states: list[State], transitions: list[Transition]) -> None:
        def stacked(values: list[Array]) -> Array:
            return np.moveaxis(np.array(values), -1, 0).copy()

        equation = model.equation
        self._model = model
        self._states = states
        self.t = model.grid.times.copy()
        self._before = [model.dynamics.origin(equation.paths(states[0])), *(x.end for x in transitions)]
        self.dB = stacked([x.noise[: equation.noise] for x in transitions])
        self.state = {
            process.name: stacked([state[process.name] for state in states]) for process in equation.processes
        }
        self.past = {
            f.name.replace("#", "_"): stacked([x[f.name] for x in states]) for f in equation.functionals
        }
        self.terminal = model.terminal(states[-1]).y.copy()

    def driver(self, k: int, y: Array, z: Array) -> Array:
        wanted = (len(self.terminal),), (len(self.terminal), self.dB.shape[2])
        if (np.shape(y), np.shape(z)) != wanted:
            raise ValueError(
                f"driver takes y and z of the shapes {wanted}; got {np.shape(y)} and {np.shape(z)}."
            )
        z = np.array(np.transpose(z), float, order="C")
        return np.array(spread(self._model.driver(self._states[k], np.asarray(y, float), z), len(y)))

    def obstacle(self, k: int) -> Array | None:
        exercise = self._model.exercise
        k = range(len(self.t))[k]
        if not exercise.bounds or not self._model.grid.dates[k]:
            return None
        return exercise.values(self._before[k])[1].copy()


class OwnValueFunction(ValueFunction):
    """It knows Y on its own paths only."""

    def at(self, k: int, state: State) -> Estimate:
        raise NotImplementedError("`Method.generalises` is false")

    def arrays(self) -> dict[str, Array]:
        return {}


def _checked(name: str, result: Any, paths: Paths) -> list[Array]:
    if not isinstance(result, tuple | list) or len(result) != 2:
        raise InputError(f"solver={name}: `solve` must return the pair y, z; got {type(result).__name__}.")
    shapes = {"y": ("[path, N+1]", (len(paths.dB), len(paths.t))), "z": ("[path, N, noise]", paths.dB.shape)}
    found = []
    for (key, (axes, shape)), given in zip(shapes.items(), result, strict=True):
        with own_code.running(name):
            found.append(values := np.asarray(given, float))
        if values.shape != shape:
            raise InputError(
                f"solver={name}: {key} must have the shape {axes} = {shape}; got {values.shape}."
            )
        for path, k, *_ in np.argwhere(~np.isfinite(values))[-1:]:
            kind = "NaN" if np.isnan(values[path, k]).any() else "infinite"
            raise DivergedError(f"solver={name} returned a {key} that is {kind} on path {path} at step {k}")
    return found


class Own(Method[OwnSettings]):
    settings = OwnSettings
    takes = ("a kernel",)
    generalises = False
    remedy = "Check its `solve`."

    def plan(self, equation: Equation, settings: OwnSettings) -> OwnSettings:
        if any(event.pay for event in equation.events):
            raise InputError(f"solver={settings.name} cannot take a problem with payments. Use solver=sig.")
        settings = replace(settings, N=equation.grid_steps(settings.N))
        require_memory(settings, self.memory(equation, settings), "Lower solver.M or solver.N.")
        return settings

    def memory(self, equation: Equation, settings: OwnSettings) -> float:
        return (
            8.0
            * settings.M
            * (settings.N + len(equation.timing.marks))
            * (3 * equation.width + 4 * equation.noise + 2)
        )

    def solve(self, equation: Equation, settings: OwnSettings, seed: int, context: Context) -> Result:
        own_code.defaults(settings.name)
        model = assemble(SimulatedDynamics(equation, grid_for(equation, settings.N)))
        rng = generator(seed, FITTING)
        states = [model.dynamics.start(settings.M)]
        transitions = []
        for k in range(model.grid.steps):
            noise = model.dynamics.draw(k, rng, settings.M)
            transitions.append(model.dynamics.transition(k, states[-1], noise))
            states.append(model.dynamics.land(transitions[-1]))
        paths = Paths(model, states, transitions)
        solve = own_code.module(settings.name).solve
        with own_code.running(settings.name):  # NumPy's global generator takes only 32 bits
            result = solve(paths, seed % 2**32, M=settings.M, N=model.grid.steps, **settings.own)
        y, z = _checked(settings.name, result, paths)
        context.begin(model.grid)
        for k, state in enumerate(states):
            context.observe(k, 0, state, y[:, k].copy(), z[:, k].T.copy() if k < model.grid.steps else None)
        return Result(OwnValueFunction(model), float(y[:, 0].mean()), z[:, 0].mean(axis=0))

    def restore(
        self, equation: Equation, settings: OwnSettings, grid: TimeGrid, arrays: Mapping[str, Array]
    ) -> ValueFunction:
        return OwnValueFunction(assemble(SimulatedDynamics(equation, grid)))


METHOD = Own()
