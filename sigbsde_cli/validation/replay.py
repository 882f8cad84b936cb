"""A fitted solution run forwards on fresh paths, to see how far it is from solving the equation.

Each step leaves a residual. Weighted as the equation linearised about the fit would weight them, the
residuals add up to the error of Y0: exactly for a linear or an entropic driver, and to second order
otherwise. The weight of ∂f/∂y is a discount factor. That of ∂f/∂z is a change of measure, which is made by
tilting the paths, so that they go where the result is decided. Given paths cannot be tilted, and are
weighted.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..bellman.arrival import Arrival, Ending
from ..bellman.rules import Estimator, Rules
from ..paths.dynamics import generator
from ..paths.given import GivenDynamics
from ..paths.simulated import SimulatedDynamics
from ..paths.state import State
from ..problem.measure import Increment, Measure
from ..records import record
from ..sampling.sampler import ValidationBatch
from .importance import Mixture
from .inner_samples import PLAIN, VarianceReduction

LEAST_DAMPING = 0.2
"""Of 1 - ∂f/∂y·Δt/2. Below it the implicit half of the trapezoidal rule is no longer sound."""
_SIDE_BY_SIDE = 8192  # paths, up to which the repeats of a step are taken at once


@record
class Step:
    """What one step of some paths shows. Arrays are [path], but for `db` and `centred` [noise, path]."""

    dt: float
    ending: Ending
    arrival: Arrival
    db: Array
    centred: Array  # `db`, less the mean that the change of measure gives it
    slopes: list[Any]  # f at the start, ∂f/∂y, and ∂f/∂z if the paths are tilted
    change: Array  # Y' - Y + ∫f dt
    residual: Array  # of mean 0 for the true solution
    hedged: Array  # the same less a martingale, even one whose mean is only estimated
    opening: Any  # the factors of the weight, before the residual and after it
    closing: Any
    control: Any  # of mean 0: what importance sampling may add to the residual, to do without the fit
    growth: Any  # the part of `closing` that is no discount


@record
class PathStep:
    """The paths at one time of the grid. Arrays are [path]."""

    k: int
    here: Arrival
    weight: Array  # in Y0, of a payment now
    reached: Array  # 1 where the contract has lasted until now
    alive: Array  # 1 where it goes on
    step: Step | None  # None at T

    @property
    def settled(self) -> Any:
        """What ending the contract pays now."""
        return self.reached * self.here.settlement


class Replay:
    """Untilted paths follow the model's own law, and their residuals then leave out ∂f/∂z.

    `rules` may be those of another equation nearby, whose Y0 the same fit then serves to estimate.
    """

    def __init__(
        self,
        batch: ValidationBatch,
        tilted: bool,
        rules: Rules | None = None,
        at: Estimator | None = None,
        reduction: VarianceReduction = PLAIN,
    ) -> None:
        self.batch = batch
        self.at = at or batch.value_function.at
        self.rules = rules or batch.value_function.rules
        self.dynamics = self.rules.dynamics
        self.driver = self.rules.driver
        self.rng = generator(*batch.stream)
        self.tilted = tilted
        self._mixture = None if reduction.importance is None else Mixture(reduction.importance)
        self._repeats = None if self._mixture else reduction.inner_samples
        self.measure = self.driver.measure if tilted else Measure()
        self._residual = (
            self.measure.residual if self.dynamics.is_simulated else self.measure.weighted_residual
        )

    @property
    def likelihood(self) -> Any:
        """The weight that undoes importance sampling, up to the end of the last step that was taken."""
        return self._mixture.weight if self._mixture else 1.0

    def start(self, state: State | None = None) -> Arrival:
        batch = self.batch
        return self.rules.start(
            self.at, state or self.dynamics.start_of(batch.paths, batch.rows) | (batch.starts or {})
        )

    def takes(self, k: int, paths: int, count: int) -> Iterator[Array]:
        assert isinstance(self.dynamics, SimulatedDynamics)
        return self.dynamics.takes(k, self.rng, paths, count)

    def uniform(self, paths: int) -> Array:
        return self.rng.random(paths)

    def path_steps(self, first: int = 0, state: State | None = None) -> Iterator[PathStep]:
        """From the problem's start, or from `state` after the events of time `first`."""
        here = Arrival.going_on_from(state, self.at(first, state)) if first and state else self.start(state)
        last = self.rules.grid.steps
        weight = alive = np.ones(len(here.value))
        for k in range(first, last + 1):
            reached = alive
            alive = alive * (1 - here.stops) if np.ndim(here.stops) else alive
            yield PathStep(
                k, here, weight, reached, alive, step := self._repeated(k, here) if k < last else None
            )
            if step:
                weight = weight * (step.opening * step.closing)
                here = step.arrival

    def _repeated(self, k: int, start: Arrival) -> Step:
        count = 1 if self._repeats is None else self._repeats[k]
        paths = len(start.value)
        if count == 1:
            return self.step(k, start)
        takes = self.takes(k, paths, count)
        most = max(_SIDE_BY_SIDE // paths, 1)
        step = self.step(k, start, next(takes))
        total = step.residual
        while noises := list(itertools.islice(takes, most)):
            wide = start.take(np.tile(np.arange(paths), len(noises))) if noises[1:] else start
            total = total + self.step(k, wide, np.hstack(noises)).residual.reshape(-1, paths).sum(axis=0)
        return replace(step, residual=total / count)

    def step(self, k: int, start: Arrival, noise: Array | None = None) -> Step:
        driver = self.driver
        here = start.estimate
        dt = self.rules.grid.lengths[k]
        count = 1 + (self.tilted and driver.uses_z)
        f, f_y, *f_z = slopes = driver.with_slopes(start.state, here.y, here.z, count)
        drift = self.measure.drift(start.state, here.z, f_z[0], dt) if f_z else None
        if isinstance(self.dynamics, SimulatedDynamics) and noise is None:
            noise = self.dynamics.draw(k, self.rng, len(start.value))
        ending, db, likelihood = self._move(k, start, drift, noise)
        arrival = ending.followed(self.uniform, self.tilted)
        # With params in doubt, the next step's Z is that of other values.
        is_alike = not self.dynamics.equation.uncertain_parameters
        if (
            f_z
            and is_alike
            and self.dynamics.is_simulated
            and not self.measure.is_exact
            and k + 1 < self.rules.grid.steps
        ):
            # This step's own Z at its end is a poor guess near a jump, so the next step's serves.
            f_end, f_y_end = ending.driven(driver, None, 1)
            z_end = ending.mean_z()
        else:
            z_end = here.z_end(db, arrival.estimate if is_alike else None) if driver.uses_z else here.z
            f_end, f_y_end = ending.driven(driver, z_end, 1)
        rise = ending.value - here.y
        change = rise + (f + f_end) * (dt / 2)
        increment = Increment(start.state, dt, db, drift, here.z, z_end, rise, change, here.martingale)
        residual, hedged, growth = self._residual(increment)
        if noise is not None and (areas := self.dynamics.areas(k, start.state, noise)) is not None:
            residual = hedged = residual - here.hedge(areas)
        centred = db if drift is None else db - drift
        control = here.martingale(centred) + here.y * (1 - 1 / likelihood) if self._mixture else 0.0
        # The trapezoidal rule's own discount factor, in its two halves.
        opening = likelihood / np.maximum(1 - f_y * (dt / 2), LEAST_DAMPING)
        closing = 1 + f_y_end * (dt / 2)
        return Step(
            dt,
            ending,
            arrival,
            db,
            centred,
            slopes,
            change,
            residual,
            hedged,
            opening,
            growth * closing,
            control,
            growth,
        )

    def _move(
        self, k: int, start: Arrival, drift: Array | None, noise: Array | None
    ) -> tuple[Ending, Array, Any]:
        """The step's ending, its Brownian increments, and the factor that undoes importance sampling."""
        dynamics = self.dynamics
        rules = self.rules
        state = start.state
        if isinstance(dynamics, GivenDynamics):
            later, db = dynamics.step(k, state, self.rng, rules.chooser(self.at, k + 1))
            return rules.plain_ending(k, state, later, rules.estimate(self.at, k + 1, later)), db, 1.0
        assert noise is not None
        db = noise[: dynamics.equation.noise]
        if drift is not None:
            db += drift
        likelihood = self._mixture.drifted(db, drift, rules.grid.lengths[k]) if self._mixture else 1.0
        return rules.ending(self.at, k, state, noise, self.tilted), db, likelihood
