"""What the steps of a replay add up to on each path."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Array, squared
from ..problem.driver import Driver
from .fit import Context, Trial
from .replay import Replay, Visit
from .tallies import Hedging, Residuals


def summed(visits: Iterable[Visit], has_obstacle: bool) -> Residuals:
    out = None
    for visit in visits:
        here, step = visit.here, visit.step
        if out is None:
            out = replace(Residuals.empty(len(here.value)), start=here.value)
            running, policy, best = np.zeros((3, len(here.value))) - [[0], [0], [np.inf]]
        if here.floor is not None:
            best = np.maximum(best, running + visit.weight * np.minimum(here.floor - here.going_on, 0))
            running += visit.weight * (here.going_on - here.value)
        if step:
            weight = visit.weight * step.opening
            counted = visit.alive * weight if has_obstacle else weight
            out.error += counted * step.residual
            out.plain += visit.alive * step.hedged
            if np.ndim(step.control):
                out.control += counted * step.control
        if step and has_obstacle:
            running += weight * step.hedged
            policy += counted * step.hedged
    assert out
    gap = np.maximum(best, running) - policy if has_obstacle else out.gap
    return replace(out, error=out.error * here.point.weight, gap=gap * here.point.weight)


def _note(out: Hedging, replay: Replay, visit: Visit) -> None:
    here, step, alive, driver = visit.here, visit.step, visit.alive, replay.driver
    out.loss += visit.stops * here.settlement
    if visit.k and here.point.cash:
        out.loss += alive * here.point.cash.total
    if step is None:
        out.terminal = replay.rules.reported(visit.k, here.point, here.estimate.y)
        out.loss += alive * here.estimate.y
        out.weight += here.point.weight
        return
    (f, f_y, *f_z), end, dt = step.slopes, step.arrival, step.dt
    paid, gains = end.point.paid_total, here.estimate.hedge(step.db)
    landed = end.estimate.y + end.point.cash_total - end.going_on
    change = step.change + (end.value + paid - step.ending.value) + landed  # with the jump taken
    out.loss += alive * paid
    if driver.pays:
        out.loss += alive * (driver.at_rest(here.point)[0] + driver.at_rest(end.before)[0]) * (dt / 2)
    out.gains += alive * gains
    out.hedge += alive * (change - gains)
    out.unhedged += alive * change * replay.likelihood
    out.plain += alive * step.hedged
    out.stiffness += np.abs(f_y * f_y * f_y) * (dt**3 / 12)
    if f_z:
        out.tilt += squared(np.broadcast_to(f_z[0], step.db.shape)) * dt
    if not driver.is_exact:
        y, z = here.estimate.y, here.estimate.z
        dy, dz = out.plain, step.hedged * step.db / (dt * max(len(step.db), 1) ** 0.5)
        up, down = (driver(here.point, y + sign * dy, z + sign * dz) for sign in (1, -1))
        out.curvature += alive * visit.weight * np.abs((up + down) / 2 - f) * dt


def shift_of_y0(values: Array, driver: Driver) -> tuple[float, float]:
    """What weighted residuals say must be added to the fitted Y0, and its standard error."""
    mean, noise = float(values.mean()), float(values.std(ddof=1)) / len(values) ** 0.5
    return driver.measure.shift(mean, noise)


def _replay(trial: Trial, tilted: bool) -> Replay:
    return Replay(trial, True).towards_rare_events() if tilted else Replay(trial, False)


def residuals(trials: Sequence[Trial], tilted: bool, context: Context) -> Residuals:
    fit = trials[0].fit

    def run(trial: Trial) -> Residuals:
        return summed(_replay(trial, tilted).visits(), bool(fit.rules.exercise))

    with context.mapper(len(trials)) as each:
        return Residuals.join(each(run, trials)).levelled(fit.driver.measure.aversion * tilted)


def in_detail(trials: Sequence[Trial], tilted: bool, context: Context) -> tuple[Residuals, Hedging]:
    """The context's observer sees the paths."""
    fit = trials[0].fit

    def run(trial: Trial) -> tuple[Residuals, Hedging]:
        replay, hedging = _replay(trial, tilted), Hedging.empty(trial.paths)

        def noted(visit: Visit) -> Visit:
            point, estimate = visit.here.point, visit.here.estimate
            y = replay.rules.reported(visit.k, point, estimate.y)
            context.observe(visit.k, trial.stream[2], point, y, estimate.z if visit.step else None)
            _note(hedging, replay, visit)
            return visit

        return summed(map(noted, replay.visits()), bool(fit.rules.exercise)), hedging

    with context.mapper(len(trials)) as each:
        found, hedgings = zip(*each(run, trials), strict=True)
    return Residuals.join(found).levelled(fit.driver.measure.aversion * tilted), Hedging.join(hedgings)
