"""SIG-BSDE as printed: Algorithms 1 and 2 of Agram, Rems and Rosazza Gianin.

Euler's scheme forwards and backwards, with each conditional expectation a ridge regression on the
signature of (t, B). The error is of order 1/√M, plus 1/N, plus what words of depth D cannot express.
Noise in Z grows with N, and a quadratic driver can feed it back until the run blows up. The signature has
about (noise + 1)^D words, so many Brownian motions are out of reach.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np

from ...arrays import Array, aligned
from ...bellman.assembly import assemble
from ...bellman.estimate import Estimate
from ...bellman.model import Model
from ...bellman.step import one_step
from ...bellman.value_function import ValueFunction
from ...errors import DivergedError, InputError
from ...paths.grid import TimeGrid, grid_for
from ...paths.simulated import SimulatedDynamics
from ...paths.state import State
from ...paths.streams import FITTING, generator
from ...paths.tracker import Channels
from ...problem.model import Equation
from ...sampling.context import Context
from ...sampling.tape import KEEP_BYTES, Tape, fits_whole, held_steps, seen
from ...sampling.training_paths import TrainingPaths
from ...signature import chen, esig_backend
from ...signature.words import word_count
from ...validation.result import Result, Training
from ..limits import Watch, require_memory
from ..method import Method, SizeKeys, turned
from ..settings import Between, RegressionSettings
from .word_ridge import Expectation, reduced_ridge, sklearn_ridge

MAX_WORDS = 2000
MAX_ESIG_CALLS = 100_000  # it leaks up to 17 KB a call


@dataclass(frozen=True)
class PaperSettings(RegressionSettings):
    implicit: bool
    picard: Annotated[int, Between(1, 100)]
    centred: bool
    backend: Annotated[str, ("numba", "esig")]


@dataclass(frozen=True, eq=False)
class PaperValueFunction(ValueFunction):
    coefficients: Array
    """[step, Y then each Z, word]"""

    def at(self, k: int, state: State) -> Estimate:
        assert state.signature is not None
        values = self.coefficients[k] @ state.signature
        return Estimate(values[0], values[1:])

    def arrays(self) -> dict[str, Array]:
        return {"coefficients": self.coefficients}


def _model(equation: Equation, settings: PaperSettings, grid: TimeGrid) -> Model:
    channels = Channels.brownian(equation.noise, settings.D)
    return assemble(SimulatedDynamics(equation, grid, euler=True, channels=channels))


class _Chen:
    """Holds one signature for each path, which steps forwards to T and then back."""

    def __init__(self, noise: int, settings: PaperSettings, grid: TimeGrid) -> None:
        self._settings = settings
        self._times = grid.times
        self._width = noise + 1
        self._signature = aligned(word_count(self._width, settings.D), settings.M)
        self._signature[0] = 1
        self._signature[1:] = 0

    def _move(self, t: float, later: float, db: Array) -> None:
        if (self._width, self._settings.D) == (2, 3):
            chen.extend_independent(self._signature, t, later - t, db[0])
        else:
            increment = np.vstack([np.full(db.shape[1], later - t), db])
            chen.extend(self._signature, increment, self._settings.D)

    def step_on(self, k: int, db: Array) -> None:
        self._move(self._times[k], self._times[k + 1], db)

    def step_back(self, k: int, db: Array) -> Expectation:
        t = self._times[k]
        settings = self._settings
        self._move(self._times[k + 1], t, -db)
        return reduced_ridge(self._signature, settings.M, self._width, settings.D, t, settings.ridge)


class _Esig:
    """Holds the paths of (t, B), and computes each prefix's signature afresh."""

    def __init__(self, noise: int, settings: PaperSettings, grid: TimeGrid) -> None:
        self._settings = settings
        self._grid = grid
        self._path = [np.zeros((noise + 1, settings.M))]

    def step_on(self, k: int, db: Array) -> None:
        self._path.append(self._path[-1] + np.insert(db, 0, self._grid.lengths[k], axis=0))

    def step_back(self, k: int, db: Array) -> Expectation:
        self._path.pop()
        signature = esig_backend.signatures(np.transpose(self._path, (2, 0, 1)), self._settings.D)
        return sklearn_ridge(signature, self._settings.ridge)


class Paper(Method[PaperSettings]):
    settings = PaperSettings
    takes = ("a kernel",)
    remedy = "Use solver.centred=true or solver=sig, or raise solver.M."

    def plan(self, equation: Equation, settings: PaperSettings) -> PaperSettings:
        settings = replace(settings, N=equation.grid_steps(settings.N))
        words = word_count(equation.noise + 1, settings.D)
        if words > MAX_WORDS:
            raise InputError(
                f"solver=sig_paper would need a signature of {words:,} words for {equation.noise} Brownian "
                f"motion(s) at D={settings.D}, over the memory limit of {MAX_WORDS:,}. "
                "Use solver=sig, or lower solver.D."
            )
        if settings.backend == "esig" and settings.M * grid_for(equation, settings.N).steps > MAX_ESIG_CALLS:
            raise InputError(
                f"solver.backend=esig takes one path a call and leaks memory, so M x N has a limit of "
                f"{MAX_ESIG_CALLS:,}. Lower solver.M and solver.N, or use solver.backend=numba."
            )
        require_memory(settings, self.memory(equation, settings), "Lower solver.M, solver.N or solver.D.")
        return settings

    def memory(self, equation: Equation, settings: PaperSettings) -> float:
        words = word_count(equation.noise + 1, settings.D)
        per_path = 2 * words + 16 + (equation.width + equation.noise) * held_steps(settings.N)
        return 8.0 * (settings.M * per_path + settings.N * (equation.noise + 1) * words) + KEEP_BYTES

    def solve(self, equation: Equation, settings: PaperSettings, seed: int, context: Context) -> Result:
        grid = grid_for(equation, settings.N)
        noise = equation.noise
        coefficients = np.empty((grid.steps, 1 + noise, word_count(noise + 1, settings.D)))
        forward = SimulatedDynamics(equation, grid, euler=True)
        model = assemble(forward)
        f = model.driver
        words = (_Esig if settings.backend == "esig" else _Chen)(noise, settings, grid)
        whole = fits_whole(forward, settings.M)
        tape = Tape(
            TrainingPaths(forward, forward.origin(settings.M)), generator(seed, FITTING), whole, words.step_on
        )

        end = tape.end
        estimate = model.terminal(tape.end)
        watch = Watch(f, estimate.y, noise)
        context.begin(grid)
        context.observe(grid.steps, 0, end, model.reported(grid.steps, end, estimate.y), None)
        for k, state, transition in tape.backwards():
            step = one_step(model, None, transition, estimate)
            db = transition.noise[:noise]
            dt = grid.lengths[k]
            later = step.value
            expectation = words.step_back(k, db)
            stored = coefficients[k]
            slope = (later - expectation(later)[0] if settings.centred else later) / dt
            z = np.empty_like(db)
            for j in range(noise):
                z[j], stored[1 + j] = expectation(slope * db[j])
            y = later
            for _ in range(1 + settings.picard if settings.implicit else 1):
                y, stored[0] = expectation(later + f(state, y, z) * dt)
            watch.check(state, step, y)
            estimate = Estimate(y, z)
            context.observe(k, 0, state, model.reported(k, state, y), z)

        if not np.isfinite(coefficients).all():
            raise DivergedError("the regression's coefficients overflowed")
        return Result.of(
            PaperValueFunction(_model(equation, settings, grid), coefficients),
            training=Training(seen([tape])),
        )

    def restore(
        self, equation: Equation, settings: PaperSettings, grid: TimeGrid, arrays: Mapping[str, Array]
    ) -> ValueFunction:
        return PaperValueFunction(_model(equation, settings, grid), arrays["coefficients"])

    def size_keys(self, settings: PaperSettings) -> SizeKeys:
        return SizeKeys("M", "N", "D")

    def scaled(self, equation: Equation, settings: PaperSettings, key: str, factor: float) -> PaperSettings:
        if key == "D":
            return replace(settings, D=turned(settings.D, settings.D + (1 if factor > 1 else -1), 1, 7))
        return super().scaled(equation, settings, key, factor)


METHOD = Paper()
