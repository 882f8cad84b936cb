"""The backward pass of `sig`, from T to 0."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ....bellman.model import Model
from ....paths.streams import FITTING, generator
from ....sampling.context import Context
from ....sampling.tape import Tape, fits_whole, seen
from ....sampling.threads import Mapper
from ....sampling.training_paths import TrainingPaths
from ....validation.result import Training
from ...limits import Watch
from ..regression.stored import StepFit
from .refinements import Refinement
from .regressing import FittedStep, Regression
from .targets import Slice, Targets, TrainingStep
from .value_function import SigValueFunction, Stabilisation


class Scheme(NamedTuple):
    """How each step is fitted. `choice.scheme_for` makes one."""

    value_function: SigValueFunction
    """With no steps yet."""
    form_targets: Callable[[SigValueFunction, int, TrainingStep], Targets]
    refinements: tuple[Refinement, ...]
    stabilisation: Stabilisation


def step_back(
    scheme: Scheme,
    regression: Regression,
    value_function: SigValueFunction,
    k: int,
    tapes: list[Tape],
    later: list[Slice],
) -> FittedStep:
    """Fits time k, given the value function at k + 1. Lists have an entry for each block of paths."""

    def targets(block: int) -> Targets:
        state, transition = tapes[block].back()
        state = value_function.with_later_controls(k, state)
        sample = TrainingStep(state, transition, tapes[block].paths.is_retaken(k), later[block])
        return scheme.form_targets(value_function, k, sample)

    step = regression.fit(value_function, k, regression.each(targets, range(len(tapes))))
    for refinement in scheme.refinements:
        step = refinement.apply(step, regression)
    return step


def backward(
    scheme: Scheme, blocks: list[TrainingPaths], seed: int, context: Context
) -> tuple[SigValueFunction, Training]:
    """Fits all steps, on these blocks of training paths."""
    value_function = scheme.value_function
    model = value_function.model
    last = model.grid.steps
    steps: dict[int, StepFit] = {}
    whole = fits_whole(model.dynamics, sum(model.equation.paths(block.origin) for block in blocks))
    context.begin(model.grid)
    with context.mapper(len(blocks)) as each:
        tapes = each(lambda b: Tape(blocks[b], generator(seed, FITTING, b), whole), range(len(blocks)))
        final = np.hstack(each(lambda tape: value_function.basis.read(last, tape.end).values, tapes))
        regression = Regression(value_function.basis, scheme.stabilisation, final, each)
        slices = [Slice(x.end, model.terminal(model.dynamics.at_every_level(last, x.end))) for x in tapes]
        _show(model, last, slices, context, each)
        for k in reversed(range(last)):
            step = step_back(scheme, regression, value_function, k, tapes, slices)
            if step.is_last:
                watch = Watch(
                    model.driver, np.hstack([x.targets.values for x in step.blocks]), model.equation.noise
                )
            for block in step.blocks:
                watch.check(block.targets.state, block.targets.step, block.now.y)
            steps[k] = step.fit
            value_function = value_function.with_steps({k: step.fit})
            slices = each(step.slice_of, step.blocks)
            del step  # its regressors are the largest arrays of a run
            _show(model, k, slices, context, each)
    measured = {key: x for refinement in scheme.refinements for key, x in refinement.measured().items()}
    return value_function.with_steps(steps), Training(seen(tapes), watch.allowance, **measured)


def _show(model: Model, k: int, slices: list[Slice], context: Context, each: Mapper) -> None:
    """The observer sees the paths that follow the problem's own law."""

    def show(number: int) -> None:
        state = slices[number].state
        y = model.reported(k, state, slices[number].estimate.y)
        z = slices[number].estimate.z
        if state.overdispersed is not None:
            natural = slice(int((~state.overdispersed).sum()))
            state = state.select(natural)
            y = y[natural]
            z = z[:, natural]
        context.observe(k, number, state, y, z if k < model.grid.steps else None)

    if context.is_watched:
        each(show, range(len(slices)))
