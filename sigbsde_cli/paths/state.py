"""Where some paths stand at one time. Paths run along the last axis of every array."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array


class Payments(NamedTuple):
    """As losses."""

    total: Array  # [path]
    by_event: dict[int, Array]  # [trade, path], in a book


@dataclass(eq=False)
class State(Mapping[str, Any]):
    """As a mapping, it is what formulas read."""

    variables: dict[str, Any]
    """`t`, `#inside`, and each state and path functional, [path] or [component, path].

    A source adds those of its own formulas, under names with a # that no file can use.
    """
    signature: Array | None = None  # [word, path]
    factors: dict[str, Array] = field(default_factory=dict)  # [rate, ..., path], of each state with a kernel
    rows: Array | None = None  # [path]: which of the given scenarios these are
    weights: Array | None = None  # [path]: theirs, of mean 1 over the file, if they differ
    mixing: Array | None = None  # [noise, noise]: how their next innovations are correlated

    # How fitted paths cover the tails
    explores: Array | None = None  # [path]: whether it jumps more often, and strays
    strays: Array | None = None  # [noise, path]: the mean of its kicks, a year
    drift: Array | None = None  # [noise, path]: or else a steady drift

    alive: Array | None = None  # [trade, path]: 1 until it is exercised, where each is by itself
    base: State | None = None  # if these are its paths, each repeated for every level of the inventory

    # The way here
    before: State | None = None  # the state before this time's events, if there are any
    cash: Payments | None = None  # what they paid
    paid: Payments | None = None  # what the last step's jumps paid
    taken: dict[int, Array] = field(default_factory=dict)  # [path]: by stage, the place of the option, or -1
    ended: Array | None = None  # [path]: whether an option has ended the contract

    @property
    def t(self) -> float:
        return self.variables["t"]

    @property
    def weight(self) -> Any:
        return 1.0 if self.weights is None else self.weights

    @property
    def cash_total(self) -> Any:
        return self.cash.total if self.cash else 0.0

    @property
    def paid_total(self) -> Any:
        return self.paid.total if self.paid else 0.0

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

    def onward(self) -> State:
        """A copy without what belongs to the way here."""
        return self.but(
            variables=dict(self.variables), before=None, cash=None, paid=None, taken={}, ended=None
        )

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
    if isinstance(first, Payments):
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
