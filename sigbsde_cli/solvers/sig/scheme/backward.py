"""The pass of `sig` from T back to 0. A step takes the later slice of the paths, and returns this one."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import TYPE_CHECKING, Any

import numpy as np

from ....arrays import Array, spread
from ....errors import DivergedError
from ....paths.point import Point
from ....paths.source import FITTING, generator
from ....paths.tape import Tape, fits_whole, seen
from ....problem.entropic import OUTLIER
from ....problem.measure import Increment
from ...estimate import Estimate
from ...fit import Context, Mapper
from ...limits import Watch
from ...rules import Ending
from ..regression import joint
from ..regression.frame import Frame, Reading
from ..regression.joint import Prediction, Regressors
from .anchoring import anchored, tilted_values

if TYPE_CHECKING:
    from .fit import SigFit

_MOST_SMOOTHING = 3.0
_RINGING = 1e3  # the smoothing for each share of the last step's variance that its regression leaves


@dataclass(frozen=True)
class Slice:
    """A block of paths at one time, with the solution on it."""

    point: Point
    estimate: Estimate
    accrued: Array | float = 0.0
    """What the step from here left out of its target."""
    bending: Array | None = None
    """How far from linear the step from here was, on each path."""
    anchor: Array | None = None
    """The primary index. There is none at T."""
    missed: Array | None = None
    """What the fit misses of each path's own outcome, if it goes on from here."""


@dataclass(frozen=True)
class Step:
    """A block of paths over one step, before its regression: target = Y' + f'·Δt/2."""

    point: Point
    db: Array
    dt: float
    reading: Reading
    ending: Ending
    following: Estimate
    f_end: Any
    target: Array
    bending: Array | None
    exact: Array | None
    """For a fit that is_anchored on its tables: values whose entropic risk is Y."""
    missed: Array | float
    """What the later fits miss of each path's own outcome."""

    @classmethod
    def before(cls, fit: SigFit, k: int, block: tuple[Slice, Tape]) -> Step:
        later, tape = block
        (point, noise), rules, dt = tape.back(), fit.rules, fit.grid.lengths[k]
        if fit.source.is_retaken(k, point):
            ending = rules.ending(fit.at, k, point, noise)
        else:
            ending = rules.plain_ending(k, point, later.point, later.estimate)
        f_end = _f_at_end(fit, k, ending)
        target = spread(ending.value + dt / 2 * f_end + later.accrued, len(ending.value))
        missed = 0.0 if later.missed is None else later.missed * (ending.value <= ending.arrival.going_on)
        db, reading = noise[: fit.equation.noise], fit.basis.read(k, point)
        exact = None
        if fit.is_anchored and reading.exposures is not None:
            target = anchored(reading, db, dt) + (
                0 if later.anchor is None else later.estimate.y - later.anchor
            )
            exact = tilted_values(rules, fit.at, k, point, noise, fit.guide(reading.exposures[0], dt))
        return cls(
            point, db, dt, reading, ending, later.estimate, f_end, target, later.bending, exact, missed
        )


def _f_at_end(fit: SigFit, k: int, ending: Ending) -> Any:
    """Where nothing happens between two steps, the later one has found it already."""
    arrival = ending.arrival
    is_calm = ending.chances is None and arrival.floor is None and k + 1 not in fit.grid.breaks
    if (
        is_calm
        and isinstance(arrival.estimate, Prediction)
        and "#inside" not in fit.equation.driver.expr.names
    ):
        return (arrival.value - arrival.estimate.fitted[0]) / (fit.grid.lengths[k + 1] / 2)
    return ending.driven(fit.driver)[0]


class Fitted:
    """The same block after the regression.

    The target held f at the later step's own Z. The trapezoidal rule wants this step's Z carried to its end,
    which is known only now. What is accrued is of order Δt², so it can join the next target instead.
    """

    def __init__(self, step: Step, regressors: Regressors, coefficients: Array, fit: SigFit) -> None:
        self.step, self.regressors, self.driver = step, regressors, fit.driver
        self.now = regressors.predict(coefficients, fit.implicit, step.point, fit.caps)
        self.z_end = self.now.z_end(step.db, step.following) if fit.driver.uses_z else self.now.z
        self.f_end = step.ending.driven(fit.driver, self.z_end)[0] if fit.driver.uses_z else step.f_end
        self.accrued = step.dt / 2 * (self.f_end - step.f_end) if fit.driver.uses_z else 0.0

    def bending(self) -> Array:
        return np.abs(self.step.target - self.now.fitted[0] - self.now.hedge(self.step.db))

    def missed(self) -> Array:
        return self.step.target - self.now.fitted[0] - self.now.martingale(self.step.db)

    def outcome_missed(self, fit: SigFit) -> Array:
        """Of all that the path itself will bring; less the martingales, if they serve as controls."""
        step, now = self.step, self.now
        return step.missed + (self.missed() if fit.basis.settings.joint else step.target - now.fitted[0])

    def discounted(self, values: Array) -> Array:
        return values * (
            1 + self.step.dt * self.driver.with_slopes(self.step.point, self.now.y, self.now.z, 1)[1]
        )

    def unexplained(self) -> float:
        return float(np.mean(self.missed() ** 2))

    def settled(self) -> Step:
        """The step again, with what is accrued in its own target."""
        return replace(
            self.step, f_end=self.f_end, target=self.step.target + self.accrued, bending=self.bending()
        )

    def mending_grams(self, fit: SigFit) -> Array:
        """For Newton's step on the measure's exact condition."""
        step, now, measure = self.step, self.now, self.driver.measure
        if step.exact is not None:
            gain = np.expm1(np.minimum(measure.aversion * (step.exact - now.y), math.log(OUTLIER)))
            return self.regressors.grams(step.db, gain / measure.aversion)
        rise = step.ending.value - now.y
        change = rise + step.dt / 2 * (self.driver(step.point, now.y, now.z) + self.f_end)
        increment = Increment(
            step.point, step.dt, step.db, None, now.z, self.z_end, rise, change, now.martingale
        )
        return self.regressors.grams(step.db, measure.shortfall(increment, fit.source.is_simulated))


class _Pass:
    def __init__(self, fit: SigFit, final: Array, each: Mapper) -> None:
        self.fit, self.final, self.each = fit, final, each

    def step_back(self, k: int, steps: list[Step]) -> tuple[list[Fitted], bool]:
        """Also says whether the step was mended, which settles what it accrued."""
        fit, is_last = self.fit, k == self.fit.grid.steps - 1
        blocks = self._regress(k, steps)
        if (
            is_last and not fit.is_anchored
        ):  # a kink or a jump rings out into the tails, where few paths damp it
            share = blocks[0].unexplained() / (steps[0].target.var() or 1)
            fit.smoothing = max(fit.smoothing, min(_RINGING * share, _MOST_SMOOTHING))
        # At T neither Z nor the place of the kinks was known, and at 0 no earlier step is left to take
        # what is accrued. There the step is done again.
        if (is_last or (k == 0 and fit.driver.uses_z)) and not fit.is_anchored:
            blocks = self._regress(k, self.each(Fitted.settled, blocks))
        passes = self._mendings(blocks[0])
        for _ in range(passes):
            blocks = self._mend(k, blocks, lambda block: block.mending_grams(fit))
        if fit.follows_outcomes and not is_last:
            blocks = self._mend(
                k, blocks, lambda block: block.regressors.grams(block.step.db, block.outcome_missed(fit))
            )
        return blocks, passes > 0

    def _regress(self, k: int, steps: list[Step]) -> list[Fitted]:
        fit, level = self.fit, float(steps[0].target.mean())
        later = fit.steps[k + 1][0] if k + 1 in fit.steps else None
        frame = fit.basis.frame(k, steps, self.final, later)
        if fit.is_wary:  # a mean, and Z·√Δt, lie within the range of what is averaged
            frame = replace(frame, span=np.quantile(np.hstack([step.target for step in steps]), [0, 1]))

        def start(step: Step) -> tuple[Regressors, Array]:
            regressors = Regressors(frame, step.reading, step.dt)
            return regressors, regressors.grams(step.db, step.target - level)

        regressors, grams = zip(*self.each(start, steps), strict=True)
        coefficients = joint.coefficients(
            frame, reduce(np.add, grams), level, fit.basis.settings, fit.smoothing
        )
        return self._adopt(k, frame, coefficients, zip(steps, regressors, strict=True))

    def _adopt(
        self, k: int, frame: Frame, coefficients: Array, blocks: Iterable[tuple[Step, Regressors]]
    ) -> list[Fitted]:
        if not np.isfinite(coefficients).all():
            raise DivergedError(f"the regression overflowed at t = {self.fit.grid.times[k]:.4g}")
        self.fit.steps[k] = frame, coefficients
        return self.each(lambda block: Fitted(block[0], block[1], coefficients, self.fit), blocks)

    def _mendings(self, block: Fitted) -> int:
        if self.fit.is_anchored:
            return 1 + self.fit.is_steep
        # Given steps need not be normal, so the driver is only a start for them.
        unexplained = block.unexplained if self.fit.source.is_simulated else lambda: math.inf
        return self.fit.driver.measure.newton_steps(block.step.point, unexplained)

    def _mend(self, k: int, blocks: list[Fitted], lack: Callable[[Fitted], Array]) -> list[Fitted]:
        """Add to the conditional mean the fit of what it lacks, given as Gram matrices."""
        fit, (frame, coefficients) = self.fit, self.fit.steps[k]
        grams = reduce(np.add, self.each(lack, blocks))
        change = joint.coefficients(frame, grams, 0, fit.basis.settings, fit.smoothing) * joint.is_mean(frame)
        return self._adopt(
            k, frame, coefficients + change, [(block.step, block.regressors) for block in blocks]
        )


def backward(fit: SigFit, starts: list[Point], seed: int, context: Context) -> None:
    source, last = fit.source, fit.grid.steps
    whole = fits_whole(source, sum(map(fit.equation.paths, starts)))
    context.begin(fit.grid)
    with context.mapper(len(starts)) as each:
        tapes = each(
            lambda b: Tape(source, generator(seed, FITTING, b), starts[b], whole), range(len(starts))
        )
        slices = [Slice(tape.end, fit.rules.terminal(tape.end)) for tape in tapes]
        fitting = _Pass(fit, np.hstack([fit.basis.read(last, tape.end).values for tape in tapes]), each)
        _show(fit, last, slices, context, each)
        for k in reversed(range(last)):
            steps = each(partial(Step.before, fit, k), zip(slices, tapes, strict=True))
            if k == last - 1:
                watch = Watch(fit.driver, np.hstack([step.target for step in steps]), fit.equation.noise)
            blocks, is_mended = fitting.step_back(k, steps)
            for block in blocks:
                watch.check(block.step.point, block.step.ending, block.now.y)
            slices = [
                Slice(
                    block.step.point,
                    block.now,
                    0.0 if is_mended else block.accrued,
                    None if number else block.bending(),
                    block.step.reading.values[0],
                    block.discounted(block.outcome_missed(fit)) if fit.follows_outcomes else None,
                )
                for number, block in enumerate(blocks)
            ]
            _show(fit, k, slices, context, each)

    fit.seen, fit.reach = seen(tapes), watch.allowance
    fit.y0, fit.z0 = fit.start()


def _show(fit: SigFit, k: int, slices: list[Slice], context: Context, each: Mapper) -> None:
    """The observer sees the paths that follow the problem's own law."""

    def show(number: int) -> None:
        here = slices[number]
        point, y, z = here.point, fit.rules.reported(k, here.point, here.estimate.y), here.estimate.z
        if point.explores is not None:
            natural = slice(natural_paths(len(y)))
            point, y, z = point.select(natural), y[natural], z[:, natural]
        context.observe(k, number, point, y, z if k < fit.grid.steps else None)

    each(show, range(len(slices)))


def natural_paths(size: int) -> int:
    return size - size // 4
