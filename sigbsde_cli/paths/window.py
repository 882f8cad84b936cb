"""`delayed`: the recent past of a formula, which a state holds at the times that the path has had."""

from bisect import bisect_left, bisect_right
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from ..arrays import Array, spread
from ..formula.clock import at_instants
from ..formula.history import WINDOW, Functional
from ..formula.program import Formula
from .grid import TimeGrid
from .state import State

_NODES, _WEIGHTS = legendre.leggauss(3)
_ROUND_OFF = 1e-9  # of a lag


def next_name(name: str) -> str:
    """Of the variable that holds what a `delayed` will be at the end of the step."""
    return f"{name}#next"


def _times_name(functional: Functional) -> str:
    return f"#times:{functional.buffer}"


def _at(times: tuple[float, ...], t: Array) -> Array:
    """[..., time]: the weights that give the straight line between the values at these times.

    Its ends are flat.
    """
    place = np.interp(t, times, np.arange(len(times)))
    return np.maximum(1 - np.abs(place[..., None] - np.arange(len(times))), 0)


@lru_cache(maxsize=4096)
def _weights(kind: str, times: tuple[float, ...], lag: float, horizon: float) -> Array:
    """[time], for a functional of the window that ends at the last of these times."""
    first = times[-1] - lag
    if kind == "delayed":
        return _at(times, np.array(first))
    if kind == "window_last":
        return _at(times, np.array(horizon - lag)) * (times[-1] >= horizon - lag * (1 + _ROUND_OFF))
    last = min(times[-1], horizon - lag) if kind == "window_ahead" else times[-1]
    edges = np.union1d([first, last], np.clip(times, first, max(first, last)))
    points = edges[:-1, None] + np.outer(np.diff(edges), _NODES + 1) / 2
    masses = np.outer(np.diff(edges), _WEIGHTS) / (2 * lag)
    if kind != "window_ahead":
        masses *= legendre.Legendre.basis(WINDOW.index(kind))(2 * (points - first) / lag - 1)
    return np.tensordot(masses, _at(times, points), 2)


class Window:
    """One of a `Tracker`'s parts.

    That of the `delayed` itself comes first, and keeps the past for the others.
    """

    def __init__(self, functional: Functional, grid: TimeGrid) -> None:
        self.name = functional.name
        self._functional = functional
        self._times = grid.times
        self._argument = Formula("the argument of", "delayed", at_instants(functional.argument))

    def extended(self, before: State | None, state: State, k: int | None, noise: Array | None) -> Any:
        own = self._functional
        if own.kind == "delayed":
            self._remember(before, state)
        weights = _weights(own.kind, state[_times_name(own)], own.lag, float(self._times[-1]))
        return np.tensordot(weights, state.factors[own.buffer], 1)

    def _remember(self, before: State | None, state: State) -> None:
        """What an event sets replaces the value of its time."""
        own = self._functional
        paths = max(np.shape(x)[-1] for x in state.variables.values() if isinstance(x, np.ndarray) and x.ndim)
        past = spread(
            self._argument(state), *((own.variable.size, paths) if own.variable.size else (paths,))
        )[None]
        times: tuple[float, ...] = (float(state.t),)
        if before is not None:
            earlier = before[_times_name(own)]
            first = max(bisect_right(earlier, state.t - own.lag * (1 - _ROUND_OFF)) - 1, 0)
            last = bisect_left(earlier, state.t)
            times = earlier[first:last] + times
            past = np.concatenate([before.factors[own.buffer][first:last], past])
        state[_times_name(own)] = times
        state.factors = state.factors | {own.buffer: past}
        end = self._times[min(int(np.searchsorted(self._times, state.t, "right")), len(self._times) - 1)]
        state[next_name(self.name)] = np.tensordot(_at(times, np.array(end - own.lag)), past, 1)
