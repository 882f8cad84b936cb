"""Hands whole paths to the user's `fit` or `solve`, and shows the Y and Z that come back to the observer."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ... import own_code
from ...arrays import Array
from ...bellman.assembly import assemble
from ...bellman.estimate import Estimate
from ...bellman.value_function import ValueFunction
from ...errors import DivergedError, InputError
from ...paths.grid import TimeGrid, grid_for
from ...paths.simulated import SimulatedDynamics
from ...paths.state import State
from ...paths.streams import FITTING, FRESH, generator
from ...problem.model import Equation
from ...sampling.context import Context
from ...validation.result import Result
from ..limits import require_memory
from ..method import Method
from ..settings import OwnSettings
from .look_ahead import look_ahead
from .paths import Paths, Sample, simulated

_FEWEST_SCORED = 4096  # out-of-sample paths
_MOST_SCORED = 16384


@dataclass(frozen=True, eq=False)
class OwnValueFunction(ValueFunction):
    """It takes whole paths, and not one time's states."""

    settings: OwnSettings
    seed: int
    fitted: Callable[[Paths], Any] | None = None
    """What `fit` returned. Code is not stored, so a stored solution is fitted again."""

    def at(self, k: int, state: State) -> Estimate:
        raise NotImplementedError("`Method.generalises` is false")

    def arrays(self) -> dict[str, Array]:
        return {"seed": np.array(self.seed)}

    def trained(self, function: str) -> tuple[Any, Sample]:
        """What the user's function returns on the training paths, and those."""
        settings = self.settings
        own_code.defaults(settings.name)
        sample = simulated(self.model, settings.M, generator(self.seed, FITTING))
        paths = Paths(self.model, sample, is_for_training=True)
        run = getattr(own_code.module(settings.name), function)
        with own_code.running(settings.name):  # NumPy's global generator takes only 32 bits
            found = run(paths, self.seed % 2**32, M=settings.M, N=self.grid.steps, **settings.own)
        return found, sample

    def with_fit(self) -> "OwnValueFunction":
        name = self.settings.name
        if self.fitted:
            return self
        if not own_code.has_fit(name):
            raise InputError(
                f"solver={name} gives Y on its own paths only. Give it a `fit` in place of `solve`."
            )
        fitted, _ = self.trained("fit")
        if not callable(fitted):
            raise InputError(
                f"solver={name}: `fit` must return a function of paths; got {type(fitted).__name__}."
            )
        return replace(self, fitted=fitted)

    def along(self, sample: Sample) -> list[Array]:
        """Y [path, time] and Z [path, step, noise]."""
        assert self.fitted
        with own_code.running(self.settings.name):
            found = self.fitted(Paths(self.model, sample, is_for_training=False))
        return _checked(self.settings.name, "the function that `fit` returns", found, sample)


def _checked(name: str, source: str, result: Any, sample: Sample) -> list[Array]:
    if not isinstance(result, tuple | list) or len(result) != 2:
        raise InputError(f"solver={name}: {source} must return the pair y, z; got {type(result).__name__}.")
    steps = len(sample.increments)
    noise, paths = sample.increments[0].shape
    shapes = {"y": ("[path, N+1]", (paths, steps + 1)), "z": ("[path, N, noise]", (paths, steps, noise))}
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
    remedy = "Check its `fit` or its `solve`."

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
        model = assemble(SimulatedDynamics(equation, grid_for(equation, settings.N)))
        value_function = OwnValueFunction(model, settings, seed)
        if own_code.has_fit(settings.name):
            value_function = value_function.with_fit()
            sample = simulated(
                model, max(min(settings.M, _MOST_SCORED), _FEWEST_SCORED), generator(seed, FRESH)
            )
            y, z = value_function.along(sample)
        else:
            found, sample = value_function.trained("solve")
            y, z = _checked(settings.name, "`solve`", found, sample)
        context.begin(model.grid)
        for k, state in enumerate(sample.states):
            context.observe(k, 0, state, y[:, k].copy(), z[:, k].T.copy() if k < model.grid.steps else None)
        return Result(
            value_function,
            float(y[:, 0].mean()),
            z[:, 0].mean(axis=0),
            facts={"scored": "out of sample" if value_function.fitted else "in sample"},
            warnings=tuple(look_ahead(model, sample, y, seed)),
        )

    def has_bar_from_sig(self, settings: OwnSettings) -> bool:
        return own_code.has_fit(settings.name)

    def restore(
        self, equation: Equation, settings: OwnSettings, grid: TimeGrid, arrays: Mapping[str, Array]
    ) -> ValueFunction:
        return OwnValueFunction(
            assemble(SimulatedDynamics(equation, grid)), settings, int(arrays.get("seed", 0))
        )


METHOD = Own()
