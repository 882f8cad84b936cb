"""What the best hedge holds at a few times, and the band within which it does not trade."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..bellman.controls import Holding
from ..bellman.step import through_events
from ..paths.dynamics import Transition
from ..paths.streams import DECIDING
from ..validation.replay import PathStep, Replay
from ..validation.result import Result

_PATHS = 2048
_BINS = 24
_SHOWN = 3
_WHEN = (0.25, 0.8)  # shares of its times of trading


def _edges(result: Result, holding: Holding, path_step: PathStep, row: int) -> list[Array]:
    """What it buys up to, and what it sells down to."""
    here = path_step.here
    levels = result.dynamics.levels(path_step.k)
    if not (levels and levels.is_continuous):
        return [holding.held(here.state, here.estimate)[row]] * 2
    edges = []
    for held in levels.axes[row][[0, -1]]:
        before = here.before | {levels.variables[row].value: np.full(len(here.value), held)}
        after = through_events(result.model, result.at, Transition(path_step.k, None, before))
        edges.append(holding.held(after.state, here.estimate)[row])
    return edges


def bands(result: Result, seed: int) -> list[dict[str, Any]]:
    """For the first few instruments, against what Y mostly depends on."""
    holding = result.model.holding
    assert holding
    hedge = holding.hedge
    found = list[dict[str, Any]]()
    trading = (
        [k for k in result.grid.places(hedge.times) if k]
        if hedge.times
        else list(range(1, result.grid.steps))
    )
    places = {trading[int(share * len(trading))] for share in _WHEN} if trading else set()
    for path_step in Replay(result.own_batches(seed, DECIDING, _PATHS)[0], False).path_steps():
        if path_step.k in places:
            axis, x = result.value_function.primary(path_step.k, path_step.here.state)
            bins = np.array_split(np.argsort(x), min(_BINS, len(x)))
            for row, own in enumerate(hedge.instruments[:_SHOWN]):
                columns = (
                    [float(np.median(values[paths])) for paths in bins]
                    for values in (x, *_edges(result, holding, path_step, row))
                )
                about = {"instrument": own.name, "axis": axis, "t": float(result.grid.times[path_step.k])}
                found.append(about | dict(zip(("x", "low", "high"), columns, strict=True)))
    return found
