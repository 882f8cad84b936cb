"""Processor time to the same error or better, against other libraries at several of their settings."""

import contextlib
import io
import math
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sigbsde_cli import load_problem
from sigbsde_cli.sampling.context import Context
from sigbsde_cli.solvers.method import load_settings, method

from .catalogue import CASES
from .harness import show

_SEEDS = range(1, 4)
# Steps, iterations and the learning rate. The last is the one that deep-fbsde-nn's own documentation gives.
_RECIPES = ((5, 500, 1e-3), (10, 1000, 1e-3), (20, 3000, 5e-4))
_OURS = {
    "hjb_100": [{"M": m, "N": n, "fresh": f} for m, n, f in ((256, 2, 1), (512, 4, 1), (2048, 8, 1))],
    "allen_cahn_100": [{"M": m, "N": n, "fresh": 1} for m, n in ((128, 3), (256, 6), (1024, 12))],
    "bermudan_put": [
        {"M": m, "N": 50, "fresh": 1, "knots": k} for m, k in ((512, 8), (2048, 16), (8192, 36))
    ],
}


class Timed(NamedTuple):
    error: float
    """The root mean square over seeds, relative."""
    seconds: float
    settings: str


def _timed(name: str, settings: object, solve: Callable[[int], float]) -> Timed:
    started = time.process_time()
    errors = [solve(seed) / CASES[name].y0 - 1 for seed in _SEEDS]
    return Timed(
        math.hypot(*errors) / len(errors) ** 0.5, (time.process_time() - started) / len(errors), str(settings)
    )


def _ours(name: str, sizes: dict[str, Any]) -> Timed:
    """From the problem's file, so that the choice of features is counted."""

    def solve(seed: int) -> float:
        equation = load_problem(name).equation
        settings = method("sig").plan(equation, load_settings("sig", sizes))
        return method("sig").solve(equation, settings, seed, Context()).y0

    with np.errstate(all="ignore"):
        return _timed(name, sizes, solve)


def _deep(name: str, steps: int, iterations: int, rate: float) -> Timed:
    """Its stepwise solver, which it recommends for these two, with batches of 256."""
    import torch
    from deep_fbsde_nn import equations, solvers

    torch.set_num_threads(1)
    kind = equations.HJBEquation if name == "hjb_100" else equations.AllenCahnEquation

    def solve(seed: int) -> float:
        torch.manual_seed(seed)
        config = solvers.SolverConfig(256, steps, rate, iterations, use_mlmc=False)
        with contextlib.redirect_stdout(io.StringIO()):
            solver = solvers.StepwiseSolver(kind(dimension=100, device="cpu"), config, device="cpu")
            solver.train()
        return solver.predict().item()

    return _timed(name, f"{steps} steps, {iterations:,} iterations", solve)


def _quantlib(engine: Callable[..., Any], settings: str) -> Timed:
    import QuantLib as ql

    def solve(seed: int) -> float:
        today, count = ql.Date(1, 1, 2027), ql.Actual365Fixed()
        ql.Settings.instance().evaluationDate = today
        years = 350 / 365  # fifty whole weeks, with the rate and the variance scaled to make them one year
        rate = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.06 / years, count))
        volatility = ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(today, ql.NullCalendar(), 0.2 / years**0.5, count)
        )
        process = ql.BlackScholesProcess(ql.QuoteHandle(ql.SimpleQuote(36)), rate, volatility)
        dates = ql.BermudanExercise([today + 7 * week for week in range(1, 51)])
        option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 40), dates)
        option.setPricingEngine(engine(ql, process, seed))
        return option.NPV()

    return _timed("bermudan_put", settings, solve)


def _regression(paths: int, order: int, ql: Any, process: Any, seed: int) -> Any:
    options = {
        "requiredSamples": paths,
        "nCalibrationSamples": paths // 2,
        "polynomOrder": order,
        "seed": seed,
    }
    return ql.MCAmericanEngine(process, "pr", timeSteps=50, antitheticVariate=True, **options)


def _peers() -> Iterator[tuple[str, str, Timed]]:
    for name in ("hjb_100", "allen_cahn_100"):
        for recipe in _RECIPES:
            yield name, "deep-fbsde-nn", _deep(name, *recipe)
    for paths, order in ((8192, 3), (32768, 3), (131072, 4)):
        engine = partial(_regression, paths, order)
        yield "bermudan_put", "QuantLib's Longstaff-Schwartz", _quantlib(engine, f"{paths:,} pairs")
    differences = _quantlib(lambda ql, process, _: ql.FdBlackScholesVanillaEngine(process, 100, 100), "100²")
    yield "bermudan_put", "QuantLib's finite differences", differences


def main() -> None:
    """Each of a peer's settings meets the quickest of ours that is at least as accurate."""

    def rows() -> Iterator[list[Any]]:
        for name, peer, theirs in _peers():
            _ours(name, _OURS[name][0])  # loads the kernels
            tries = [_ours(name, sizes) for sizes in _OURS[name]]
            enough = [each for each in tries if each.error <= theirs.error] or [min(tries)]
            ours = min(enough, key=lambda each: each.seconds)
            figures = [x for each in (theirs, ours) for x in (f"{each.error:.3%}", each.seconds)]
            yield [name, f"{peer}, {theirs.settings}", *figures, theirs.seconds / ours.seconds]

    show(["problem", "peer", "its error", "its s", "our error", "our s", "times sooner"], rows())
