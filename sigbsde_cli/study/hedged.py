"""What a hedged problem needs beside its own solve: the range of its holdings, and two to compare with."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array, spread
from ..bellman.controls import DatedHolding
from ..errors import DivergedError, InputError
from ..formula.expr import ZERO, is_zero
from ..paths.streams import DECIDING
from ..problem.driver import Driver
from ..problem.hedge import NODES, UNBOUNDED, holding_within
from ..problem.holdings import Holdings
from ..problem.model import Equation
from ..sampling.context import Context
from ..sampling.processes import parallel_map
from ..solvers import sizing
from ..solvers.method import method
from ..solvers.settings import Settings
from ..trust.bound import RefinementLevel
from ..trust.refinement import refine
from ..trust.tails import tail_warnings
from ..validation.replay import Replay
from ..validation.result import Result

_ROUNDS = 8
_PATHS = 1024
_AT_BOUND_IN_TRIAL = 0.01  # the share of the holdings at an end of their range, from which that is too narrow
_AT_BOUND_IN_SOLVE = 0.05  # and from which a whole solve is made again
_NEAR = 3.0  # widths of the range
_NARROWEST = 1e-5  # of a holding: a range that needs no more narrowing, as around a perfect hedge
_CLEAR = 4.0  # standard errors
_SLACK = 3.0  # times the holdings' own range, beyond which theirs is too wide


def with_holdings(equation: Equation, settings: Settings, threads: int, if_idle: int = 0) -> Equation:
    """Small solves find the range that the best holdings keep to. It is the same for every seed.

    Where they never trade, `if_idle` levels may do in place of the usual number.
    """
    if not equation.hedge or not equation.hedge.times:
        return equation
    count = NODES[len(equation.hedge.instruments) - 1]
    low, high = _with_zero(equation, *_first_guess(equation))
    if _is_free_of_charge(equation):
        return _without_gains(equation, settings, high - low, threads)
    held = (low + high)[:, None] / 2
    has_fitted = False
    for _ in range(_ROUNDS):
        nodes = np.linspace(low, high, min(count, 13), axis=1)
        width = high - low
        try:
            first = method(settings).first_look(
                holding_within(equation, list(nodes)), _PATHS, Context(threads)
            )
            held = _holdings(first)
        except DivergedError:  # far from the best hedge, an averse measure runs away
            low, high = _with_zero(equation, low + width / 4, high - width / 4)
            continue
        if (wider := _widened(held, low, high, _AT_BOUND_IN_TRIAL)) is not None:
            low, high = wider
            continue
        has_fitted = True
        if not np.abs(held.T / width).max() > 1e-6:  # there is nothing to hedge
            count = if_idle or count
            break
        least, most = _with_zero(equation, *np.quantile(held, [0.001, 0.999], axis=1))
        margin = 0.1 * (most - least) + 0.01 * width
        low = least - margin
        high = most + margin
        if (width < _SLACK * (high - low)).all() or (high - low < _NARROWEST * np.abs(high)).all():
            break
    else:
        if not has_fitted and _widened(held, nodes[:, 0], nodes[:, -1], _AT_BOUND_IN_TRIAL) is not None:
            raise InputError(
                f"{UNBOUNDED}: however wide the holdings may range, larger ones do better still."
            )
    return holding_within(equation, [_spread_out(*each, count) for each in zip(held, low, high, strict=True)])


def _with_zero(equation: Equation, low: Array, high: Array) -> tuple[Array, Array]:
    """Nothing is held before the first trade, so the range reaches 0 if that is later, or 0 is near."""
    assert equation.hedge
    is_needed = (np.maximum(low, -high) < _NEAR * (high - low)) | (equation.hedge.times[0] > 0)
    return np.where(is_needed, np.minimum(low, 0), low), np.where(is_needed, np.maximum(high, 0), high)


def _is_free_of_charge(equation: Equation) -> bool:
    """Whether neither risk nor trading costs anything, so that a hedge can only gain, or not matter."""
    assert equation.hedge
    is_linear = Driver(equation).is_linear and not equation.measure.charges_jumps
    return is_linear and all(map(is_zero, equation.hedge.charges))


def _without_gains(equation: Equation, settings: Settings, width: Array, threads: int) -> Equation:
    """With next to no holdings, unless large ones gain on out-of-sample paths."""
    solver = method(settings)
    small = solver.planned(equation, settings.name, {"M": 4 * _PATHS, "knots": 12, "fresh": 4})
    idle, busy = (
        holding_within(equation, list(np.linspace(-size, size, 3, axis=1)))
        for size in (_NARROWEST**2 * width, width)
    )
    still, trading = (solver.solve(each, small, 0, Context(threads)) for each in (idle, busy))
    noise = np.hypot(still.sampling_error or 0, trading.sampling_error or 0)
    if still.y0 - trading.y0 > _CLEAR * noise + _NARROWEST * abs(still.y0):
        raise InputError(
            f"{UNBOUNDED}, since an instrument has a drift and the measure does not charge for risk. "
            "Use one that does, such as `entropic`."
        )
    return idle


def _widened(held: Array, low: Array, high: Array, share: float) -> Array | None:
    """[low or high, instrument], if more than this share of the holdings stand at an end."""
    width = high - low
    below, above = (np.mean(np.abs(held.T - end) < 1e-3 * width, axis=0) > share for end in (low, high))
    return np.array([low - 2 * width * below, high + 2 * width * above]) if (below | above).any() else None


def with_wider_holdings(result: Result) -> Equation | None:
    """If the range that the small solves found holds the fitted hedge back."""
    if not isinstance(levels := result.dynamics.levels(0), Holdings) or _is_free_of_charge(result.equation):
        return None
    held = _holdings(result)
    low, high = np.array(levels.axes)[:, [0, -1]].T
    if (wider := _widened(held, low, high, _AT_BOUND_IN_SOLVE)) is None:
        return None
    return holding_within(result.equation, list(np.linspace(wider[0], wider[1], len(levels.axes[0]), axis=1)))


def _first_guess(equation: Equation) -> tuple[Array, Array]:
    """Around the fixed holdings of least variance, by as many units as vary like what those leave."""
    pilot = sizing.pilot_paths(equation)
    prices = DatedHolding(equation).prices(pilot[-1])
    prices = prices - prices.mean(axis=1, keepdims=True)
    paid = equation.terminal(pilot[-1]) + sum(state.paid.total for state in pilot[1:])
    paid = spread(paid - np.mean(paid), prices.shape[1])
    centre = np.linalg.lstsq(prices.T, paid, 1e-3)[0]
    left = np.std(paid - centre @ prices)
    size = max([left, *(np.std(bound(pilot[len(pilot) // 2])) for bound in equation.limits)])
    theta = abs(float(np.mean(equation.measure.theta(pilot[0]))))
    size = max(size, 0.1 / theta if theta else 0.02 * np.std(paid)) or 1.0
    half = 2 * size / prices.std(axis=1).clip(1e-12)
    return centre - half, centre + half


def _holdings(result: Result) -> Array:
    """[instrument, sample]: on the problem's own paths, and on those that decide its risk."""
    holding = result.model.holding
    assert holding
    found = []
    for girsanov in (False, True):
        for path_step in Replay(result.batches(0, DECIDING, _PATHS // 2)[0], girsanov).path_steps():
            if path_step.k in result.grid.places(holding.hedge.times):
                found.append(
                    holding.held(path_step.here.state, path_step.here.estimate)[:, path_step.reached > 0]
                )
    return np.hstack(found)


def _spread_out(held: Array, low: float, high: float, count: int) -> Array:
    """Nodes that are half even, and half where the holdings are."""
    shares = np.linspace(0, 1, count)
    usual = np.concatenate([[low], np.quantile(held, shares[1:-1]).clip(low, high), [high]])
    return (low + shares * (high - low) + usual) / 2


def comparisons(
    level: RefinementLevel, unhedged: Equation, settings: Settings, seed: int, budget: float, threads: int
) -> dict[str, Any]:
    """`price`, `unhedged` and `hedge` of the summary. The two solves that they take go side by side."""
    result = level.result
    solver = method(settings)
    each = max(threads // 2, 1)

    def solved(equation: Equation, sizes: dict[str, int]) -> RefinementLevel:
        planned = solver.planned(equation, settings.name, sizes)
        return refine(equation, planned, seed + 1, None, budget / 6, lambda: Context(each), _has_wild_tail)

    def price() -> dict[str, float | None]:
        small = {"M": 2 * _PATHS, "N": max(level.settings.N // 2, 1), "knots": 12, "fresh": 4}
        nothing = solved(with_holdings(_without_position(result.equation), settings, each, if_idle=3), small)
        return {"price": result.y0 - nothing.result.y0, "price_error": level.bound + nothing.bound}

    def alone() -> dict[str, float | None]:
        try:
            found = solved(
                unhedged, {} if solver.may_refine(settings) else {"M": settings.M, "N": settings.N}
            )
        except DivergedError:
            return {"unhedged": None, "unhedged_error": None}
        return {"unhedged": found.result.y0, "unhedged_error": None if _has_wild_tail(found) else found.bound}

    prices, risks = parallel_map(lambda figures: figures(), [price, alone], threads)
    first = _first_holding(result, seed)
    return prices | risks | {"hedge": first if first[1:] else first[0]}


def _has_wild_tail(level: RefinementLevel) -> bool:
    """Then a moment seems infinite, or a few paths carry Y0, and more work would not give it a bar."""
    assert level.result.validation
    return bool(tail_warnings(level.result, level.result.validation.first, level.settings.M))


def _without_position(equation: Equation) -> Equation:
    """Only the hedge's own trades and gains are left to pay."""
    assert equation.hedge
    held = {own.held.value for own in equation.hedge.instruments}
    events = [event for event in equation.events if event.is_plain or event.targets]
    events = [
        x
        if x.pay and x.pay.expr.names & held
        else replace(x, pay=None, whole=x.whole and replace(x.whole, pay=None))
        for x in events
    ]
    inventory = equation.inventory if equation.hedge.times else None
    return replace(
        equation,
        terminal=equation.terminal.with_expr(ZERO),
        events=tuple(event for event in events if event.pay or event.sets),
        obstacle=None,
        ceiling=None,
        book=None,
        capital=None,
        inventory=inventory,
    )


def _first_holding(result: Result, seed: int) -> list[float]:
    """Its mean, if trading begins after today."""
    holding = result.model.holding
    assert holding
    first = result.grid.places(holding.hedge.times[:1] or [0])[0]
    path_steps = Replay(result.own_batches(seed, DECIDING, _PATHS)[0], False).path_steps()
    here = next(path_step.here for path_step in path_steps if path_step.k == first)
    return holding.held(here.state, here.estimate).mean(axis=1).tolist()


def stored_holdings(result: Result) -> dict[str, Array]:
    levels = result.dynamics.levels(0)
    return {"holdings": np.array(levels.axes)} if isinstance(levels, Holdings) else {}


def restored_holdings(equation: Equation, arrays: Mapping[str, Array]) -> Equation:
    return holding_within(equation, list(arrays["holdings"])) if "holdings" in arrays else equation
