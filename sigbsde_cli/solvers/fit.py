"""What every solver is given, and what it gives back."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, Point
from ..paths.forward import Forward
from ..problem.driver import Driver

Observer = Callable[[int, int, Point, Array, Array | None], None]
"""Called with the step k, the number of a block of paths, its point, Y, and Z (None at T)."""

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], list[Any]]


@dataclass(frozen=True)
class Context:
    """How to run, as opposed to what to compute: it changes no number."""

    threads: int = 1
    observe: Observer = lambda *seen: None
    restart: Callable[[], None] = lambda: None
    """Called when a solver starts again, which voids what was observed so far."""

    @contextmanager
    def mapper(self, tasks: int) -> Iterator[Mapper]:
        """A map over blocks of paths that keeps their order."""
        if min(self.threads, tasks) < 2:
            yield lambda function, items: [function(item) for item in items]
            return
        with ThreadPoolExecutor(self.threads, initializer=np.seterr, initargs=("ignore",)) as pool:
            yield lambda function, items: list(pool.map(function, items))


class Estimate:
    """The solution at one time on some paths: y before any obstacle applies, and z [noise, path]."""

    def __init__(self, y: Array, z: Array) -> None:
        self.y, self.z = y, z

    def hedge(self, db: Array) -> Array:
        """Z·ΔB."""
        return np.einsum("nm,nm->m", self.z, db)

    def martingale(self, db: Array) -> Array:
        """The fitted change of Y over the step that has conditional mean 0."""
        return self.hedge(db)

    def z_end(self, db: Array, following: Estimate | None) -> Array:
        """Z at the end of the step."""
        return self.z


class Fit(ABC):
    """Y and Z as functions of the path so far, at each time of a grid."""

    y0: float
    z0: Array
    sampling_error: float | None = None
    """The standard error of y0, where one run can tell."""

    def __init__(self, forward: Forward, driver: Driver | None = None) -> None:
        self.forward, self.equation = forward, forward.equation
        self.driver = driver or Driver(self.equation)
        self.seen: dict[str, Array] = {}
        """The range [time, low or high, ...] of each coordinate over the fitted paths."""
        self.facts: dict[str, Any] = {}
        """What the solver adds to the summary."""
        self.curves: dict[str, Array] = {}
        """Training curves, if it has any."""
        self.warnings: list[str] = []
        self.reads = {variable.value for variable in self.equation.coordinates}
        """The variables that `at` looks at."""

    @abstractmethod
    def at(self, k: int, point: Point) -> Estimate:
        """The fit of step k < N."""

    @abstractmethod
    def arrays(self) -> dict[str, Array]:
        """All that `restore` needs beside the equation and the settings."""

    def start(self) -> tuple[float, Array]:
        """Y0 and Z0 as the fit itself gives them, before any correction."""
        start = self.forward.start(1)
        estimate = self.at(0, start)
        return float(self.equation.reflect(0, self.forward.steps, start, estimate.y)[0]), estimate.z[:, 0]


def pack(steps: Sequence[Mapping[str, Array]]) -> dict[str, Array]:
    """The arrays of all steps, which may differ in shape, as two flat arrays a key."""
    packed = {}
    for key in steps[0]:
        packed[key] = np.concatenate([step[key].ravel() for step in steps])
        packed[f"{key}.shape"] = np.array([step[key].shape for step in steps])
    return packed


def unpack(packed: Mapping[str, Array]) -> list[dict[str, Array]]:
    columns = {}
    for key in (name.removesuffix(".shape") for name in packed if name.endswith(".shape")):
        shapes = packed[f"{key}.shape"]
        pieces = np.split(packed[key], np.cumsum(shapes.prod(axis=1))[:-1])
        columns[key] = [piece.reshape(shape) for piece, shape in zip(pieces, shapes, strict=True)]
    return [dict(zip(columns, step, strict=True)) for step in zip(*columns.values(), strict=True)]
