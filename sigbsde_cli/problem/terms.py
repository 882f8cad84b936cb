"""The pieces of which an equation is made: states, events, a book, a hedge and uncertain parameters."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, Variables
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


class Chooser(Enum):
    """Who decides whether an event happens."""

    NOBODY = auto()
    SIDE = auto()
    """One side of the contract, for all of it."""
    EACH_TRADE = auto()
    """Each of the event's trades, for itself. The condition then has an entry for each."""
    HEDGER = auto()
    """The option stands for all the holdings that a hedge may trade to."""


@dataclass(frozen=True, eq=False)
class Option:
    name: str
    sense: int
    """1 if its chooser wants Y large, and -1 if small."""
    condition: Formula | None
    ends: bool
    chooser: Chooser = Chooser.SIDE

    @property
    def tests(self) -> list[Formula]:
        """Its condition, if it has one."""
        return [self.condition] if self.condition else []

    def is_open(self, point: Variables) -> Any:
        return self.condition(point) != 0 if self.condition else True

    def mapped(self, function: Callable[[Formula], Formula]) -> Option:
        return replace(self, condition=function(self.condition)) if self.condition else self


NO_CHOICE = Option("", 0, None, False, Chooser.NOBODY)
"""The option of an event that just happens."""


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
    option: Option = NO_CHOICE
    """The options of one choice all have that event's number."""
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
        return self.option.name or self.key

    @property
    def is_plain(self) -> bool:
        """Whether nobody chooses it."""
        return self.option.chooser is Chooser.NOBODY

    @property
    def ends(self) -> bool:
        return self.option.ends

    @property
    def is_certain(self) -> bool:
        """Whether neither chance nor anyone's choice has a say in it."""
        return self.is_plain and not (self.rate or self.draws)

    @property
    def counts_for_y(self) -> bool:
        """Whether it does so even where it moves no state that Y depends on."""
        return bool(self.pay) or not self.is_plain

    @property
    def targets(self) -> list[str]:
        """For a hedge's trade: the variables that hold what it trades to."""
        if self.option.chooser is not Chooser.HEDGER:
            return []
        return [formula.expr.value for formula in self.sets.values()]

    @property
    def chance(self) -> list[Expr]:
        """The formulas that govern whether it happens, and what it draws."""
        tests = filter(None, (self.rate, *self.option.tests))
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
    reported: Array = field(default_factory=lambda: np.empty(0))
    """The marks that only capital or credit need."""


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
