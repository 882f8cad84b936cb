"""The pass of `sig` from T back to 0. A step takes the later slices of the paths, and returns these."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ....arrays import Array
from ....errors import DivergedError
from ....paths.dynamics import FITTING, REPEATING, generator
from ....paths.simulated import SimulatedDynamics
from ....paths.state import State
from ....sampling.context import Context
from ....sampling.tape import Tape, fits_whole, seen
from ....sampling.threads import Mapper
from ....validation.inner_samples import MOST
from ...limits import Watch
from ..regression import joint
from ..regression.frame import Frame
from ..regression.joint import Normal, Regressors
from .targets import Fitted, Slice, Step
from .value_function import SigFit
from .worst_case import gains, worst

_CALM = 0.01  # of the deviation of Y: that of a residual which is not worth a repeat
_MOST_SMOOTHING = 3.0
_FRAMED = 2**17  # simulated paths that suffice to choose the knots and the richest features
_CLOSING_IN = 2  # times that the knots are drawn to a kink or a jump, before a worst case is fitted on them
_RINGING = 1e3  # the smoothing for each share of the last step's variance that its regression leaves

Lack = Callable[[Fitted], Array]


class _Pass:
    """Lists have an entry for each block of paths."""

    def __init__(self, fit: SigFit, tapes: list[Tape], seed: int, each: Mapper) -> None:
        self.fit = fit
        self.tapes = tapes
        self.each = each
        self.smoothing = fit.stabilisation.smoothing
        self.final = np.hstack(each(lambda tape: fit.basis.read(fit.grid.steps, tape.end).values, tapes))
        self.seed = seed
        self.most_repeats = MOST // 2
        self.watch = Watch(fit.driver, np.zeros(1), fit.equation.noise)

    def step_back(self, k: int, later: list[Slice]) -> list[Slice]:
        fit = self.fit
        is_last = k == self.fit.grid.steps - 1
        # The target is Y' + f'·Δt/2, where Y' holds the step's jumps, the obstacle and the events at its end.
        # It is regressed on φ·[1, u, u² - 1]. Then Z = E[target·u]/√Δt, and Y = E[target] + f(Y, Z)·Δt/2.
        blocks = (
            self._at_the_worst(k, later, self.each(Tape.back, self.tapes))
            if fit.dials
            else self._regressed(k, self._steps(k, later, lambda b: self.tapes[b].back()))
        )
        if is_last:
            self._take_scales(blocks)
        # At T neither Z nor the place of the kinks was known. At 0 no earlier step takes what accrues, and
        # nor does one across a choice.
        is_cut = bool(fit.dials or (fit.grid.choices and k in fit.grid.events))
        settles = is_last or (fit.driver.uses_z and (k == 0 or is_cut))
        if settles and not fit.is_anchored:
            blocks = self._regressed(
                k, self.each(Fitted.settled, blocks), fit.steps[k][0] if fit.dials else None
            )
        # A measure with an exact condition for a step has Y meet it.
        for _ in range(newton_steps := self._newton_steps(blocks[0])):
            blocks = self._corrected(k, blocks, Fitted.shortfall)
        if (count := self._repeats(k, blocks[0])) > 1:
            lack = Fitted.shortfall if newton_steps else partial(Fitted.left, is_settled=settles)
            blocks = self._repeated(k, blocks, count, lack)
        if fit.follows_outcomes and not is_last:
            blocks = self._corrected(k, blocks, Fitted.missed)
        for block in blocks:
            self.watch.check(block.step.state, block.step.ending, block.now.y)
        return self.each(lambda x: x.slice(newton_steps > 0 or is_cut, draws_knots=x is blocks[0]), blocks)

    def _steps(self, k: int, later: list[Slice], played: Callable[[int], tuple[State, Array]]) -> list[Step]:
        return self.each(lambda b: Step.before(self.fit, k, later[b], *played(b)), range(len(later)))

    def _at_the_worst(self, k: int, later: list[Slice], played: list[tuple[State, Array]]) -> list[Fitted]:
        """One round of policy iteration, from the worst case of a step later."""
        from ..regression.levels import normal_of_many

        fit = self.fit
        if k + 1 in fit.gains:
            played = self.each(
                lambda x: (x[0] | fit.at(k + 1, x[0] | {"t": fit.grid.times[k + 1]}).controls, x[1]), played
            )
        blocks = self._regressed(k, self._steps(k, later, lambda b: played[b]))
        for _ in range(_CLOSING_IN * (k + 1 in fit.grid.ends)):
            blocks = self._regressed(k, self.each(Fitted.settled, blocks))

        def normal(b: int) -> Normal:
            state, noise = played[b]
            own = blocks[b].regressors
            found = gains(fit.dials, fit.rules, fit.y_alone, fit.as_it_is, k, state, noise)
            return normal_of_many(own, own.shocks, blocks[b].step.db, found, state.weights)

        frame = fit.steps[k][0]
        numbers = range(len(blocks))
        fit.gains[k] = self._solved(frame, self.each(normal, numbers), 0)[joint.is_mean(frame)]
        turned = self.each(
            lambda b: worst(fit.dials, fit.gains_at(k, blocks[b].regressors), played[b][0]), numbers
        )
        worse = [(state | own, noise) for (state, noise), (own, _) in zip(played, turned, strict=True)]
        # Two fits in a row have about the same errors, and differ by both.
        if not {k + 1, k + 2} & fit.grid.ends:
            fit.policy_error += float(turned[0][1].mean()) / 2
        return self._regressed(k, self._steps(k, later, lambda b: worse[b]), frame)

    def _regressed(self, k: int, steps: list[Step], frame: Frame | None = None) -> list[Fitted]:
        fit = self.fit
        mean = float(steps[0].target.mean())
        shown = (
            steps[: -(-_FRAMED // fit.equation.paths(steps[0].base))] if fit.dynamics.is_simulated else steps
        )
        frame = frame or fit.basis.frame(
            k, [step.block for step in shown], self.final, fit.steps[k + 1][0] if k + 1 in fit.steps else None
        )
        if fit.stabilisation.is_truncated:  # a mean, and Z·√Δt, lie within the range of what is averaged
            frame = replace(frame, span=np.quantile(np.hstack([step.target for step in steps]), [0, 1]))

        def prepared(step: Step) -> tuple[tuple[Step, Regressors], Normal]:
            regressors = fit.regressors(k, frame, step.reading, step.state)
            return (step, regressors), regressors.grams(step.db, step.target - mean, step.state.weights)

        blocks, grams = zip(*self.each(prepared, steps), strict=True)
        return self._adopted(k, frame, self._solved(frame, list(grams), mean), list(blocks))

    def _corrected(self, k: int, blocks: list[Fitted], lack: Lack) -> list[Fitted]:
        """Adds to the conditional mean the fit of what it lacks."""
        frame, coefficients = self.fit.steps[k]
        grams = self.each(
            lambda block: block.regressors.grams(block.step.db, lack(block), block.step.state.weights), blocks
        )
        coefficients = coefficients + (self._solved(frame, grams, 0).T * joint.is_mean(frame)).T
        return self._adopted(k, frame, coefficients, [(block.step, block.regressors) for block in blocks])

    def _repeats(self, k: int, block: Fitted) -> int:
        """Of a noisy step near T. They fall by half a step, so they cost no more than a few steps do."""
        fit = self.fit
        if (
            not fit.dynamics.is_simulated
            or fit.is_anchored
            or block.step.state.base
            or not fit.equation.noise
        ):
            return 1
        fit.variances[k] = block.unexplained()
        calm = _CALM**2 * float(block.step.target.var()) if self.most_repeats > 1 else 0
        wanted = (fit.variances[k] / calm) ** 0.5 if 0 < calm < math.inf > fit.variances[k] else 1
        self.most_repeats = 2 ** int(math.log2(max(min(wanted, self.most_repeats / 2), 1)))
        return self.most_repeats

    def _repeated(self, k: int, blocks: list[Fitted], count: int, lack: Lack) -> list[Fitted]:
        """Corrected by the mean of what is lacking, over so many further takes of the step."""
        dynamics = self.fit.dynamics
        assert isinstance(dynamics, SimulatedDynamics)

        def mean(block: Fitted) -> Array:
            rng = generator(self.seed, REPEATING, k * len(blocks) + blocks.index(block))
            noises = dynamics.takes(k, rng, len(block.step.target), count)
            return sum((lack(block.again(k, noise)) for noise in noises), lack(block)) / (1 + count)

        return self._corrected(k, blocks, mean)

    def _solved(self, frame: Frame, grams: list[Normal], mean: float) -> Array:
        return joint.coefficients(frame, grams, mean, self.fit.basis.settings, self.smoothing)

    def _adopted(
        self, k: int, frame: Frame, found: Array, blocks: list[tuple[Step, Regressors]]
    ) -> list[Fitted]:
        if not np.isfinite(found).all():
            raise DivergedError(f"the regression overflowed at t = {self.fit.grid.times[k]:.4g}")
        fit = self.fit
        fit.steps[k] = frame, found

        def fitted(block: tuple[Step, Regressors]) -> Fitted:
            return Fitted(
                fit,
                *block,
                block[1].predict(found, fit.implicit, block[0].state, fit.stabilisation.truncation),
            )

        return self.each(fitted, blocks)

    def _take_scales(self, blocks: list[Fitted]) -> None:
        """From the last step: how large Y may grow, and how far a kink or a jump rings out into the tails."""
        fit = self.fit
        targets = [block.step.target for block in blocks]
        self.watch = Watch(fit.driver, np.hstack(targets), fit.equation.noise)
        share = 0 if fit.is_anchored else blocks[0].unexplained() / (targets[0].var() or 1)
        self.smoothing = max(self.smoothing, min(_RINGING * share, _MOST_SMOOTHING))

    def _newton_steps(self, block: Fitted) -> int:
        if self.fit.is_anchored:
            return 1 + self.fit.is_steep
        # Given steps need not be normal, so the driver is only a start for them.
        unexplained = block.unexplained if self.fit.dynamics.is_simulated else lambda: math.inf
        return self.fit.driver.measure.newton_steps(block.step.state, unexplained)


def backward(fit: SigFit, starts: list[State], seed: int, context: Context) -> SigFit:
    """Fills an empty fit, on a block of paths from each start."""
    whole = fits_whole(fit.dynamics, sum(map(fit.equation.paths, starts)))
    context.begin(fit.grid)
    with context.mapper(len(starts)) as each:
        tapes = each(
            lambda b: Tape(fit.dynamics, generator(seed, FITTING, b), starts[b], whole), range(len(starts))
        )
        walk = _Pass(fit, tapes, seed, each)
        slices = [
            Slice(tape.end, fit.rules.terminal(fit.dynamics.at_every_level(fit.grid.steps, tape.end)))
            for tape in tapes
        ]
        _show(fit, fit.grid.steps, slices, context, each)
        for k in reversed(range(fit.grid.steps)):
            slices = walk.step_back(k, slices)
            _show(fit, k, slices, context, each)
    fit.seen = seen(tapes)
    fit.reach = walk.watch.allowance
    fit.y0, fit.z0 = fit.start()
    return fit


def _show(fit: SigFit, k: int, slices: list[Slice], context: Context, each: Mapper) -> None:
    """The observer sees the paths that follow the problem's own law."""

    def show(number: int) -> None:
        here = slices[number]
        state = here.state
        y = fit.rules.reported(k, here.state, here.estimate.y)
        z = here.estimate.z
        if state.explores is not None:
            natural = slice(int((~state.explores).sum()))
            state = state.select(natural)
            y = y[natural]
            z = z[:, natural]
        context.observe(k, number, state, y, z if k < fit.grid.steps else None)

    if not fit.equation.has_controlled_state:  # else they chose by chance
        each(show, range(len(slices)))
