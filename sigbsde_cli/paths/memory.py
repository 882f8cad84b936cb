"""The step of a state with a kernel, at a cost that does not grow with the past.

The step just taken is weighed exactly, which a singular kernel needs. All earlier ones are held in factors
that fade at different rates, and whose sum stands for the kernel: they are the state's own fading memory.
"""

from functools import cache
from typing import Any

import numpy as np

from ..arrays import Array, Point
from ..formula.operations import NUMPY
from ..problem.model import State
from .grid import TimeGrid
from .schemes import DT, shock


class Memory:
    def __init__(self, state: State, grid: TimeGrid) -> None:
        assert state.kernel
        self._state, self._kernel, self._times = state, state.kernel, grid.times
        self._key, self._shortest = f"#memory:{state.name}", float(grid.lengths.min())
        rates, weights = state.kernel.exponentials(self._shortest)
        self._rates, self._weights = np.append(0, rates), np.append(1, weights)  # the first holds the start
        self._near = cache(self._near_moments)
        self.formulas = [state.drift.expr * DT + shock(state), shock(state, "#near")]
        """What drives the state over a step, and its diffusion times a second set of normals."""
        self.width = len(self._rates) * max(state.variable.size, 1)

    def _near_moments(self, dt: float) -> tuple[float, float]:
        """The kernel's mean over the last step, and the variance that this mean leaves out."""
        mean = self._kernel.integral(dt, 1) / dt
        return mean, max(self._kernel.integral(dt, 2) - mean**2 * dt, 0)

    def start(self, point: Point) -> Point:
        x = point[self._state.name]
        factors = np.zeros((len(self._rates), *x.shape))
        factors[0] = x
        return (
            {self._key: factors}
            | {forecast.value: x for forecast in self._state.forecasts}
            | self._gains(0.0)
        )

    def step(self, point: Point, t: float, push: Any, rest: Any) -> Point:
        mean, variance = self._near(round(t - point["t"], 15))
        return self._moved(point, t, self._past(point, t) + mean * push + variance**0.5 * rest, push)

    def observe(self, point: Point, t: float, x: Array) -> Point:
        """The state was seen at `x`. What drove it there is taken at its conditional mean."""
        dt = t - point["t"]
        mean, variance = self._near(round(dt, 15))
        return self._moved(
            point, t, x, (x - self._past(point, t)) * (mean * dt / (mean**2 * dt + variance or 1))
        )

    def _past(self, point: Point, t: float) -> Array:
        return np.tensordot(self._weights * np.exp(-self._rates * (t - point["t"])), point[self._key], 1)

    def _gains(self, t: float) -> Point:
        """What the next step's push adds to the state and to each forecast."""
        left = max(self._times[-1] - t, self._shortest)
        dt = self._times[min(int(np.searchsorted(self._times, t, "right")), len(self._times) - 1)] - t or left
        fading, rates = self._weights[1:] * np.exp(-self._rates[1:] * self._shortest), self._rates[1:]
        gains = (
            self._near(round(dt, 15))[0],
            fading @ NUMPY["growth"](-rates * left),
            float(self._kernel(np.array([left - dt / 2]))[0]),
        )
        return {
            f"#gain:{x.value}": gain
            for x, gain in zip((self._state.variable, *self._state.forecasts), gains, strict=True)
        }

    def _moved(self, point: Point, t: float, x: Array, push: Any) -> Point:
        rates, growth, left = self._rates, NUMPY["growth"], self._times[-1] - t
        gains = growth(-rates * (t - point["t"])) * (np.arange(len(rates)) > 0)
        factors = np.empty_like(point[self._key])
        for new, old, fade, gain in zip(
            factors, point[self._key], np.exp(-rates * (t - point["t"])), gains, strict=True
        ):
            np.add(fade * old, gain * push, out=new)
        ahead = np.exp(-rates * self._shortest) * growth(-rates * left)
        forecasts = (
            np.tensordot(self._weights * [ahead, np.exp(-rates * left)], factors, 1) if left > 0 else (x, x)
        )
        names = [forecast.value for forecast in self._state.forecasts]
        return {
            self._state.name: x,
            self._key: factors,
            **dict(zip(names, forecasts, strict=True)),
            **self._gains(t),
        }
