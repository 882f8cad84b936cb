"""Processor time to the same error or better, against other libraries at the best of several settings."""

import contextlib
import io
import math
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sigbsde_cli import load_problem
from sigbsde_cli.solvers.fit import Context
from sigbsde_cli.solvers.method import load_settings, method

from .catalogue import CASES
from .harness import show

_SEEDS = range(1, 4)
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
    equation = load_problem(name).equation
    settings = method("sig").plan(equation, load_settings("sig", sizes))
    with np.errstate(all="ignore"):
        return _timed(name, sizes, lambda seed: method("sig").solve(equation, settings, seed, Context()).y0)


def _deep(name: str, steps: int, iterations: int, rate: float) -> Timed:
    """Its stepwise solver, which it recommends for these two, with a tenth of the rate for the last third."""
    import torch
    from deep_fbsde_nn import equations, solvers

    torch.set_num_threads(1)

    def solve(seed: int) -> float:
        torch.manual_seed(seed)
        equation = (equations.HJBEquation if name == "hjb_100" else equations.AllenCahnEquation)(
            dimension=100, device="cpu"
        )
        solver = solvers.StepwiseSolver(
            equation, solvers.SolverConfig(64, steps, rate, use_mlmc=False), device="cpu"
        )
        with contextlib.redirect_stdout(io.StringIO()):
            solver.train(2 * iterations // 3, rate)
            solver.train(iterations // 3, rate / 10)
        return solver.model.Y0.item()

    return _timed(name, f"{steps} steps, {iterations} iterations, rate {rate}", solve)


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


def main() -> None:
    def row(name: str, peer: str, tries: list[Timed]) -> list[Any]:
        """The peer's setting is the one that leaves us the least lead."""
        ours = [_ours(name, sizes) for sizes in _OURS[name]]
        pairs = [
            (
                theirs,
                min((t for t in ours if t.error <= theirs.error), key=lambda t: t.seconds, default=ours[-1]),
            )
            for theirs in tries
        ]
        theirs, best = min(pairs, key=lambda pair: pair[0].seconds / pair[1].seconds)
        return [
            name,
            f"{peer}: {theirs.settings}",
            f"{theirs.error:.3%}",
            theirs.seconds,
            f"{best.error:.3%}",
            best.seconds,
            theirs.seconds / best.seconds,
        ]

    def rows() -> Iterator[list[Any]]:
        for name, rate in (("hjb_100", 0.05), ("allen_cahn_100", 0.005)):
            _ours(name, _OURS[name][0])  # loads the kernels
            tries = [_deep(name, steps, iterations, rate) for steps, iterations in ((5, 300), (10, 600))]
            yield row(name, "deep-fbsde-nn", [t for t in tries if t.error <= CASES[name].aim] or [min(tries)])
        tries = [
            _quantlib(partial(_regression, paths, order), f"{paths:,} pairs, order {order}")
            for paths, order in ((8192, 3), (32768, 3), (65536, 4))
        ]
        yield row(
            "bermudan_put",
            "QuantLib, Longstaff-Schwartz",
            [t for t in tries if t.error <= CASES["bermudan_put"].aim] or [min(tries)],
        )
        differences = _quantlib(
            lambda ql, process, seed: ql.FdBlackScholesVanillaEngine(process, 100, 100), "100 by 100"
        )
        yield row("bermudan_put", "QuantLib, finite differences", [differences])

    show(["problem", "peer", "its error", "its s", "our error", "our s", "times sooner"], rows())
