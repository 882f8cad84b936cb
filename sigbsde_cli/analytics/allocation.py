"""Which trades carry the risk of a book.

On out-of-sample paths, under Girsanov's drift and discounted as the equation asks, the derivative of Y0 in a
trade's scale is the weighted mean of what it pays. Aumann and Shapley's share is that derivative, averaged as
the whole book grows from nothing.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from ..arrays import Array
from ..bellman.assembly import assemble
from ..bellman.conditions.stop_each_trade import Itemised
from ..formula.expr import ZERO, substitute, var
from ..paths.state import ALIVE, Payments
from ..paths.streams import ATTRIBUTING
from ..problem.driver import Driver
from ..problem.model import Equation
from ..sampling.processes import parallel_map
from ..sampling.sampler import ValidationBatch
from ..validation.confidence import NORMAL_95
from ..validation.replay import PathStep, Replay
from ..validation.result import Result

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_HELD = 2**22  # payments of one block: trades times paths
_MAX_CONTROLS = 100
_OF_HEDGED = 2048  # paths, where each trade's martingale is taken off
_OF_RIGHTS = 1024  # paths, where only the mean losses are left to find

Solver = Callable[[Equation], Result]


def _is_hedged_by_trade(equation: Equation) -> bool:
    """Whether each trade has a fitted martingale of mean 0, which takes most noise out of its payments."""
    return bool(equation.sub_books and equation.noise and equation.is_decomposable)


class _Ledger:
    """What each trade pays on each path, weighted."""

    def __init__(self, replay: Replay) -> None:
        equation = replay.model.equation
        paths = replay.batch.paths
        assert equation.book
        self._book = equation.book
        self._replay = replay
        self._hedges = _is_hedged_by_trade(equation)
        self.payments = np.zeros((len(self._book.names), paths))
        self.mass = np.ones(paths)
        """An entropic driver's further weight, known at the end, for all of a path's payments alike."""
        self.motions = np.zeros((min(replay.dynamics.drawn_motions, _MAX_CONTROLS), paths))

    def add(self, path_step: PathStep) -> None:
        state = path_step.here.state
        step = path_step.step
        weights = path_step.alive * path_step.weight
        ending = np.where(path_step.here.is_ended, path_step.reached * path_step.weight, 0)
        self._paid(path_step.here.cash, (weights + ending) / self.mass)
        if step is None:
            for rows, loss in self._book.losses:
                self.payments[rows.start : rows.stop] += (
                    weights
                    / self.mass
                    * loss(state)
                    * (state[ALIVE][rows.start : rows.stop] if ALIVE in state else 1)
                )
            self.mass = self.mass * state.weight
            self.payments *= self.mass
            return
        self.motions += step.centred[: len(self.motions)]
        if self._hedges and isinstance(estimate := path_step.here.estimate, Itemised):
            self.payments -= weights * step.weight_before * estimate.martingales(step.centred)
        if self._replay.driver.measure.aversion:
            self.mass = np.maximum(self.mass * (1 + path_step.alive * (step.growth - 1)), 1e-300)
        # Jumps pay in the middle of the step, but under the whole step's change of measure.
        later = step.weight_after if self._replay.measure.is_exact else 1.0
        self._paid(step.outcome.before.paid, weights * step.weight_before * later / self.mass)

    def _paid(self, payments: Payments, weights: Array) -> None:
        for trades, paid in payments.by_trades.items():
            self.payments[list(trades)] += weights * paid


def _marginals(result: Result, equation: Equation, paths: int, seed: int, threads: int) -> Array:
    """[value or standard error, trade], in an equation for which `fit` is good enough to steer by.

    The Brownian motions' ends have mean 0, so what they explain of the payments is taken out.
    """
    assert equation.book
    driver = result.driver if equation is result.equation else Driver(equation)
    hedges = equation is result.equation and _is_hedged_by_trade(equation)
    needs_fit = hedges or not driver.is_linear  # for the martingales, or for the weights

    def moments(batch: ValidationBatch) -> list[Any]:
        model = assemble(batch.value_function.dynamics.itemised(equation), driver)
        at = batch.value_function.at
        ledger = _Ledger(replay := Replay(batch, True, model, at if needs_fit else model.guide(at)))
        for path_step in replay.path_steps():
            ledger.add(path_step)
        mass = ledger.mass  # an entropic driver's weights are right up to their mean
        x = np.vstack([ledger.payments, mass])
        controls = np.vstack([np.ones(batch.paths), ledger.motions])
        return [controls @ controls.T, controls @ x.T, np.einsum("im,im->i", x, x), x @ mass]

    batches = result.batches(seed, ATTRIBUTING, paths, largest=max(_HELD // len(equation.book.names), 64))
    blocks = parallel_map(moments, batches, threads)
    gram, cross, squares, with_mass = (reduce(np.add, parts) for parts in zip(*blocks, strict=True))
    slopes = np.linalg.lstsq(gram, cross)[0]
    count = gram[0, 0]
    own = squares - (slopes * cross).sum(axis=0)
    shared = with_mass - slopes.T @ cross[:, -1]
    value = slopes[0, :-1] / slopes[0, -1]
    variance = (own[:-1] - 2 * value * shared[:-1] + value**2 * own[-1]).clip(0) / max(count - len(gram), 1)
    return np.array([value, np.sqrt(variance / count) / slopes[0, -1]])


def _scaled(equation: Equation, scale: float) -> Equation:
    """The equation that Y / scale solves when the book is scaled."""
    y = var("y")
    z = var("z", equation.noise if equation.noise > 1 else 0)
    driver = equation.driver
    obstacle = equation.obstacle
    ceiling = equation.ceiling
    return replace(
        equation,
        driver=driver.with_expr(substitute(driver.expr, {y: scale * y, z: scale * z}) / scale),
        measure=equation.measure.scaled(scale),
        obstacle=obstacle and obstacle.with_expr(obstacle.expr / scale),
        ceiling=ceiling and ceiling.with_expr(ceiling.expr / scale),
    )


def _is_homogeneous(result: Result) -> bool:
    """Whether twice the book has twice the risk."""
    rng = np.random.default_rng(0)
    state = result.dynamics.start(64)
    y, *z = (
        rng.standard_normal((1 + result.equation.noise, 64))
        * (1 + abs(result.y0))
        * np.geomspace(1e-3, 10, 64)
    )
    one, half = (result.driver(state, c * y, c * np.reshape(z, (-1, 64))) for c in (1, 0.5))
    return (
        not result.equation.bounds
        and result.driver.measure.scaled(2) == result.driver.measure
        and np.allclose(one, 2 * half, rtol=1e-9, atol=0)
    )


def _of_no_book(result: Result, solve: Solver) -> float:
    equation = result.equation
    if not equation.bounds and not result.driver.pays:
        return 0.0
    events = tuple(replace(event, pay=None) for event in equation.events)
    return solve(replace(equation, terminal=equation.terminal.with_expr(ZERO), events=events, book=None)).y0


def _aumann_shapley(result: Result, solve: Solver, paths: int, seed: int, threads: int) -> Array:
    """[value or standard error, trade]: the marginals, averaged over sizes of the book."""
    equation = result.equation
    # The weights of a purely entropic driver are exact for any fit.
    is_entropic = result.driver.measure.aversion and equation.driver.expr.names <= {"z"}
    is_served = is_entropic and not equation.needs_policy
    parts = []
    for number, scale in enumerate((_NODES + 1) / 2, start=1):
        smaller = _scaled(equation, scale)
        other = result if is_served else solve(smaller)
        parts.append(_marginals(other, smaller, paths // 2, seed + number, threads))
    values, noises = np.transpose(parts, (1, 2, 0)) * (_WEIGHTS / 2)
    return np.array([values.sum(axis=1), result.sampler.error_of_sum(noises)])


def allocate(
    result: Result, solve: Solver, paths: int, bias: float, seed: int, threads: int
) -> dict[str, list[Any]]:
    """The columns of allocation.csv. `bias` is the share of Y0 that its error holds beside sampling."""
    equation = result.equation
    assert equation.book
    if result.validation is None or result.validation.trade_values is None:
        own = min(paths, _OF_HEDGED) if _is_hedged_by_trade(equation) else paths
        marginal = _marginals(result, equation, own, seed, threads)
    else:
        marginal = result.validation.trade_values
    if equation.has_rights_by_trade:
        paths = result.affordable(min(paths, _OF_RIGHTS), _OF_RIGHTS // 2)
    expected = share = marginal
    if not result.driver.is_zero or result.driver.measure.charges_jumps:
        expected = _marginals(result, equation.without_driver(), paths, seed, threads)
    is_homogeneous = _is_homogeneous(result)
    if not is_homogeneous:
        share = _aumann_shapley(result, solve, paths, seed, threads)
    # Y0 is known far better than the sum of the shares, so their errors take up the difference.
    noises = share[1] + 1e-12 * np.abs(share[0])
    moved = (result.y0 - _of_no_book(result, solve) - share[0].sum()) * (noises / (noises.sum() or 1))
    share = np.array([share[0] + moved, np.maximum(share[1], np.abs(moved) / NORMAL_95)])
    columns = {"expected": expected, "marginal": share if is_homogeneous else marginal, "share": share}
    errors = {
        f"{name}_error": (NORMAL_95 * x[1] + bias * np.abs(x[0])).tolist() for name, x in columns.items()
    }
    return {
        "name": list(equation.book.names),
        **{name: x[0].tolist() for name, x in columns.items()},
        **errors,
    }
