"""Families with uncertain parameters, and with hedges."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.interpolate import RectBivariateSpline

from sigbsde_cli.arrays import Array

from .draws import Case, States, listed, number, payoff, pick, radial
from .line import Line, formula


def _prices(sd: float) -> Any:
    return lambda w: 100 * np.exp(8 * sd * np.sinh(4 * w - 2) / np.sinh(2))


def _about(level: float, sd: float) -> Any:
    """With a node on `level`, and far finer there."""
    return lambda w: level * np.exp(9 * sd * np.sinh(12 * w - 6) / np.sinh(6))


def uncertain(g: Generator) -> Case:
    """A volatility in doubt, perhaps with exercise; or a drift, perhaps at a charge; or both."""
    T, low, rate = number(g, 0.25, 3), number(g, 0.1, 0.25), round(g.uniform(0, 0.06), 3)
    high, kind = (
        round(low * g.uniform(1.2, 2), 3),
        pick(g, "volatility", "volatility", "exercise", "drift", "charged", "both"),
    )
    sd, reach = high * T**0.5, number(g, 0.2 * high / T**0.5, 0.6 * high / T**0.5)
    risk, f, bounded = radial(g, T, 100 * sd)
    pay, doubts, diffusion, drift = (
        payoff(g, 100, 100 * sd, bounded),
        dict[str, Any](),
        f"{high} * x",
        f"{rate} * x",
    )
    problem: dict[str, Any] = {"T": T, "uncertain": doubts, "terminal": pay, "risk": risk}
    others: tuple[str, ...] = ()
    if kind in ("volatility", "exercise", "both"):
        # The line takes the worst diffusion by the curvature alone, which holds if z has no say.
        doubts["sigma"], diffusion, others = [low, high], "sigma * x", (f"{low} * x",)
        problem["risk"], f = f"discounted({rate})", f"-{rate} * y"
    if kind in ("drift", "both"):
        doubts["mu"], drift = listed([rate - reach, rate + reach]), "mu * x"
    if kind == "charged":
        charge = number(g, 30 / reach, 300 / reach)
        doubts["mu"], drift = [-reach, reach], f"({rate} + mu) * x"
        del problem["risk"]
        problem["driver"], best = f"-{charge} * mu^2 / 2", f"clip(z / {high * charge}, {-reach}, {reach})"
        f = f"{best} * z / {high} - {charge} * {best}^2 / 2"
    dates = listed(T * np.arange(1, 9) / 8) if kind == "exercise" else []
    problem |= {"obstacle": pay, "dates": [*dates[:-1], T]} if dates else {}
    problem["state"] = {"x": {"start": 100, "drift": drift, "diffusion": diffusion}}
    stops = dict.fromkeys(dates[:-1], lambda x, u: np.maximum(u, formula(pay)(0, x)))
    lean = reach if kind in ("drift", "both") else 0.0
    line = Line(
        T,
        _prices(sd + 0.03 * T),
        f"{rate} * x",
        f"{high} * x",
        pay,
        f,
        stops=stops,
        others=others,
        lean=f"{lean} * x",
    )
    if others and ">" in pay:  # else the error depends on where in its cell the jump lies
        line = replace(line, mesh=_about(float(pay.split(">")[1].rstrip(")")), sd + 0.03 * T))
    u = line.solved()
    return Case(problem, lambda t, s: u(t, s["x"]), u.doubt(100.0))


def _all_the_time(g: Generator, T: float, vol: float, pay: str) -> Case:
    """On an asset that is not traded. What the index leaves of its risk is a measure of the same kind."""
    rho, mu, price = (
        round(g.uniform(0.3, 0.95), 2),
        round(g.uniform(0, 0.08), 3),
        round(g.uniform(-0.3, 0.4) / T**0.5, 3),
    )
    theta, kappa = (
        number(g, 0.5 / (100 * vol * T**0.5), 4 / (100 * vol * T**0.5)),
        round(abs(price) + number(g, 0.1, 0.5) / T**0.5, 3),
    )
    risk, f = pick(
        g,
        (f"entropic({theta})", f"{theta * (1 - rho**2)} / 2 * z^2 - {price**2 / (2 * theta)}"),
        (f"drift_ambiguity({kappa})", f"{((kappa**2 - price**2) * (1 - rho**2)) ** 0.5} * abs(z)"),
    )
    quadratic, _, steady = f.partition(" - ")
    u = Line(T, _prices(vol * T**0.5), f"{mu - rho * price * vol} * x", f"{vol} * x", pay, quadratic).solved()
    state = {"x": {"start": 100, "drift": f"{mu} * x", "diffusion": f"{vol} * x"}}
    state["index"] = {"start": 50, "drift": f"{price * 0.2:.6g} * index", "diffusion": "0.2 * index"}
    problem = {
        "T": T,
        "state": state,
        "correlation": rho,
        "hedge": {"with": "index"},
        "terminal": pay,
        "risk": risk,
    }
    return Case(problem, lambda t, s: u(t, s["x"]) - float(steady or 0) * (T - t), u.doubt(100.0))


def _on_dates(g: Generator, T: float, vol: float, pay: str) -> Case:
    """By dynamic programming over the price and the holding, with the kernel of each period written out."""
    count, cost, sd = pick(g, 4, 8, 12, 20), pick(g, 0, 0.001, 0.005, 0.01), vol * T**0.5
    theta, mu, dt = (
        number(g, 1 / (100 * sd), 6 / (100 * sd)),
        pick(g, 0, round(0.2 * vol / T**0.5, 3)),
        T / count,
    )
    logs, holdings = (
        np.linspace(-7 * sd, 7 * sd, 701),
        np.linspace(-2.5, 2.5, 251) * (2 if "* (" in pay else 1),
    )
    prices, cell = 100 * np.exp(logs), np.linspace(-0.5, 0.5, 41)[:, None] * (logs[1] - logs[0])
    gains = theta * np.outer(prices, holdings)

    def expected(later: Array, span: float) -> Array:
        """[price, holding]: the risk of `later`, less the gains on the way."""
        kernel = np.exp(-((logs - logs[:, None] - (mu - vol**2 / 2) * span) ** 2) / (2 * vol**2 * span))
        exponents, found = theta * later - gains, np.empty(gains.shape)
        for rows in np.array_split(
            np.arange(len(logs)), 28
        ):  # each block has its own scale, or it would overflow
            near = np.flatnonzero(np.abs(logs - logs[rows].mean()) < 9 * vol * span**0.5 + 0.3 * sd)
            weights, peak = kernel[np.ix_(rows, near)], exponents[near].max(axis=0)
            found[rows] = peak + np.log(
                weights / weights.sum(axis=1, keepdims=True) @ np.exp(exponents[near] - peak) + 1e-300
            )
        return (found + gains) / theta

    def traded(after: Array) -> Array:
        charge = np.outer(cost * prices, holdings)
        least = after.min(axis=1, keepdims=True)
        if not cost:  # between the nodes, by a parabola
            j = after.argmin(axis=1).clip(1, len(holdings) - 2)[:, None]
            a, b, c = (np.take_along_axis(after, j + side, 1) for side in (-1, 0, 1))
            return (
                np.minimum(
                    least, b - (c - a) ** 2 / (8 * (a - 2 * b + c).clip(1e-300)).clip(np.abs(c - a) + 1e-300)
                )
                + 0 * after
            )
        bought = np.minimum.accumulate((after + charge)[:, ::-1], axis=1)[:, ::-1] - charge
        return np.minimum(bought, np.minimum.accumulate(after - charge, axis=1) + charge)

    last = np.log(np.exp(theta * formula(pay)(T, 100 * np.exp(logs + cell))).mean(axis=0)) / theta
    before = [np.repeat(last[:, None], len(holdings), axis=1)]
    for _ in range(count):
        before.insert(0, traded(expected(before[0], dt)))

    def value(t: float, s: States) -> Array:
        k = int(t / dt + 1e-6)
        table = expected(before[k + 1], (k + 1) * dt - t) if t else before[0]
        return RectBivariateSpline(logs, holdings, table).ev(np.log(s["x"] / 100), s["hold_x"] * (t > 0))

    hedge = {
        "with": "x",
        "at": {"from": 0, "to": f"{T} * {count - 1} / {count}", "count": count},
        "cost": cost,
    }
    state = {"x": {"start": 100, "drift": f"{mu} * x", "diffusion": f"{vol} * x"}}
    return Case(
        {"T": T, "state": state, "hedge": hedge, "terminal": pay, "risk": f"entropic({theta})"},
        value,
        2e-4 * 100 * sd,
    )


def hedged(g: Generator) -> Case:
    T, vol = number(g, 0.1, 2), number(g, 0.12, 0.3)
    return pick(g, _all_the_time, _on_dates)(g, T, vol, payoff(g, 100, 100 * vol * T**0.5, bounded=True))
