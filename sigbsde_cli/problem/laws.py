"""The laws of an event's `draw`, each as a rising function of a standard normal score."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ..arrays import Array, Variables
from ..errors import InputError
from ..formula.expr import Expr
from ..formula.operations import NUMPY
from ..formula.program import Program
from .reader import check_formula

_SCORES = np.linspace(-9, 12, 8401)


@dataclass(frozen=True, eq=False)
class Law:
    arguments: tuple[str, ...]
    value: Callable[..., Array]
    """Of the scores and the arguments."""
    faults: Callable[..., dict[str, Any]]
    """Of the arguments: what may be wrong with them, and where it is."""
    has_floor: bool = False
    reach: float = 37.0
    """The furthest score that it can take, where the chance beyond is the least that a float holds."""


def _above(score: Array) -> Array:
    return NUMPY["normal_cdf"](-score)


def _gamma_exactly(score: Array, shape: Any) -> Array:
    from scipy.special import gammainccinv, gammaincinv

    return np.where(score < 0, gammaincinv(shape, _above(-score)), gammainccinv(shape, _above(score)))


@lru_cache(maxsize=64)
def _gamma_table(shape: float) -> Array:
    return np.log(_gamma_exactly(_SCORES, shape).clip(1e-300))


def _gamma(score: Array, shape: Any, scale: Any) -> Array:
    """The inverse of the distribution is slow, so for one shape it is tabulated."""
    if np.ndim(shape) or score.max(initial=0) > _SCORES[-1]:
        return scale * _gamma_exactly(score, shape)
    return scale * np.exp(np.interp(score, _SCORES, _gamma_table(float(shape))))


def choice_edges(values: Array, weights: Array) -> tuple[Array, Array]:
    """The values that can occur, rising, and the chance of exceeding each."""
    values = np.ravel(values)
    weights = np.ravel(weights)
    order = [i for i in np.argsort(values, kind="stable") if weights[i] > 0]
    return values[order], np.append(
        np.cumsum(weights[order][::-1])[-2::-1][: len(order) - 1], 0
    ) / weights.sum()


def _choice(score: Array, values: Array, weights: Array) -> Array:
    rising, above = choice_edges(values, weights)
    return rising[np.searchsorted(-above[:-1], -_above(score))]


def _not_negative(name: str) -> Callable[..., dict[str, Any]]:
    return lambda *args: {f"{name} is negative": args[-1] < 0}


LAWS = {
    "normal": Law(("mean", "sd"), lambda g, mean, sd: mean + sd * g, _not_negative("sd"), reach=np.inf),
    "lognormal": Law(("mu", "sd"), lambda g, mu, sd: np.exp(mu + sd * g), _not_negative("sd"), True, np.inf),
    "exponential": Law(("mean",), lambda g, mean: -mean * np.log(_above(g)), _not_negative("the mean"), True),
    "uniform": Law(
        ("low", "high"),
        lambda g, low, high: high - (high - low) * _above(g),
        lambda low, high: {"low exceeds high": low > high},
    ),
    "gamma": Law(
        ("shape", "scale"),
        _gamma,
        lambda shape, scale: {"the shape is negative or 0": shape <= 0, "the scale is negative": scale < 0},
        True,
    ),
    "choice": Law(
        ("values", "weights"),
        _choice,
        lambda values, weights: {
            "a weight is negative": weights < 0,
            "all weights are 0": not np.any(weights),
        },
    ),
}


class Draw:
    """One named random value. Its arguments are formulas of the values before the event."""

    def __init__(self, key: str, variable: Expr, law: str, arguments: Sequence[Expr]) -> None:
        self.key = key
        self.variable = variable
        self.law = law
        self.arguments = tuple(arguments)
        self._program = Program(arguments)
        if law != "choice":
            for argument in arguments:
                check_formula(key, argument, 0)
        elif {argument.op for argument in arguments} != {"const"} or arguments[0].size != arguments[1].size:
            raise InputError(f"{key}: choice() takes two lists of constants, of the same length.")
        if not any(argument.names for argument in arguments):
            self._checked({})

    def _checked(self, point: Variables) -> list[Any]:
        arguments = self._program(point)
        for fault, where in LAWS[self.law].faults(*arguments).items():
            if np.any(where):
                raise InputError(
                    f"{self.key}: in {self.law}({', '.join(LAWS[self.law].arguments)}), {fault}."
                )
        return arguments

    def __call__(self, point: Variables, scores: Array) -> Array:
        return LAWS[self.law].value(scores, *self._checked(point))
