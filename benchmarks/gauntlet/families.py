"""Each family draws a problem file at random, and knows its answer at every time and state."""

from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.stats import binom, norm, ortho_group

from sigbsde_cli.arrays import Array

from .draws import Case, States, driver, listed, model, number, payoff, pick, radial
from .line import Line, formula


def one_state(g: Generator) -> Case:
    T = number(g, 0.1, 15)
    start, spread, drift, diffusion, mesh = model(g, T)
    f, bounded = driver(g, T, spread)
    if g.random() < 0.25:
        f, bounded = f"max(-0.01 * y, -{number(g, 0.03, 0.2)} * y)", False
    pay, dates = (
        payoff(g, start, spread, bounded),
        listed(T * np.sort(g.uniform(0.05, 0.95, g.integers(1, 9)))),
    )
    problem: dict[str, Any] = {
        "T": T,
        "state": {"x": {"start": start, "drift": drift, "diffusion": diffusion}},
        "terminal": pay,
        "driver": f,
    }
    kind = pick(g, "plain", "coupons", "bermudan", "plain" if bounded else "american")
    more: dict[str, Any] = {}
    if kind == "coupons":
        coupon = f"0.2 * {payoff(g, start, spread, True)}"
        problem["events"] = [{"at": dates, "pay": coupon}]
        more["stops"] = dict.fromkeys(dates, lambda x, u: u + formula(coupon)(0, x))
    elif kind == "bermudan":
        problem |= {"obstacle": pay, "dates": dates}
        more["stops"] = dict.fromkeys(dates, lambda x, u: np.maximum(u, formula(pay)(0, x)))
    elif kind == "american":
        more["obstacle"] = pay = f"max({start + spread * g.uniform(-0.5, 0.3):.4g} - x, 0)"
        problem |= {"terminal": pay, "obstacle": pay}
    u = Line(T, mesh, drift, diffusion, pay, f, **more).solved()
    return Case(problem, lambda t, s: u(t, s["x"]), u.doubt(start))


def sums(g: Generator) -> Case:
    """Independent states, each with a payoff and a charge of its own."""
    T, size = number(g, 0.25, 5), pick(g, 2, 3, 5, 10, 40)
    start, spread, drift, diffusion, mesh = model(g, T)
    f, bounded = driver(g, T, spread)
    pay, starts = payoff(g, start, spread, bounded), listed(start + spread * g.uniform(-0.5, 0.5, size))
    u = Line(T, mesh, drift, diffusion, pay, f).solved()
    state = {"x": {"start": starts, "drift": drift, "diffusion": diffusion}}
    problem: dict[str, Any] = {"T": T, "state": state, "terminal": f"sum({pay})", "driver": f}
    return Case(problem, lambda t, s: u(t, s["x"]).sum(axis=1), u.doubt(np.array(starts)).sum())


def basket(g: Generator) -> Case:
    """Correlated factors that revert at different speeds, so the direction that matters turns in time."""
    T, size, rho = number(g, 0.25, 5), pick(g, 2, 3, 6, 20), round(g.uniform(0, 0.7), 2)
    w, speed = np.array(listed(g.normal(0.3, 1, size))), np.array(listed(g.uniform(0, 3 / T, size)))
    parts = [f"{a} * exp(-{k} * ({T} - t))" for a, k in zip(w, speed, strict=True)]
    vol = f"sqrt({rho} * ({' + '.join(parts)})^2 + {1 - rho} * ({' + '.join(f'({p})^2' for p in parts)}))"
    spread = (T * np.mean(formula(vol)(np.linspace(0, T, 99), 0) ** 2)) ** 0.5
    risk, f, bounded = radial(g, T, spread)
    pay = payoff(g, 0, spread, bounded, "@")
    u = Line(
        T, lambda w: 9 * spread * np.sinh(4 * w - 2) / np.sinh(2), "0", vol, pay.replace("@", "x"), f
    ).solved()
    problem: dict[str, Any] = {
        "T": T,
        "params": {"w": w.tolist(), "speed": speed.tolist()},
        "correlation": rho,
    }
    problem |= {"state": {"x": {"size": size, "start": 0, "drift": "-speed * x", "diffusion": 1}}}
    problem |= {"terminal": pay.replace("@", "sum(w * x)"), "risk": risk}
    return Case(problem, lambda t, s: u(t, s["x"] @ (w * np.exp(-speed * (T - t)))), u.doubt(0.0))


def baskets(g: Generator) -> Case:
    """Options on a few baskets that are at right angles, under a measure that adds over them."""
    T, count = number(g, 0.25, 3), pick(g, 2, 3, 5)
    size, theta, spread = count + pick(g, 0, 3, 15), number(g, 0.3 / T**0.5, 2 / T**0.5), T**0.5
    rows = ortho_group.rvs(size, random_state=g)[:count]
    risk, f = pick(g, (f"entropic({theta})", f"{theta} / 2 * z^2"), ("discounted(0.04)", "-0.04 * y"))
    pays = [payoff(g, 0, spread, True, "@") for _ in rows]
    us = [
        Line(T, lambda w: 8 * spread * (2 * w - 1), "0", "1", pay.replace("@", "x"), f).solved()
        for pay in pays
    ]
    problem: dict[str, Any] = {
        "T": T,
        "params": {f"w{j}": row.tolist() for j, row in enumerate(rows)},
        "risk": risk,
    }
    problem |= {"state": {"x": {"size": size, "start": 0, "drift": 0, "diffusion": 1}}}
    problem["terminal"] = " + ".join(f"({pay.replace('@', f'sum(w{j} * x)')})" for j, pay in enumerate(pays))
    return Case(
        problem,
        lambda t, s: sum(u(t, s["x"] @ row) for u, row in zip(us, rows, strict=True)),
        sum(u.doubt(0.0) for u in us),
    )


def made_to_measure(g: Generator) -> Case:
    """The source term makes u = (T - t)·mean(sin x) + cos(w·x) the solution, as papers' examples are made."""
    T, size = number(g, 0.3, 1.5), pick(g, 2, 5, 10, 25)
    w, starts = g.normal(size=size), listed(g.uniform(-1, 1, size))
    w = np.array(listed(w * g.uniform(0.7, 2) / np.linalg.norm(w) / T**0.5))
    k = number(g, 0.2, 0.8)
    f = pick(
        g,
        f"{k} * (Y^2 + Y * sum(Z) / {size**0.5:.4g})",
        f"{k} * (Y - Y^3)",
        f"{k} * sin(Y + sum(Z^2))",
        f"{k} * max(Z)",
    )
    let = {
        "a": "sum(w * x)",
        "u": "(T - t) * mean(sin(x)) + cos(a)",
        "du": f"(T - t) * cos(x) / {size} - w * sin(a)",
    }
    let["source"] = (
        f"(1 + (T - t) / 2) * mean(sin(x)) + sum(w^2) / 2 * cos(a) - {f.replace('Y', 'u').replace('Z', 'du')}"
    )
    problem: dict[str, Any] = {
        "T": T,
        "params": {"w": w.tolist()},
        "state": {"x": {"start": starts, "drift": 0, "diffusion": 1}},
    }
    problem |= {"let": let, "terminal": "cos(a)", "driver": f"source + {f.lower()}"}
    return Case(problem, lambda t, s: (T - t) * np.sin(s["x"]).mean(axis=1) + np.cos(s["x"] @ w))


def counters(g: Generator) -> Case:
    """A whole number that dated events move: fixings in a row or in all, and coupons in arrears."""
    T, count, most = number(g, 0.5, 3), pick(g, 12, 26, 52), pick(g, 2, 4, 8)
    vol, r = number(g, 0.15, 0.4), number(g, 0.01, 0.06)
    spread, dates = 100 * vol * T**0.5, (T * np.arange(1, count + 1) / count).tolist()
    barrier, n = round(100 - spread * g.uniform(0.1, 0.6), 1), np.arange(most + 1)[:, None]
    pay, up = payoff(g, 100, spread, True).lstrip("-"), np.minimum(n[:, 0] + 1, most)
    event, terminal, factor, stop = pick(
        g,
        (
            {"set": {"n": f"where(n == {most}, n, (n + 1) * (x < {barrier}))"}},
            f"(n < {most}) * ",
            n < most,
            lambda x, u: np.where((x < barrier) | (n == most), u[up], u[0]),
        ),
        (
            {"set": {"n": f"min(n + (x < {barrier}), {most})"}},
            f"(1 - n / {most}) * ",
            1 - n / most,
            lambda x, u: np.where(x < barrier, u[up], u),
        ),
        (
            {"pay": f"(n + 1) * (x >= {barrier})", "set": {"n": f"min(n + 1, {most}) * (x < {barrier})"}},
            "",
            1 + 0 * n,
            lambda x, u: np.where(x < barrier, u[up], u[0] + n + 1),
        ),
    )
    risk, f, _ = radial(g, T, spread + count * ("pay" in event) / 2)

    def mesh(w: Array) -> Array:
        return 100 * np.exp(0.07 * spread * np.sinh(4 * w - 2) / np.sinh(2))

    def ends(x: Array) -> Array:
        return factor[:, :, None] * formula(pay)(T, x)

    u = Line(T, mesh, f"{r} * x", f"{vol} * x", ends, f, stops=dict.fromkeys([*dates[:-1], T], stop)).solved(
        200
    )
    state = {"x": {"start": 100, "drift": f"{r} * x", "diffusion": f"{vol} * x"}, "n": {"start": 0}}
    problem: dict[str, Any] = {
        "T": T,
        "state": state,
        "events": [{"at": {"from": dates[0], "to": T, "count": count}, **event}],
    }
    return Case(
        problem | {"terminal": terminal + pay, "risk": risk},
        lambda t, s: u(t, s["x"], s["n"]),
        u.doubt(100.0),
    )


def heston(g: Generator) -> Case:
    """By Lewis's integral."""
    T, strike, level, start = (
        number(g, 0.25, 15),
        round(100 * number(g, 0.75, 1.3)),
        number(g, 0.02, 0.1),
        number(g, 0.02, 0.1),
    )
    speed, volvol, rho = number(g, 0.3, 3), number(g, 0.2, 1), round(g.uniform(-0.9, 0.2), 2)
    nodes, weights = np.polynomial.legendre.leggauss(1500)
    k, weights = 400 * ((nodes + 1) / 2) ** 2, 400 * (nodes + 1) / 2 * weights

    def put(t: float, s: States) -> Array:
        b = speed - rho * volvol * (1j * k + 0.5)
        d = np.sqrt(b**2 + volvol**2 * (k**2 + 0.25))
        q, e = (b - d) / (b + d), np.exp(-d * (T - t))
        slope = (b - d) / volvol**2 * (1 - e) / (1 - q * e)
        rest = speed * level / volvol**2 * ((b - d) * (T - t) - 2 * np.log((1 - q * e) / (1 - q)))
        waves = np.exp(1j * k * np.log(s["s"] / strike)[:, None] + rest + slope * s["v"][:, None]).real
        return strike - np.sqrt(s["s"] * strike) / np.pi * (waves @ (weights / (k**2 + 0.25)))

    state = {"s": {"start": 100, "drift": 0, "diffusion": "sqrt(v) * s"}}
    state["v"] = {"start": start, "drift": f"{speed} * ({level} - v)", "diffusion": f"{volvol} * sqrt(v)"}
    problem: dict[str, Any] = {
        "T": T,
        "state": state,
        "correlation": rho,
        "terminal": f"max({strike} - s, 0)",
        "risk": "expectation()",
    }
    return Case(problem, put, 1e-4)


def loans(g: Generator) -> Case:
    """Names that default by themselves, with no Brownian motion: the whole pool, or a tranche of it."""
    T, size, unit = number(g, 0.5, 7), pick(g, 3, 8, 30, 100), pick(g, 1, 250_000)
    hazard, theta = number(g, 0.005, 0.08), number(g, 0.05 / unit, 0.6 / unit)
    low, width = pick(g, (0, size), (int(size * hazard * T), max(size // 10, 1)))
    charges = g.random() < 0.6

    def value(t: float, s: States) -> Array:
        left, more = np.rint(s["alive"].sum(axis=1))[:, None], np.arange(size + 1)
        chances, loss = (
            binom.pmf(more, left, -np.expm1(-hazard * (T - t))),
            unit * np.clip(size - left + more - low, 0, width),
        )
        return (
            np.log((chances * np.exp(theta * loss)).sum(axis=1)) / theta
            if charges
            else (chances * loss).sum(axis=1)
        )

    problem: dict[str, Any] = {
        "T": T,
        "state": {"alive": {"size": size, "start": 1}},
        "events": [{"rate": f"{hazard} * alive", "set": {"alive": 0}}],
    }
    problem["terminal"] = f"{unit} * clip(sum(1 - alive) - {low}, 0, {width})"
    return Case(problem | {"risk": f"entropic({theta})" if charges else "expectation()"}, value)


def scenarios(g: Generator) -> Case:
    """A generator's output: few paths, many dates, and variables that repeat others or end as known."""
    paths, dates, size, T = (
        pick(g, 1000, 2000, 5000),
        pick(g, 20, 60, 180),
        pick(g, 1, 3, 8),
        pick(g, 1, 5, 15, 30),
    )
    t, vol, r = np.linspace(0, T, dates + 1), g.uniform(0.1, 0.22, size), 0.02
    shocks = 0.6**0.5 * g.standard_normal((paths, dates, 1)) + 0.4**0.5 * g.standard_normal(
        (paths, dates, size)
    )
    motions = np.pad(shocks.cumsum(axis=1), ((0, 0), (1, 0), (0, 0))) * (T / dates) ** 0.5
    funds = 100 * np.exp(vol * motions + (r - vol**2 / 2) * t[:, None])
    arrays = {"t": t, **{f"fund{j}": funds[:, :, j] for j in range(size)}}
    arrays |= pick(
        g, {}, {"bond": np.exp(-(r + 0.005 * motions[:, :, -1]) * (T - t))}, {"mix": funds.mean(axis=2)}
    )
    strike = round(100 * np.exp(r * T) * g.uniform(0.8, 1.2))

    def put(t: float, s: States) -> Array:
        forward, sd = s["fund0"] * np.exp(r * (T - t)), vol[0] * (T - t) ** 0.5
        d = np.log(forward / strike) / sd + sd / 2
        return np.exp(-r * (T - t)) * (strike * norm.cdf(sd - d) - forward * norm.cdf(-d))

    noise = np.exp(-r * T) * np.maximum(strike - funds[:, -1, 0], 0).std() / paths**0.5
    problem: dict[str, Any] = {
        "scenarios": "paths.npz",
        "terminal": f"max({strike} - fund0, 0)",
        "risk": f"discounted({r})",
    }
    return Case(problem, put, noise=noise, files={"paths.npz": arrays})
