"""A fitted solution tried on paths that it has not seen."""

import math
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import DivergedError
from ..paths.tape import CHECKING, block_sizes, generator
from ..solvers import sizing
from ..solvers.fit import Context, Fit, Observer
from ..solvers.method import method
from ..solvers.replay import Residuals, replay, shift_of_y0
from ..solvers.settings import Settings
from .tails import tail_warnings
from .tolerance import FLOOR

_PATHS = 4096
_POOR_HEDGE = 0.4  # of the unhedged deviation
_POOR_Y0 = 0.01  # of Y0
_FEW = 30
_STIFF = 2e-3


def check(
    settings: Settings, fit: Fit, seed: int, observer: Observer | None, threads: int
) -> tuple[dict[str, Any], list[str]]:
    """Figures for the summary, and warnings."""
    equation, remedy = fit.equation, method(settings).remedy
    sizes = block_sizes(equation, _PATHS // 4 if sizing.is_wide(equation) else _PATHS)

    def replayed(tilted: bool) -> Residuals:
        observe = None if tilted else observer
        with Context(1 if observe else threads).mapper(len(sizes)) as each:
            return Residuals.join(
                each(
                    lambda b: replay(fit, generator(seed, CHECKING, b), sizes[b], tilted, observe),
                    range(len(sizes)),
                )
            )

    try:
        plain = replayed(tilted=False)
        weighted = replayed(tilted=True) if fit.driver.uses_z else plain
    except DivergedError as error:
        return {}, [f"The fit is poor: it blows up on fresh paths ({error}). {remedy}"]

    swing = float(plain.unhedged.std())
    size = max(abs(fit.y0), FLOOR * swing)
    moves = swing > 1e-9 * size
    figures: dict[str, Any] = {
        "hedging_error": _rms(plain.hedge),
        "hedging_error_relative": _rms(plain.hedge) / swing if moves else None,
    }
    fitted = fit.start()[0]
    shift, noise = shift_of_y0(weighted.error, fit.driver.curvature)
    if equation.obstacle:
        most, its_noise = shift_of_y0(weighted.dual, fit.driver.curvature)
        figures["y0_lower"], figures["y0_upper"] = fitted + shift - 2 * noise, fitted + most + 2 * its_noise

    paths = method(settings).fitted_paths(settings)
    warnings = tail_warnings(fit, plain.terminal, paths)
    missed = fitted + shift
    doubt = abs(missed - fit.y0) - 3 * noise
    if not doubt <= _POOR_Y0 * size:
        warnings.append(
            f"The fit is poor: fresh paths put Y0 near {missed:.5g}, not at {fit.y0:.5g}. {remedy}"
        )
    elif moves and not _rms(plain.plain) <= _POOR_HEDGE * swing + 0.1 * _POOR_Y0 * size:
        warnings.append(
            f"The fit is poor: on fresh paths it leaves {_rms(plain.plain) / swing:.0%} of the unhedged "
            f"deviation, so Y and Z along a path are rough. {remedy}"
        )
    effective = paths * math.exp(-weighted.tilt.mean())
    if effective < _FEW < paths and _rms(weighted.error) > _POOR_Y0 * size:
        warnings.append(
            f"A few paths carry the result: the driver shifts the weight to a tail that about "
            f"{effective:.0f} of the {paths:,} fitted paths reach. Raise solver.M."
        )
    coarse = sizing.fastest_rate(equation) * fit.forward.dt > 1 or plain.stiffness.mean() > _STIFF
    if coarse and paths < math.inf:
        warnings.append(
            "The time step is long for how fast a state or the discount changes, so Y0 may be biased. "
            "Raise solver.N."
        )
    return figures, warnings


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
