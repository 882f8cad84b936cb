"""A fitted solution tried on paths that it has not seen."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import DivergedError
from ..paths.source import CHECKING
from ..solvers import sizing
from ..solvers.fit import Context, Fit, Observer
from ..solvers.method import method
from ..solvers.replay import Replay, Residuals, replay, shift_of_y0
from ..solvers.settings import Settings
from .bound import scale_of
from .tails import tail_warnings

_PATHS = 4096
_POOR_HEDGE = 0.4  # of the unhedged deviation
_POOR_Y0 = 0.01  # of Y0
_FEW = 30
_STIFF = 2e-3


@dataclass(frozen=True)
class Checked:
    figures: dict[str, Any]
    """For the summary."""
    warnings: list[str]
    natural: Residuals | None = None
    """On paths that follow the problem's own law."""


def check(settings: Settings, fit: Fit, seed: int, observer: Observer | None, threads: int) -> Checked:
    equation, remedy, paths = fit.equation, method(settings).remedy, method(settings).fitted_paths(settings)
    trials = fit.trials(seed, CHECKING, _PATHS // 4 if sizing.is_wide(equation) else _PATHS)
    is_tilted = fit.driver.uses_z or fit.driver.entropic is not None
    try:
        if fit.first_fresh and not is_tilted and not observer:
            plain = fit.first_fresh
        else:
            plain = Residuals.join([Replay(trial, False).run(True, observer) for trial in trials])
        weighted = fit.first_fresh or (replay(trials, True, Context(threads), True) if is_tilted else plain)
    except DivergedError as error:
        return Checked({}, [f"The fit is poor: it blows up on fresh paths ({error}). {remedy}"])

    swing, size = float(plain.unhedged.std()), scale_of(fit.y0, plain)
    moves = swing > 1e-9 * size
    figures: dict[str, Any] = {
        "hedging_error": _rms(plain.hedge),
        "hedging_error_relative": _rms(plain.hedge) / swing if moves else None,
    }
    many = fit.fresh or weighted
    fitted, (shift, noise) = float(many.start.mean()), shift_of_y0(many.error, fit.driver)
    if equation.obstacle:
        most, its_noise = shift_of_y0(many.error + many.gap, fit.driver)
        figures["y0_lower"], figures["y0_upper"] = fitted + shift - 2 * noise, fitted + most + 2 * its_noise

    warnings = tail_warnings(fit, plain, paths)
    # These paths exercise at the grid's times, which is less than a method without paths allows itself.
    is_comparable = paths < math.inf or not (equation.obstacle and equation.is_continuous)
    if is_comparable and not abs(fitted + shift - fit.y0) - 3 * noise <= _POOR_Y0 * size:
        warnings.append(
            f"The fit is poor: fresh paths put Y0 near {fitted + shift:.5g}, not at {fit.y0:.5g}. {remedy}"
        )
    elif (
        moves
        and is_comparable
        and fit.source.is_simulated
        and not _rms(plain.plain) <= _POOR_HEDGE * swing + 0.1 * _POOR_Y0 * size
    ):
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
    coarse = sizing.fastest_rate(equation) * fit.grid.lengths.max() > 1 or plain.stiffness.mean() > _STIFF
    if coarse and paths < math.inf and fit.source.is_simulated:
        warnings.append(
            "The time step is long for how fast a state or the discount changes, so Y0 may be biased. "
            "Raise solver.N."
        )
    return Checked(figures, warnings, plain)


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
