"""A problem as the rest of the package sees it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array, Variables
from ..formula.calculus import gradient
from ..formula.expr import ZERO, Expr, is_zero, substitute, var
from ..formula.history import EXTREMES, Functional
from ..formula.program import Formula
from ..sheets.dates import YEAR, spelt
from .inventory_grid import Inventory
from .measure import Measure
from .scenarios import ScenarioFile
from .source import SIMULATION, Source
from .terms import Book, Chooser, ControlVariable, Event, Hedge, Option, Process, Timing, UncertainParameter

RULES = 3
"""How a file is read.

Under 1, only an even grid looked at the path. Under 2, only a vector obstacle split a book, a blank
cell counted as a word, and a schedule could end a few days from its `to`.
"""


@dataclass(frozen=True, eq=False)
class Valuation:
    """A further equation on the same states, whose Y the formulas read as a variable."""

    variable: Expr
    equation: Equation
    worth: Callable[[Any], tuple[Array, Array]] | None = None
    """Y and Z at a point, once it is solved."""

    @property
    def name(self) -> str:
        return self.variable.value


@dataclass(frozen=True, eq=False)
class SubBook:
    """Some trades that read the same variables, and share a fit. If they are several, each has a level."""

    equation: Equation
    """It ends when they have paid all."""
    trades: tuple[int, ...]
    sources: dict[str, tuple[str, int]]
    """The book's variable and component for each of its own. Empty if it has all of the book's."""
    motions: Array
    """Its Brownian motions are this matrix times the book's."""
    own_rows: dict[str, Array] = field(default_factory=dict)
    """For each state of the book in which their values are affine, each trade's entry. See `AffineGrid`."""

    @property
    def levels(self) -> int:
        return len(self.trades) * (1 + len(self.own_rows))


@dataclass(frozen=True, eq=False)
class Capital:
    horizons: tuple[float, ...]
    levels: tuple[float, ...]
    real_world: Equation | None
    """The file's own, with other params."""
    is_by_trade: bool = False
    """Whether it is wanted for each trade too."""


@dataclass(frozen=True, eq=False)
class NettingSet:
    name: str
    trades: tuple[int, ...]
    """Their places in the book. Empty where the position is no book."""
    hazard: Formula
    recovery: Formula
    threshold: float
    """Either side posts what the set's value exceeds it by. Infinite without an agreement."""


@dataclass(frozen=True, eq=False)
class Credit:
    netting_sets: tuple[NettingSet, ...]
    lag: float
    """The margin period of risk."""
    level: float
    """Of the potential future exposure."""


@dataclass(frozen=True, eq=False)
class Feedback:
    """What an equation reads of its own solution. Each is a variable, until a formula is found for it."""

    open: Equation
    """The equation with those variables in it."""
    controls: tuple[ControlVariable, ...]
    valuations: dict[Expr, Equation]
    """By the variable for each one's Y. The first is the equation itself."""
    expectations: dict[Expr, Formula]
    """The argument of each `expect`, by its variable. Inner ones first."""
    formulas: dict[Expr, Expr]
    """What stands for each variable now."""
    unknowns: list[Expr]
    """All those variables."""


@dataclass(frozen=True, eq=False)
class Equation:
    """dY = -driver dt - payments + Z·dB with Y_T = terminal: all that a solver may know."""

    horizon: float
    processes: tuple[Process, ...]
    noise: int
    tracked: tuple[Functional, ...]
    """Every functional in the file, inner ones first."""
    terminal: Formula
    driver: Formula
    measure: Measure
    obstacle: Formula | None
    dates: int | None
    """A count of even dates."""
    schedule: tuple[float, ...] | None
    """Or else their times."""
    events: tuple[Event, ...]
    mixing: Array | None
    """The motions in the states' formulas are this matrix times the independent ones."""
    scenarios: ScenarioFile | None
    today: datetime | None
    parse: Callable[[str], Expr]
    """Reads one more formula over the names of the file."""
    book: Book | None = None
    timing: Timing = field(default_factory=Timing)
    is_known_between_steps: bool = True
    ceiling: Formula | None = None
    trade_bounds: dict[int, Formula] = field(default_factory=dict)
    """In place of `bounds`, where each trade has its own."""
    sub_books: tuple[SubBook, ...] = ()
    cores: tuple[Expr, ...] = ()
    """Of a sub-book: a number that its trades are functions of."""
    hedge: Hedge | None = None
    uncertain: tuple[UncertainParameter, ...] = ()
    inventory: Inventory | None = None
    capital: Capital | None = None
    credit: Credit | None = None
    feedback: Feedback | None = None
    values: tuple[Valuation, ...] = ()
    """Inner ones first."""

    @cached_property
    def real_world(self) -> Equation:
        """What holds on the way to a horizon. The valuations are still the file's own."""
        other = self.capital and self.capital.real_world
        if not other:
            return self
        tracked = other.book.tracked if other.book and self.is_itemised else other.tracked
        return replace(other, values=self.values, inventory=self.inventory, tracked=tracked)

    @property
    def as_written(self) -> Equation:
        """With a variable for each of its `unknowns`, and not the formula that was fitted for it."""
        return self.feedback.open if self.feedback else self

    @property
    def source(self) -> Source:
        return self.scenarios or SIMULATION

    @property
    def given(self) -> list[Process]:
        """The states whose values the scenarios give."""
        return [process for process in self.processes if process.is_given]

    @property
    def is_decomposable(self) -> bool:
        """Whether a trade can be fitted on paths and motions of its own, apart from the book's."""
        return not self.scenarios and "z" not in self.driver.expr.names

    @property
    def unknowns(self) -> list[Expr]:
        """What it reads of its own solution."""
        return self.feedback.unknowns if self.feedback else []

    @property
    def is_itemised(self) -> bool:
        """Whether its paths keep each trade's own fixings, where it has a book."""
        return not self.book or len(self.tracked) == len(self.book.tracked)

    @property
    def has_capital_by_trade(self) -> bool:
        return bool(self.capital and self.capital.is_by_trade and self.book and self.sub_books)

    @property
    def parts(self) -> list[Equation]:
        """The equations that are fitted for it: those of its sub-books, or else itself."""
        return [sub_book.equation for sub_book in self.sub_books] or [self]

    @cached_property
    def unsplit(self) -> Equation:
        """For a fit of the whole, unless its trades are exercised one by one."""
        return replace(self, sub_books=()) if self.sub_books and not self.has_rights_by_trade else self

    @property
    def is_by_periods(self) -> bool:
        """Whether its measure is taken period by period."""
        return bool(len(self.measure.period_starts(self.horizon)))

    @property
    def is_additive(self) -> bool:
        """Whether the risk of a sum is the sum of the risks."""
        y = var("y")
        z = var("z", self.noise if self.noise > 1 else 0)
        driver = self.driver.expr
        is_linear = not any(gradient(driver, x).names & {"y", "z"} for x in (y, z))
        return (
            is_linear and is_zero(substitute(driver, {y: ZERO, z: 0 * z})) and not self.measure.charges_jumps
        )

    @cached_property
    def bounds(self) -> dict[int, Formula]:
        """By the sense of who may exercise at each: 1 wants Y large, and -1 small."""
        return {sense: bound for sense, bound in ((1, self.obstacle), (-1, self.ceiling)) if bound}

    @property
    def limits(self) -> list[Formula]:
        """The bounds of the whole, or of each trade."""
        return [*self.bounds.values(), *self.trade_bounds.values()]

    @property
    def needs_policy(self) -> bool:
        """Whether what happens on a path depends on the solution."""
        return bool(self.has_choices or self.uncertain_parameters or self.hedge)

    @property
    def has_choices(self) -> bool:
        """Exercise is one."""
        return bool(self.limits or self.options or self.own_choices)

    @cached_property
    def uncertain_parameters(self) -> list[UncertainParameter]:
        return [own for own in self.uncertain if own.is_open]

    @cached_property
    def controls(self) -> frozenset[str]:
        """The names of what the solution sets, and no feature may read."""
        return frozenset(own.name for own in self.uncertain_parameters) | (
            self.inventory.names if self.inventory else frozenset()
        )

    @property
    def has_controlled_state(self) -> bool:
        """Whether it has states that no simulation alone can follow."""
        return bool(self.options or self.controls)

    @cached_property
    def has_controlled_dynamics(self) -> bool:
        """Whether a drift or a diffusion reads an uncertain parameter."""
        names = {own.name for own in self.uncertain_parameters}
        return any(f.expr.names & names for process in self.processes for f in process.coefficients)

    def chosen_by(self, chooser: Chooser) -> list[Event]:
        return [event for event in self.events if event.option.chooser is chooser]

    @cached_property
    def options(self) -> list[Option]:
        return [event.option for event in self.chosen_by(Chooser.SIDE)]

    @cached_property
    def own_choices(self) -> list[Event]:
        """The options among which each trade chooses for itself."""
        return self.chosen_by(Chooser.EACH_TRADE)

    @property
    def has_rights_by_trade(self) -> bool:
        return bool(self.trade_bounds or self.own_choices)

    @cached_property
    def chosen_states(self) -> set[str]:
        """The names of those that options move."""
        return {name for event in self.events if not event.is_plain for name in event.sets}

    @cached_property
    def variables(self) -> list[Expr]:
        own = [x for process in self.processes for x in (process.variable, *process.forecasts)]
        return own + [f.variable for f in self.tracked]

    @cached_property
    def payoffs(self) -> list[Expr]:
        """The formulas of the backward equation."""
        formulas = (self.terminal, *self.limits, self.driver, *(event.pay for event in self.events))
        traded = [own.price for own in self.hedge.instruments] if self.hedge and self.hedge.times else []
        return [formula.expr for formula in formulas if formula] + traded

    @property
    def formulas(self) -> list[Expr]:
        """Every one of the file."""
        coefficients = [formula.expr for process in self.processes for formula in process.coefficients]
        of_events = [
            x for event in self.events for x in (*event.chance, *(f.expr for f in event.sets.values()))
        ]
        return [
            *self.payoffs,
            *coefficients,
            *of_events,
            *(functional.argument for functional in self.tracked),
        ]

    @cached_property
    def jumps(self) -> list[Event]:
        return [event for event in self.events if event.rate]

    def _feeds(self) -> dict[str, list[Expr]]:
        """For each variable, the formulas that move it."""
        feeds: dict[str, list[Expr]] = {variable.value: [] for variable in self.variables}
        for functional in self.tracked:
            feeds[functional.name].append(functional.argument)
            if functional.lag:
                feeds[functional.buffer].append(functional.variable)
        for process in self.processes:
            feeds[process.name] += [formula.expr for formula in process.coefficients] + process.forecasts
        feeds |= {value.name: value.equation.coordinates for value in self.values}
        for event in self.events:
            for name, formula in event.sets.items():
                feeds[name] += [formula.expr, *event.chance]
        return feeds

    @cached_property
    def needed(self) -> set[str]:
        """The variables that Y can depend on. If it reads none, the first state stands in."""
        feeds = self._feeds()
        waiting = self.payoffs + [x for event in self.events if event.counts_for_y for x in event.chance]
        waiting += [*self.measure.arguments, *(self.inventory.variables if self.inventory else ())]
        waiting += [process.variable for process in self.given]  # any may foretell others
        moving = feeds.keys() - (self.inventory.names if self.inventory else set())
        if not any(x.names & moving for x in waiting):
            waiting.append(self.variables[0])
        needed: set[str] = set()
        while waiting:
            for name in (waiting.pop().names & feeds.keys()) - needed:
                needed.add(name)
                waiting += feeds[name]
        return needed

    @cached_property
    def functionals(self) -> list[Functional]:
        return [functional for functional in self.tracked if functional.name in self.needed]

    @cached_property
    def lags(self) -> list[float]:
        return [functional.lag for functional in self.tracked if functional.kind == "delayed"]

    @cached_property
    def extremes(self) -> list[Functional]:
        return [functional for functional in self.functionals if functional.kind in EXTREMES]

    @cached_property
    def coordinates(self) -> list[Expr]:
        """The variables of which Y is a function at each level of the inventory; never empty."""
        every = [variable for variable in self.variables if variable.value in self.needed]
        return [x for x in every if not self.inventory or x not in self.inventory.variables] or every

    @property
    def dimension(self) -> int:
        return sum(max(variable.size, 1) for variable in self.coordinates)

    @property
    def width(self) -> int:
        """How many numbers describe one path at one time."""
        return sum(max(variable.size, 1) for variable in self.variables)

    @property
    def has_dates(self) -> bool:
        return self.dates is not None or self.schedule is not None

    @property
    def date_times(self) -> Array:
        return (
            np.linspace(0, self.horizon, self.dates + 1)[1:] if self.dates else np.array(self.schedule or ())
        )

    @property
    def action_times(self) -> list[float]:
        """Of the events and the fixings."""
        return [
            t for times in (*(e.times for e in self.events), *(f.times for f in self.tracked)) for t in times
        ]

    @cached_property
    def named_times(self) -> Array:
        """Those that a figure marks."""
        return np.unique([*self.action_times, *self.date_times, *self.timing.breaks])

    @property
    def is_continuous(self) -> bool:
        """Whether the obstacle and the running extremes look between the grid's times too."""
        return not self.has_dates and self.is_known_between_steps

    @property
    def constructs(self) -> list[str]:
        """What it uses that not every solver takes."""
        used = {
            "scenarios": self.scenarios,
            "a kernel": any(process.kernel for process in self.processes),
            "`delayed`": self.lags,
            "`iterated_es`": self.is_by_periods,
            "controls, coupling or `expect`": self.feedback,
            "jumps": self.jumps,
            "draws": any(event.draws for event in self.events),
            "values": self.values,
            "a hedge": self.hedge,
            "uncertain parameters": self.uncertain_parameters,
            "a vector obstacle": self.trade_bounds,
            "choices": self.options or self.own_choices,
            "choices by trade": self.own_choices,
            "a grid between levels": not self.hedge
            and self.inventory
            and self.inventory.levels[-1].is_continuous,
            "a ceiling": self.ceiling,
            "`credit`": self.credit,
            "no Brownian motion": not self.noise,
        }
        return [name for name, is_used in used.items() if is_used]

    def without_driver(self) -> Equation:
        return replace(self, driver=self.driver.with_expr(ZERO), measure=Measure())

    def paths(self, point: Variables) -> int:
        return point[self.coordinates[0].value].shape[-1]

    def grid_steps(self, wanted: int) -> int:
        """`wanted` rounded up to a multiple of the dates."""
        return -(-wanted // self.dates) * self.dates if self.dates else wanted

    def date_of(self, t: float) -> str | None:
        return spelt(self.today + t * YEAR) if self.today else None


@dataclass(frozen=True, repr=False)
class Problem:
    """An equation, and what is known of its solution. Make one with `load_problem`."""

    name: str
    document: dict[str, Any]
    equation: Equation
    exact_y: Formula | None
    exact_z: list[Formula] | None
    reference_y0: float | None
    notes: list[str] = field(default_factory=list)
    inputs: dict[str, Any] = field(default_factory=dict)
    """What it needs of the files that it names."""
    rules: int = RULES

    def __repr__(self) -> str:
        return f"Problem({self.name!r})"

    def to_plain(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in ("name", "document", "notes", "inputs", "rules")}
