"""Refusals before a run, and the watch for blow-ups during it."""

import numpy as np

from ..arrays import Array, spread
from ..bellman.step import Step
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

    def check(self, state: State, step: Step, y: Array) -> None:
        """`y` is the continuation value at `state`, where this step starts."""
        outcome = step.outcome
        peak = _peak(y)
        if outcome.exercise_values:
            self.allow(outcome.value)
        self.allowance += _GROWTH * _peak(outcome.cash.total) + 2 * _peak(outcome.before.paid.total)
        if peak > self.allowance / 4:
            source = spread(self._driver(state, step.value, np.zeros((self._noise, len(y)))), len(y))
            self.allowance += _GROWTH * (outcome.state.t - state.t) * _peak(source)
        if not peak <= self.allowance:
            raise DivergedError(f"|Y| reached {peak:.3g} at t = {state.t:.4g}")

    def allow(self, y: Array) -> None:
        """Values of this size, such as an obstacle's, are no blow-up."""
        self.allowance = max(self.allowance, 2 * _peak(y))


def _peak(values: Array | float) -> float:
    low, high = extent(values)
    return max(high, -low)
