"""Where some paths stand at one time. Paths run along the last axis of every array."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array

ALIVE = "#alive"
"""The variable [trade, path] that is 1 until a trade is exercised, where each is by itself."""


class Payments(NamedTuple):
    """Losses on each path."""

    total: Any
    """[path], or one number for all."""
    by_trades: dict[tuple[int, ...], Array]
    """In a book: [trade, path], for these trades."""

    def plus(self, other: Payments) -> Payments:
        if self is NOTHING or other is NOTHING:
            return other if self is NOTHING else self
        both = {trades: self.by_trades.get(trades, 0) + paid for trades, paid in other.by_trades.items()}
        return Payments(self.total + other.total, self.by_trades | both)

    def negated(self) -> Payments:
        return Payments(-self.total, {trades: -paid for trades, paid in self.by_trades.items()})

    def of_each(self, trades: int, paths: int) -> Array:
        """[trade, path]"""
        found = np.zeros((trades, paths))
        for own, paid in self.by_trades.items():
            found[list(own)] += paid
        return found


NOTHING = Payments(0.0, {})


@dataclass(eq=False)
class State(Mapping[str, Any]):
    """As a mapping, it is what formulas read."""

    variables: dict[str, Any]
    """`t`, `#inside`, and each state and path functional, [path] or [component, path].

    The dynamics add those of their own formulas, under names with a # that no file can use.
    """
    signature: Array | None = None
    """[word, path]"""
    factors: dict[str, Array] = field(default_factory=dict)
    """[rate, ..., path]: the fading memory of each state with a kernel."""
    rows: Array | None = None
    """[path]: which of the given scenarios these are."""
    weights: Array | None = None
    """[path], of mean 1, if the paths are not equally likely."""
    mixing: Array | None = None
    """[noise, noise]: how the next innovations of given scenarios are correlated."""
    overdispersed: Array | None = None
    """[path]: whether it is a training path that spreads wider, and jumps more often, than the model's."""
    base: State | None = None
    """If these are its paths, each repeated for every level of the inventory."""
    paid: Payments = NOTHING
    """On the way here, since the grid's last time."""
    ended: Array | None = None
    """[path]: whether a condition has just ended the contract."""

    @property
    def t(self) -> float:
        return self.variables["t"]

    @property
    def weight(self) -> Any:
        return 1.0 if self.weights is None else self.weights

    def __getitem__(self, name: str) -> Any:
        return self.variables[name]

    def __setitem__(self, name: str, value: Any) -> None:
        self.variables[name] = value

    def __iter__(self) -> Iterator[str]:
        return iter(self.variables)

    def __len__(self) -> int:
        return len(self.variables)

    def __or__(self, variables: Mapping[str, Any]) -> State:
        return self.but(variables={**self.variables, **variables})

    def but(self, **fields: Any) -> State:
        """As `dataclasses.replace`, which takes longer than a step's arithmetic on a thousand paths."""
        other = object.__new__(State)
        other.__dict__ = self.__dict__ | fields
        return other

    def copy(self) -> State:
        return self | {}

    def inside(self, middle: float) -> State:
        """With formulas of t read as in the step that has this middle."""
        return self | {"#inside": middle}

    def without(self, names: Collection[str]) -> State:
        return self.but(variables={name: x for name, x in self.variables.items() if name not in names})

    def onward(self) -> State:
        """A copy without what belongs to the way here."""
        return self.but(variables=dict(self.variables), paid=NOTHING, ended=None)

    def select(self, paths: Array | slice) -> State:
        """The same state for some of its paths, which may repeat."""
        if isinstance(paths, slice):
            return mapped(lambda x: np.ascontiguousarray(x[..., paths]), self)
        return mapped(lambda x: x.take(paths, axis=-1), self)


def mapped(function: Callable[..., Any], *states: Any) -> Any:
    """Applies a function to the states' arrays over the paths, one from each at a time."""
    first = states[0]
    if isinstance(first, np.ndarray):
        return function(*states) if first.ndim else first
    if isinstance(first, dict):
        return {key: mapped(function, *(each[key] for each in states)) for key in first}
    if isinstance(first, Payments) and first is not NOTHING:
        return Payments(*(mapped(function, *parts) for parts in zip(*states, strict=True)))
    if isinstance(first, State):
        names = [name for name, x in vars(first).items() if x is not None and name not in ("mixing", "base")]
        return first.but(
            base=None, **{name: mapped(function, *(vars(x)[name] for x in states)) for name in names}
        )
    return first


def joined(states: list[State]) -> State:
    """The paths of several states at one time, side by side."""
    return mapped(lambda *arrays: np.concatenate(arrays, axis=-1), *states)
