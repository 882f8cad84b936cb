"""The key `hedge`: Y is the least risk that trading in some states can leave.

Trading all the time only changes the driver, to its least value over the holdings. Trading on dates makes the
holdings an inventory, whose gains are paid at each step.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, brief, suggest
from ..formula.calculus import cofactor, gradient
from ..formula.expr import ZERO, Expr, apply, const, is_zero, item, substitute, total, var
from ..formula.parse import canonical
from ..formula.program import Formula, Program
from .clashes import refuse_clashes
from .holdings import Holdings
from .inventory_grid import Inventory
from .keys import need
from .model import Equation
from .narrowing import as_scalar
from .reader import Reader
from .terms import Chooser, Event, Hedge, Instrument, Option, Process

NODES = (25, 11, 7, 5, 3, 3)
"""The holdings at which Y is solved, for each instrument that is traded on dates, by their number."""
MAX_INSTRUMENTS = 100
MAX_ON_DATES = len(NODES)
UNBOUNDED = "hedge: it gains without bound"
TARGET = "#target"


def with_hedge(equation: Equation, reader: Reader, spec: dict[str, Any]) -> Equation:
    instruments = _instruments(equation, need(spec, "with", "hedge."))
    cost = _cost(equation, reader, spec, len(instruments))
    refuse_clashes("hedge", equation)
    hedge = Hedge(instruments, equation.driver)
    is_linear = (
        "z" not in gradient(equation.driver.expr, _z(equation)).names and not equation.measure.charges_jumps
    )
    if "at" not in spec:
        return _all_the_time(equation, hedge)
    times = reader.times("hedge.at", spec["at"], "time(s) of trading")
    times = np.unique(times[times < equation.horizon * (1 - 1e-9)])
    if not len(times):
        raise InputError("hedge.at: there is no time of trading before T.")
    if is_linear and is_zero(cost):
        equation.source.require_dynamics(
            f"{UNBOUNDED} on any drift, since the measure does not charge for risk. To rule that out"
        )
        if not any(_obstacle_to_trading(equation, own) for own in instruments):
            return _all_the_time(equation, hedge)  # it gains without bound, or else changes nothing
    return _on_dates(equation, replace(hedge, times=tuple(times.tolist())), cost)


def _cost(equation: Equation, reader: Reader, spec: dict[str, Any], count: int) -> Expr:
    """Of `count` instruments."""
    cost = reader.constants("hedge.cost", _as_share(spec.get("cost", 0)))
    if cost.size not in (0, count):
        raise InputError(f"hedge.cost: expected one number, or one for each of {count} instruments.")
    if not 0 <= np.min(cost.value) <= np.max(cost.value) < 1:
        raise InputError(
            f"hedge.cost: expected a share of the value traded, from 0 to below 1; got {brief(spec['cost'])}."
        )
    if "at" not in spec:
        advice = "Give the times of trading as `at`."
        equation.source.require_dynamics("hedge.at: trading all the time", advice)
        if not is_zero(cost):
            raise InputError(f"hedge.cost: trading all the time would cost without bound. {advice}")
    return cost


def _as_share(value: Any) -> Any:
    is_percent = isinstance(value, str) and value.strip().endswith("%")
    return f"({value.strip()[:-1].replace(',', '.')}) / 100" if is_percent else value


def _z(equation: Equation) -> Expr:
    return var("z", equation.noise if equation.noise > 1 else 0)


def _instruments(equation: Equation, value: Any) -> tuple[Instrument, ...]:
    """A vector state stands for all its components."""
    known: dict[str, list[Instrument]] = {}
    for process in equation.processes:
        known[process.name] = [
            Instrument(name, process, row) for row, name in enumerate(process.component_names)
        ]
        for own in known[process.name] if process.variable.size else ():
            known |= dict.fromkeys((own.name, f"{process.name}[{own.row}]"), (own,))  # type: ignore[arg-type]
    found: dict[str, Instrument] = {}
    for name in value if isinstance(value, list) else [value]:
        if canonical(str(name)).strip() not in known:
            raise InputError(f"hedge.with: unknown state {brief(name)}. {suggest(name, known)}")
        found |= {own.name: own for own in known[canonical(str(name)).strip()]}
    if not 0 < len(found) <= MAX_INSTRUMENTS:
        raise InputError(
            f"hedge.with: expected from 1 to the limit of {MAX_INSTRUMENTS} instruments; got {len(found)}."
        )
    for own in (own for own in found.values() if own.process.kernel):
        raise InputError(
            f"hedge.with: {own.name} has a `kernel`. Its past foretells it, so it cannot be traded."
        )
    return tuple(found.values())


def _dot(a: Expr, b: Expr) -> Expr:
    return apply("sum", a * b)


def _motion(equation: Equation, own: Instrument) -> tuple[Expr, Expr, Expr]:
    """A scale, and the diffusion [noise] and the drift in units of it, which are then often constants."""
    process = own.process
    rows = np.eye(equation.noise) if equation.mixing is None else equation.mixing
    formulas = [process.drift.expr, *(f.expr for f in process.diffusion.values())]
    factors = [cofactor(expr, process.variable) for expr in formulas]
    scale = const(1) if None in factors else own.price
    drift, *sigmas = (
        as_scalar(x, [own.row]) for x in (formulas if None in factors else filter(None, factors))
    )
    directions = [
        const(rows[on[own.row if on[1:] else 0]] if equation.noise > 1 else 1) for on in process.diffusion
    ]
    if len(sigmas) == 1:
        return scale * sigmas[0], directions[0], drift / sigmas[0]
    return scale, total(sigma * direction for sigma, direction in zip(sigmas, directions, strict=True)), drift


def _obstacle_to_trading(equation: Equation, own: Instrument) -> str | None:
    """Why it cannot be traded all the time."""
    if any(own.process.name in event.sets for event in equation.events):
        return f"events move {own.name}, which trading all the time cannot follow. Give `at`."
    if not own.process.diffusion:
        return f"{own.name} has no diffusion, so it can hedge nothing."
    return None


def _orthonormal(
    equation: Equation, hedge: Hedge, loadings: Sequence[Expr], drifts: Sequence[Expr]
) -> tuple[list[Expr], list[Expr], list[list[Expr]]]:
    """The traded axes, the price of risk along each, and the instruments' loadings on them."""
    axes = list[Expr]()
    prices = list[Expr]()
    lower = list[list[Expr]]()
    for own, loading, drift in zip(hedge.instruments, loadings, drifts, strict=True):  # by Gram and Schmidt
        row = [_dot(loading, axis) for axis in axes]
        left = loading - total(x * axis for x, axis in zip(row, axes, strict=True))
        if len(axes) == equation.noise or (
            (length := apply("sqrt", _dot(left, left))).op == "const" and length.value < 1e-6
        ):
            raise InputError(f"hedge.with: {own.name} moves just as the others do together. Leave it out.")
        prices.append((drift - total(x * price for x, price in zip(row, prices, strict=True))) / length)
        axes = [*axes, left / length]
        lower = [*lower, [*row, length]]
    return axes, prices, lower


def _all_the_time(equation: Equation, hedge: Hedge) -> Equation:
    """With w for the Z that the hedge leaves, and λ for the price of risk, the driver is f(w) - λ·(z - w)."""
    for cause in filter(None, (_obstacle_to_trading(equation, own) for own in hedge.instruments)):
        raise InputError(f"hedge.with: {cause}")
    z = _z(equation)
    scales, loadings, drifts = zip(*(_motion(equation, own) for own in hedge.instruments), strict=True)
    axes, prices, lower = _orthonormal(equation, hedge, loadings, drifts)
    along = [_dot(z, axis) for axis in axes]
    z_orthogonal = (
        0 * z
        if len(axes) == equation.noise
        else z - total(x * axis for x, axis in zip(along, axes, strict=True))
    )
    f = equation.driver.expr
    slopes = [_dot(substitute(gradient(f, z), {z: 0 * z}), axis) for axis in axes]
    kept = equation.measure.kept_by_a_hedge(
        prices, slopes, z_orthogonal, "z" in gradient(f, z).names, _at_the_start(equation)
    )
    driver = substitute(f, {z: z_orthogonal + total(x * axis for x, axis in zip(kept, axes, strict=True))})
    driver -= total(price * (x - w) for price, x, w in zip(prices, along, kept, strict=True))
    holdings: list[Expr] = []
    for j in reversed(range(len(axes))):
        later = total(lower[i][j] * h for i, h in enumerate(holdings, j + 1))
        holdings.insert(0, (along[j] - kept[j] - later) / lower[j][j])
    hedge = replace(hedge, holdings=tuple(h / scale for h, scale in zip(holdings, scales, strict=True)))
    is_inert = "z" not in gradient(f, z).names
    if is_inert:
        return replace(equation, hedge=hedge)
    return replace(
        equation, driver=equation.driver.with_expr(driver), measure=equation.measure.hedged(), hedge=hedge
    )


def _at_the_start(equation: Equation) -> Any:
    """Gives a formula's values at the start, near it, and at the bounds of what is uncertain."""
    nudges = np.array([1.0, 1.1, 0.9])
    point: dict[str, Any] = {
        "t": equation.horizon * (nudges - 0.9),
        "#inside": equation.horizon * (nudges - 0.9),
        "y": nudges,
    }
    point |= {
        s.name: (s.start.number + np.zeros((s.variable.size, 1) if s.variable.size else 1)) * nudges
        for s in equation.processes
    }
    point |= {own.name: own.between(np.array([[0, 1, 0.5]])) for own in equation.uncertain_parameters}

    def values(expr: Expr) -> Array:
        with np.errstate(all="ignore"):
            return np.atleast_1d(Program([expr])(point)[0] if expr.names <= point.keys() else np.nan)

    return values


def _on_dates(equation: Equation, hedge: Hedge, cost: Expr) -> Equation:
    if len(hedge.instruments) > MAX_ON_DATES:
        raise InputError(
            f"hedge.with: on dates, {len(hedge.instruments)} are over the limit of {MAX_ON_DATES}."
        )
    for own in equation.uncertain_parameters:
        raise InputError(
            f"hedge.at: trading on dates cannot stand beside uncertain.{own.name}. Leave out `at`."
        )
    targets = [var(f"{TARGET}:{own.name}") for own in hedge.instruments]
    charges = [item(cost, j) * apply("abs", own.price) for j, own in enumerate(hedge.instruments)]
    paid = total(
        x * apply("abs", target - own.held)
        for x, target, own in zip(charges, targets, hedge.instruments, strict=True)
    )
    sets = {
        own.held.value: Formula("hedge", own.name, target)
        for own, target in zip(hedge.instruments, targets, strict=True)
    }
    trade = Event(
        "hedge.at",
        2**20,
        hedge.times,
        None,
        (),
        None if is_zero(paid) else Formula("hedge.cost", cost.value, paid),
        (),
        sets,
    )
    events = [x for event in equation.events for x in (*_gain(event, hedge.instruments), event)]
    return holding_within(
        replace(
            equation,
            processes=(
                *equation.processes,
                *(Process(own.held, ZERO, Formula("drift", 0, ZERO), {}) for own in hedge.instruments),
            ),
            events=(*events, replace(trade, option=Option("hedge", -1, None, False, chooser=Chooser.HEDGER))),
            hedge=replace(hedge, charges=tuple(charges)),
        ),
        [np.linspace(-1, 1, NODES[len(targets) - 1])] * len(targets),  # until their range is known
    )


def _gain(event: Event, instruments: Sequence[Instrument]) -> list[Event]:
    """A unit that is held gains what a dated event moves it by, such as a dividend."""
    moved = [own for own in instruments if own.process.name in event.sets and not event.rate]
    if moved and not event.is_certain:
        raise InputError(
            f"hedge.with: {event.key} moves {moved[0].name} by a choice or a draw, which no hedge can follow."
        )
    loss = total(
        own.held * (own.price - as_scalar(event.sets[own.process.name].expr, [own.row])) for own in moved
    )
    return (
        [replace(event, pay=Formula(event.key, "the hedge's gain", loss), trades=(), sets={})]
        if moved
        else []
    )


def holding_within(equation: Equation, nodes: Sequence[Array]) -> Equation:
    """With the holdings at which Y is solved, for each instrument."""
    assert equation.hedge
    levels = Holdings.on(tuple(own.held for own in equation.hedge.instruments), nodes)
    return replace(equation, inventory=Inventory(np.empty(0), (levels,)))
