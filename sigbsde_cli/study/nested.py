"""The valuations that a problem builds on: solved first, stored with it, and counted in its error."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arrays import Array
from ..bellman.assembly import assemble
from ..packing import group
from ..paths.grid import TimeGrid
from ..paths.streams import CHECKING
from ..problem.model import Equation
from ..sampling.context import Context
from ..solvers.method import method, stored_settings
from ..solvers.settings import Settings, plain
from ..solvers.valuer import Valuer, valued
from ..trust.bound import RefinementLevel
from ..trust.refinement import refine
from ..validation.replay import Replay
from ..validation.residuals import shift_of_y0, summed
from ..validation.result import Result

_SEEDS = 2**50  # beyond those of runs, refinement levels and other grids
_PATHS = 2048


class Nested:
    """Each valuation takes the run's own sizes, if the user set any, and else sizes that suit itself."""

    def __init__(
        self, equation: Equation, settings: Settings, seed: int, budget: float, threads: int
    ) -> None:
        self.levels: dict[str, RefinementLevel] = {}
        self._seed = seed + _SEEDS
        self._context = Context(threads)
        solver = method(settings)
        sizes = {} if solver.may_refine(settings) else {"M": settings.M, "N": settings.N}
        for value in equation.values:
            own = valued(value.equation, self._valuers())
            planned = solver.planned(own, settings.name, sizes)
            share = budget / (1 + len(equation.values))
            self.levels[value.name] = refine(own, planned, self._seed, None, share, lambda: self._context)
        self.equation = valued(equation, self._valuers())

    def _valuers(self) -> dict[str, Valuer]:
        return {name: Valuer(level.result) for name, level in self.levels.items()}

    def given_to(self, equation: Equation) -> Equation:
        """For another equation with the same valuations."""
        return valued(equation, self._valuers())

    def again(self, equation: Equation) -> Equation:
        """For an equation nearby, on the same noise."""
        valuers: dict[str, Valuer] = {}
        for value in equation.values:
            settings = self.levels[value.name].settings
            own = valued(value.equation, valuers)
            valuers[value.name] = Valuer(method(settings).solve(own, settings, self._seed, self._context))
        return valued(equation, valuers)

    def error(self, result: Result) -> float:
        """What Y0 moves by, if each valuation in turn is off by its own error along paths."""

        def y0(valuers: dict[str, Valuer]) -> float:
            def run(batch: Any) -> Array:
                model = assemble(batch.value_function.dynamics.itemised(valued(result.equation, valuers)))
                return summed(Replay(batch, True, model).path_steps()).error

            errors = np.hstack(list(map(run, result.batches(self._seed, CHECKING, _PATHS))))
            return shift_of_y0(errors, result.driver)[0]

        usual = y0(valuers := self._valuers())
        total = 0.0
        for name, level in self.levels.items():
            off = max(level.along.error * level.along.size, level.parts["sampling"], level.step_bias)
            total += abs(y0(valuers | {name: Valuer(level.result, off)}) - usual)
        return total

    def figures(self) -> dict[str, dict[str, Any]]:
        return {
            name: {"y0": level.result.y0, "y0_error": level.bound, "erl2_estimate": level.along.error}
            for name, level in self.levels.items()
        }


def stored_values(result: Result) -> dict[str, Array]:
    arrays: dict[str, Array] = {}
    for number, value in enumerate(result.equation.values):
        assert isinstance(value.worth, Valuer)
        own = value.worth.result
        about = {"settings": plain(own.settings), "y0": own.y0}
        parts = {"times": own.grid.times, "about": np.array(json.dumps(about))}
        parts |= {f"fit.{name}": x for name, x in own.value_function.arrays().items()}
        arrays |= {f"values.{number}.{name}": x for name, x in parts.items()}
    return arrays


def restored_values(equation: Equation, arrays: Mapping[str, Array]) -> Equation:
    valuers: dict[str, Valuer] = {}
    for number, value in enumerate(equation.values):
        parts = group(arrays, f"values.{number}.")
        own = valued(value.equation, valuers)
        about = json.loads(str(parts["about"]))
        settings = stored_settings(about["settings"])
        value_function = method(settings).restore(
            own, settings, TimeGrid(own, parts["times"]), group(parts, "fit.")
        )
        valuers[value.name] = Valuer(Result(value_function, about["y0"], np.empty(0), settings=settings))
    return valued(equation, valuers)
