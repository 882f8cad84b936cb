"""Expected and potential exposures, and the credit valuation adjustment (CVA), for each netting set.

    CVA = E ∫ (1 - recovery) · discount · exposure · hazard · survival dt

The integral is taken by the trapezoidal rule, from just after one time's payments to just before the next's.
Only sums over paths are held, and the exposures of the first paths for their quantile.
"""

from dataclasses import replace
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..bellman.assembly import assemble
from ..bellman.model import Model
from ..paths.streams import DEFAULTING
from ..sampling.processes import parallel_map
from ..sampling.sampler import ValidationBatch
from ..validation.confidence import NORMAL_95
from ..validation.result import Result
from .capital import SolveErrors
from .exposure import Netting, exposure_places, marks
from .journey import Journey
from .sample import Sample

_FEWEST = 8192  # paths
_MOST = 131072
_KEPT = 2**24  # exposures for the quantiles: times, by sets, by paths
_HELD = 2**20  # values of one block: trades times paths
_CONTROLS = 8  # Brownian motions whose part in the CVA's noise is taken out
_SELDOM = 3  # steps between the chances to exercise, in a second pass that shows what their spacing does
_LATE = 1 / 3  # of that difference, the usual pass has itself: about so on American puts and calls

Figures = dict[str, Array]
"""[value or error, ...]: `ee`, `ene` and `pfe` by time and set, and `cva` of the sets and then the trades."""


class _Sums(NamedTuple):
    """Over some paths, weighted."""

    weights: Array
    """[power]: of 1, the weight and its square."""
    exposures: Array
    """[time; EE or ENE; power; set]. The powers are the first, the second, and whether it is not 0."""
    squares: Array
    """[time, set]: of the value."""
    integrand: Array
    """[time; before or after; set]: of the CVA."""
    loss_rate: Array
    """[time, set]"""
    gram: Array
    """Of 1 and the controls."""
    cva: Array
    """[1, each control, or itself; the sets and then the trades]: products with each path's CVA."""


def _block(journey: Journey, netting: Netting, places: dict[int, int], kept: int) -> tuple[_Sums, Array]:
    """Also [time, set, path]: the exposures of the first `kept` paths, with their weights as a last set."""
    times = journey.model.grid.times[list(places)]
    halves = np.diff(times, prepend=0, append=times[-1]) / 2
    cva: Any = 0.0
    shares: Any = 0.0
    controls: Any = 0.0
    rows = []
    sample = []
    for i, mark in enumerate(marks(journey, netting, places)):
        rate = mark.loss_rate * mark.weight
        integrand = rate * np.array([mark.before.net, mark.after.net]).clip(0)
        for side, exposure in enumerate((mark.before, mark.after)):
            cva = cva + halves[i + side] * integrand[side]
            shares = shares + (halves[i + side] * rate[side])[netting.set_of] * exposure.of_trades
        controls = controls + (halves[i] + halves[i + 1]) * mark.weight * mark.motions[:_CONTROLS]
        shown = mark.after if i < len(times) - 1 else mark.before  # after T nothing is left
        sides = mark.weight * np.array([shown.net.clip(0), shown.net.clip(None, 0)])
        moments = np.stack([sides, sides**2, sides != 0], axis=1).sum(axis=-1)
        rows.append((moments, shown.value**2 @ mark.weight, integrand.sum(axis=-1), rate[1].sum(axis=-1)))
        sample.append(np.vstack([shown.net[:, :kept].clip(0), mark.weight[:kept]]).astype(np.float32))
    design = np.vstack([np.ones(len(mark.weight)), controls])
    own = np.vstack([cva, shares])
    products = np.vstack([design @ own.T, np.square(own).sum(axis=1)])
    weights = np.array([np.sum(mark.weight**power) for power in range(3)])
    exposures, squares, integrands, loss_rates = map(np.array, zip(*rows, strict=True))
    return _Sums(weights, exposures, squares, integrands, loss_rates, design @ design.T, products), np.array(
        sample
    )


def credit(result: Result, solve_errors: SolveErrors, seed: int, threads: int) -> dict[str, Any]:
    """The columns of exposure.csv and credit.csv, and as `shares` those that allocation.csv gains."""
    equation = result.equation
    assert equation.credit
    netting = Netting(equation)
    places = exposure_places(result.grid, equation.credit.lag)
    model = assemble(result.dynamics.itemised(equation))
    measure = partial(_figures, result, netting, places, solve_errors, seed, threads)
    figures = measure(model)
    if equation.limits and equation.is_continuous:
        figures = _extrapolated(figures, measure(_seldom_exercised(model)))
    names = [own.name for own in netting.sets]
    times = result.grid.times[list(places)]
    exposure = {
        "counterparty": [name for name in names for _ in times],
        "t": times.tolist() * len(names),
        "date": list(map(equation.date_of, times)) * len(names),
    }
    for side, suffix in enumerate(("", "_error")):
        exposure |= {name + suffix: figures[name][side].T.ravel().tolist() for name in ("ee", "ene", "pfe")}
    of_sets, of_trades = (
        dict(zip(("cva", "cva_error"), x.tolist(), strict=True))
        for x in np.hsplit(figures["cva"], [len(names)])
    )
    tables = {"exposure": exposure, "credit": {"counterparty": names, **of_sets}}
    return tables | ({"shares": of_trades} if netting.is_by_trade else {})


def _seldom_exercised(model: Model) -> Model:
    conditions = [
        own if k % _SELDOM == 0 or k in model.grid.ends else model.events[k]
        for k, own in enumerate(model.conditions)
    ]
    return replace(model, conditions=conditions)


def _extrapolated(usual: Figures, seldom: Figures) -> Figures:
    """To exercise at any time. A path that crosses the boundary between two times stops too late."""
    found = {}
    for name, (value, error) in usual.items():
        bias = _LATE * (seldom[name][0] - value)
        corrected = value - bias
        is_possible = corrected * value >= 0
        found[name] = np.array([np.where(is_possible, corrected, 0), error + np.abs(bias)])
    return found


def _figures(
    result: Result,
    netting: Netting,
    places: dict[int, int],
    solve_errors: SolveErrors,
    seed: int,
    threads: int,
    model: Model,
) -> Figures:
    assert result.equation.credit
    paths = int(np.clip(2 * result.work / result.work_a_path, _FEWEST, _MOST))
    batches = result.batches(seed, DEFAULTING, paths, largest=max(_HELD // len(netting.set_of), 128))
    kept = max(_KEPT // (len(places) * len(netting.sets) * len(batches)), 1)

    def block(batch: ValidationBatch) -> tuple[_Sums, Array]:
        journey = Journey(batch._replace(value_function=result.value_function), model)
        return _block(journey, netting, places, kept)

    parts, samples = zip(*parallel_map(block, batches, threads), strict=True)
    sums = _Sums(*(reduce(np.add, own) for own in zip(*parts, strict=True)))
    misfit = _misfit(sums, solve_errors) * np.where(netting.is_margined, 2, 1)
    profiles = _profiles(sums, np.concatenate(samples, axis=-1), misfit, result.equation.credit.level)
    return profiles | {"cva": np.array(_cva(sums, misfit, result.grid.times[list(places)], netting))}


def _misfit(sums: _Sums, solve_errors: SolveErrors) -> Array:
    """[set]: the root mean square error of its value. The sets share the book's by their size."""
    squares = sums.squares.mean(axis=0)
    return sum(solve_errors) * np.sqrt(squares / (squares.sum() or 1))


def _profiles(sums: _Sums, sample: Array, misfit: Array, level: float) -> Figures:
    count = sums.weights[0]
    means, squares, chances = np.moveaxis(sums.exposures / count, 2, 0)
    noise = NORMAL_95 * np.sqrt((squares - means**2).clip(0) / count)
    errors = noise + misfit * np.sqrt(chances)
    quantiles = np.array([[Sample(x, weight).tail(level)[0] for x in sets] for *sets, weight in sample])
    return {
        "ee": np.array([means[:, 0], errors[:, 0]]),
        "ene": np.array([means[:, 1], errors[:, 1]]),
        "pfe": np.array([quantiles[..., 0], quantiles[..., 1] + 2 * misfit]),
    }


def _cva(sums: _Sums, misfit: Array, times: Array, netting: Netting) -> tuple[Array, Array]:
    """With its error, for the sets and then the trades."""
    count = sums.weights[0]
    cross = sums.cva[:-1]
    slopes = np.linalg.lstsq(sums.gram, cross)[0]
    cva = slopes[0]
    left = (sums.cva[-1] - (slopes * cross).sum(axis=0)).clip(0)
    noise = NORMAL_95 * np.sqrt(left / count / max(count - len(cross), 1))
    chances = sums.exposures[:, 0, 2] / count
    of_fit = np.trapezoid(sums.loss_rate / count * misfit * np.sqrt(chances), times, axis=0)
    of_sets = of_fit + _quadrature_error(sums.integrand / count, times)
    sizes = np.sqrt(sums.cva[-1, len(of_sets) :])
    shares = sizes / np.sqrt(np.bincount(netting.set_of, sizes**2)).clip(1e-300)[netting.set_of]
    return cva, noise + np.concatenate([of_sets, of_sets[netting.set_of] * shares])


def _quadrature_error(integrand: Array, times: Array) -> Array:
    """[set]: twice the trapezoidal rule's leading error, from how the integrand's slope turns.

    Turns up and turns down must not cancel: one may be a corner on the grid, which costs the rule nothing.
    """
    lengths = np.diff(times)[:, None]
    slopes = (integrand[1:, 0] - integrand[:-1, 1]) / lengths
    turns = np.diff(slopes, axis=0) * lengths[1:] * lengths[:-1] / 12
    return 2 * np.maximum(turns.clip(0).sum(axis=0), -turns.clip(None, 0).sum(axis=0))
