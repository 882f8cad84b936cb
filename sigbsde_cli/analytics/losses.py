"""The summary's `loss`: all that is paid over the whole life, not discounted."""

from typing import Any

import numpy as np

from ..paths.streams import LOSING
from ..sampling.context import Context
from ..validation.result import Result
from ..validation.tallies import PathTotals
from .journey import Journey
from .outlook import model_until, outlooks
from .sample import Sample

_WITH_JUMPS = 16384  # paths; they take one outcome a step, and so cost little


def whole_life(
    result: Result, natural: PathTotals, seed: int, threads: int
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Its figures and its histogram. `natural` serves unless jumps or draws must be reached by design."""
    if any(event.rate or event.draws for event in result.equation.events):
        last = result.grid.steps
        model = model_until(result, last, is_real=False)
        paths = _WITH_JUMPS // (4 if result.equation.needs_policy or result.equation.width > 12 else 1)
        with Context(threads).mapper(2) as each:
            batches = result.batches(seed, LOSING, paths, first=2**22)
            ends = each(lambda batch: next(outlooks(Journey(batch, model, discounts=False), [last])), batches)
        sample = Sample(np.hstack([end.loss for end in ends]), np.hstack([end.weight for end in ends]))
        controls = np.hstack([end.motions for end in ends])
    else:
        sample = Sample(natural.loss, natural.weight / natural.weight.mean())
        controls = natural.gains[None][: result.dynamics.drawn_motions]
    found = {"expected": sample.mean(controls)}
    for level in (95, 99):
        found[f"var{level}"], found[f"es{level}"] = sample.tail(level / 100)
    figures: dict[str, Any] = {"paths": len(sample.loss)}
    for name, figure in found.items():
        figures |= {name: figure.value, f"{name}_error": figure.error}
    return figures, sample.histogram(0.99)
