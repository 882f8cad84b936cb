"""A family with choices: swings with waiting times, stores, calls against puts, and withdrawals."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from sigbsde_cli.arrays import Array

from .draws import Case, States, listed, model, number, payoff, pick, radial
from .line import Line, formula


class Contract(NamedTuple):
    states: dict[str, Any]
    events: list[dict[str, Any]]
    terminal: str
    last: Callable[[Array], Array]  # [level, ...] at T
    stop: Callable[[Array, Array], Array]
    level: Callable[[States], Any] = lambda states: 0


def _swing(g: Generator, pay: str, dates: list[float], unit: float, spread: float) -> Contract:
    rights, wait, (word, best) = (
        int(g.integers(2, 6)),
        pick(g, 0, 1, 2),
        pick(g, ("maximise", np.maximum), ("minimise", np.minimum)),
    )
    last, pay = pay, f"{pay} - {float(formula(pay)(0, unit * 1.0)):.4g}"

    def stop(x: Array, u: Array) -> Array:
        u = u.reshape(rights + 1, wait + 1, -1)
        before = u[:, np.maximum(np.arange(wait + 1) - 1, 0)]
        before[1:, 0] = best(before[1:, 0], formula(pay)(0, x) + u[:-1, wait])
        return before.reshape(-1, len(x))

    options = [
        {"name": "wait", "set": {"rest": "max(rest - 1, 0)"}},
        {
            "name": "take",
            "if": "left > 0 and rest == 0",
            "pay": pay,
            "set": {"left": "left - 1", "rest": wait},
        },
    ]
    return Contract(
        {"left": {"start": rights}, "rest": {"start": 0}},
        [{"at": dates, word: options}],
        last,
        lambda x: np.array([formula(last)(0, x)] * (rights + 1) * (wait + 1)),
        stop,
        lambda s: s["left"] * (wait + 1) + s["rest"],
    )


def _store(g: Generator, pay: str, dates: list[float], unit: float, spread: float) -> Contract:
    size, flows, fee = (
        int(g.integers(3, 13)),
        pick(g, [-1, 0, 1], [-2, -1, 0, 1], [-1, 0, 1, 2, 3]),
        number(g, 0.01 * spread, 0.1 * spread),
    )
    stocks, price = np.arange(size + 1), f"({pay}) / {size / 2}"

    def stop(x: Array, u: Array) -> Array:
        is_open = np.isin(stocks[:, None] + flows, stocks)
        worth = [
            u[(stocks + flow).clip(0, size)] - flow * formula(price)(0, x) - fee / size * abs(flow)
            for flow in flows
        ]
        return np.where(is_open.T[..., None], worth, -np.inf).max(axis=0)

    option = {"over": {"flow": flows}, "if": f"0 <= stock + flow <= {size}", "set": {"stock": "stock + flow"}}
    option["pay"] = f"-flow * {price} - {fee} / {size} * abs(flow)"
    return Contract(
        {"stock": {"start": size // 2}},
        [{"at": dates, "maximise": [option]}],
        f"stock * {price}",
        lambda x: np.multiply.outer(stocks, formula(price)(0, x)),
        stop,
        lambda s: s["stock"],
    )


def _game(g: Generator, pay: str, dates: list[float], unit: float, spread: float) -> Contract:
    coupon, low, high = (
        float(f"{x * spread:.4g}")
        for x in (g.uniform(0, 0.5) / len(dates), g.uniform(0, 0.3), g.uniform(0.1, 0.6))
    )
    put, call = f"{pay} - {low}", f"{pay} + {high}"
    events = [
        {"at": dates, "pay": coupon},
        {"at": dates, "maximise": [{"name": "hold"}, {"name": "put", "pay": put, "end": True}]},
        {"at": dates, "minimise": [{"name": "wait"}, {"name": "call", "pay": call, "end": True}]},
    ]

    def stop(x: Array, u: Array) -> Array:
        return coupon + np.maximum(formula(put)(0, x), np.minimum(formula(call)(0, x), u))

    return Contract({}, events, pay, lambda x: formula(pay)(0, x)[None], stop)


def _withdrawals(g: Generator, pay: str, dates: list[float], unit: float, spread: float) -> Contract:
    """Each one moves the state itself."""
    rights, kept, gain = (
        int(g.integers(1, 4)),
        round(1 - g.uniform(0.2, 0.6) * min(spread / unit, 0.5), 4),
        number(g, 0.05 * spread, 0.3 * spread),
    )

    def stop(x: Array, u: Array) -> Array:
        order = np.argsort(x)
        moved = [gain + np.interp(kept * x, x[order], row[order]) for row in u[:-1]]
        return np.vstack([u[:1], np.maximum(u[1:], moved)])

    options = [
        {"name": "wait"},
        {"name": "draw", "if": "left > 0", "pay": gain, "set": {"x": f"{kept} * x", "left": "left - 1"}},
    ]
    return Contract(
        {"left": {"start": rights}},
        [{"at": dates, "maximise": options}],
        pay,
        lambda x: np.array([formula(pay)(0, x)] * (rights + 1)),
        stop,
        lambda s: s["left"],
    )


def choices(g: Generator) -> Case:
    T, count = number(g, 0.5, 5), pick(g, 4, 8, 12, 24)
    unit, spread, drift, diffusion, mesh = model(g, T)
    risk, f, bounded = radial(g, T, 2 * spread)
    dates = listed(T * np.arange(1, count + 1) / (count + 1))
    contract = pick(g, _swing, _store, _game, _withdrawals)(
        g, payoff(g, unit, spread, bounded), dates, unit, spread
    )
    u = Line(T, mesh, drift, diffusion, contract.last, f, stops=dict.fromkeys(dates, contract.stop)).solved()
    state = {"x": {"start": unit, "drift": drift, "diffusion": diffusion}} | contract.states
    problem = {"T": T, "state": state, "events": contract.events, "terminal": contract.terminal, "risk": risk}
    start = contract.level({name: spec["start"] for name, spec in state.items()})
    return Case(problem, lambda t, s: u(t, s["x"], contract.level(s)), u.doubt(unit * 1.0, start))
