"""SIG-BSDE at its most accurate: one joint regression a step, on splines and signature words.

Backwards from T, with u the step's shocks, Y_{k+1} + f_{k+1}·Δt/2 is regressed on φ·[1, u, u² - 1]. The
first block is the conditional mean, the second Z over the step and the third Z's change with u, which
together give the trapezoidal rule for the driver. The error is of order 1/N² for smooth solutions, plus a
sampling error from only the noise that the regression leaves. The solution must be close to a function of
a few indices; where it is not, Y along a path is rough, and only Y0 is mended by the fresh paths.
"""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache, reduce

import numpy as np

from ..arrays import Array, Point, spread
from ..errors import DivergedError, InputError
from ..problem.driver import Driver
from ..problem.forward import Forward
from ..problem.model import Equation
from ..signature.words import word_count
from . import indices, joint, sizing
from .basis import Basis, Frame
from .correction import correct
from .fit import Context, Estimate, Fit, pack, unpack
from .joint import JointStep
from .limits import Watch, require_memory
from .replay import replay
from .settings import SigSettings
from .tape import FITTING, FRESH, KEEP_BYTES, Tape, block_sizes, fits_whole, generator, held_steps, seen

REMEDY = "Raise solver.N or solver.M, or lower solver.knots."
MAX_WORDS = 400


class SigFit(Fit):
    def __init__(self, basis: Basis, driver: Driver | None = None) -> None:
        super().__init__(Forward(basis.equation, basis.settings.N, channels=basis.channels), driver)
        self.basis = basis
        self.reads |= {name for formula in basis.indices.formulas for name in formula.names}
        self.steps: dict[int, tuple[Frame, Array]] = {}

    def at(self, k: int, point: Point) -> Estimate:
        frame, coefficients = self.steps[k]
        step = JointStep(frame, self.basis.read(point), self.forward.dt)
        step.settle(coefficients, self.driver, point)
        return step

    def arrays(self) -> dict[str, Array]:
        steps = [{**vars(frame), "coefficients": c} for _, (frame, c) in sorted(self.steps.items())]
        return {**pack(steps), "indices": np.array(self.basis.indices.to_json())}


def restore(
    equation: Equation, settings: SigSettings, arrays: Mapping[str, Array], driver: Driver | None = None
) -> Fit:
    fit = SigFit(Basis(equation, settings, indices.Indices.from_json(str(arrays["indices"]))), driver)
    for k, step in enumerate(unpack(arrays)):
        coefficients = step.pop("coefficients")
        fit.steps[k] = Frame(**step), coefficients
    return fit


def _words(equation: Equation, settings: SigSettings) -> int:
    if not settings.knots:
        return word_count(1 + min(equation.dimension, indices.FEW), settings.D)
    return word_count(2, settings.D) if equation.functionals or settings.words else 0


def memory(equation: Equation, settings: SigSettings) -> float:
    taped = (equation.width + equation.noise / 2 + _words(equation, settings)) * held_steps(settings.N)
    working = 40 if equation.dimension == 1 else 150 + 14 * equation.noise
    return 8.0 * settings.M * (taped + working + 3 * _words(equation, settings)) + KEEP_BYTES


def plan(equation: Equation, settings: SigSettings) -> SigSettings:
    paths, steps = sizing.suited(equation)
    settings = replace(settings, M=settings.M or paths, N=equation.grid_steps(settings.N or steps))
    if settings.fresh is None:
        settings = replace(settings, fresh=1.0 if sizing.is_wide(equation) else 4.0)
    if settings.knots == 1:
        raise InputError("solver.knots: splines need 2 knots or more; 0 gives signature words alone.")
    if settings.indices is not None:
        indices.given(equation, settings.indices)
    if _words(equation, settings) > MAX_WORDS:
        raise InputError(
            f"solver.D={settings.D} gives {_words(equation, settings):,} signature words, over the memory "
            f"limit of {MAX_WORDS}. Lower solver.D."
        )
    require_memory(settings, memory(equation, settings), "Lower solver.M, solver.N or solver.D.")
    return settings


def solve(
    equation: Equation, settings: SigSettings, seed: int, context: Context, driver: Driver | None = None
) -> Fit:
    chosen = indices.given(equation, settings.indices) if settings.indices else _choose(equation, settings)
    fit = _backward(SigFit(Basis(equation, settings, chosen), driver), seed, context)
    fit.facts["features"] = fit.basis.describe()
    if settings.fresh:
        correct(fit, settings.M, settings.fresh, seed, context)
    return fit


def _choose(equation: Equation, settings: SigSettings) -> indices.Indices:
    small = replace(settings, M=4096, N=10, D=3, ridge=0.3, knots=10, words=False, joint=True, fresh=0)
    return _best_variant(equation, small, sizing.pilot_steps(equation, settings.N))


@lru_cache(maxsize=8)
def _best_variant(equation: Equation, small: SigSettings, steps: int) -> indices.Indices:
    """The primary index that leaves the least residual in a small trial. It is the same for every seed."""

    def residual(variant: indices.Indices) -> float:
        with contextlib.suppress(DivergedError, InputError):  # the trial's steps may be too coarse
            fit = _backward(SigFit(Basis(equation, small, variant)), 0, Context())
            return float(np.abs(replay(fit, generator(0, FRESH), 2048, tilted=False).plain).mean())
        return np.inf

    variants = indices.find(equation, Forward(equation, steps).sample(256, 0)).variants()
    return min(variants, key=residual) if variants[1:] else variants[0]


class _Block:
    """A block of paths on its way back from T."""

    def __init__(self, fit: SigFit, seed: int, number: int, paths: int) -> None:
        self.fit, self.half = fit, fit.forward.dt / 2
        whole = fits_whole(fit.forward, fit.basis.settings.M)
        self.tape = Tape(fit.forward, generator(seed, FITTING, number), paths, whole)
        self.point, self.y = self.tape.end, fit.equation.terminal_value(self.tape.end)
        self.final = fit.basis.read(self.point).values
        self.f = fit.driver(self.point, self.y, np.zeros((fit.equation.noise, paths)))
        self.target = spread(self.y + self.half * self.f, paths)
        self.step: JointStep | None = None
        self.bending: Array | None = None

    def step_back(self) -> None:
        self.later = self.point, self.y, self.step
        self.point, self.db = self.tape.back()
        self.reading = self.fit.basis.read(self.point)

    def grams(self, frame: Frame, level: float) -> Array:
        self.step = JointStep(frame, self.reading, self.fit.forward.dt)
        return self.step.grams(self.db, self.target - level)

    def settle(self, k: int, coefficients: Array, rehearsal: bool) -> None:
        """Y and Z at step k, and the target of the step before it.

        The target held f at the later step's own Z. The rule wants this step's Z carried to its end, which
        is known only now. The difference is of order Δt², so it can join the next target instead.
        """
        fit, step, (point, y, following) = self.fit, self.step, self.later
        assert step is not None
        step.settle(coefficients, fit.driver, self.point)
        self.bending = np.abs(self.target - step.fitted[0] - step.hedge(self.db))
        self.owed = 0.0
        if fit.driver.uses_z:
            self.owed = self.half * (fit.driver(point, y, step.z_end(self.db, following)) - self.f)
        if rehearsal:
            self.target, self.f = self.target + self.owed, self.f + self.owed / self.half
            return
        self.y = fit.equation.reflect(k, fit.forward.steps, self.point, step.y)
        reflected = self.y is not step.y
        self.f = (
            fit.driver(self.point, self.y, step.z) if reflected else (step.y - step.fitted[0]) / self.half
        )
        self.target = self.y + self.half * self.f + self.owed


def _backward(fit: SigFit, seed: int, context: Context) -> SigFit:
    equation, settings, dt = fit.equation, fit.basis.settings, fit.forward.dt
    sizes = block_sizes(equation, settings.M)
    with context.mapper(len(sizes)) as each:
        blocks: list[_Block] = each(lambda task: _Block(fit, seed, *task), enumerate(sizes))
        final = np.hstack([block.final for block in blocks])
        watches = [Watch(fit.driver, np.hstack([block.y for block in blocks]), equation.noise, dt)] * len(
            blocks
        )
        for number, block in enumerate(blocks):
            context.observe(settings.N, number, block.point, block.y, None)

        def regress(k: int, rehearsal: bool) -> None:
            later = fit.steps[k + 1][0] if k + 1 in fit.steps else None
            frame = fit.basis.frame([block.reading for block in blocks], final, blocks[0].bending, later, k)
            level = float(blocks[0].target.mean())
            grams = reduce(np.add, each(lambda block: block.grams(frame, level), blocks))
            coefficients = joint.coefficients(frame, grams, level, settings)
            if not np.isfinite(coefficients).all():
                raise DivergedError(f"the regression overflowed at t = {k * dt:.4g}")
            each(lambda block: block.settle(k, coefficients, rehearsal), blocks)
            fit.steps[k] = frame, coefficients

        for k in reversed(range(settings.N)):
            each(_Block.step_back, blocks)
            # At T neither Z nor the place of the kinks is known, and at 0 no earlier step is left to take
            # what is owed. There the step is rehearsed once.
            if k == settings.N - 1 or (k == 0 and fit.driver.uses_z):
                regress(k, rehearsal=True)
            regress(k, rehearsal=False)
            for number, (block, watch) in enumerate(zip(blocks, watches, strict=True)):
                assert block.step is not None
                watch.check(block.point, block.later[1], block.step.y)
                if equation.obstacle:
                    watch.allow(block.y)
                context.observe(k, number, block.point, block.y, block.step.z)

    fit.seen = seen([block.tape for block in blocks])
    fit.y0, fit.z0 = fit.start()
    return fit
