"""Paths played backwards, without holding them all in memory."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ..arrays import Array
from ..kernels.reductions import extent
from ..paths.dynamics import Dynamics, Transition
from ..paths.state import State
from ..problem.model import Equation
from .training_paths import TrainingPaths

KEEP_BYTES = 160e6
_SHARED = 2**17  # numbers in a state, from which two threads gain on one


def block_sizes(equation: Equation, paths: int, largest: int = 0) -> list[int]:
    """Paths in blocks, each with its own generator, so that threads change no number.

    A block stays in the cache. In smaller ones, threads lose more in passing the GIL than they gain.
    """
    outcomes = 8 if any(event.rate or event.draws for event in equation.events) else 1
    most = 16384 if outcomes > 1 else 65536
    largest = min(largest or paths, max(2**18 // (equation.width * outcomes), 1024), most)
    is_shared = paths * (1 + equation.width) * min(outcomes, 2) >= _SHARED
    count = max(-(-paths // largest), 2 if is_shared else 1)
    if count > 1:
        count += count % 2  # for two cores
    return [len(range(block, paths, count)) for block in range(count)]


def held_steps(steps: int) -> int:
    """How many states and noises a checkpointed tape holds at once, at most."""
    return 2 * math.isqrt(steps) + 4


def fits_whole(dynamics: Dynamics, paths: int) -> bool:
    """Whether every step of these paths is small enough to keep, which saves drawing them twice."""
    return 8 * paths * dynamics.grid.steps * (dynamics.width + dynamics.draws) < KEEP_BYTES


class Tape:
    """One block of paths. It keeps every √N-th state with the generator's state, and draws the rest again.

    With `keep_all` it keeps every step instead. The paths are the same either way.
    """

    def __init__(
        self,
        paths: TrainingPaths,
        rng: np.random.Generator,
        keep_all: bool = False,
        on_step: Callable[[int, Array], None] | None = None,
    ) -> None:
        """`on_step` is shown the Brownian increments of each step, forwards."""
        self.paths = paths
        self._rng = rng
        equation = paths.dynamics.equation
        steps = paths.dynamics.grid.steps
        state = paths.dynamics.events.by_chance(0, paths.origin)
        stride = steps if keep_all else math.isqrt(steps)
        self._marks = []
        self._ranges: dict[str, list] = {variable.value: [] for variable in equation.coordinates}
        for first in range(0, steps, stride):
            span = range(first, min(first + stride, steps))
            self._marks.append((span, state, rng.bit_generator.state))
            self._held, state = self._play(span, state)
            for k, (start, transition) in zip(span, self._held, strict=True):
                self._note(start)
                if on_step:
                    on_step(k, transition.noise[: equation.noise])
            if span.stop < steps:
                self._held = []
        self._marks.pop()
        self._note(state)
        self.end = state

    def _play(self, span: range, state: State) -> tuple[list[tuple[State, Transition]], State]:
        played = []
        for k in span:
            transition, after = self.paths.step(k, state, self._rng)
            played.append((state, transition))
            state = after
        return played, state

    def _note(self, state: State) -> None:
        for name, ranges in self._ranges.items():
            x = state[name]
            ranges.append(extent(x) if x.ndim == 1 else (x.min(axis=-1), x.max(axis=-1)))

    def back(self) -> tuple[State, Transition]:
        """The state one step earlier, and the transition that led on from it."""
        if not self._held:
            span, state, self._rng.bit_generator.state = self._marks.pop()
            self._held, _ = self._play(span, state)
        return self._held.pop()

    def backwards(self) -> Iterator[tuple[int, State, Transition]]:
        for k in reversed(range(self.paths.dynamics.grid.steps)):
            yield k, *self.back()


def seen(tapes: list[Tape]) -> dict[str, Array]:
    """The range of each coordinate at each time, over all blocks."""
    ranges = {name: np.array([tape._ranges[name] for tape in tapes]) for name in tapes[0]._ranges}
    return {name: np.stack([x[:, :, 0].min(0), x[:, :, 1].max(0)], axis=1) for name, x in ranges.items()}
