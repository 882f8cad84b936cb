"""The step of a state with a kernel, at a cost that does not grow with the past.

The step just taken is weighed exactly, which a singular kernel needs. All earlier ones are held in factors
that fade at different rates, and whose sum stands for the kernel: they are the state's own fading memory.
"""

from functools import cache
from typing import Any

import numpy as np

from ..arrays import Array
from ..formula.operations import NUMPY
from ..problem.terms import Process
from .grid import TimeGrid
from .schemes import DT, shock
from .state import State


class Memory:
    def __init__(self, process: Process, grid: TimeGrid) -> None:
        assert process.kernel
        self._state = process
        self._kernel = process.kernel
        self._times = grid.times
        self._name = process.name
        self._shortest = float(grid.lengths.min())
        rates, weights = process.kernel.exponentials(self._shortest)
        self._rates = np.append(0, rates)
        self._weights = np.append(1, weights)  # the first holds the start
        self._near = cache(self._near_moments)
        self.formulas = [process.drift.expr * DT + shock(process), shock(process, "#near")]
        """What drives the state over a step, and its diffusion times a second set of normals."""
        self.width = len(self._rates) * max(process.variable.size, 1)

    def _near_moments(self, dt: float) -> tuple[float, float]:
        """The kernel's mean over the last step, and the variance that this mean leaves out."""
        mean = self._kernel.integral(dt, 1) / dt
        return mean, max(self._kernel.integral(dt, 2) - mean**2 * dt, 0)

    def step(self, before: State, state: State, push: Any, rest: Any) -> None:
        """Gives `state` the state and its memory."""
        mean, variance = self._near(round(state.t - before.t, 15))
        state[self._name] = self._past(before, state.t) + mean * push + variance**0.5 * rest
        self._remember(state, self._faded(before, state.t, push))

    def observe(self, before: State | None, state: State) -> None:
        """Gives the memory to a state whose state was seen. What drove it there is taken at its mean."""
        x = state[self._name]
        if before is None:
            self._remember(state, np.concatenate([x[None], np.zeros((len(self._rates) - 1, *x.shape))]))
            return
        dt = state.t - before.t
        mean, variance = self._near(round(dt, 15))
        push = (x - self._past(before, state.t)) * (mean * dt / (mean**2 * dt + variance or 1))
        self._remember(state, self._faded(before, state.t, push))

    def _past(self, state: State, t: float) -> Array:
        return np.tensordot(
            self._weights * np.exp(-self._rates * (t - state.t)), state.factors[self._name], 1
        )

    def _gains(self, t: float) -> dict[str, float]:
        """What the next step's push adds to the state and to each forecast."""
        left = max(self._times[-1] - t, self._shortest)
        dt = self._times[min(int(np.searchsorted(self._times, t, "right")), len(self._times) - 1)] - t or left
        fading = self._weights[1:] * np.exp(-self._rates[1:] * self._shortest)
        rates = self._rates[1:]
        gains = (
            self._near(round(dt, 15))[0],
            fading @ NUMPY["growth"](-rates * left),
            float(self._kernel(np.array([left - dt / 2]))[0]),
        )
        return {
            f"#gain:{x.value}": gain
            for x, gain in zip((self._state.variable, *self._state.forecasts), gains, strict=True)
        }

    def _faded(self, before: State, t: float, push: Any) -> Array:
        rates = self._rates * (t - before.t)
        earlier = before.factors[self._name]
        gains = np.append(0, NUMPY["growth"](-rates)[1:])
        factors = np.empty_like(earlier)
        for new, old, fade, gain in zip(factors, earlier, np.exp(-rates), gains, strict=True):
            np.add(fade * old, gain * push, out=new)
        return factors

    def _remember(self, state: State, factors: Array) -> None:
        rates = self._rates
        left = self._times[-1] - state.t
        ahead = np.exp(-rates * self._shortest) * NUMPY["growth"](-rates * left)
        weights = self._weights * [ahead, np.exp(-rates * left)]
        forecasts = np.tensordot(weights, factors, 1) if left > 0 else [state[self._name]] * 2
        state.variables.update(zip((x.value for x in self._state.forecasts), forecasts, strict=True))
        state.variables.update(self._gains(state.t))
        state.factors = state.factors | {self._name: factors}
