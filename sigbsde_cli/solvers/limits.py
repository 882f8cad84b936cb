"""Refusals before a run, and the watch for blow-ups during it."""

import numpy as np

from ..arrays import Array, spread
from ..bellman.arrival import Ending
from ..errors import DivergedError, InputError
from ..kernels.reductions import extent
from ..machine import MEMORY_SHARE, memory_limit
from ..paths.state import State
from ..problem.driver import Driver
from .settings import Settings

_GROWTH = 20


def require_memory(settings: Settings, needed: float, remedy: str) -> None:
    if needed > memory_limit():
        sizes = ", ".join(f"{key}={getattr(settings, key)}" for key in "MND" if hasattr(settings, key))
        raise InputError(
            f"solver={settings.name} at {sizes} needs about {needed / 1e9:,.1f} GB of memory, over the limit "
            f"of {memory_limit() / 1e9:.1f} GB ({MEMORY_SHARE:.0%} of what this process may use). {remedy}"
        )


class Watch:
    """Raises DivergedError when Y outgrows all that the payoffs and the driver at Z = 0 can explain.

    Noise in Z that a quadratic driver feeds back does so within a few steps, often while still finite.
    """

    def __init__(self, driver: Driver, terminal: Array, noise: int) -> None:
        self._driver = driver
        self._noise = noise
        self.allowance = _GROWTH * _peak(terminal)

    def check(self, state: State, ending: Ending, y: Array) -> None:
        """`y` is the value of going on from `state`, by a step with this ending."""
        arrival = ending.arrival
        peak = _peak(y)
        if arrival.floors:
            self.allow(arrival.value)
        self.allowance += _GROWTH * _peak(arrival.state.cash_total) + 2 * _peak(arrival.state.paid_total)
        if peak > self.allowance / 4:
            source = spread(self._driver(state, ending.value, np.zeros((self._noise, len(y)))), len(y))
            self.allowance += _GROWTH * (arrival.state.t - state.t) * _peak(source)
        if not peak <= self.allowance:
            raise DivergedError(f"|Y| reached {peak:.3g} at t = {state.t:.4g}")

    def allow(self, y: Array) -> None:
        """Values of this size, such as an obstacle's, are no blow-up."""
        self.allowance = max(self.allowance, 2 * _peak(y))


def _peak(values: Array | float) -> float:
    low, high = extent(values)
    return max(high, -low)
