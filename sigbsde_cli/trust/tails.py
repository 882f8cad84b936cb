"""Signs that a result rests on a moment that is infinite, or on a few paths."""

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..formula.program import Program
from ..paths.forward import Forward
from ..solvers.fit import Fit

_STRESSES = np.array([0.0, 20, 30, 40])  # standard deviations of B_T
_DIRECTIONS = 8
_FEW = 50


def tail_warnings(fit: Fit, terminal: Array, paths: float) -> list[str]:
    """`terminal` holds fresh values of ξ, and `paths` is how many the fit had."""
    warnings = _growth(fit)
    sizes = np.abs(terminal - np.median(terminal))
    if not sizes.any():
        scatters = any(np.ptp(ranges[-1], axis=0).any() for ranges in fit.seen.values())
        if scatters and paths < np.inf and fit.equation.terminal.expr.names - {"t"}:
            warnings.append(
                f"The terminal value is {terminal[0]:.6g} on all of {len(terminal):,} fresh paths. If it "
                "differs in a rare event, few or no paths carry that part of the result. Raise solver.M."
            )
        return warnings
    sizes /= sizes.max()
    index = _tail_index(sizes)
    if index < 2 and not warnings:
        warnings.append(
            f"The terminal value has a heavy tail (index about {index:.1f}), so its "
            f"{'mean' if index < 1.2 else 'variance'} seems infinite, and Y0 and its error bar are "
            "unreliable. Cap the payoff, for instance with clip."
        )
    carrying = sizes.sum() ** 2 / (sizes @ sizes) / len(sizes)
    if carrying * paths < _FEW and carrying < 0.05:
        warnings.append(
            f"A few paths carry the result: in effect {max(carrying * paths, 1):.0f} of {paths:,}. "
            "Raise solver.M."
        )
    return warnings


def _tail_index(sizes: Array) -> float:
    """Hill's estimate of the order from which moments are infinite."""
    ranked = np.sort(sizes[sizes > 0])
    top = ranked[-(len(ranked) // 64) :]
    spread = np.log(top[1:] / top[0]).mean() if len(ranked) >= 64 * 20 else 0
    return 1 / spread if spread else np.inf


def _growth(fit: Fit) -> list[str]:
    """Drive the Brownian motions far out along straight lines, and see whether ξ outgrows their density."""
    equation, theta = fit.equation, fit.driver.curvature
    forward = Forward(equation, min(fit.forward.steps, equation.grid_steps(100)))
    lines = np.vstack([np.eye(equation.noise)[:_DIRECTIONS], np.ones(equation.noise), fit.z0 + 1e-300])
    lines /= np.abs(lines).max(axis=1, keepdims=True)
    lines /= np.linalg.norm(lines, axis=1, keepdims=True)
    ends = (np.vstack([lines, -lines])[:, None] * _STRESSES[:, None]).reshape(-1, equation.noise).T
    noise = np.zeros((forward.draws, ends.shape[1]))
    noise[: equation.noise] = ends * equation.horizon**0.5 / forward.steps
    point = forward.start(ends.shape[1])
    try:
        for k in range(forward.steps):
            point = forward.advance(k, point, noise)
    except InputError:  # the dynamics are not defined that far out
        return []
    payoff = np.broadcast_to(Program([equation.terminal.expr])(point)[0], ends.shape[1]).reshape(
        -1, len(_STRESSES)
    )
    size = np.log(np.abs(payoff).clip(1e-300, 1e308))

    def diverges(logarithm: Array) -> bool:
        weight = logarithm.clip(-1e300, 1e300) - _STRESSES**2 / 2
        rising = (weight[:, 2] >= weight[:, 1] - 1) & (weight[:, 3] >= weight[:, 2] - 1)
        return bool((rising & (payoff[:, 1] != 0) | np.isposinf(logarithm[:, 3])).any())

    if theta and diverges(theta * payoff):
        return [
            f"E[exp({theta:g}·ξ)] seems infinite, because the terminal value ξ grows too fast in a tail. "
            "The true Y0 is then infinite, and the one shown reflects only the paths that were drawn. "
            "Cap the position, for instance with clip."
        ]
    if diverges(np.where(np.isinf(payoff), np.inf, 2 * size)):
        return [
            "The terminal value grows so fast in a tail that its variance, and perhaps its mean, seems "
            "infinite. Y0 and its error bar are unreliable. Cap the payoff, for instance with clip."
        ]
    return []
