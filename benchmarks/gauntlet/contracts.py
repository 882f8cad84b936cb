"""Families with barriers, fixings, jumps under a diffusion, random rates, books and kernels."""

from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.integrate import quad
from scipy.signal import fftconvolve
from scipy.stats import norm, poisson

from sigbsde_cli.arrays import Array

from ..oracles import PutBook
from .draws import Case, States, listed, number, payoff, pick, radial
from .line import Line, formula


def _gaussian(T: float, spread: float, vol: str, pay: str, f: str, stops: list[float] | None = None) -> Any:
    """The value of a payoff of `@`, a Gaussian martingale from 0 whose volatility is a formula of t."""

    def mesh(w: Array) -> Array:
        return 9 * spread * np.sinh(4 * w - 2) / np.sinh(2)

    pauses = dict.fromkeys(stops or (), lambda x, u: u)
    return Line(T, mesh, "0", vol, pay.replace("@", "x"), f, stops=pauses).solved()


def barriers(g: Generator) -> Case:
    """Knocked out from above, from below or both, all the time or on dates."""
    T, vol, r = number(g, 0.25, 3), number(g, 0.12, 0.35), number(g, 0.01, 0.06)
    sd, sides, count = vol * T**0.5, pick(g, (1, 0), (0, 1), (1, 1)), pick(g, 0, 0, 4, 12, 26)
    low, high = (round(100 * np.exp(sign * sd * g.uniform(0.7, 1.6)), 1) for sign in (-1, 1))
    low, high = low if sides[0] else 0, high if sides[1] else np.inf
    risk, f, bounded = radial(g, T, 100 * sd)
    pay, dates = payoff(g, 100, 100 * sd, bounded), listed(T * np.arange(1, count + 1) / count)
    ends = np.log(np.clip([0 if count else low, np.inf if count else high], *100 * np.exp([-8 * sd, 8 * sd])))

    def mesh(w: Array) -> Array:
        return np.exp(ends[0] + (ends[1] - ends[0]) * w)

    def terminal(x: Array) -> Array:
        is_inside = (x.min(axis=1, keepdims=True) > low + 1e-9) & (x.max(axis=1, keepdims=True) < high - 1e-9)
        return (formula(pay)(T, x) * ((x > low) & (x < high) if count else is_inside))[None]

    inside = "1" if count else f"(x > {low + 1e-9}) * (x < {min(high, 1e99) - 1e-9})"
    stops = dict.fromkeys(dates[:-1], lambda x, u: u * ((x > low) & (x < high)))
    u = Line(T, mesh, f"{r} * x * {inside}", f"{vol} * x * {inside}", terminal, f, stops=stops).solved(400)

    def value(t: float, s: States) -> Array:
        alive = (s.get("running_min_1", 100) > low) & (s.get("running_max_1", 100) < high)
        return u(t, s["x"]) * alive

    tests = [f"(running_min(x) > {low})"] * sides[0] + [f"(running_max(x) < {high})"] * sides[1]
    problem = {"T": T, "state": {"x": {"start": 100, "drift": f"{r} * x", "diffusion": f"{vol} * x"}}}
    problem |= {"terminal": " * ".join([*tests, f"({pay})"]), "risk": risk} | (
        {"dates": dates} if count else {}
    )
    return Case(problem, value, u.doubt(100.0))


def fixings(g: Generator) -> Case:
    """A payoff of an average of log prices, less the last price or an early one, or of the average alone."""
    T, vol, count = number(g, 0.25, 5), number(g, 0.12, 0.4), pick(g, 3, 6, 12, 26)
    dates = listed(T * (1 - g.uniform(0.3, 1) * np.arange(count)[::-1] / count))
    other, share = pick(g, (T, 0), (T, 1), (float(f"{dates[0] / 2:.6g}"), 1))
    times, weights = np.array([*dates, other]), np.append(np.full(count, 1 / count), -share)
    to_come = " + ".join(f"{w} * (t < {time})" for w, time in zip(weights, times, strict=True))
    spread = vol * (weights @ np.minimum.outer(times, times) @ weights) ** 0.5
    risk, f, bounded = radial(g, T, spread)
    pay = payoff(g, 0, spread, bounded, "@")
    u = _gaussian(T, spread, f"{vol} * abs({to_come}) + 1e-9", pay, f, sorted({*times.tolist()} - {T}))

    def forecast(t: Array, s: States) -> States:
        fixed = np.minimum(np.arange(len(t))[:, None], np.searchsorted(t, times - 1e-9))
        return {"mean": np.log(s["s"] / 100)[:, fixed] @ weights}

    average = "mean(at(log(s / 100), dates_))" + f" - at(log(s / 100), {other})" * share
    problem = {"T": T, "params": {"dates_": dates}, "let": {"average": average}, "risk": risk}
    problem |= {"state": {"s": {"start": 100, "drift": f"{vol**2 / 2} * s", "diffusion": f"{vol} * s"}}}
    problem["terminal"] = pay.replace("@", "average")
    return Case(problem, lambda t, s: u(t, s["mean"]), u.doubt(0.0), derived=forecast)


def jumps(g: Generator) -> Case:
    """A stock with lognormal jumps, many and small or few and large. By convolution."""
    T, vol, r = number(g, 0.25, 5), number(g, 0.1, 0.35), number(g, 0.01, 0.06)
    rate = number(g, 0.1 / T, 6 / T)
    mean, sd = round(-number(g, 0.05, 0.3) / max(rate * T, 1), 4), number(g, 0.03, 0.15)
    spread = 100 * (vol**2 * T + rate * T * (mean**2 + sd**2)) ** 0.5
    theta = pick(g, 0, number(g, 0.3 / spread, 2 / spread))
    pay, h = payoff(g, 100, spread, bool(theta)), spread / 4e5
    logs = h * np.arange(-40_000, 40_001)

    def value(t: float, s: States) -> Array:
        left, counts = T - t, np.arange(40)[:, None]
        laws = norm.pdf(
            logs, (r - vol**2 / 2) * left + mean * counts, np.sqrt(vol**2 * left + sd**2 * counts)
        )
        law = (poisson.pmf(counts, rate * left) * laws).sum(axis=0)
        paid = formula(pay)(T, 100 * np.exp(h * np.arange(-80_000, 80_001)).clip(max=np.exp(logs[-1])))
        means = fftconvolve(np.exp(theta * paid) if theta else paid, law[::-1] / law.sum(), "valid")
        found = np.interp(np.log(s["x"] / 100), logs, means)
        return np.log(found) / theta if theta else np.exp(-r * left) * found

    problem = {"T": T, "state": {"x": {"start": 100, "drift": f"{r} * x", "diffusion": f"{vol} * x"}}}
    problem["events"] = [{"rate": rate, "draw": {"j": f"lognormal({mean}, {sd})"}, "set": {"x": "x * j"}}]
    problem |= {"terminal": pay, "risk": f"entropic({theta})" if theta else f"discounted({r})"}
    return Case(problem, value, 5e-5 * spread)


def rates(g: Generator) -> Case:
    """An option on a stock or on a bond, under Vasicek's short rate. By Black's formula."""
    T, speed, sigma, level = (
        number(g, 0.5, 20),
        number(g, 0.05, 1),
        number(g, 0.005, 0.02),
        number(g, 0.02, 0.05),
    )
    vol, rho, start = number(g, 0.1, 0.25), round(g.uniform(-0.5, 0.5), 2), number(g, 0.01, 0.05)
    tenor, sign = pick(g, 0, 0, number(g, 1, 10)), pick(g, 1, -1)

    def b(left: Any) -> Any:
        return -np.expm1(-speed * left) / speed

    def a(left: float) -> float:
        return (level - sigma**2 / (2 * speed**2)) * (b(left) - left) - sigma**2 * b(left) ** 2 / (4 * speed)

    def variance(left: float) -> float:
        if tenor:
            return (sigma * b(tenor)) ** 2 * b(2 * left) / 2
        return quad(lambda u: vol**2 + (sigma * b(u)) ** 2 + 2 * rho * vol * sigma * b(u), 0, left)[0]

    def forward(left: float, s: States) -> Array:
        today = 100 * np.exp(a(left + tenor) - b(left + tenor) * s["r"]) if tenor else s["s"]
        return today / np.exp(a(left) - b(left) * s["r"])

    centre = forward(T, {"r": np.array(start), "s": np.array(100.0)})
    strike = float(f"{centre * np.exp(variance(T) ** 0.5 * g.uniform(-0.7, 0.7)):.5g}")

    def value(t: float, s: States) -> Array:
        ahead, sd = forward(T - t, s), variance(T - t) ** 0.5
        d = np.log(ahead / strike) / sd + sd / 2
        black = sign * (ahead * norm.cdf(sign * d) - strike * norm.cdf(sign * (d - sd)))
        return np.exp(a(T - t) - b(T - t) * s["r"]) * black

    problem: dict[str, Any] = {"T": T, "risk": "discounted(r)"}
    problem["state"] = {"r": {"start": start, "drift": f"{speed} * ({level} - r)", "diffusion": sigma}}
    if not tenor:
        problem["state"]["s"] = {"start": 100, "drift": "r * s", "diffusion": f"{vol} * s"}
        problem["correlation"] = rho
    asset = f"100 * exp({a(tenor)} - {b(tenor)} * r)" if tenor else "s"
    return Case(problem | {"terminal": f"max({sign} * ({asset} - {strike}), 0)"}, value)


def books(g: Generator) -> Case:
    """Puts on correlated stocks, under entropic risk. By quadrature over the common factor."""
    T, size, rho = number(g, 0.25, 2), pick(g, 2, 4, 8, 20), round(g.uniform(0.05, 0.7), 2)
    quantity, strike = g.choice([-2.0, -1, -1, 1], size), g.integers(85, 116, size).astype(float)
    vol, theta = g.uniform(0.15, 0.4, size).round(2), number(g, 0.02 / size / T**0.5, 0.15 / size / T**0.5)
    book = PutBook(quantity, strike, vol, rho, theta)
    problem: dict[str, Any] = {"T": T, "correlation": rho, "risk": f"entropic({theta})"}
    problem["params"] = {"quantity": quantity.tolist(), "strike": strike.tolist(), "vol": vol.tolist()}
    problem["state"] = {"s": {"size": size, "start": 100, "drift": 0, "diffusion": "vol * s"}}
    problem["position"] = "quantity * max(strike - s, 0)"
    return Case(problem, lambda t, s: np.array([book.risk(row, T - t) for row in s["s"]]))


def kernels(g: Generator) -> Case:
    """A payoff of a Gaussian Volterra process. Its Brownian motion is a state too, for the answer to read."""
    T, power, fading = number(g, 0.25, 3), round(g.uniform(-0.35, 0.4), 2), number(g, 0.5, 4)
    kernel = pick(g, f"lag^{power}", f"exp(-{fading} * lag) + 0.5", f"lag^{power} * exp(-{fading / 4} * lag)")

    def weight(lag: Any) -> Any:
        return formula(kernel.replace("lag", "x"))(0, lag)

    def variance(left: float) -> float:
        return quad(lambda lag: weight(lag) ** 2, 0, left)[0]

    spread = variance(T) ** 0.5
    theta = pick(g, 0, number(g, 0.3 / spread, 2 / spread))
    pay, scores = payoff(g, 0, spread, bool(theta), "w"), norm.ppf((np.arange(20_000) + 0.5) / 20_000)

    def value(t: float, s: States) -> Array:
        paid = formula(pay.replace("w", "x"))(T, s["mean"][:, None] + variance(T - t) ** 0.5 * scores)
        return np.log(np.exp(theta * paid).mean(axis=1)) / theta if theta else paid.mean(axis=1)

    def forecast(t: Array, s: States) -> States:
        pushes = np.diff(s["b"]) * weight(T - (t[1:] + t[:-1]) / 2)
        return {"mean": np.pad(pushes.cumsum(axis=1), ((0, 0), (1, 0)))}

    problem: dict[str, Any] = {
        "T": T,
        "terminal": pay,
        "risk": f"entropic({theta})" if theta else "expectation()",
    }
    problem["state"] = {"b": {"start": 0, "drift": 0, "diffusion": [1]}}
    problem["state"]["w"] = {"start": 0, "drift": 0, "diffusion": [1], "kernel": kernel}
    return Case(problem, value, 5e-5 * spread, derived=forecast)


def exchanges(g: Generator) -> Case:
    """Options to exchange one stock for another: each kink rests on two states. By Margrabe's formula."""
    T, size, r, rho = (
        number(g, 0.25, 3),
        pick(g, 1, 2, 4, 12),
        number(g, 0.01, 0.06),
        round(g.uniform(0, 0.5), 2),
    )
    vols, starts = g.uniform(0.15, 0.35, (2, size)).round(2), g.integers(85, 116, (2, size))
    quantity = g.choice([2.0, 1, 1, -1], size)

    def value(t: float, s: States) -> Array:
        sd = np.sqrt(((vols**2).sum(axis=0) - 2 * rho * vols.prod(axis=0)) * (T - t))
        d = np.log(s["a"] / s["b"]) / sd + sd / 2
        return (s["a"] * norm.cdf(d) - s["b"] * norm.cdf(d - sd)) @ quantity

    problem: dict[str, Any] = {"T": T, "correlation": rho, "risk": f"discounted({r})", "state": {}}
    problem["params"] = {"quantity": quantity.tolist(), "vol_a": vols[0].tolist(), "vol_b": vols[1].tolist()}
    for name, start in zip("ab", starts.tolist(), strict=True):
        problem["state"][name] = {
            "start": start,
            "drift": f"{r} * {name}",
            "diffusion": f"vol_{name} * {name}",
        }
    return Case(problem | {"terminal": "sum(quantity * max(a - b, 0))"}, value)
