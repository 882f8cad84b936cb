"""Turns an equation into conditions and controls. The step itself never asks which features a problem has."""

import itertools
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..arrays import spread
from ..paths.dynamics import Dynamics
from ..paths.grid import TimeGrid
from ..paths.state import State
from ..problem.driver import Driver
from ..problem.measure import Measure
from ..problem.model import Equation
from ..problem.terms import Chooser, Event
from .condition import Condition
from .conditions.draw import Draw, DrawOnce
from .conditions.rebalance import Rebalance
from .conditions.stop import Exercise, Stop
from .conditions.stop_any_time import StopAnyTime
from .conditions.stop_at_kink import StopAtKink
from .conditions.stop_each_trade import StopEachTrade, itemised_terminal, unexercised
from .conditions.switch import LevelSwitch, Switch
from .conditions.switch_each_trade import SwitchEachTrade
from .conditions.transfers import Forgo, InTurn, Pay, Set, Transfer
from .controls import ContinuousHolding, Control, DatedHolding, Holding, UncertainParameters
from .estimate import Estimate, blind
from .model import Model, Sides


def assemble(dynamics: Dynamics, driver: Driver | None = None) -> Model:
    """A time's list is its stops and then its events:

    a Bermudan date          [Stop]
    with a dividend          [Stop, Set]
    American, with that      [StopAnyTime, Set, Stop], since the holder may also stop just after it
    """
    equation = dynamics.equation
    grid = dynamics.grid
    driver = driver or Driver(equation)
    exercise = Exercise(equation, grid, equation.bounds)
    stops = (
        _stops_by_trade(equation, grid) if equation.has_rights_by_trade else _stops(equation, grid, exercise)
    )
    conditions = []
    events = []
    for k in range(grid.steps + 1):
        own = _events(dynamics, driver.measure, k)
        if own and exercise.holds_after(k):
            events.append(own + stops.after_events)
            conditions.append(stops.before_events + events[k])
        else:
            events.append(own)
            conditions.append(stops.on_arrival + own if grid.dates[k] else own)
    if any(first.is_plain and first.pay for first, *_ in dynamics.events.stages(0)):
        conditions[0] = [Forgo(dynamics.events), *conditions[0]]
        events[0] = [Forgo(dynamics.events), *events[0]]
    holding, cash_driver = _hedge(equation, driver)
    controls: list[Control] = [UncertainParameters()] if equation.uncertain_parameters else []
    controls += [holding] if holding else []
    return Model(
        dynamics=dynamics,
        driver=driver,
        terminal=stops.terminal,
        conditions=conditions,
        events=events,
        controls=controls,
        exercise=exercise,
        holding=holding,
        cash_driver=cash_driver,
        guide=lambda at: at if equation.needs_policy else blind(equation),
        sides=_sides(equation),
    )


def _sides(equation: Equation) -> Sides:
    switching = {option.sense for option in equation.options}
    if switching:
        return Sides(switching=tuple(sorted(switching | equation.bounds.keys())))
    return Sides(stopping=tuple(equation.bounds))


def _hedge(equation: Equation, driver: Driver) -> tuple[Holding | None, Driver]:
    """With the driver that says what is paid."""
    if not equation.hedge:
        return None, driver
    if equation.hedge.times:
        return DatedHolding(equation), driver
    return ContinuousHolding(equation), Driver(replace(equation, driver=equation.hedge.driver))


class _Stops(NamedTuple):
    terminal: Callable[[State], Estimate]
    on_arrival: list[Condition]
    before_events: list[Condition]
    """In place of that, where the bounds hold after a time's events too."""
    after_events: list[Condition]


def _terminal(equation: Equation, state: State) -> Estimate:
    paths = equation.paths(state)
    return Estimate(spread(equation.terminal(state), paths), np.zeros((equation.noise, paths)))


def _stop(equation: Equation, grid: TimeGrid, exercise: Exercise) -> Stop:
    return StopAnyTime(exercise, equation, grid) if equation.is_continuous else Stop(exercise)


def _stops(equation: Equation, grid: TimeGrid, exercise: Exercise) -> _Stops:
    terminal = partial(_terminal, equation)
    if not exercise.bounds:
        return _Stops(terminal, [], [], [])
    watched = exercise.bounds if equation.is_continuous else {}
    touches = [StopAtKink(equation, sense, bound) for sense, bound in watched.items()]
    first = [*(touch for touch in touches if touch.kinks), _stop(equation, grid, exercise)]
    return _Stops(terminal, first, first, [Stop(exercise)])


def _stops_by_trade(equation: Equation, grid: TimeGrid) -> _Stops:
    exercise = Exercise(equation, grid, equation.trade_bounds)
    stop = _stop(equation, grid, exercise)

    def terminal(state: State) -> Estimate:
        return unexercised(exercise, grid.steps, itemised_terminal(equation, state), state)

    if not exercise.bounds:
        return _Stops(terminal, [], [], [])
    return _Stops(terminal, [StopEachTrade(stop, None)], [StopEachTrade(stop, Stop(exercise))], [])


def _events(dynamics: Dynamics, measure: Measure, k: int) -> list[Condition]:
    events = dynamics.events
    stages = events.stages(k)
    found: list[Condition] = []
    for stage in stages:
        event = stage[0]
        transfers = [Pay(events, event), Set(events, event)]
        match event.option.chooser:
            case Chooser.NOBODY:
                found += [*_draws(dynamics, measure, event, found), *transfers]
            case Chooser.SIDE:
                switch = LevelSwitch if _moves_only_levels(dynamics.equation, stages) else Switch
                found.append(switch(events, stage))
            case Chooser.EACH_TRADE:
                found.append(SwitchEachTrade(events, stage))
            case Chooser.HEDGER:
                found += [Rebalance(dynamics.equation, event), *transfers]
    return _in_turns(found)


def _draws(dynamics: Dynamics, measure: Measure, event: Event, earlier: list[Condition]) -> list[Condition]:
    """Only a time's first draw is stratified."""
    if not event.draws:
        return []
    if any(isinstance(condition, Draw) for condition in earlier):
        return [DrawOnce(dynamics.events, event)]
    return [Draw(dynamics.events, event, measure, dynamics.strata(event))]


def _moves_only_levels(equation: Equation, stages: list[list[Event]]) -> bool:
    """Whether the time's only choice comes last, and moves only an inventory that no bound reads."""
    if not equation.inventory or equation.bounds or equation.values or equation.hedge:
        return False
    *earlier, options = stages
    moved = {name for option in options for name in option.sets}
    return all(first.is_plain for first, *_ in earlier) and moved <= equation.inventory.names


def _in_turns(conditions: list[Condition]) -> list[Condition]:
    found: list[Condition] = []
    for are_transfers, run in itertools.groupby(
        conditions, lambda condition: isinstance(condition, Transfer)
    ):
        own: list[Any] = list(run)
        found += [InTurn(own)] if are_transfers else own
    return found
