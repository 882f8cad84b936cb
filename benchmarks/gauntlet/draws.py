"""What the families draw their problems from: models, payoffs and drivers."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator

from sigbsde_cli.arrays import Array

States = dict[str, Array]


@dataclass
class Case:
    problem: dict
    value: Callable[[float, States], Any]  # Y [path], of states [path] or [path, component]
    doubt: float = 0.0  # of the answer's own Y0
    noise: float = 0.0  # the standard error that a given set of scenarios leaves in a plain mean
    files: dict = field(default_factory=dict)  # name -> the arrays of an .npz
    stated: Callable[[Path], list[Any]] = lambda out: []  # further figures: value, error and truth
    derived: Callable[[Array, States], States] = lambda t, states: {}  # further states, from whole paths


def number(g: Generator, low: float, high: float) -> float:
    """Spread evenly in the logarithm, with three digits."""
    return float(f"{np.exp(g.uniform(np.log(low), np.log(high))):.3g}")


def listed(values: Iterable[float]) -> list[float]:
    return [float(f"{x:.6g}") for x in values]


def pick(g: Generator, *options: Any) -> Any:
    return options[g.integers(len(options))]


def model(g: Generator, T: float) -> tuple[Any, ...]:
    """A start, the spread at T, a drift, a diffusion and a mesh."""
    unit, vol = pick(g, 1, 36, 100, 4500), min(number(g, 0.1, 0.5), round(0.9 / T**0.5, 2))
    sd, rate, speed = vol * T**0.5, round(g.uniform(-0.02, 0.08), 3), number(g, 0.3, 3)

    def prices(w: Array) -> Array:
        return unit * np.exp((8 * sd + 0.15 * T) * np.sinh(4 * w - 2) / np.sinh(2))

    def levels(w: Array) -> Array:
        return unit * (1 + 10 * sd * np.sinh(4 * w - 2) / np.sinh(2))

    def roots(w: Array) -> Array:
        return unit * (1 + 7 * sd) ** 2 * w**2

    settled = vol * ((1 - np.exp(-2 * speed * T)) / (2 * speed)) ** 0.5
    return unit, *pick(
        g,
        (unit * sd, f"{rate} * x", f"{vol} * x", prices),
        (unit * sd, f"{rate} * x", f"{vol} * x * (1 + 0.4 * tanh(2 - 2 * x / {unit}))", prices),
        (unit * sd, "0", f"{vol * unit:.4g}", levels),
        (unit * settled, f"{speed} * ({unit} - x)", f"{vol * unit:.4g}", levels),
        (unit * settled, f"{speed} * ({unit} - x)", f"{vol * unit**0.5:.4g} * sqrt(max(x, 0))", roots),
        (unit * sd, "0", f"{vol * unit**0.4:.4g} * max(x, 0)^0.6", roots),  # absorbed at 0
    )


def payoff(g: Generator, centre: float, spread: float, bounded: bool = False, of: str = "x") -> str:
    """Its size is about `spread`."""
    k, w = (f"{x:.4g}" for x in (centre + spread * g.uniform(-0.7, 0.7), spread))
    kinds = [
        f"clip({of} - {k}, 0, {w})",
        f"{w} * ({of} > {k})",
        f"max({w} - abs({of} - {k}), 0)",
        f"{w} * cos(({of} - {k}) / {w})",
    ]
    kinds += [] if bounded else [f"max({k} - {of}, 0)", f"max({of} - {k}, 0)", f"abs({of} - {k})"]
    return pick(g, "", "", "-") + pick(g, *kinds)


def driver(g: Generator, T: float, size: float) -> tuple[str, bool]:
    """One that adds over the components of z, and whether it wants a bounded payoff."""
    r, k, theta = (
        number(g, 0.01, 0.08),
        number(g, 0.1 / T**0.5, 0.6 / T**0.5),
        number(g, 0.3 / size, 2.5 / size),
    )
    edge = f"{k / theta:.4g}"
    box = f"where(abs(z) < {edge}, {theta} * z^2 / 2, {theta} * {edge} * (abs(z) - {edge} / 2))"
    return pick(
        g,
        (f"-{r} * y", False),
        (f"-{r} * y - {k} * sum(z)", False),
        (f"-{r} * y + {k} * sum(abs(z))", False),
        (f"{k} * sum(max(z, 0))", False),
        (f"{theta} / 2 * sum(z^2)", True),
        (f"{pick(g, '', '-')}sum({box})", False),
    )


def radial(g: Generator, T: float, size: float) -> tuple[str, str, bool]:
    """A driver of ‖z‖: as the file has it, as the line has it, and whether it wants a bounded payoff."""
    r, k, theta = (
        number(g, 0.01, 0.08),
        number(g, 0.1 / T**0.5, 0.6 / T**0.5),
        number(g, 0.3 / size, 2.5 / size),
    )
    return pick(
        g,
        (f"discounted({r})", f"-{r} * y", False),
        (f"drift_ambiguity({k})", f"{k} * abs(z)", False),
        (f"entropic({theta})", f"{theta} / 2 * z^2", True),
        (f"ambiguous_rate(0.01, {3 * r:.3g})", f"max(-0.01 * y, -{3 * r:.3g} * y)", False),
    )
