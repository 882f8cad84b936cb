"""Errors against a reference. This is the only place that reads `exact`; no solver sees it."""

import math
import time
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from ..arrays import Array, spread
from ..errors import DivergedError, InputError
from ..kernels.reductions import add_squares
from ..paths.exposures import Exposures
from ..paths.grid import TimeGrid
from ..paths.state import State
from ..problem.model import Equation, Problem
from ..solvers.method import load_settings, method
from ..solvers.settings import Settings
from .profile import TALLIED, profile_of, tally

KEPT_PATHS = 256
_PROFILED = 16384  # paths
_MAX_STEPS = 20_000  # for a reference by finite differences, which stores every step


class Exact:
    kind = "exact"

    def __init__(self, problem: Problem) -> None:
        assert problem.exact_y is not None
        self._equation = problem.equation
        self._y = problem.exact_y
        self._z = problem.exact_z
        self.scores_z = self._z is not None
        self._derived = None if self._z else Exposures(self._equation, [self._y.expr])

    def y(self, k: int, state: State) -> Array:
        return spread(self._y(state), self._equation.paths(state))

    def z(self, k: int, state: State) -> Any:
        """`exact.z`, or else σᵀ∇ of `exact.y`. It broadcasts to [noise, path]."""
        if self._derived:
            return self._derived(state)[1][0]
        if self._z and len(self._z) == 1:
            return self._z[0](state)
        z = np.empty((self._equation.noise, self._equation.paths(state)))
        for row, formula in enumerate(self._z or ()):
            z[row] = formula(state)
        return z


class FiniteDifferences:
    kind = "pde"
    scores_z = False

    def __init__(self, value_function: Any) -> None:
        self._value_function = value_function
        self.y = value_function.y

    def z(self, k: int, state: State) -> Array:
        return self._value_function.at(k, state).z


Reference = Exact | FiniteDifferences


def reference_for(problem: Problem, settings: Settings, grid: TimeGrid) -> tuple[Reference | None, list[str]]:
    """What a run is scored against, and the reason if finite differences should serve but cannot."""
    if problem.exact_y:
        return Exact(problem), []
    if method(settings).fitted_paths(settings) == math.inf or problem.equation.dimension > 1:
        return None, []
    found = _finite_differences(problem.equation, grid.times.tobytes())
    if isinstance(found, str):
        return None, [f"There is no ERL², because finite differences gave no reference: {found}"]
    return found, []


@lru_cache(maxsize=2)
def _finite_differences(equation: Equation, times: bytes) -> FiniteDifferences | str | None:
    from ..solvers.pde import solver as pde

    if not pde.applies(equation) or equation.inventory:  # level by level, it would outlast the run
        return None
    grid = TimeGrid(equation, np.frombuffer(times))
    if grid.steps > _MAX_STEPS:
        return f"N is over {_MAX_STEPS:,}."
    settings: Any = load_settings("pde", {"points": 1001, "steps": 150})
    try:
        result = pde.tabulate(equation, settings, grid)
    except (DivergedError, InputError) as error:
        return str(error)
    return (
        "their result changes with the grid." if result.warnings else FiniteDifferences(result.value_function)
    )


@dataclass
class _Sums:
    """Of one block of paths, so that threads may score blocks side by side and change no number."""

    profile: Array
    """[time, tally]"""
    y: Array = field(default_factory=lambda: np.zeros(3))
    z: Array = field(default_factory=lambda: np.zeros(3))
    absolute: float = 0.0
    count: int = 0
    seconds: float = 0.0


class Scorer:
    """An observer that sums squared errors, and with `keep` holds on to the first paths and Y's quantiles."""

    def __init__(self, problem: Problem, settings: Settings, keep: bool = False) -> None:
        self._problem = problem
        self._equation = problem.equation
        self._settings = settings
        self._keep = keep
        self._preparing = 0.0
        self._blocks = dict[int, _Sums]()

    def begin(self, grid: TimeGrid) -> None:
        started = time.perf_counter()
        self.grid = grid
        self.reference, self.notes = reference_for(self._problem, self._settings, grid)
        self._kept: dict[int, dict[str, Array]] = {}
        self._blocks = {}
        self._preparing += time.perf_counter() - started

    def seconds(self, threads: int) -> float:
        """What scoring added to the run."""
        return self._preparing + self._total("seconds") / min(threads, len(self._blocks) or 1)

    def _total(self, name: str) -> Any:
        return sum(getattr(self._blocks[block], name) for block in sorted(self._blocks))

    def __call__(self, k: int, block: int, state: State, y: Array, z: Array | None) -> None:
        started = time.perf_counter()
        if block not in self._blocks:
            self._blocks[block] = _Sums(np.zeros((self.grid.steps + 1, TALLIED)))
        sums = self._blocks[block]
        if self.reference:
            add_squares(y, self.reference.y(k, state), sums.y)
            sums.absolute += sums.y[2] * self.grid.lengths[max(k - 1, 0)]
            if k == 0:
                sums.count += len(y)
            if z is not None and self.reference.scores_z:
                add_squares(z, self.reference.z(k, state), sums.z)
        if self._keep and block == 0:
            self._kept[k] = self._first(k, state, y, z)
        if self._keep and state.weights is not None:  # a file may be sorted by its weights, so all count
            sums.profile[k] += tally(y, state.weights)
        elif self._keep and block * len(y) < _PROFILED:
            sums.profile[k] += tally(y[:_PROFILED], None)
        sums.seconds += time.perf_counter() - started

    def _first(self, k: int, state: State, y: Array, z: Array | None) -> dict[str, Array]:
        few = state.select(slice(KEPT_PATHS))
        kept = {f"state_{process.name}": few[process.name] for process in self._equation.processes}
        kept = {name.replace("state_#hold:", "hold_"): x for name, x in kept.items()}
        scalars = (f.name for f in self._equation.functionals if not f.variable.size)
        kept |= {f"past_{name.replace('#', '_')}": few[name] for name in scalars}
        kept["y"] = y[:KEPT_PATHS]
        if z is not None:
            kept["z"] = z[:, :KEPT_PATHS]
        if self.reference:
            kept["y_reference"] = self.reference.y(k, few)
            if z is not None:
                kept["z_reference"] = spread(self.reference.z(k, few), *kept["z"].shape)
        return {name: values.T.copy() for name, values in kept.items()}

    def paths(self, y0: float, y0_error: float, along: float) -> dict[str, Array]:
        """The content of paths.npz."""
        steps = [self._kept[k] for k in range(self.grid.steps + 1)]
        stacked = {
            name: np.stack([step[name] for step in steps if name in step], axis=1) for name in steps[0]
        }
        return {
            "t": self.grid.times,
            **stacked,
            "profile": profile_of(self._total("profile"), y0, y0_error, along),
        }

    def scores(self) -> dict[str, Any]:
        """`erl2` is relative; `l2` is the formula that the paper prints."""
        kind = {"reference": self.reference and self.reference.kind}
        if not (count := self._total("count")):
            return dict.fromkeys(("erl2", "l2", "erl2_z")) | kind
        l2 = math.sqrt(self._total("absolute") / count)
        return {"erl2": _relative(self._total("y")), "l2": l2, "erl2_z": _relative(self._total("z"))} | kind


def _relative(sums: Array) -> float | None:
    return math.sqrt(sums[0] / sums[1]) if sums[1] else None
