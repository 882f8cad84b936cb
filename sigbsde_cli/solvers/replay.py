"""A fitted solution run forwards on fresh paths, to see how far it is from solving the equation.

Each step leaves a residual. Weighted as the equation linearised about the fit would weight them, the
residuals add up to the error of Y0: exactly for a linear or an entropic driver, and to second order
otherwise. The weight of ∂f/∂y is a discount factor. That of ∂f/∂z is a change of measure, which is made by
tilting the paths, so that they go where the result is decided. Given paths cannot be tilted, and are
weighted.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..arrays import Array, Point
from ..paths.forward import Forward
from ..paths.source import generator
from ..problem.driver import Driver
from ..problem.entropic import Entropic, squared
from .estimate import Estimate
from .fit import Context, Observer, Trial
from .rules import Arrival, Ending, Rules

_MAX_TILT = 6.0  # standard deviations of one step
LEAST_DAMPING = 0.2
"""Of 1 - ∂f/∂y·Δt/2. Below it the implicit half of the trapezoidal rule is no longer sound."""


@dataclass
class Residuals:
    """One value for each path."""

    start: Array  # the fitted Y0
    error: Array  # weighted, until the fitted rule exercises; its mean estimates Y0 - fitted Y0
    gap: Array  # what knowing the future could add to that; its mean bounds the loss from the rule
    plain: Array  # not weighted
    terminal: Array
    # The rest is filled only by a replay in `detail`.
    hedge: Array  # with Z·ΔB as the martingale: what hedging once a step leaves
    unhedged: Array  # with no martingale at all
    gains: Array  # ΣZ·ΔB
    loss: Array  # all that is paid, without discounting
    tilt: Array  # ∫‖∂f/∂z‖² dt
    stiffness: Array  # Σ|∂f/∂y·Δt|³/12, the relative error of the trapezoidal rule's discount factor
    curvature: Array  # what linearising a driver leaves out, if the fit is off by as much as its residuals

    @classmethod
    def join(cls, blocks: list["Residuals"]) -> "Residuals":
        return cls(*(np.concatenate([getattr(block, f.name) for block in blocks]) for f in fields(cls)))

    def levelled(self, theta: float) -> "Residuals":
        """With every error measured from the same start, where the paths had different fits."""
        ahead = self.start - self.start.mean()
        error = self.error + (np.expm1(theta * ahead) * (1 / theta + self.error) if theta else ahead)
        return replace(self, start=self.start - ahead, error=error) if np.ptp(self.start) else self


class Ledger(Protocol):
    """Hears of all that is paid on the paths, with the weight that it has in Y0.

    Under an entropic driver a further weight, known at the end, applies to all payments of a path alike.
    """

    def moved(self, db: Array) -> None: ...

    def paid(self, point: Point, key: str, weights: Array) -> None: ...

    def closed(self, point: Point, weights: Array, further: Array) -> None: ...


def shift_of_y0(values: Array, driver: Driver) -> tuple[float, float]:
    """What weighted residuals say must be added to the fitted Y0, and its standard error."""
    mean, noise = float(values.mean()), float(values.std(ddof=1)) / len(values) ** 0.5
    return driver.entropic.shift(mean, noise) if driver.entropic else (mean, noise)


class _Step(NamedTuple):
    """What one step shows."""

    ending: Ending
    arrival: Arrival
    db: Array
    change: Array  # Y' - Y + ∫f dt
    residual: Array  # of mean 0 for the true solution
    hedged: Array  # the same less a martingale, even one whose mean is only estimated
    opening: Any  # the factors of the weight, before the residual and after it
    closing: Any
    growth: Any  # the part of `closing` that is no discount
    slopes: list[Any]


class Replay:
    """Untilted paths follow the model's own law, and then `error` and `gap` leave out ∂f/∂z.

    `rules` may be those of another equation nearby, whose Y0 the same fit then serves to estimate.
    """

    def __init__(
        self, trial: Trial, tilted: bool, rules: Rules | None = None, ledger: Ledger | None = None
    ) -> None:
        self.trial, self.at, self.rules = trial, trial.fit.at, rules or trial.fit.rules
        self.source, self.driver, self.ledger = self.rules.source, self.rules.driver, ledger
        self.rng, self.tilted = generator(*trial.stream), tilted

    def run(
        self,
        detail: bool = False,
        observe: Observer | None = None,
        starts: Mapping[str, Array] | None = None,
        parting: int | None = None,
        linear: bool = False,
    ) -> Residuals:
        """At the step `parting`, the count starts anew and the second half of the paths joins the first.

        With `linear`, a path that exercises keeps the weight that the value of going on has in its value.
        """
        rules, paths, ledger = self.rules, self.trial.paths, self.ledger
        out = Residuals(*np.zeros((len(fields(Residuals)), paths)))
        weight, alive, running, best = (
            np.ones(paths),
            np.ones(paths),
            np.zeros(paths),
            np.full(paths, -np.inf),
        )
        policy, grown = np.zeros(paths), np.ones(paths)
        point = self.source.start(paths, starts) | dict(self.trial.labels)
        here = rules.opening(point, self.at(0, point))
        out.start = here.value
        for k in range(rules.grid.steps + 1):
            if k == parting:
                here = here.take(np.arange(paths) % (paths // 2))
                out.start, out.error, weight, alive = (
                    here.value,
                    0 * out.error,
                    np.ones(paths),
                    np.ones(paths),
                )
            if observe:
                y = rules.reported(k, here.point, here.estimate.y)
                observe(
                    k, self.trial.stream[2], here.point, y, here.estimate.z if k < rules.grid.steps else None
                )
            if here.floor is not None:
                best = np.maximum(best, running + weight * np.minimum(here.floor - here.going_on, 0))
                running += weight * (here.going_on - here.value)
                stops = alive * (here.floor > here.going_on)
                out.loss += stops * here.floor
                alive = alive - stops
                if linear:
                    alive -= (
                        stops * (here.value - here.floor) / np.where(stops, here.floor - here.going_on, 1)
                    )
            if k and "#cash" in here.point:
                out.loss += alive * here.point["#cash"]
                if ledger:
                    ledger.paid(here.point, "#cash", alive * weight / grown)
            if k == rules.grid.steps:
                break
            step = self._step(k, here)
            weight = weight * step.opening
            counted = alive * weight if rules.exercise else weight
            out.error += counted * step.residual
            out.plain += alive * step.hedged
            if rules.exercise:
                running += weight * step.hedged
                policy += counted * step.hedged
            if detail:
                self._note(out, rules.grid.lengths[k], here, step, alive, counted)
            earlier, weight, here = weight, weight * step.closing, step.arrival
            if ledger and self.driver.curvature:
                grown = np.maximum(grown * (1 + np.abs(alive) * (step.growth - 1)), 1e-300)
            if ledger and "#paid" in here.point:  # in the middle of the step, but under the whole step's tilt
                ledger.paid(here.point, "#paid", alive * (weight if self._is_exact else earlier) / grown)
        out.terminal = rules.reported(k, here.point, here.estimate.y)
        out.loss += alive * here.estimate.y
        if rules.exercise:
            out.gap = np.maximum(best, running) - policy
        if ledger:
            ledger.closed(here.point, alive * weight / grown, grown)
        return out

    @property
    def _is_exact(self) -> bool:
        return self.tilted and self.driver.entropic is not None

    def _step(self, k: int, start: Arrival) -> _Step:
        driver, here, dt = self.driver, start.estimate, self.rules.grid.lengths[k]
        f, f_y, *f_z = slopes = driver.with_slopes(
            start.point, here.y, here.z, 1 + (self.tilted and driver.uses_z)
        )
        drift = f_z[0] * dt if f_z else None
        if f_z and driver.entropic:
            theta = driver.entropic.theta(start.point)
            drift = drift + theta * dt * (guide_of(here.z, theta, dt) - here.z)
        ending, db = self._move(k, start.point, drift)
        arrival = ending.followed(self.rng, self.tilted)
        z_end = here.z_end(db, arrival.estimate) if driver.uses_z else here.z
        if f_z and not self._is_exact and k + 1 < self.rules.grid.steps:
            # This step's own Z at its end is a poor guess near a jump, so it serves only f's linear part.
            f_end, f_y_end = ending.driven(driver, None, 1)
            z_next = ending.arrival.estimate.z
            z_next = z_next if ending.chances is None else np.array([ending.mean(row) for row in z_next])
            f_end = f_end + (f_z[0] * (z_end - z_next)).sum(axis=0)
        else:
            f_end, f_y_end = ending.driven(driver, z_end, 1)
        change = ending.value - here.y + (f + f_end) * (dt / 2)
        if self._is_exact:
            residual, hedged, growth = self._exponential(start, change, z_end, db, dt)
        elif self.source.is_simulated:
            residual = hedged = change - here.martingale(db)
            growth = 1.0
        else:
            growth = 1 + (f_z[0] * db).sum(axis=0) if f_z else 1.0
            residual = (
                change
                + (growth - 1) * (ending.value - here.y)
                - (dt * (f_z[0] * here.z).sum(axis=0) if f_z else 0)
            )
            hedged = change - here.martingale(db)
        # The trapezoidal rule's own discount factor, in its two halves.
        opening, closing = 1 / np.maximum(1 - f_y * (dt / 2), LEAST_DAMPING), 1 + f_y_end * (dt / 2)
        return _Step(ending, arrival, db, change, residual, hedged, opening, growth * closing, growth, slopes)

    def _move(self, k: int, point: Point, drift: Any) -> tuple[Ending, Array]:
        """The step's ending, and its Brownian increments."""
        source, rules = self.source, self.rules
        if not isinstance(source, Forward):
            later, db = source.step(k, point, self.rng)
            return rules.plain_ending(k, point, later, rules.estimate(self.at, k + 1, later)), db
        noise = source.draw(k, self.rng, self.trial.paths)
        db = noise[: source.equation.noise]
        if self.ledger:
            self.ledger.moved(db)
        if drift is not None:
            drift = np.broadcast_to(drift, db.shape)
            db += drift * np.minimum(1, _MAX_TILT * np.sqrt(rules.grid.lengths[k] / squared(drift)))
        if rules.is_forked(k):
            return rules.forked_ending(self.at, k, point, noise, self.tilted), db
        later = source.advance(k, point, noise)
        return rules.plain_ending(k, point, later, rules.estimate(self.at, k + 1, later)), db

    def _exponential(
        self, start: Arrival, change: Array, z_end: Array, db: Array, dt: float
    ) -> tuple[Array, Array, Any]:
        rule, here = self.driver.entropic, start.estimate
        assert rule
        theta = rule.theta(start.point)
        if not self.source.is_simulated:
            gain = np.expm1(rule.exponent(theta, change, here.z, z_end, dt))
            return gain / theta, gain / theta - here.martingale(db), 1 + gain
        residual, growth = exponential_residual(here, change, z_end, db, theta, dt)
        return residual, residual, growth if rule.constant else 1.0

    def _note(
        self, out: Residuals, dt: float, start: Arrival, step: _Step, alive: Array, weight: Array
    ) -> None:
        here, driver, (f, f_y, *f_z) = start.estimate, self.driver, step.slopes
        paid, gains = step.arrival.point.get("#paid", 0), here.hedge(step.db)
        landed = step.arrival.estimate.y + step.arrival.point.get("#cash", 0) - step.arrival.going_on
        change = step.change + (step.arrival.value + paid - step.ending.value) + landed  # with the jump taken
        out.loss += alive * paid
        out.gains += alive * gains
        out.hedge += alive * (change - gains)
        out.unhedged += alive * change
        out.stiffness += np.abs(f_y * f_y * f_y) * (dt**3 / 12)
        if f_z:
            out.tilt += squared(np.broadcast_to(f_z[0], step.db.shape)) * dt
        if not driver.is_linear and not driver.entropic:
            dy, dz = out.plain, step.hedged * step.db / (dt * max(len(step.db), 1) ** 0.5)
            up, down = (driver(start.point, here.y + sign * dy, here.z + sign * dz) for sign in (1, -1))
            out.curvature += weight * np.abs((up + down) / 2 - f) * dt


def exponential_residual(
    here: Estimate, change: Array, z_end: Array, db: Array, theta: Any, dt: float
) -> tuple[Array, Array]:
    """A residual whose mean is 0 for the true Y when a normal ΔB has the drift θ·Z, and the growth factor.

    The fit's terms of second order have mean 0 under that drift once they are centred on it, so they take
    noise out.
    """
    guide = guide_of(here.z, theta, dt)
    gain = np.expm1(Entropic.exponent(theta, change, here.z, z_end, dt) - Entropic.tilt(theta, guide, db, dt))
    centred = db - theta * dt * guide
    return gain / theta - (here.martingale(centred) - here.hedge(centred)), 1 + gain


def guide_of(z: Array, theta: Any, dt: float, most: float = _MAX_TILT) -> Array:
    """The Z whose θ·Z is the drift: at most this many deviations a step. The weights are exact for any."""
    size = theta**2 * dt * squared(z)
    return z if size.max() <= most**2 else z / np.maximum(np.sqrt(size) / most, 1)


def replay(trials: Sequence[Trial], tilted: bool, context: Context, detail: bool = False) -> Residuals:
    with context.mapper(len(trials)) as each:
        found = Residuals.join(each(lambda trial: Replay(trial, tilted).run(detail), trials))
    return found.levelled(trials[0].fit.driver.curvature * tilted)
