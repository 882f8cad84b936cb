"""Whether a solver's Y knows more than the path so far.

Each path gets a twin that parts from it at some time. An honest Y at that time is as often nearer the twin's
payoff as its own.
"""

import numpy as np

from ...arrays import Array
from ...bellman.model import Model
from ...paths.streams import CHECKING, generator
from .paths import Sample

_PATHS = 2048
_CLEAR = 5.0  # standard errors
_MATTERS = 0.1  # above a half


def look_ahead(model: Model, sample: Sample, y: Array, seed: int) -> list[str]:
    """The warning, if it does. `y` is [path, time]."""
    steps = model.grid.steps
    own = model.terminal(sample.states[-1]).y[:_PATHS]
    rng = generator(seed, CHECKING)
    for k in dict.fromkeys((0, steps // 2, steps - 1)):
        twin = sample.states[k].select(slice(_PATHS))
        for j in range(k, steps):
            twin = model.dynamics.step(j, twin, rng)
        lead = np.abs(y[:_PATHS, k] - model.terminal(twin).y) - np.abs(y[:_PATHS, k] - own)
        count = max(int(np.count_nonzero(lead)), 1)
        share = np.count_nonzero(lead > 0) / count
        if share - 0.5 > max(_CLEAR / 2 / count**0.5, _MATTERS):
            return [
                f"Its Y looks ahead: at t = {model.grid.times[k]:.4g} it is nearer its own path's payoff "
                "than "
                f"that of a path with the same past, on {share:.0%} of the paths. So its scores are too good."
            ]
    return []
