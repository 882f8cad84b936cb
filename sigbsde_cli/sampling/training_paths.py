"""How a block of training paths moves.

A regression needs no weights, so its paths may cover the tails too.
"""

from functools import cached_property

import numpy as np

from ..arrays import Array
from ..kernels.normals import normals
from ..paths.dynamics import Dynamics, Transition
from ..paths.simulated import SimulatedDynamics
from ..paths.state import State, joined

_WIDER = 1.0  # how much more variance an overdispersed path's Brownian motions have


class TrainingPaths:
    """By itself, the model's own paths."""

    def __init__(self, dynamics: Dynamics, origin: State) -> None:
        self.dynamics = dynamics
        self.origin = origin

    def step(self, k: int, state: State, rng: np.random.Generator) -> tuple[Transition, State]:
        """The transition of step k, and the state from which the next one starts."""
        dynamics = self.dynamics
        transition = dynamics.transition(k, state, dynamics.draw(k, rng, dynamics.equation.paths(state)))
        return transition, dynamics.land(transition)

    def is_retaken(self, k: int) -> bool:
        """Whether a regression must take step k anew, since the transition does not hold its outcomes."""
        return self.dynamics.is_forked(k) or self.dynamics.equation.has_controlled_dynamics


class Overdispersed(TrainingPaths):
    """Some paths jump more often.

    Until the last horizon of `capital`, they spread wider in the real world.
    """

    def __init__(self, dynamics: Dynamics, origin: State, natural: int) -> None:
        """The first `natural` paths keep to the model."""
        equation = dynamics.equation
        super().__init__(dynamics, origin.but(overdispersed=np.arange(equation.paths(origin)) >= natural))
        self._natural = natural
        capital = equation.capital
        self._real_steps = dynamics.grid.places(capital.horizons)[-1] if capital and capital.real_world else 0

    def step(self, k: int, state: State, rng: np.random.Generator) -> tuple[Transition, State]:
        dynamics = self.dynamics
        noise = dynamics.draw(k, rng, dynamics.equation.paths(state))
        if k < self._real_steps:
            after = self._partly_real(k, state, noise)
            return Transition(k + 1, state, after, noise), after
        taken = noise
        if (detour := self.detour(k, state, rng)) is not None:
            taken = noise.copy()
            taken[: len(detour)] += detour
        transition = dynamics.transition(k, state, taken)
        return transition._replace(noise=noise), dynamics.land(transition)

    def detour(self, k: int, state: State, rng: np.random.Generator) -> Array | None:
        """[noise, path]: what the paths add to the Brownian increments of step k."""
        return None

    def is_retaken(self, k: int) -> bool:
        return super().is_retaken(k) or k < self._real_steps

    @cached_property
    def _real(self) -> Dynamics:
        dynamics = self.dynamics
        return SimulatedDynamics(dynamics.equation.real_world, dynamics.grid, channels=dynamics.channels)

    def _partly_real(self, k: int, state: State, noise: Array) -> State:
        natural = self._natural
        wide = noise[:, natural:].copy()
        wide[: self.dynamics.drawn_motions] *= (1 + _WIDER) ** 0.5
        real = self._real.advance(k, state.select(slice(natural, None)), wide)
        own = self.dynamics.advance(k, state.select(slice(natural)), noise[:, :natural].copy())
        return joined([own, real])


class Kicked(Overdispersed):
    """Every few steps they also take a random kick, so that only those steps must be retaken."""

    def __init__(self, dynamics: Dynamics, origin: State, natural: int, drift: Array) -> None:
        """`drift` [noise, path] is the mean of the kicks, a year."""
        super().__init__(dynamics, origin, natural)
        self._drift = drift
        self._stride = int(np.clip(dynamics.grid.steps // 6, 2, 8))

    def _kicks_in(self, k: int) -> bool:
        return k % self._stride == self._stride // 2

    def detour(self, k: int, state: State, rng: np.random.Generator) -> Array | None:
        if not self._kicks_in(k):
            return None
        span = self.dynamics.grid.lengths[k - k % self._stride :][: self._stride].sum()
        motions, paths = self._drift.shape
        kicks = normals(rng, motions, paths, (_WIDER * span) ** 0.5)
        return kicks * state.overdispersed + self._drift * span

    def is_retaken(self, k: int) -> bool:
        return super().is_retaken(k) or self._kicks_in(k)


class Drifting(Overdispersed):
    """They take a steady drift instead. That suits targets which take each step anew in any case."""

    def __init__(self, dynamics: Dynamics, origin: State, natural: int, drift: Array) -> None:
        super().__init__(dynamics, origin, natural)
        self._drift = drift

    def detour(self, k: int, state: State, rng: np.random.Generator) -> Array | None:
        return self._drift * self.dynamics.grid.lengths[k]
