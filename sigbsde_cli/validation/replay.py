"""A fitted solution run forwards on out-of-sample paths, to see how far it is from solving the equation.

Each step leaves a residual. Weighted as the equation linearised about the fit would weight them, the
residuals add up to the error of Y0: exactly for a linear or an entropic driver, and to second order
otherwise. The weight of ∂f/∂y is a discount factor. That of ∂f/∂z is a change of measure, which is made by
Girsanov's drift, so that they go where the result is decided. Given paths cannot take it, and are
weighted.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..bellman.estimate import Estimate, Estimator
from ..bellman.model import Model
from ..bellman.outcome import Outcome
from ..bellman.step import Step, at_instant, one_step
from ..paths.state import State
from ..paths.streams import generator
from ..problem.measure import Increment, Measure
from ..sampling.sampler import ValidationBatch
from .importance import Mixture
from .inner_samples import PLAIN, VarianceReduction

LEAST_DAMPING = 0.2
"""Of 1 - ∂f/∂y·Δt/2. Below it the implicit half of the trapezoidal rule is no longer sound."""
_SIDE_BY_SIDE = 8192  # paths, up to which the inner samples of a step are taken at once


@dataclass(frozen=True, eq=False)
class ReplayedStep:
    """What one step of some paths shows. Arrays are [path], but for `db` and `centred` [noise, path]."""

    dt: float
    value: Array  # of the Bellman step
    outcome: Outcome
    db: Array
    centred: Array  # `db`, less the mean that the change of measure gives it
    slopes: list[Any]  # f at the start, ∂f/∂y, and ∂f/∂z under Girsanov's drift
    change: Array  # Y' - C + ∫f dt
    residual: Array  # of mean 0 for the true solution
    hedged: Array  # the same less a martingale, even one whose mean is only estimated
    weight_before: Any  # the factors of the weight, before the residual and after it
    weight_after: Any
    control: Any  # of mean 0: what importance sampling may add to the residual, to do without the fit
    growth: Any  # the part of `weight_after` that is no discount


@dataclass(frozen=True, eq=False)
class PathStep:
    """The paths at one time of the grid. Arrays are [path]."""

    k: int
    here: Outcome
    weight: Array  # in Y0, of a payment now
    reached: Array  # 1 where the contract has lasted until now
    alive: Array  # 1 where it goes on
    step: ReplayedStep | None  # None at T

    @property
    def settled(self) -> Any:
        """What ending the contract pays now."""
        return self.reached * self.here.settlement


class Replay:
    """Without `girsanov` the paths follow the model's own law, and their residuals then leave out ∂f/∂z.

    `model` may be that of another equation nearby, whose Y0 the same fit then serves to estimate.
    """

    def __init__(
        self,
        batch: ValidationBatch,
        girsanov: bool,
        model: Model | None = None,
        at: Estimator | None = None,
        reduction: VarianceReduction = PLAIN,
    ) -> None:
        self.batch = batch
        self.at = at or batch.value_function.at
        self.model = model or batch.value_function.model
        self.dynamics = self.model.dynamics
        self.driver = self.model.driver
        self.rng = generator(*batch.stream)
        self.girsanov = girsanov
        self._mixture = None if reduction.importance is None else Mixture(reduction.importance)
        self._inner_samples = None if self._mixture else reduction.inner_samples
        self.measure = self.driver.measure if girsanov else Measure()
        self._shifts = girsanov and self.driver.uses_z

    @property
    def likelihood(self) -> Any:
        """The weight that undoes importance sampling, up to the end of the last step that was taken."""
        return self._mixture.weight if self._mixture else 1.0

    def start(self, origin: State | None = None) -> Outcome:
        batch = self.batch
        origin = origin or self.dynamics.origin_of(batch.paths, batch.rows) | (batch.starts or {})
        return at_instant(self.model, self.at, 0, origin)

    def inner_noises(self, k: int, paths: int, count: int) -> Iterator[Array]:
        return self.dynamics.inner_noises(k, self.rng, paths, count)

    def uniform(self, paths: int) -> Array:
        return self.rng.random(paths)

    def path_steps(self, first: int = 0, state: State | None = None) -> Iterator[PathStep]:
        """From the start, or from `state`: before today's conditions, or after those of a later time."""
        here = Outcome.of(state, self.at(first, state)) if first and state else self.start(state)
        last = self.model.grid.steps
        weight = alive = np.ones(len(here.value))
        for k in range(first, last + 1):
            reached = alive
            alive = alive * (1 - here.stops) if np.ndim(here.stops) else alive
            yield PathStep(
                k,
                here,
                weight,
                reached,
                alive,
                step := self._with_inner_samples(k, here) if k < last else None,
            )
            if step:
                weight = weight * (step.weight_before * step.weight_after)
                here = step.outcome

    def _with_inner_samples(self, k: int, start: Outcome) -> ReplayedStep:
        count = 1 if self._inner_samples is None else self._inner_samples[k]
        paths = len(start.value)
        if count == 1:
            return self.step(k, start)
        inner_noises = self.inner_noises(k, paths, count)
        most = max(_SIDE_BY_SIDE // paths, 1)
        step = self.step(k, start, next(inner_noises))
        total = step.residual
        while noises := list(itertools.islice(inner_noises, most)):
            wide = start.take(np.tile(np.arange(paths), len(noises))) if noises[1:] else start
            total = total + self.step(k, wide, np.hstack(noises)).residual.reshape(-1, paths).sum(axis=0)
        return replace(step, residual=total / count)

    def step(self, k: int, start: Outcome, noise: Array | None = None) -> ReplayedStep:
        driver = self.driver
        dynamics = self.dynamics
        here = start.estimate
        dt = self.model.grid.lengths[k]
        f, f_y, *f_z = slopes = driver.with_slopes(start.state, here.y, here.z, 2 if self._shifts else 1)
        drift = self.measure.drift(start.state, here.z, f_z[0], dt) if f_z else None
        if noise is None:
            noise = dynamics.draw(k, self.rng, len(start.value))
        likelihood = self._shift(noise[: dynamics.drawn_motions], drift, dt)
        transition = dynamics.outcomes(k, start.state, noise)
        step = one_step(self.model, self.at, transition, girsanov=self.girsanov)
        outcome = step.followed(self.uniform, self.girsanov)
        db = transition.noise[: dynamics.equation.noise]

        z_end, f_end, f_y_end = self._at_end(k, here, step, outcome, db)
        rise = step.value - here.y
        change = rise + (f + f_end) * (dt / 2)
        increment = Increment(start.state, dt, db, drift, here.z, z_end, rise, change, here.martingale)
        residual, hedged, growth = dynamics.residual(self.measure, increment)
        if (areas := dynamics.areas(k, start.state, noise)) is not None:
            residual = hedged = residual - here.hedge(areas)
        centred = db if drift is None else db - drift
        return ReplayedStep(
            dt=dt,
            value=step.value,
            outcome=outcome,
            db=db,
            centred=centred,
            slopes=slopes,
            change=change,
            residual=residual,
            hedged=hedged,
            # The trapezoidal rule's own discount factor, in its two halves.
            weight_before=likelihood / np.maximum(1 - f_y * (dt / 2), LEAST_DAMPING),
            weight_after=growth * (1 + f_y_end * (dt / 2)),
            control=here.martingale(centred) + here.y * (1 - 1 / likelihood) if self._mixture else 0.0,
            growth=growth,
        )

    def _shift(self, motions: Array, drift: Array | None, dt: float) -> Any:
        """Adds Girsanov's drift and that of importance sampling. Gives the factor that undoes the second."""
        if drift is not None:
            motions += drift[: len(motions)]
        return self._mixture.drifted(motions, drift, dt) if self._mixture else 1.0

    def _at_end(
        self, k: int, here: Estimate, step: Step, outcome: Outcome, db: Array
    ) -> tuple[Array, Any, Any]:
        """Z, f and ∂f/∂y at the end of step k."""
        driver = self.driver
        following = self.model.carried(outcome.estimate)
        is_inner = k + 1 < self.model.grid.steps
        if (
            following
            and is_inner
            and self._shifts
            and self.dynamics.drawn_motions
            and not self.measure.is_exact
        ):
            # This step's own Z at its end is a poor guess near a jump, so the next step's serves.
            f, f_y = step.driven(driver, None, 1)
            return step.mean_z(), f, f_y
        z_end = here.z_end(db, following) if driver.uses_z else here.z
        f, f_y = step.driven(driver, z_end, 1)
        return z_end, f, f_y
