"""The pieces of which an equation is made: states, events, a book, a hedge and uncertain parameters."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..formula.expr import Expr, is_zero, item, take, var
from ..formula.history import Functional
from ..formula.program import Formula
from .kernel import Kernel
from .laws import Draw

STRUCK = "#struck"


@dataclass(frozen=True)
class Process:
    """dX = drift dt + diffusion dB, for a scalar or for each component of a vector."""

    variable: Expr
    start: Expr
    drift: Formula
    diffusion: dict[range, Formula]
    """By the Brownian motions that it multiplies: one that all components share, or one for each."""
    kernel: Kernel | None = None
    labels: tuple[str, ...] = ()
    """Of a vector's components, if the file names them."""
    is_given: bool = False
    """Whether scenarios give its values."""

    @property
    def component_names(self) -> list[str]:
        """As results and observed files have them."""
        return [f"{self.name}_{x}" for x in self.labels or range(self.variable.size)] or [self.name]

    @property
    def name(self) -> str:
        return self.variable.value

    @property
    def coefficients(self) -> list[Formula]:
        return [self.drift, *self.diffusion.values()]

    @property
    def is_still(self) -> bool:
        """Whether only events move it."""
        return not self.is_given and all(is_zero(formula.expr) for formula in self.coefficients)

    @property
    def forecasts(self) -> list[Expr]:
        """What the past alone makes of a state with memory: on average from now to T, and at T."""
        return [var(f"{self.name}#{when}", self.variable.size) for when in ("ahead", "final") if self.kernel]


@dataclass(frozen=True, eq=False)
class Option:
    name: str
    sense: int
    """1 if its chooser wants Y large, and -1 if small."""
    condition: Formula | None
    ends: bool
    is_trade: bool = False
    """Whether it stands for all the holdings that a hedge may trade to."""
    is_by_trade: bool = False
    """Whether each of its event's trades chooses for itself. The condition then has an entry for each."""


@dataclass(frozen=True, eq=False)
class Event:
    """It happens at `times`, or else at random, `rate` times a year."""

    key: str
    number: int
    times: tuple[float, ...]
    rate: Formula | None
    draws: tuple[Draw, ...]
    pay: Formula | None
    """As a loss, like the terminal value. A vector is paid whole."""
    trades: tuple[int, ...]
    """Whose payment it is: one trade's, or one's for each component."""
    sets: dict[str, Formula]
    whole: Event | None = None
    """For one component of a vector of rates: the event for all of them, in which `STRUCK` marks that one."""
    option: Option | None = None
    """If it is one of a choice's options, which all have that event's number."""
    rows: tuple[int, ...] = ()
    """Where each trade has its own times: the entries of the states that it may set."""

    @property
    def formulas(self) -> list[Formula]:
        return [*filter(None, (self.rate, self.pay)), *self.sets.values()]

    @cached_property
    def sets_of_rows(self) -> dict[str, Formula]:
        """`sets` for `rows` alone."""
        return {name: formula.with_expr(take(formula.expr, self.rows)) for name, formula in self.sets.items()}

    @property
    def title(self) -> str:
        """Its key, or that of the choice of which it is an option."""
        return self.key.partition(".m")[0]

    @property
    def name(self) -> str:
        return self.option.name if self.option else self.key

    @property
    def is_plain(self) -> bool:
        """Whether nobody chooses it."""
        return self.option is None

    @property
    def ends(self) -> bool:
        return bool(self.option and self.option.ends)

    @property
    def targets(self) -> list[str]:
        """For a hedge's trade: the variables that hold what it trades to."""
        return (
            [formula.expr.value for formula in self.sets.values()]
            if self.option and self.option.is_trade
            else []
        )

    @property
    def chance(self) -> list[Expr]:
        """The formulas that govern whether it happens, and what it draws."""
        tests = filter(None, (self.rate, self.option.condition if self.option else None))
        return [x for draw in self.draws for x in draw.arguments] + [test.expr for test in tests]


class Contract(NamedTuple):
    """Some states and events, which a part of a file adds to the equation."""

    processes: list[Process]
    events: list[Event]

    def plus(self, later: Contract) -> Contract:
        return Contract(self.processes + later.processes, self.events + later.events)


@dataclass(frozen=True, eq=False)
class TradeBound:
    """An obstacle or a ceiling for each of some trades."""

    sense: int
    trades: range
    formula: Formula
    dates: tuple[float, ...] | None = None
    """If the trades have dates of their own, which the formula knows: all of them."""


@dataclass(frozen=True, eq=False)
class Book:
    names: tuple[str, ...]
    losses: tuple[tuple[range, Formula], ...]
    """At T, of the trades in these places."""
    tracked: tuple[Functional, ...]
    """Those that the losses read, trade by trade."""
    bounds: tuple[TradeBound, ...] = ()


@dataclass(frozen=True, eq=False)
class Timing:
    marks: Array = field(default_factory=lambda: np.empty(0))
    """The times between 0 and T that a grid must hold."""
    breaks: Array = field(default_factory=lambda: np.empty(0))
    """Those at which a formula of t switches."""
    caveats: tuple[str, ...] = ()
    """What a grid may miss all the same."""
    slack: float = 0.0
    """The share of its spikes and ramps that every grid may miss alike, so that no comparison shows it."""


@dataclass(frozen=True, eq=False)
class Instrument:
    name: str
    process: Process
    row: int

    @property
    def price(self) -> Expr:
        return item(self.process.variable, self.row)

    @property
    def held(self) -> Expr:
        """The state that counts its units, where it is traded on dates."""
        return var(f"#hold:{self.name}")


@dataclass(frozen=True, eq=False)
class Hedge:
    instruments: tuple[Instrument, ...]
    driver: Formula
    """The file's own."""
    holdings: tuple[Expr, ...] = ()
    """If it trades all the time: formulas of z."""
    times: tuple[float, ...] = ()
    """Or else when it trades."""
    charges: tuple[Expr, ...] = ()
    """And what trading a unit then costs."""


@dataclass(frozen=True, eq=False)
class ControlVariable:
    """It may change at any moment, within bounds that may read t and the states."""

    variable: Expr
    low: Formula
    high: Formula
    sense: int = -1
    """-1 for ours, which makes Y smallest, and 1 for an uncertain parameter."""

    @property
    def name(self) -> str:
        return self.variable.value


@dataclass(frozen=True, eq=False)
class UncertainParameter:
    variable: Expr
    low: Array  # [component]
    high: Array

    @property
    def name(self) -> str:
        return self.variable.value

    @property
    def is_open(self) -> bool:
        return bool((self.low < self.high).any())

    def between(self, shares: Array) -> Array:
        """Its values at these shares [component, path] of the way from low to high."""
        values = self.low[:, None] + shares * (self.high - self.low)[:, None]
        return values if self.variable.size else values[0]
