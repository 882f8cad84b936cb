"""Equations that read their own solution: `controls`, coupling, `values` in a circle, and `expect`.

Each such unknown is a variable. With a formula of t and the states in its place, the equation is a plain one.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from ..errors import InputError, brief, within
from ..formula.expr import ZERO, Expr, apply, substitute, var, widened
from ..formula.parse import canonical
from ..formula.program import Formula
from .clashes import refuse_clashes
from .keys import fixed_keys, need
from .model import Equation, Feedback
from .reader import Reader
from .terms import ControlVariable, Event, Process
from .timing import merged
from .values import moves_of

MAX_CONTROLS = 24  # components in all
MAX_INPUTS = 40  # numbers that describe a path
OWN_Y = var("#y")


def z_of(value: Expr, noise: int) -> Expr:
    """The variable for the Z of this variable's valuation."""
    return var(f"#feedback_z:{value.value}", noise if noise > 1 else 0)


def name_controls(reader: Reader, specs: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Defines their names. Their bounds are read later, since they may read the states."""
    found = {}
    for name, spec in specs.items():
        key = f"controls.{name}"
        with within(key):
            if isinstance(spec, list) and len(spec) == 2:
                spec = {"low": spec[0], "high": spec[1]}
            if not isinstance(spec, dict):
                raise InputError(f"expected [low, high], or `size`, `low` and `high`; got {brief(spec)}.")
            found[name] = spec = fixed_keys(spec, ("size", "low", "high"))
        size = max((len(x) for x in spec.values() if isinstance(x, list)), default=0)
        size = reader.whole(f"{key}.size", spec["size"], MAX_CONTROLS) if "size" in spec else size
        reader.define("controls", name, var(canonical(name), size))
    return found


def read_controls(reader: Reader, specs: Mapping[str, Any]) -> tuple[ControlVariable, ...]:
    found = []
    names = set(map(canonical, specs))
    for name, spec in specs.items():
        key = f"controls.{name}"
        variable = reader.scope.names[canonical(name)]
        low, high = (
            reader.formula(f"{key}.{end}", need(spec, end, f"{key}."), variable.size)
            for end in ("low", "high")
        )
        if (low.expr.names | high.expr.names) & names:
            raise InputError(f"{key}: its bounds may read t and the states, but no control.")
        if (gap := high.expr - low.expr).op == "const" and np.min(gap.value) < 0:
            raise InputError(f"{key}: the bounds are the wrong way round.")
        found.append(ControlVariable(variable, low, high))
    if sum(max(control.variable.size, 1) for control in found) > MAX_CONTROLS:
        raise InputError(f"controls: there are more than the limit of {MAX_CONTROLS} numbers.")
    return tuple(found)


def rewritten_equation(
    equation: Equation, forward: Callable[[Expr], Expr], backward: Callable[[Expr], Expr]
) -> Equation:
    """`backward` changes the driver and the measure, and `forward` all other formulas."""

    def formula(old: Formula) -> Formula:
        return old.with_expr(forward(old.expr))

    @cache
    def event(old: Event) -> Event:
        sets = {name: formula(f) for name, f in old.sets.items()}
        whole = old.whole and event(old.whole)
        return replace(
            old, rate=old.rate and formula(old.rate), pay=old.pay and formula(old.pay), sets=sets, whole=whole
        )

    def process(old: Process) -> Process:
        return replace(
            old, drift=formula(old.drift), diffusion={on: formula(f) for on, f in old.diffusion.items()}
        )

    return replace(
        equation,
        processes=tuple(map(process, equation.processes)),
        tracked=tuple(replace(f, argument=forward(f.argument)) for f in equation.tracked),
        events=tuple(map(event, equation.events)),
        terminal=formula(equation.terminal),
        obstacle=equation.obstacle and formula(equation.obstacle),
        ceiling=equation.ceiling and formula(equation.ceiling),
        driver=equation.driver.with_expr(backward(equation.driver.expr)),
        measure=equation.measure.mapped(backward),
    )


def _names(equation: Equation) -> set[str]:
    return {name for expr in (*equation.formulas, *equation.measure.arguments) for name in expr.names}


def is_circular(own: Mapping[Expr, Equation]) -> bool:
    """Whether valuations need their own values."""
    names = {x.value for x in own}
    graph = {}
    for variable, equation in own.items():
        needed = equation.needed
        moving = [f.expr for s in equation.processes if s.name in needed for f in s.coefficients]
        graph[variable.value] = {name for expr in (*equation.payoffs, *moving) for name in expr.names} & names
    try:
        TopologicalSorter(graph).prepare()
    except CycleError:
        return True
    return False


def needs_feedback(
    equation: Equation,
    own: Mapping[Expr, Equation],
    controls: Sequence[ControlVariable],
    expectations: Mapping,
) -> bool:
    moving = {name for process in equation.processes for f in process.coefficients for name in f.expr.names}
    reads_a_z = any(
        name.startswith("#feedback_z") for each in (equation, *own.values()) for name in _names(each)
    )
    return bool(controls or expectations or moving & {"y", "z"} or reads_a_z or is_circular(own))


def with_feedback(
    equation: Equation,
    own: Mapping[Expr, Equation],
    controls: tuple[ControlVariable, ...],
    expectations: Mapping[Expr, Expr],
    finished: Callable[[Equation], Equation],
) -> Equation:
    """Closed by a first guess. `own` has the valuations, and `expectations` each variable by its argument."""
    _require_possible(equation, controls)
    _require_known_at_the_end(own)
    noise = equation.noise
    solution = {var("y"): OWN_Y, var("z", noise if noise > 1 else 0): z_of(OWN_Y, noise)}

    def opened(each: Equation) -> Equation:
        return finished(
            rewritten_equation(replace(each, book=None), lambda x: substitute(x, solution), lambda x: x)
        )

    main = opened(equation)
    moves = moves_of(equation)
    valuations = {OWN_Y: main} | {
        x: opened(replace(each, events=(*each.events, *moves))) for x, each in own.items()
    }
    arguments = {
        x: Formula("the argument of", "expect", substitute(f, solution)) for f, x in expectations.items()
    }
    guess = dict.fromkeys(valuations, ZERO) | {
        z: widened(ZERO, z.size) for z in (z_of(x, noise) for x in valuations)
    }
    guess |= {x.variable: within_bounds(x, ZERO) for x in controls}
    for variable, argument in arguments.items():
        guess[variable] = substitute(argument.expr, guess)
    feedback = Feedback(main, controls, valuations, arguments, guess, list(guess))
    return with_formulas(replace(main, feedback=feedback), guess)


def within_bounds(control: ControlVariable, value: Expr) -> Expr:
    return widened(
        apply("min", apply("max", value, control.low.expr), control.high.expr), control.variable.size
    )


def with_formulas(equation: Equation, formulas: dict[Expr, Expr], marks: Iterable[float] = ()) -> Equation:
    """The plain equation, with these in place of its feedback's variables. They may bend at `marks`."""
    assert equation.feedback

    def change(expr: Expr) -> Expr:
        return substitute(expr, formulas)

    plain = rewritten_equation(equation.feedback.open, change, change)
    timing = replace(equation.timing, marks=merged([*equation.timing.marks, *marks], plain.horizon))
    return replace(
        plain, timing=timing, capital=equation.capital, feedback=replace(equation.feedback, formulas=formulas)
    )


def _require_possible(equation: Equation, controls: Sequence[ControlVariable]) -> None:
    key = "controls" if controls else "an equation that reads its own solution, or `expect`,"
    refuse_clashes("feedback", equation, key)
    if equation.width > MAX_INPUTS:
        raise InputError(
            f"{key} takes states of up to the limit of {MAX_INPUTS} numbers; got {equation.width}."
        )
    for process in equation.processes:
        if any(
            "z" in f.expr.names or "#feedback_z" in "".join(f.expr.names) for f in process.diffusion.values()
        ):
            raise InputError(f"state.{process.name}.diffusion: it may read y, but no Z.")
    names = {control.name for control in controls}
    for formula in (formula for formula in _of_instants(equation) if formula.expr.names & names):
        raise InputError(
            f"{formula.label} reads a control, which can stand only in a drift, a diffusion, a rate and "
            "the driver."
        )


def _of_instants(equation: Equation) -> list[Formula]:
    """The formulas that are read at a point in time, and not over a step."""
    instants = [
        equation.terminal,
        *equation.limits,
        *(f for x in equation.events for f in x.formulas if f is not x.rate),
    ]
    instants += [Formula("the argument of", f.kind, f.argument) for f in equation.tracked]
    return instants


def _require_known_at_the_end(own: Mapping[Expr, Equation]) -> None:
    names = {x.value for x in own}
    try:
        TopologicalSorter({x.value: each.terminal.expr.names & names for x, each in own.items()}).prepare()
    except CycleError as error:
        circle = error.args[1]
        raise InputError(
            f"values.{circle[0]}: the values at T refer to each other in a circle: {' -> '.join(circle)}."
        ) from None
