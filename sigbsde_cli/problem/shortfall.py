"""Iterated expected shortfall: a dynamic measure that is taken period by period, and has no driver."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .measure import Measure

MAX_PERIODS = 120
_HIGHEST = 0.9999


@dataclass(frozen=True)
class IteratedShortfall(Measure):
    """`iterated_es(level, period, weight)`. With X what is paid in a period plus the risk at its end,

        Y = (1 - weight)·E[X] + weight·ES(X)

    and within a period Y is the same over what is left of it.
    """

    arity = 3
    defaults = (1.0,)
    charges_jumps = True

    def checked(self) -> Measure:
        if any(argument.op != "const" for argument in self.arguments):
            raise InputError("risk: the level, the period and the weight of iterated_es() must be constants.")
        level, period, weight = (argument.value for argument in self.arguments)
        if not 0 <= level <= _HIGHEST:
            raise InputError(
                f"risk: the level lies from 0 to the limit of {_HIGHEST}, as 0.99 does; got {level:g}."
            )
        if not (period > 0 and 0 <= weight <= 1):
            raise InputError("risk: the period must be above 0, and the weight from 0 to 1.")
        return self if level and weight else Measure()

    @property
    def level(self) -> float:
        return self.arguments[0].value

    @property
    def weight(self) -> float:
        return self.arguments[2].value

    def period_starts(self, horizon: float) -> Array:
        period = self.arguments[1].value
        if horizon > period * MAX_PERIODS * (1 + 1e-9):
            raise InputError(f"risk: T is over the limit of {MAX_PERIODS} periods.")
        return period * np.arange(np.ceil(horizon / period - 1e-6))

    def worst_drift(self, horizon: float) -> float:
        """Of a Brownian motion, a year, that takes paths about as far as the worst case does."""
        normal = NormalDist()
        shortfall = normal.pdf(normal.inv_cdf(self.level)) / (1 - self.level)
        return shortfall * (self.weight / min(self.arguments[1].value, horizon)) ** 0.5

    def chances_of(self, losses: Array, chances: Array) -> Array:
        """The worst case's chances of outcomes [outcome, path], under which the risk is a mean."""
        order = np.argsort(-losses, axis=0)
        beyond = np.take_along_axis(chances, order, axis=0).cumsum(axis=0).clip(None, 1 - self.level)
        tail = np.empty(losses.shape)
        np.put_along_axis(tail, order, np.diff(beyond, axis=0, prepend=0) / (1 - self.level), axis=0)
        return (1 - self.weight) * chances + self.weight * tail
