"""What a method must say of itself, and how one is found by its name."""

import importlib
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from .. import own_code
from ..arrays import Array
from ..bellman.value_function import ValueFunction
from ..errors import InputError, suggest, within
from ..files import shipped
from ..paths.grid import TimeGrid
from ..problem.document import read_document
from ..problem.model import Equation
from ..sampling.context import Context
from ..validation.result import Result
from .settings import MAX_PATHS, MAX_STEPS, OwnSettings, Settings, like, typed

S = TypeVar("S", bound=Settings)


class SizeKeys(NamedTuple):
    """The settings that govern the error from sampling, from the time step and from the basis."""

    paths: str | None
    steps: str
    basis: str


class Method(ABC, Generic[S]):
    """A solver. conf/solver/<name>.yaml names the module whose `METHOD` it is."""

    settings: type[S]
    remedy: str
    """What to change after a blow-up or a poor fit."""
    bounds_itself = False
    """Whether each result has a validation, so that only the time step is left to measure."""
    generalises = True
    """Whether its fit has values on other paths than its own."""
    trains = False
    """Whether its fit has training curves."""
    takes: tuple[str, ...] = ()
    """Which of `Equation.constructs` it can solve."""

    @abstractmethod
    def plan(self, equation: Equation, settings: S) -> S:
        """Refuses what it cannot take, and fills in the settings that were left open."""

    def planned(self, equation: Equation, name: str, sizes: Mapping[str, Any]) -> S:
        """Settings for a further equation of a run, with these sizes as far as they are free."""
        settings: Any = load_settings(name, sizes)
        return self.plan(equation, settings)

    @abstractmethod
    def memory(self, equation: Equation, settings: S) -> float:
        """The bytes of one run, roughly."""

    @abstractmethod
    def solve(self, equation: Equation, settings: S, seed: int, context: Context) -> Result: ...

    @abstractmethod
    def restore(
        self, equation: Equation, settings: S, grid: TimeGrid, arrays: Mapping[str, Array]
    ) -> ValueFunction:
        """The same value function again, from what its `arrays()` gave."""

    def first_look(self, equation: Equation, paths: int, context: Context) -> Result:
        """A small fit without a correction. A method that takes a hedge needs it."""
        raise NotImplementedError

    def size_keys(self, settings: S) -> SizeKeys | None:
        """None if no setting is sure to lower the error, which rules out `tolerance`."""
        return None

    def first_sizes(self, equation: Equation, settings: S, tolerance: float) -> S:
        """Where refinement starts, with the sizes that the user left open."""
        return settings

    def has_bar_from_sig(self, settings: S) -> bool:
        """Whether its error bar is its distance from `sig`, plus the bar of `sig`."""
        return False

    def may_refine(self, settings: S) -> bool:
        """Whether a run without a tolerance raises its sizes where it misses its aims."""
        return False

    def is_exact_in_time(self, equation: Equation) -> bool:
        """Whether Y0 is provably the same on any grid, but for the trapezoidal rule's discount factor."""
        return False

    def solve_like(
        self, result: Result, equation: Equation, settings: S, steps: int, seed: int, context: Context
    ) -> Result:
        """A cheap run, on another grid or of another equation, to compare with `fit`."""
        return self.solve(equation, replace(settings, N=steps), seed, context)

    def work(self, equation: Equation, settings: S) -> float:
        """Of one solve, in path steps of a one-state problem."""
        paths, steps, basis = self.size_keys(settings) or SizeKeys("M", "N", "")
        weight = 1 if equation.dimension == 1 else 6 + equation.width / 2
        return weight * getattr(settings, paths or basis) * getattr(settings, steps)

    def within(self, equation: Equation, settings: S, last: Result | None, budget: float) -> S | None:
        """These settings or thriftier ones, if the seven solves of a refinement level with them fit the
        budget.
        """
        return settings if 7 * self.work(equation, settings) <= budget else None

    def scaled(self, equation: Equation, settings: S, key: str, factor: float) -> S:
        """The settings with one size turned up or down, as far as it goes."""
        value = getattr(settings, key)
        least, most = {"M": (2, MAX_PATHS), "N": (1, MAX_STEPS)}[key]
        value = min(max(int(value * factor), least), most)
        changes: dict[str, Any] = {key: equation.grid_steps(value) if key == "N" else value}
        return replace(settings, **changes)

    def fitted_paths(self, settings: S) -> float:
        """How many paths the fit rests on; infinity for a method that samples none."""
        return settings.M

    def affordable_paths(self, settings: S) -> float:
        """How many paths one more replay of its fit may take."""
        return math.inf

    def runs_in_parallel(self, settings: S) -> bool:
        return True


def turned(value: int, wanted: float, least: int, most: int) -> int:
    """`wanted` within a size's range, which the user's own `value` may widen."""
    return min(max(int(wanted), least), max(most, value))


@cache
def _document(name: str) -> dict[str, Any]:
    known = shipped("solver")
    if name not in known:
        raise InputError(f"Unknown solver '{name}'. {suggest(name, known)}")
    return read_document(known[name])


def defaults(name: str) -> dict[str, Any]:
    """The keys that a user may set."""
    if own_code.is_own(name):
        return own_code.defaults(name)
    return {key: x for key, x in _document(name).items() if key not in ("name", "description", "module")}


def method(settings: Settings | str) -> Method[Any]:
    """Imported late, because methods load kernels."""
    name = settings if isinstance(settings, str) else settings.name
    module = "own.solver" if own_code.is_own(name) else _document(name)["module"]
    return importlib.import_module(f".{module}", __package__).METHOD


def load_settings(name: str, overrides: Mapping[str, Any] | None = None) -> Settings:
    """The shipped defaults of a solver, with overrides."""
    if own_code.is_own(name):
        return _own_settings(name, overrides or {})
    given = {key: x for key, x in (overrides or {}).items() if key not in ("description", "module")}
    automatic = {key for key, default in defaults(name).items() if default is None}
    return typed(method(name).settings, {**defaults(name), **given, "name": name}, "solver.", automatic)


def _own_settings(name: str, overrides: Mapping[str, Any]) -> Settings:
    usual = defaults(name)
    values = {}
    for key in overrides.keys() - usual.keys():
        raise InputError(f"Unknown key 'solver.{key}'. {suggest(key, usual)}")
    for key, default in usual.items():
        with within(f"solver.{key}"):
            default = default.item() if isinstance(default, np.generic) else default
            values[key] = like(default, overrides.get(key, default))
    return OwnSettings.of(values | {"name": name})


def stored_settings(plain: Mapping[str, Any]) -> Settings:
    """This imports nothing of the user's."""
    return OwnSettings.of(plain) if own_code.is_own(plain["name"]) else load_settings(plain["name"], plain)
