"""A fitted solution run forwards on fresh paths, to see how far it is from solving the equation.

Each step leaves a residual. Weighted as the equation linearised about the fit would weight them, the
residuals add up to the error of Y0: exactly for a linear or an entropic driver, and to second order
otherwise. The weight of ∂f/∂y is a discount factor. That of ∂f/∂z is a change of measure, which is made by
tilting the paths, so that they go where the result is decided.
"""

import math
from dataclasses import dataclass, fields

import numpy as np

from ..arrays import Array
from .fit import Fit, Observer
from .residual import exponential_residual, squared

_MAX_TILT = 6.0  # standard deviations of one step


@dataclass
class Residuals:
    """One value for each path."""

    error: Array  # weighted, until the fitted rule exercises; its mean estimates Y0 - fitted Y0
    plain: Array  # not weighted
    hedge: Array  # with Z·ΔB as the martingale: what hedging once a step leaves
    unhedged: Array  # with no martingale at all
    dual: Array  # the largest weighted sum over exercise dates; its mean bounds Y0 - fitted Y0 from above
    tilt: Array  # ∫‖∂f/∂z‖² dt
    stiffness: Array  # Σ|∂f/∂y·Δt|³/12, the relative error of the trapezoidal rule's discount factor
    terminal: Array

    @classmethod
    def join(cls, blocks: list["Residuals"]) -> "Residuals":
        return cls(*(np.concatenate([getattr(block, f.name) for block in blocks]) for f in fields(cls)))


def shift_of_y0(values: Array, curvature: float) -> tuple[float, float]:
    """What `error` or `dual` says must be added to the fitted Y0, and its standard error."""
    mean, noise = float(values.mean()), float(values.std(ddof=1)) / len(values) ** 0.5
    if not curvature:
        return mean, noise
    growth = max(1 + curvature * mean, 1e-300)  # of exp(θ·Y0)
    return math.log(growth) / curvature, noise / growth


def replay(
    fit: Fit,
    rng: np.random.Generator,
    paths: int,
    tilted: bool,
    observe: Observer | None = None,
    block: int = 0,
) -> Residuals:
    """Untilted paths follow the model's own law, and then `error` and `dual` leave out ∂f/∂z."""
    equation, forward, driver = fit.equation, fit.forward, fit.driver
    dt, steps = forward.dt, forward.steps
    out = Residuals(*np.zeros((len(fields(Residuals)), paths)))
    out.dual[:] = -np.inf
    discount, alive, running = np.ones(paths), np.ones(paths), np.zeros(paths)
    point = forward.start(paths)
    here = fit.at(0, point)
    y = equation.reflect(0, steps, point, here.y)
    for k in range(steps):
        if observe:
            observe(k, block, point, y, here.z)
        if equation.obstacle and equation.is_date(k, steps):
            out.dual = np.maximum(out.dual, running + discount * (equation.obstacle(point) - y))
            running += discount * (here.y - y)
            alive = alive * (here.y >= y)
        f, f_y, *f_z = driver.with_slopes(point, here.y, here.z, 1 + (tilted and driver.uses_z))
        noise = forward.draw(rng, paths)
        db = noise[: equation.noise]
        if f_z:
            shift = np.broadcast_to(f_z[0] * dt, db.shape)
            size = squared(shift) / dt
            db += shift * np.minimum(1, _MAX_TILT / np.sqrt(size))
            out.tilt += size
        theta = driver.theta(point) if tilted and driver.is_entropic else None
        point = forward.advance(k, point, noise)
        following = fit.at(k + 1, point) if k + 1 < steps else None
        y = (
            equation.reflect(k + 1, steps, point, following.y)
            if following
            else equation.terminal_value(point)
        )
        z_end = here.z_end(db, following) if driver.uses_z else here.z
        # This step's own Z at its end is a poor guess near a jump, so it serves only f's linear part.
        z_next = (following or here).z if f_z and theta is None else z_end
        f_end, f_y_end = driver.with_slopes(point, y, z_next, 1)
        if z_next is not z_end:
            f_end = f_end + (f_z[0] * (z_end - z_next)).sum(axis=0)
        change = y - here.y + (f + f_end) * (dt / 2)
        growth: Array | float = 1.0
        if theta is None:
            residual = change - here.martingale(db)
        else:
            residual, factor = exponential_residual(here, change, z_end, db, theta, dt)
            growth = factor if driver.curvature else 1.0
        # The trapezoidal rule's own discount factor, in its two halves.
        discount = discount / np.maximum(1 - f_y * (dt / 2), 0.2)
        running += discount * residual
        out.error += alive * discount * residual
        discount = discount * growth * (1 + f_y_end * (dt / 2))
        out.plain += alive * residual
        out.hedge += alive * (change - here.hedge(db))
        out.stiffness += np.abs(f_y * f_y * f_y) * (dt**3 / 12)
        out.unhedged += alive * change
        here = following or here
    if observe:
        observe(steps, block, point, y, None)
    out.dual, out.terminal = np.maximum(out.dual, running), y
    return out
