"""A family with `capital`. Its losses are functions of one normal number and a count of jumps."""

import csv
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.stats import norm, poisson

from sigbsde_cli.arrays import Array

from .draws import Case, States, listed, number, payoff, pick
from .line import Line, formula

_SCORES = np.linspace(-6, 6, 24_001)
_CHANCES = norm.pdf(_SCORES) / norm.pdf(_SCORES).sum()


def _rows(path: Path) -> list[dict[str, float]]:
    with path.open() as file:
        return [{key: float(x) for key, x in row.items() if x} for row in csv.DictReader(file)]


def _tail(losses: Array, chances: Array, level: float) -> tuple[float, float]:
    order = np.argsort(losses.ravel())
    losses, chances = losses.ravel()[order], chances.ravel()[order]
    at_risk = float(np.interp(level, chances.cumsum() - chances / 2, losses))
    return at_risk, at_risk + float(chances @ np.maximum(losses - at_risk, 0)) / (1 - level)


def capital(g: Generator) -> Case:
    """A claim on a geometric mean of stocks, perhaps with later exercise, a running fee or rare claims."""
    T, vol, r, count = number(g, 0.5, 10), number(g, 0.12, 0.3), number(g, 0.01, 0.05), pick(g, 1, 1, 3, 10)
    horizon, rho = float(f"{T * pick(g, 0.03, 0.1, 0.3, 0.6):.4g}"), round(g.uniform(0.2, 0.7), 2)
    mu, real_vol = round(g.uniform(-0.02, 0.1), 3), round(vol * pick(g, 1, 1, 1.4), 3)
    share = ((1 + (count - 1) * rho) / count) ** 0.5
    sd, extra = vol * share * T**0.5, pick(g, "", "exercise", "fee", "claims")
    pay, level = payoff(g, 100, 100 * sd, of="@"), pick(g, 0.95, 0.99, 0.995)
    fee, rate = number(g, 5 * sd / T, 30 * sd / T) * (extra == "fee"), number(g, 0.003, 0.05) / horizon
    claim, dates = (
        number(g, 30 * sd, 200 * sd) * (extra == "claims"),
        listed(horizon + (T - horizon) * np.arange(1, 5) / 4),
    )
    stops = dict.fromkeys(dates[:-1], lambda x, u: np.maximum(u, formula(pay.replace("@", "x"))(0, x)))

    def mesh(w: Array) -> Array:
        return 100 * np.exp((11 * sd + 0.1 * T) * np.sinh(4 * w - 2) / np.sinh(2))

    drift, f = r - vol**2 * (1 - share**2) / 2, f"-{r} * y + {fee + rate * claim}"
    line = Line(
        T,
        mesh,
        f"{drift} * x",
        f"{vol * share} * x",
        pay.replace("@", "x"),
        f,
        stops=stops if extra == "exercise" else {},
    )
    u = line.solved(400)

    def at(t: float, mu: float, vol: float) -> Array:
        return u(t, 100 * np.exp((mu - vol**2 / 2) * t + vol * share * t**0.5 * _SCORES))

    def stated(out: Path) -> list[Any]:
        (found,), profile = _rows(out / "capital.csv"), _rows(out / "profile.csv")
        discount = np.exp(-r * horizon)
        losses = discount * at(horizon, mu, real_vol) + fee * (1 - discount) / r - u(0, 100.0)
        # One claim falls evenly in time. For several, their mean discount serves.
        paid = [
            0,
            *(claim * discount ** ((np.arange(16) + 0.5) / 16)),
            *(claim * (1 - discount) / (r * horizon) * np.arange(2, 5)),
        ]
        chances = poisson.pmf([0, *[1] * 16, 2, 3, 4], rate * horizon) / [1, *[16] * 16, 1, 1, 1]
        tail = _tail(np.add.outer(paid, losses), np.outer(chances / chances.sum(), _CHANCES), level)
        figures = [
            (name, found[name], found[f"{name}_error"], true)
            for name, true in zip(("var", "es"), tail, strict=True)
        ]
        row = next(
            row for row in profile if row["t"] > 0.45 * T and min(abs(row["t"] - t) for t in dates) > 1e-6
        )
        values = at(row["t"], r, vol)
        for name, side in (("positive", np.maximum), ("negative", np.minimum)):
            if abs(true := _CHANCES @ side(values, 0)) > 0.01 * _CHANCES @ np.abs(values):
                figures.append(("exposure", row[name], row[f"{name}_error"], true))
        return figures

    mean = pay.replace("@", f"prod(s)^(1 / {count})" if count > 1 else "s")
    state = {"start": 100, "drift": "mu * s", "diffusion": "vol * s"} | ({"size": count} if count > 1 else {})
    problem = {"T": T, "params": {"mu": r, "vol": vol}, "state": {"s": state}, "terminal": mean}
    problem |= {"driver": f"-{r} * y + {fee}"} | ({"correlation": rho} if count > 1 else {})
    extras: dict[str, dict] = {
        "exercise": {"obstacle": mean, "dates": [*dates[:-1], T]},
        "claims": {"events": [{"rate": rate, "pay": claim}]},
    }
    problem |= extras.get(extra, {})
    problem["capital"] = {"horizon": horizon, "levels": [level], "real_world": {"mu": mu, "vol": real_vol}}

    def value(t: float, s: States) -> Array:
        return u(t, np.exp(np.log(s["s"]).reshape(len(s["s"]), -1).mean(axis=1)))

    return Case(problem, value, u.doubt(100.0), stated=stated)
