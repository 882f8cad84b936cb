"""The key `values`: further valuations on the same states, which the file's other formulas may read."""

from collections.abc import Mapping
from dataclasses import replace

from ..errors import InputError
from ..formula.expr import ZERO, Expr
from .clashes import refuse_clashes
from .model import Equation, Valuation
from .terms import Event

MAX_VALUES = 50


def valuations(main: Equation, own: Mapping[Expr, Equation]) -> tuple[Valuation, ...]:
    """Inner ones first. Each of `own` has all the states of `main`, and only its own events, which pay."""
    found: dict[Expr, Valuation] = {}

    def built(variable: Expr, waiting: list[Expr]) -> Valuation:
        if variable in waiting:
            circle = " -> ".join(x.value for x in [*waiting[waiting.index(variable) :], variable])
            raise InputError(
                f"values.{variable.value}: the valuations refer to each other in a circle: {circle}."
            )
        if variable not in found:
            equation = replace(own[variable], events=(*own[variable].events, *moves_of(main)))
            while missing := _unknown(_narrowed(equation), own):
                equation = _with(equation, [built(x, [*waiting, variable]) for x in missing])
            found[variable] = Valuation(variable, _checked(variable.value, _narrowed(equation), main))
        return found[variable]

    return _with(main, [built(variable, []) for variable in own]).values


def moves_of(main: Equation) -> list[Event]:
    """The file's events move the states of a valuation too, but pay it nothing."""

    def unpaid(event: Event) -> Event:
        whole = event.whole and replace(event.whole, pay=None)
        return replace(event, pay=None, trades=(), whole=whole, option=replace(event.option, condition=None))

    wholes: dict[Event | None, Event] = {}
    parts = [(event.whole, unpaid(event)) for event in main.events if event.sets]
    return [replace(x, whole=x.whole and wholes.setdefault(whole, x.whole)) for whole, x in parts]


def _with(equation: Equation, more: list[Valuation]) -> Equation:
    every = [x for value in more for x in (*value.equation.values, value)]
    return replace(equation, values=tuple(dict.fromkeys([*equation.values, *every])))


def _unknown(equation: Equation, own: Mapping[Expr, Equation]) -> list[Expr]:
    names = {name for x in (*equation.formulas, *equation.measure.arguments) for name in x.names}
    return [x for x in own if x.value in names - {value.name for value in equation.values}]


def _narrowed(equation: Equation) -> Equation:
    """What it does not depend on stands still, so that a state may read a valuation that does not read it."""
    needed = {variable.value for variable in equation.coordinates}

    def kept(event: Event) -> Event:
        return (
            event
            if event.whole
            else replace(event, sets={x: f for x, f in event.sets.items() if x in needed})
        )

    states = [
        s if s.name in needed else replace(s, drift=s.drift.with_expr(ZERO), diffusion={}, kernel=None)
        for s in equation.processes
    ]
    events = [kept(event) for event in equation.events if event.pay or event.sets.keys() & needed]
    return replace(
        equation, processes=tuple(states), events=tuple(events), tracked=tuple(equation.functionals)
    )


def _checked(name: str, equation: Equation, main: Equation) -> Equation:
    refuse_clashes("values", equation, f"values.{name}")
    if equation.extremes and (equation.dates, equation.schedule) != (main.dates, main.schedule):
        raise InputError(
            f"values.{name}.dates: it reads a running extreme, which looks at the file's own `dates`. Give "
            "it the same."
        )
    return equation
