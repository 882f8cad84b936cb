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
from .point import Point
from .schemes import DT, shock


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

    def step(self, before: Point, point: Point, push: Any, rest: Any) -> None:
        """Gives `point` the state and its memory."""
        mean, variance = self._near(round(point.t - before.t, 15))
        point[self._name] = self._past(before, point.t) + mean * push + variance**0.5 * rest
        self._remember(point, self._faded(before, point.t, push))

    def observe(self, before: Point | None, point: Point) -> None:
        """Gives the memory to a point whose state was seen. What drove it there is taken at its mean."""
        x = point[self._name]
        if before is None:
            self._remember(point, np.concatenate([x[None], np.zeros((len(self._rates) - 1, *x.shape))]))
            return
        dt = point.t - before.t
        mean, variance = self._near(round(dt, 15))
        push = (x - self._past(before, point.t)) * (mean * dt / (mean**2 * dt + variance or 1))
        self._remember(point, self._faded(before, point.t, push))

    def _past(self, point: Point, t: float) -> Array:
        return np.tensordot(
            self._weights * np.exp(-self._rates * (t - point.t)), point.factors[self._name], 1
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

    def _faded(self, before: Point, t: float, push: Any) -> Array:
        rates = self._rates * (t - before.t)
        earlier = before.factors[self._name]
        gains = NUMPY["growth"](-rates) * (np.arange(len(rates)) > 0)
        factors = np.empty_like(earlier)
        for new, old, fade, gain in zip(factors, earlier, np.exp(-rates), gains, strict=True):
            np.add(fade * old, gain * push, out=new)
        return factors

    def _remember(self, point: Point, factors: Array) -> None:
        rates = self._rates
        left = self._times[-1] - point.t
        ahead = np.exp(-rates * self._shortest) * NUMPY["growth"](-rates * left)
        weights = self._weights * [ahead, np.exp(-rates * left)]
        forecasts = np.tensordot(weights, factors, 1) if left > 0 else [point[self._name]] * 2
        point.variables.update(zip((x.value for x in self._state.forecasts), forecasts, strict=True))
        point.variables.update(self._gains(point.t))
        point.factors = point.factors | {self._name: factors}
