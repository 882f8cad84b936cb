"""The last step of `sig`: Y0 corrected on fresh paths, which also give its standard error."""

import math

import numpy as np

from ...errors import DivergedError
from ...paths.tape import FRESH, block_sizes, generator
from ..fit import Context, Fit
from ..replay import Residuals, replay, shift_of_y0

_ENOUGH = 1.5e-4  # a relative standard error at which no more paths are drawn
_MATTERS = 1e-3  # one that is worth a second fit
_HUGE = 1e140  # its square is still a float
_FIRST = 2048


def _is_wild(found: Residuals, noise: float, y0: float) -> bool:
    """Whether one path, on which the fit ran away, makes most of a noise that matters."""
    squares = found.error**2
    return bool(squares.max() > squares.sum() / 2 and noise > _MATTERS * max(abs(y0), found.terminal.std()))


def correct(fit: Fit, paths: int, fresh: float, seed: int, context: Context, strict: bool) -> None:
    """Draw up to `fresh` times the `paths` of the fit, and move y0 by the error that they show.

    With `strict`, a fit that runs away on a single one of them counts as blown up.
    """
    limit = max(math.ceil(fresh * paths), 2)
    blocks: list[Residuals] = []
    drawn, wanted = 0, min(max(_FIRST, paths // 4), limit)
    while drawn < wanted:
        tasks = list(enumerate(block_sizes(fit.equation, wanted - drawn), start=len(blocks)))
        with context.mapper(len(tasks)) as each:
            blocks += each(lambda task: replay(fit, generator(seed, FRESH, task[0]), task[1], True), tasks)
        drawn, found = wanted, Residuals.join(blocks)
        error, noise = shift_of_y0(found.error, fit.driver.curvature)
        if not abs(error) + noise < _HUGE:
            raise DivergedError("the fit overflowed on fresh paths")
        aim = _ENOUGH * max(abs(fit.y0), 1e-3 * found.terminal.std(), 1 / _HUGE)
        needed = drawn * min(noise / aim, limit) ** 2
        needed = min(needed, math.sqrt(needed * paths))  # the dearer the aim, the more of it is given up
        if needed > 1.5 * drawn:
            wanted = int(min(limit, needed))

    if strict and _is_wild(found, noise, fit.y0):
        raise DivergedError("the fit ran away on a fresh path")
    outside = noise**2
    inside = max(found.plain.var(ddof=1), outside * drawn) / paths
    # The fit's own Y0 counts by its variance, or by the gap between the two if that shows a bias.
    doubt = max(inside, error**2 - outside)
    weight = doubt / (doubt + outside) if doubt else 0.0
    start = fit.forward.start(1)
    fit.facts["fresh_paths"], fit.facts["y0_correction"] = drawn, float(weight * error)
    corrected = np.array([fit.y0 + weight * error])
    fit.y0 = float(fit.equation.reflect(0, fit.forward.steps, start, corrected)[0])
    fit.sampling_error = math.sqrt(weight * outside)
