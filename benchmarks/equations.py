"""A coupled equation and a control problem in 20 states, beside deep solvers with 20 times our time.

They are Han and Long's for the first, and Han and E's for the second, on 50 steps of Euler's scheme.
"""

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
from scipy.integrate import solve_ivp

from .harness import arguments, run, scratch, show

SIZE = 20
_STEPS = 50
_BATCH = 256
_TIMES_OURS = 20
_SCORED = 400  # batches

COUPLED = """
T: 1
state:
  x: {size: 20, start: 0.1, drift: 0.1 * y, diffusion: 0.6}
let: {a: sum(x) / sqrt(20), e: exp(0.3 * (t - T)), u: 1 + e * sin(a)}
terminal: 1 + sin(a)
driver: -0.12 * e * sin(a) - 0.1 * sqrt(20) * u * e * cos(a) + 0.2 * (u - y)
"""
REGULATOR = """
T: 1
controls:
  u: {size: 20, low: -20, high: 20}
state:
  x: {size: 20, start: 1, drift: 0.5 * mean(x) - 0.3 * x + u, diffusion: 0.5}
terminal: sum(x^2)
driver: sum(x^2 + u^2)
"""


def riccati() -> float:
    """The regulator's Y0. Its mean and what is apart from the mean each follow a scalar equation."""

    def slopes(_: float, p: Any) -> Any:
        return [*(1 + 2 * np.array([0.2, -0.3]) * p[:2] - p[:2] ** 2), 0.25 * (p[0] + (SIZE - 1) * p[1])]

    along, _, level = solve_ivp(slopes, (0, 1), [1, 1, 0], rtol=1e-10).y[:, -1]
    return float(SIZE * along + level)


def _network() -> Any:
    layers = [torch.nn.Linear(SIZE + 1, 64), torch.nn.SiLU(), torch.nn.Linear(64, 64), torch.nn.SiLU()]
    return torch.nn.Sequential(*layers, torch.nn.Linear(64, SIZE))


def _at(network: Any, k: int, x: Any) -> Any:
    return network(torch.hstack([torch.full((len(x), 1), k / _STEPS), x]))


def _train(parameters: list[Any], loss: Callable[[], Any], seconds: float) -> None:
    """Adam, with a rate that falls from 1e-2 to 1e-5 over the time that it is given."""
    optimiser = torch.optim.Adam(parameters)
    started = time.process_time()
    while (share := (time.process_time() - started) / seconds) < 1:
        optimiser.param_groups[0]["lr"] = 1e-2 * 1e-3**share
        optimiser.zero_grad()
        loss().backward()
        optimiser.step()


def deep_coupled(seconds: float) -> float:
    network = _network()
    y0 = torch.ones(1, requires_grad=True)

    def mismatch() -> Any:
        x = torch.full((_BATCH, SIZE), 0.1)
        y = y0.expand(_BATCH)
        for k in range(_STEPS):
            a = x.sum(1) / SIZE**0.5
            e = np.exp(0.3 * (k / _STEPS - 1))
            u = 1 + e * a.sin()
            driver = -0.12 * e * a.sin() - 0.1 * SIZE**0.5 * u * e * a.cos() + 0.2 * (u - y)
            noise = torch.randn(_BATCH, SIZE) / _STEPS**0.5
            gain = (_at(network, k, x) * noise).sum(1) / SIZE**0.5
            x = x + 0.1 * y[:, None] / _STEPS + 0.6 * noise
            y = y - driver / _STEPS + gain
        return (y - 1 - (x.sum(1) / SIZE**0.5).sin()).square().mean()

    _train([y0, *network.parameters()], mismatch, seconds)
    return y0.item()


def deep_regulator(seconds: float) -> float:
    network = _network()

    def cost() -> Any:
        x = torch.ones(_BATCH, SIZE)
        total = torch.zeros(_BATCH)
        for k in range(_STEPS):
            u = _at(network, k, x)
            total = total + (x.square() + u.square()).sum(1) / _STEPS
            drift = 0.5 * x.mean(1, keepdim=True) - 0.3 * x + u
            x = x + drift / _STEPS + 0.5 * torch.randn(_BATCH, SIZE) / _STEPS**0.5
        return (total + x.square().sum(1)).mean()

    _train(list(network.parameters()), cost, seconds)
    with torch.no_grad():
        return float(np.mean([cost().item() for _ in range(_SCORED)]))


def main() -> None:
    cases = {
        "coupled": (COUPLED, 1 + np.exp(-0.3) * np.sin(0.1 * SIZE**0.5), deep_coupled),
        "regulator": (REGULATOR, riccati(), deep_regulator),
    }
    names, _ = arguments(__doc__, cases)
    torch.set_num_threads(1)
    torch.manual_seed(0)

    def rows() -> Iterator[list[Any]]:
        for name in names:
            text, true, deep = cases[name]
            with scratch() as folder:
                (folder / "problem.yaml").write_text(text)
                ours = run(f"problem={folder}/problem.yaml", "workers=1")
            seconds = _TIMES_OURS * ours.cpu
            errors = (f"{y0 / true - 1:+.3%}" for y0 in (ours.output["y0"], deep(seconds)))
            yield [name, ours.cpu, ours.megabytes, seconds, *errors]

    show(["problem", "our s", "our MB", "its s", "our error", "its error"], rows())


if __name__ == "__main__":
    main()
