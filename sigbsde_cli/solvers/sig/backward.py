"""The pass of `sig` from T back to 0, over blocks of paths."""

from functools import partial, reduce

import numpy as np

from ...arrays import Array, Point, spread
from ...errors import DivergedError
from ...paths.forward import Forward
from ...paths.tape import FITTING, Tape, block_sizes, fits_whole, generator, seen
from ...problem.driver import Driver
from ..fit import Context, Estimate, Fit, Mapper, pack
from ..limits import Watch
from ..residual import exponential_residual, likelihood, squared
from . import joint
from .basis import Basis, Frame
from .joint import JointStep

_WILD = 30  # the most that one path may say in mending a step, times θ
_SMOOTHING = (1e-4, 3.0)  # the least and the most
_ROUGH = 1e-5  # θ² times the variance that a step's regression leaves, from which the step is mended
_VERY_ROUGH = 2e-3  # and from which it is mended twice


class SigFit(Fit):
    def __init__(self, basis: Basis, driver: Driver | None = None) -> None:
        super().__init__(Forward(basis.equation, basis.settings.N, channels=basis.channels), driver)
        self.basis = basis
        self.reads |= {name for formula in basis.indices.formulas for name in formula.names}
        self.smoothing = _SMOOTHING[0]
        """The weight of roughness, as a multiple of `ridge`."""
        self.caps: Array | None = None
        """The least and the most Y, and the most ‖Z‖, if they are capped."""
        self.steps: dict[int, tuple[Frame, Array]] = {}

    def at(self, k: int, point: Point) -> Estimate:
        frame, coefficients = self.steps[k]
        step = JointStep(frame, self.basis.read(point), self.forward.dt, self.caps)
        step.settle(coefficients, self.driver, point)
        return step

    def arrays(self) -> dict[str, Array]:
        steps = [{**vars(frame), "coefficients": c} for _, (frame, c) in sorted(self.steps.items())]
        return {
            **pack(steps),
            **({} if self.caps is None else {"caps": self.caps}),
            "indices": np.array(self.basis.indices.to_json()),
        }


class _Block:
    """A block of paths on its way back from T."""

    step: JointStep

    def __init__(self, fit: SigFit, seed: int, number: int, paths: int) -> None:
        self.fit, self.half = fit, fit.forward.dt / 2
        whole = fits_whole(fit.forward, fit.basis.settings.M)
        self.tape = Tape(fit.forward, generator(seed, FITTING, number), paths, whole)
        self.point, self.y = self.tape.end, fit.equation.terminal_value(self.tape.end)
        self.final = fit.basis.read(self.point).values
        self.f = fit.driver(self.point, self.y, np.zeros((fit.equation.noise, paths)))
        self.target = spread(self.y + self.half * self.f, paths)
        self.following: JointStep | None = None
        self.bending: Array | None = None

    def step_back(self) -> None:
        self.later_point, self.later = self.point, self.y
        self.point, self.db = self.tape.back()
        self.reading = self.fit.basis.read(self.point)

    def grams(self, frame: Frame, level: float) -> Array:
        self.step = JointStep(frame, self.reading, self.fit.forward.dt, self.fit.caps)
        return self.step.grams(self.db, self.target - level)

    def settle(self, coefficients: Array) -> None:
        """Y and Z at this step.

        The target held f at the later step's own Z. The rule wants this step's Z carried to its end, which
        is known only now. What is owed is of order Δt², so it can join the next target instead.
        """
        driver, step = self.fit.driver, self.step
        step.settle(coefficients, driver, self.point)
        self.owed: Array | float = 0.0
        if driver.uses_z:
            self.z_end = step.z_end(self.db, self.following)
            self.owed = self.half * (driver(self.later_point, self.later, self.z_end) - self.f)

    def _note_bending(self) -> None:
        self.bending = np.abs(self.target - self.step.fitted[0] - self.step.hedge(self.db))

    def pay_now(self) -> None:
        self._note_bending()
        self.target, self.f = self.target + self.owed, self.f + self.owed / self.half

    def unexplained(self) -> float:
        return float(np.mean((self.target - self.step.fitted[0] - self.step.martingale(self.db)) ** 2))

    def mending_grams(self) -> Array:
        """For Newton's step on the exact condition of an entropic driver."""
        step, theta, dt = self.step, self.fit.driver.theta(self.point), 2 * self.half
        change = self.later + self.half * self.f + self.owed - step.fitted[0]
        residual = exponential_residual(step, change, self.z_end, self.db, theta, dt)[0]
        # Where the drift θ·Z moves a path by several deviations, the few paths that land there tell nothing.
        trust = 1 / (1 + (theta**2 * dt * squared(step.z) / 2) ** 4)
        weighted = np.nan_to_num(theta * residual * likelihood(step, self.db, theta, dt)).clip(-_WILD, _WILD)
        return step.grams(self.db, trust * weighted / theta)

    def finish(self, k: int, mended: bool) -> None:
        """Apply the obstacle, and form the target of the step before."""
        fit, step = self.fit, self.step
        self._note_bending()
        self.y = fit.equation.reflect(k, fit.forward.steps, self.point, step.y)
        reflected = self.y is not step.y
        self.f = (
            fit.driver(self.point, self.y, step.z) if reflected else (step.y - step.fitted[0]) / self.half
        )
        self.target, self.following = self.y + self.half * self.f + (0 if mended else self.owed), step


def _regress(fit: SigFit, k: int, blocks: list[_Block], final: Array, each: Mapper) -> None:
    later = fit.steps[k + 1][0] if k + 1 in fit.steps else None
    frame = fit.basis.frame([block.reading for block in blocks], final, blocks[0].bending, later, k)
    level = float(blocks[0].target.mean())
    grams = reduce(np.add, each(lambda block: block.grams(frame, level), blocks))
    _adopt(
        fit,
        k,
        frame,
        joint.coefficients(frame, grams, level, fit.basis.settings, fit.smoothing),
        blocks,
        each,
    )


def _adopt(
    fit: SigFit, k: int, frame: Frame, coefficients: Array, blocks: list[_Block], each: Mapper
) -> None:
    if not np.isfinite(coefficients).all():
        raise DivergedError(f"the regression overflowed at t = {k * fit.forward.dt:.4g}")
    fit.steps[k] = frame, coefficients
    each(lambda block: block.settle(coefficients), blocks)


def _mend(fit: SigFit, k: int, blocks: list[_Block], each: Mapper) -> bool:
    """Add the premium that an entropic driver charges for what the regression leaves, if that is much."""
    if not fit.driver.is_entropic:
        return False
    roughness = float(np.mean(fit.driver.theta(blocks[0].point) ** 2)) * blocks[0].unexplained()
    for _ in range((roughness > _ROUGH) + (roughness > _VERY_ROUGH)):
        (frame, coefficients), grams = fit.steps[k], reduce(np.add, each(_Block.mending_grams, blocks))
        change = joint.coefficients(frame, grams, 0, fit.basis.settings, fit.smoothing)
        _adopt(fit, k, frame, coefficients + change * joint.is_mean(frame), blocks, each)
    return roughness > _ROUGH


def backward(fit: SigFit, seed: int, context: Context) -> SigFit:
    equation, steps = fit.equation, fit.forward.steps
    sizes = block_sizes(equation, fit.basis.settings.M)
    with context.mapper(len(sizes)) as each:
        blocks: list[_Block] = each(lambda task: _Block(fit, seed, *task), enumerate(sizes))
        final = np.hstack([block.final for block in blocks])
        watch = Watch(
            fit.driver, np.hstack([block.target for block in blocks]), equation.noise, fit.forward.dt
        )
        for number, block in enumerate(blocks):
            context.observe(steps, number, block.point, block.y, None)

        for k in reversed(range(steps)):
            each(_Block.step_back, blocks)
            _regress(fit, k, blocks, final, each)
            # At T neither Z nor the place of the kinks was known, and at 0 no earlier step is left to take
            # what is owed. There the step is done again.
            if k == steps - 1:  # a kink or a jump rings out into the tails, where few paths damp it
                share = blocks[0].unexplained() / (blocks[0].target.var() or 1)
                fit.smoothing = max(fit.smoothing, min(1e3 * share, _SMOOTHING[1]))
            if k == steps - 1 or (k == 0 and fit.driver.uses_z):
                each(_Block.pay_now, blocks)
                _regress(fit, k, blocks, final, each)
            each(partial(_Block.finish, k=k, mended=_mend(fit, k, blocks, each)), blocks)
            for number, block in enumerate(blocks):
                watch.check(block.point, block.later, block.step.y)
                if equation.obstacle:
                    watch.allow(block.y)
                context.observe(k, number, block.point, block.y, block.step.z)

    fit.seen = seen([block.tape for block in blocks])
    fit.y0, fit.z0 = fit.start()
    return fit
