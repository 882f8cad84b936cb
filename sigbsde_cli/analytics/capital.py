"""How much the position can lose by a horizon.

The fit gives Y at the horizon on many paths. It is least sure in the tail, so the paths near and beyond each
quantile are revalued by replays to T, whose residuals show its error there with little noise.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..bellman.model import Model
from ..paths.state import joined
from ..paths.streams import LOSING, generator
from ..sampling.context import Context
from ..sampling.sampler import ValidationBatch
from ..sampling.tape import block_sizes
from ..sampling.threads import Mapper
from ..validation.confidence import NORMAL_95
from ..validation.importance import Mixture, drifts_towards
from ..validation.replay import Replay
from ..validation.residuals import summed
from ..validation.result import Result
from .capital_by_trade import columns_by_trade, shortfall_by_trade
from .journey import ItemisedJourney, Journey
from .outlook import Outlook, model_until, outlooks
from .sample import Cut, Figure, Sample

_PILOT = 4096
_FEWEST = 8192
_MOST = 131072  # paths to the horizon
_FEWEST_REVALUED = 512
_MOST_REVALUED = 16384
_REVALUED_HORIZONS = 6  # between them, the corrections are interpolated
_AIMED_HORIZONS = 3
_HEAVY = (
    1.5  # a fit's errors have a heavier tail than a normal law, since they are largest where paths are few
)
_WORST = 0.02  # the share of the pilot that shows where the tail lies
_BAND = 1.5  # a path is near a quantile if its chance of being exceeded is within this factor of that one's


class SolveErrors(NamedTuple):
    """What the solve itself leaves open, in Y's units."""

    sampling: float
    bias: float
    along: float


class _Revaluation(NamedTuple):
    """Each is [figure]: the mean, then each level's value at risk and expected shortfall."""

    shift: Array
    noise: Array
    scatter: Array  # the variance of the fit's error about `shift`


def _to_revalue(result: Result, places: Sequence[int]) -> set[int]:
    """A few of the horizons before T, if paths can branch there."""
    inner = [k for k in places if k < result.grid.steps]
    if not inner or result.sampler.inner_samples(2) < 2:
        return set()
    return {inner[round(i)] for i in np.linspace(0, len(inner) - 1, _REVALUED_HORIZONS)}


def capital(result: Result, solve_errors: SolveErrors, seed: int, threads: int) -> dict[str, Any]:
    """The columns of capital.csv and capital_by_trade.csv, and the first and last horizons' histograms."""
    wanted = result.equation.capital
    grid = result.grid
    assert wanted
    places = grid.places(wanted.horizons)
    levels = wanted.levels
    revalued = _to_revalue(result, places)
    affordable = result.work / result.work_a_path
    each_time = int(np.clip(affordable / 2 / max(len(revalued), 1), _FEWEST_REVALUED, _MOST_REVALUED))
    figures = []
    found = dict[int, _Revaluation]()
    histograms = []
    cuts = dict[int, list[Cut]]()
    journeys = _journeys(result, places, affordable, seed)
    walks = [outlooks(journey, set(places)) for journey in journeys(Journey)]
    with Context(threads).mapper(2) as each:
        # The blocks go from horizon to horizon together, so only one horizon's paths are held.
        for k in places:
            outlook = _together(each(next, walks))
            sample = Sample(outlook.loss - result.y0, outlook.weight)
            figures.append(
                [sample.mean(outlook.motions), *(x for level in levels for x in sample.tail(level))]
            )
            cuts[k] = list(map(sample.cut, levels))
            if k in revalued:
                found[k] = _revalued(result, k, outlook, sample, levels, each_time, seed, each)
            if k in (places[0], places[-1]):
                histograms.append({"t": grid.times[k], **sample.histogram(max(levels[-1], 0.95))})
    rows = []
    for k, own in zip(places, figures, strict=True):
        mean, *tails = _whole(own, levels, _between(found, k, grid.steps), solve_errors, k < grid.steps)
        for level, at_risk, shortfall in zip(levels, tails[::2], tails[1::2], strict=True):
            values, errors = zip(mean, at_risk, shortfall, strict=True)
            rows.append(
                (float(grid.times[k]), result.equation.date_of(grid.times[k]), level, *values, *errors)
            )
    names = ("t", "date", "level", "mean", "var", "es", "mean_error", "var_error", "es_error")
    columns = dict(zip(names, map(list, zip(*rows, strict=True)), strict=True))
    tables = {"capital": columns, "histograms": histograms}
    if result.equation.has_capital_by_trade:
        assert result.equation.book
        moments = shortfall_by_trade(journeys(ItemisedJourney), cuts, result.y0)
        tables["capital_by_trade"] = columns_by_trade(columns, result.equation.book.names, moments)
    return tables


def _together(blocks: list[Outlook]) -> Outlook:
    states, *arrays = zip(*blocks, strict=True)
    return Outlook(joined(list(states)), *(np.concatenate(parts, axis=-1) for parts in arrays))


def _journeys(
    result: Result, places: list[int], affordable: float, seed: int
) -> Callable[[type], Iterator[Any]]:
    """Each call gives the same blocks of paths to the horizons anew, as this kind of `Journey`."""
    model = model_until(result, places[-1], is_real=True)
    cost = (places[-1] / (1 if result.equation.needs_policy else 3) + len(places)) / result.grid.steps
    most = min(_MOST, 2**24 // result.dynamics.width)
    batches = result.own_batches(seed, LOSING, int(min(max(affordable / 2 / cost, _FEWEST), most)), first=1)
    drifts, until = _towards_the_tail(result, model, places, seed)
    return lambda kind: (
        kind(batch, model, Mixture(drifts, until) if len(until) else None) for batch in batches
    )


def _towards_the_tail(result: Result, model: Model, places: list[int], seed: int) -> tuple[Array, Array]:
    """Drifts [noise, drift] that lead to the worst losses of a pilot, and the time until which each acts."""
    noise = result.dynamics.drawn_motions
    aimed = sorted({places[round(i) - 1] for i in np.geomspace(1, len(places), _AIMED_HORIZONS)})
    drifts = [np.empty((noise, 0))]
    until = []
    paths = min(_PILOT, 4 * result.sampler.largest or _PILOT)
    pilot = outlooks(Journey(ValidationBatch(result.value_function, (seed, LOSING, 0), paths), model), aimed)
    for k, outlook in zip(aimed, pilot, strict=True) if noise else ():
        t = result.grid.times[k]
        is_bad = Sample(outlook.loss, outlook.weight).beyond < _WORST
        found = drifts_towards(outlook.motions / t**0.5, np.where(is_bad, outlook.weight, 0))
        drifts.append(np.pad(found, ((0, noise - len(found)), (0, 0))) / t**0.5)
        until += [t] * found.shape[1]
    return np.hstack(drifts), np.array(until)


def _revalued(
    result: Result,
    k: int,
    outlook: Outlook,
    sample: Sample,
    levels: tuple[float, ...],
    paths: int,
    seed: int,
    each: Mapper,
) -> _Revaluation:
    """Each path that is drawn goes on twice, so that the product of its two errors is free of their noise."""
    beyond = sample.beyond
    regions = [sample.weight]
    for level in levels:
        width = min(level, 1 - level) * (1 - 1 / _BAND)
        for distance in (np.abs(beyond - (1 - level) - width / 4) - 1.25 * width, beyond - (1 - level)):
            regions.append(np.where(distance <= max(distance.min(), 0), sample.weight, 0))
    shares = np.array([region / region.sum() for region in regions])
    chances = shares.mean(axis=0)
    drawn = generator(seed, LOSING, 2**20 + k).choice(len(chances), paths // 2, p=chances)
    pieces = np.array_split(drawn, len(block_sizes(result.equation, paths, result.sampler.largest)))

    def errors(number: int) -> Array:
        state = outlook.state.select(np.repeat(pieces[number], 2))
        batch = ValidationBatch(result.value_function, (seed + k, LOSING, 2**21 + number), 0)
        replay = Replay(batch, True, reduction=result.variance_reduction._replace(importance=None))
        return summed(replay.path_steps(k, state)).error.reshape(-1, 2).T

    first, second = np.hstack(each(errors, range(len(pieces)))) * outlook.discount[drawn]
    weights = shares[:, drawn] / chances[drawn]
    weights /= weights.sum(axis=1, keepdims=True).clip(1e-300)
    shift = weights @ (both := (first + second) / 2)
    noise = NORMAL_95 * np.linalg.norm(weights * (both - shift[:, None]), axis=1)
    return _Revaluation(shift, noise, (weights @ (first * second) - shift**2).clip(0))


def _between(found: dict[int, _Revaluation], k: int, last: int) -> _Revaluation | None:
    if k in found or k == last or not found:
        return found.get(k)
    before = max(j for j in found if j < k)
    after = min(j for j in found if j > k)
    a = found[before]
    b = found[after]
    share = (k - before) / (after - before)
    noise = np.maximum(a.noise, b.noise) + np.abs(b.shift - a.shift) / 2
    return _Revaluation(a.shift + share * (b.shift - a.shift), noise, np.maximum(a.scatter, b.scatter))


def _whole(
    figures: list[Figure],
    levels: Sequence[float],
    found: _Revaluation | None,
    solve_errors: SolveErrors,
    uses_fit: bool,
) -> list[Figure]:
    """With the fit's error taken out where it was measured, and else allowed for."""
    if found is None:
        along = 2 * solve_errors.along if uses_fit else 0.0
        found = _Revaluation(
            np.zeros(len(figures)), np.full(len(figures), along), np.full(len(figures), along**2 / 4)
        )

    def corrected(j: int, widening: float) -> Figure:
        value, error = figures[j]
        noise = math.hypot(error, found.noise[j], solve_errors.sampling)
        return Figure(float(value + found.shift[j]), float(noise + solve_errors.bias + widening))

    whole = [corrected(0, 0.0)]
    for j, level in zip(range(1, len(figures), 2), levels, strict=True):
        scale = figures[j + 1].value - figures[j].value
        widening = _widening(max(found.scatter[0], *found.scatter[j : j + 2]), scale, level)
        at_risk = corrected(j, widening)
        shortfall = corrected(j + 1, widening)
        if shortfall.value < at_risk.value:  # their corrections have separate noise
            shortfall = Figure(at_risk.value, max(at_risk.error, shortfall.error))
        whole += [at_risk, shortfall]
    return whole


def _widening(scatter: float, scale: float, level: float) -> float:
    """How far errors of this variance, differing from path to path, may move a tail of this scale outwards.

    That is of second order while they are small beside the scale. At most it is their own expected shortfall.
    """
    chance = min(level, 1 - level)
    normal = NormalDist()
    most = _HEAVY * normal.pdf(normal.inv_cdf(chance)) / chance * scatter**0.5
    return min(most, scatter / scale) if scale > 0 else most
