"""Where the paths come from that a value function is validated on."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from ..arrays import Array
from ..bellman.value_function import ValueFunction
from ..paths.streams import CHECKING
from ..problem.model import Equation
from .tape import block_sizes

_BEYOND_SAMPLING = 3.0  # a fit to given scenarios is sound within so many times the error of their plain mean


class ValidationBatch(NamedTuple):
    """A block of paths, and a value function that has not seen them."""

    value_function: ValueFunction
    stream: tuple[int, int, int]
    """The arguments of `generator`."""
    paths: int
    rows: Array | None = None
    """Which of the given scenarios they are."""
    starts: Mapping[str, Array] | None = None
    """In place of the problem's own."""


class PathError(NamedTuple):
    """The error of Y along paths."""

    error: float
    """Relative to `size`."""
    size: float
    """The root mean square of Y."""
    paths: int = 0
    """What it took, in paths from 0 to T."""
    sampling: float = 0.0
    """The relative error that a plain mean over the given scenarios has."""


Summer = Callable[[list[ValueFunction]], ValueFunction]
"""Makes a book's value function from those of its sub-books."""


class Sampler(ABC):
    largest: int
    """The most paths in a block, if a path holds more than its state; else 0."""

    @abstractmethod
    def batches(
        self,
        value_function: ValueFunction,
        seed: int,
        stream: int,
        paths: int,
        first: int = 0,
        largest: int = 0,
    ) -> list[ValidationBatch]:
        """About this many validation paths, in blocks of at most `largest` that are numbered from `first`."""

    def further_batches(
        self, value_function: ValueFunction, seed: int, stream: int, paths: int, first: int, largest: int = 0
    ) -> list[ValidationBatch]:
        """Beyond the `first` blocks that `batches` has given. There may be none left."""
        return self.batches(value_function, seed, stream, paths, first, largest)

    @abstractmethod
    def of_sum(self, parts: Sequence[Self], counts: Sequence[int], summed: Summer, largest: int) -> Sampler:
        """For a book, from the samplers of its sub-books, which have so many trades."""

    def path_error(self) -> PathError | None:
        """Where paths cannot part at a state, the sampler must measure the error along them itself."""
        return None

    @abstractmethod
    def inner_samples(self, wanted: int) -> int:
        """How many times it can take a step from one state."""

    @abstractmethod
    def error_of_sum(self, errors: Array) -> Array:
        """The standard error of a sum over the last axis, whose terms asked for paths separately."""

    @abstractmethod
    def unavoidable(self, sampling_error: float) -> float:
        """The error that no setting could take a result below, given this one from sampling."""

    @abstractmethod
    def remedy(self, usual: str) -> str:
        """What lowers an error, where more work would do so on simulated paths."""


@dataclass(frozen=True)
class SimulatedSampler(Sampler):
    """It draws as many new paths as are asked for."""

    largest: int = 0

    def batches(
        self,
        value_function: ValueFunction,
        seed: int,
        stream: int,
        paths: int,
        first: int = 0,
        largest: int = 0,
    ) -> list[ValidationBatch]:
        sizes = block_sizes(value_function.equation, paths, min(largest or paths, self.largest or paths))
        numbered = enumerate(sizes, first)
        return [ValidationBatch(value_function, (seed, stream, block), size) for block, size in numbered]

    def of_sum(self, parts: Sequence[Self], counts: Sequence[int], summed: Summer, largest: int) -> Sampler:
        return SimulatedSampler(largest)

    def inner_samples(self, wanted: int) -> int:
        return wanted

    def error_of_sum(self, errors: Array) -> Array:
        return np.linalg.norm(errors, axis=-1)

    def unavoidable(self, sampling_error: float) -> float:
        return 0.0

    def remedy(self, usual: str) -> str:
        return usual


class Fold(NamedTuple):
    """A value function, and the given scenarios that it has not seen."""

    value_function: ValueFunction
    rows: Array


@dataclass(frozen=True, eq=False)
class GivenSampler(Sampler):
    """Cross-validation: each half of the given scenarios is judged by a fit to the other half."""

    folds: Sequence[Fold] = ()
    measure_path_error: Callable[[], PathError | None] = lambda: None
    largest: int = 0

    def batches(
        self,
        value_function: ValueFunction,
        seed: int,
        stream: int,
        paths: int,
        first: int = 0,
        largest: int = 0,
    ) -> list[ValidationBatch]:
        """All of them, however many are asked for."""
        return held_out(self.folds, largest or self.largest)

    def further_batches(
        self, value_function: ValueFunction, seed: int, stream: int, paths: int, first: int, largest: int = 0
    ) -> list[ValidationBatch]:
        return []

    def of_sum(self, parts: Sequence[Self], counts: Sequence[int], summed: Summer, largest: int) -> Sampler:
        halves = zip(*(part.folds for part in parts), strict=True)
        folds = [Fold(summed([fold.value_function for fold in own]), own[0].rows) for own in halves]
        return GivenSampler(folds, partial(_path_error_of_sum, parts, counts), largest)

    def path_error(self) -> PathError | None:
        return self.measure_path_error()

    def inner_samples(self, wanted: int) -> int:
        return 1

    def error_of_sum(self, errors: Array) -> Array:
        return errors.sum(axis=-1)

    def unavoidable(self, sampling_error: float) -> float:
        return _BEYOND_SAMPLING * sampling_error

    def remedy(self, usual: str) -> str:
        return "Use more scenarios."


def _path_error_of_sum(parts: Sequence[Sampler], counts: Sequence[int]) -> PathError:
    """The first trade of each sub-book stands for the others."""
    found: list[Any] = [part.path_error() for part in parts]
    sizes = np.array(
        [x.size * count if x.size < np.inf else 0 for x, count in zip(found, counts, strict=True)]
    )
    error, sampling = np.array([(x.error, x.sampling) for x in found]).T @ sizes / (sizes.sum() or 1)
    return PathError(error, sizes.sum(), 0, sampling)


def in_blocks(equation: Equation, rows: Array, largest: int = 0) -> list[Array]:
    return np.split(rows, np.cumsum(block_sizes(equation, len(rows), largest))[:-1])


def held_out(folds: Sequence[Fold], largest: int = 0) -> list[ValidationBatch]:
    batches: list[ValidationBatch] = []
    for value_function, unseen in folds:
        for rows in in_blocks(value_function.equation, unseen, largest):
            batches.append(ValidationBatch(value_function, (0, CHECKING, len(batches)), len(rows), rows))
    return batches
