"""What the steps of a replay add up to on each path."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Array, squared
from ..problem.driver import Driver
from ..sampling.context import Context
from ..sampling.processes import parallel_map
from ..sampling.sampler import ValidationBatch
from .dual import DualBound
from .inner_samples import PLAIN, VarianceReduction
from .replay import PathStep, Replay
from .tallies import PathTotals, Residuals


def summed(path_steps: Iterable[PathStep], senses: Iterable[int] = ()) -> Residuals:
    """Σ weight·residual on each path, until the fitted policy stops; and the duality gaps of these senses."""
    out = None
    for path_step in path_steps:
        here = path_step.here
        step = path_step.step
        if out is None:
            out = replace(Residuals.empty(len(here.value)), start=here.value)
            policy = np.zeros(len(here.value))
            duals = [DualBound(sense, len(policy)) for sense in senses]
        for dual in duals:
            dual.pass_stop(here, path_step.weight)
        if not step:
            continue
        counted = path_step.alive * path_step.weight * step.weight_before
        out.error += counted * step.residual
        if np.ndim(step.control):
            out.control += counted * step.control
        if duals:
            policy += counted * step.hedged
        for dual in duals:
            dual.add(path_step.weight * step.weight_before * step.hedged)
    assert out
    for dual in duals:
        gap = dual.sense * (dual.best() - policy) * here.state.weight
        out = replace(out, gap=gap) if dual.sense > 0 else replace(out, gap_below=gap)
    return replace(out, error=out.error * here.state.weight)


def _note(out: PathTotals, replay: Replay, path_step: PathStep) -> None:
    here = path_step.here
    step = path_step.step
    alive = path_step.alive
    driver = replay.driver
    out.loss += path_step.settled
    out.loss += alive * here.cash.total
    if step is None:
        out.terminal = replay.model.reported(path_step.k, here.state, here.estimate.y)
        out.loss += alive * here.estimate.y
        out.weight += here.state.weight
        return
    f, f_y, *f_z = step.slopes
    end = step.outcome
    dt = step.dt
    paid = end.before.paid.total
    gains = here.estimate.hedge(step.db)
    landed = np.where(end.is_ended, 0, end.estimate.y + end.cash.total - end.continuation)
    change = step.change + (end.worth - step.value) + landed  # with the jump taken
    out.loss += alive * (paid - replay.model.gains_in_driver(here, end))
    if (paying := replay.model.cash_driver).pays:
        out.loss += alive * (paying.at_rest(here.state)[0] + paying.at_rest(end.before)[0]) * (dt / 2)
    if not path_step.k:
        out.first_noise = step.centred / dt
        out.first_change = np.broadcast_to(end.estimate.z - here.estimate.z, step.db.shape)
    out.gains += alive * gains
    out.hedge += alive * (change - gains)
    out.unhedged += alive * change * replay.likelihood
    out.residual_sum += alive * step.hedged
    out.discount_error += np.abs(f_y * f_y * f_y) * (dt**3 / 12)
    if f_z:
        out.drift_variance += squared(np.broadcast_to(f_z[0], step.db.shape)) * dt
    if not driver.is_exact:
        y = here.estimate.y
        z = here.estimate.z
        dy = out.residual_sum
        dz = step.hedged * step.db / (dt * max(len(step.db), 1) ** 0.5)
        up, down = (driver(here.state, y + sign * dy, z + sign * dz) for sign in (1, -1))
        out.curvature += alive * path_step.weight * np.abs((up + down) / 2 - f) * dt


def shift_of_y0(values: Array, driver: Driver) -> tuple[float, float]:
    """What weighted residuals say must be added to the fitted Y0, and its standard error."""
    mean = float(values.mean())
    noise = float(values.std(ddof=1)) / len(values) ** 0.5
    return driver.measure.shift(mean, noise)


def residuals(
    batches: Sequence[ValidationBatch], context: Context, reduction: VarianceReduction
) -> Residuals:
    """Under Girsanov's drift."""
    value_function = batches[0].value_function

    def run(batch: ValidationBatch) -> Residuals:
        return summed(Replay(batch, True, reduction=reduction).path_steps(), value_function.equation.bounds)

    return Residuals.join(parallel_map(run, batches, context.threads)).levelled(
        value_function.driver.measure.aversion
    )


def in_detail(
    batches: Sequence[ValidationBatch], girsanov: bool, context: Context, reduction: VarianceReduction = PLAIN
) -> tuple[Residuals, PathTotals]:
    """The context's observer sees the paths."""
    value_function = batches[0].value_function

    def run(batch: ValidationBatch) -> tuple[Residuals, PathTotals]:
        replay = Replay(batch, girsanov, reduction=reduction if girsanov else PLAIN)
        totals = PathTotals.empty(batch.paths)

        def noted(path_step: PathStep) -> PathStep:
            state = path_step.here.state
            estimate = path_step.here.estimate
            y = replay.model.reported(path_step.k, state, estimate.y)
            context.observe(path_step.k, batch.stream[2], state, y, estimate.z if path_step.step else None)
            _note(totals, replay, path_step)
            return path_step

        return summed(map(noted, replay.path_steps()), value_function.equation.bounds), totals

    found, blocks = zip(*context.map(run, batches), strict=True)
    return Residuals.join(found).levelled(
        value_function.driver.measure.aversion if girsanov else 0
    ), PathTotals.join(blocks)
