"""Which options the fitted policy takes, how often and where. Exercise is a choice between two of them."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..bellman.model import Model
from ..formula.expr import is_zero
from ..paths.state import ALIVE, State
from ..paths.streams import DECIDING
from ..problem.inventory_grid import rows_of
from ..sampling.processes import parallel_map
from ..sampling.sampler import ValidationBatch
from ..validation.replay import PathStep, Replay
from ..validation.result import Result

WAIT = "wait"
BOUNDS = {1: "exercise", -1: "cancel"}
WORST = "uncertain."
_GOLDEN = 0.618034  # its multiples spread evenly
_MAPPED = 4
_TIMES = 64
_BINS = 28  # of a map


class Decision(NamedTuple):
    """One choice at one time. Arrays are [path]."""

    k: int
    title: str
    options: tuple[str, ...]
    idle: tuple[bool, ...]  # whether each does nothing
    taken: Array
    weight: Array  # 0 where the contract has ended


def decided(path_step: PathStep) -> Iterator[Decision]:
    here = path_step.here
    weight = path_step.reached * here.state.weight
    if senses := list(here.exercise_values):
        ends = np.where(here.is_ended, here.stops - 1, here.stops)
        turns = np.arange(len(weight)) * _GOLDEN % 1  # a touch has only a chance
        side = np.where(here.exercised(1) | (-1 not in senses), 1, len(senses))
        names = (WAIT, *(BOUNDS[sense] for sense in senses))
        idle = (True, False, False)[: len(names)]
        yield Decision(path_step.k, "exercise", names, idle, np.where(turns < ends, side, 0), weight)
        weight = weight * (1 - ends)
    for options, taken in here.choices:
        names = tuple(event.name for event in options)
        idle = tuple(not x.ends and (is_zero(x.pay.expr) if x.pay else not x.sets) for x in options)
        yield Decision(
            path_step.k, options[0].title, names, idle, taken.clip(0), np.where(taken < 0, 0, weight)
        )


def _worst(model: Model, path_step: PathStep) -> Iterator[Decision]:
    """Each uncertain param as a choice of three options; a vector by the mean of its components."""
    state = path_step.here.state
    for own in model.equation.uncertain_parameters if path_step.step else ():
        rows = own.high > own.low
        share = ((np.atleast_2d(state[own.name]).T - own.low)[:, rows] / (own.high - own.low)[rows]).mean(
            axis=1
        )
        ends = [(f" ({x[0]:.4g})" if len(x) == 1 else "") for x in (own.low, own.high)]
        names = (f"{own.name} high{ends[1]}", f"{own.name} in between", f"{own.name} low{ends[0]}")
        taken = np.select([share >= 0.9, share > 0.1], [0, 1], 2)
        yield Decision(
            path_step.k, f"{WORST}{own.name}", names, (False,) * 3, taken, path_step.alive * state.weight
        )


def _axes(result: Result, k: int, before: State) -> dict[str, Array]:
    """What a decision mostly turns on."""
    found = dict([result.value_function.primary(k, before)])
    inventory = result.equation.inventory
    if inventory:
        found[inventory.variables[0].value] = rows_of(inventory.variables, before)[0]
    return found


def decisions(
    result: Result, paths: int, seed: int, threads: int
) -> tuple[dict[str, list[Any]], list[dict[str, Any]]]:
    """The columns of decisions.csv, and for each choice the maps of where each option is taken."""

    def run(batch: ValidationBatch) -> list[tuple[Decision, dict[str, Array]]]:
        found = []
        for path_step in Replay(batch, False).path_steps():
            if own := [
                *decided(path_step),
                *itertools.islice(_worst(result.model, path_step), _MAPPED),
            ]:
                axes = _axes(
                    result,
                    path_step.k,
                    path_step.here.before if path_step.k in result.grid.events else path_step.here.state,
                )
                found += [
                    (x._replace(taken=x.taken.astype(np.int16), weight=x.weight.astype(np.float32)), axes)
                    for x in own
                ]
        return found

    batches = result.own_batches(seed, DECIDING, paths)
    blocks = parallel_map(run, batches, threads)
    total = sum(batch.paths for batch in batches)
    rows = []
    by_title = dict[str, list[Any]]()
    for parts in zip(*blocks, strict=True):
        own, axes = zip(*parts, strict=True)
        whole = own[0]._replace(
            taken=np.hstack([x.taken for x in own]), weight=np.hstack([x.weight for x in own])
        )
        t = float(result.grid.times[whole.k])
        chances = np.bincount(whole.taken, whole.weight, len(whole.options)) / total
        rows += [
            (t, result.equation.date_of(t), *pair)
            for pair in zip(whole.options, chances.tolist(), strict=True)
            if not whole.title.startswith(WORST)
        ]
        by_title.setdefault(whole.title, []).append(
            (whole, {name: np.hstack([x[name] for x in axes]) for name in axes[0]})
        )
    return _columns(rows), [_mapped(result, found) for found in by_title.values()]


def _columns(rows: list[tuple]) -> dict[str, list[Any]]:
    return {name: [row[j] for row in rows] for j, name in enumerate(("t", "date", "option", "chance"))}


def _counted(batch: ValidationBatch) -> dict[tuple[int, int, str], float]:
    """The paths that take each option, by the time, the trade and the option."""
    book = batch.value_function.equation.book
    assert book
    counts = defaultdict[tuple[int, int, str], float](float)
    alive = np.ones((len(book.names), batch.paths))
    for path_step in Replay(batch, False).path_steps():
        here = path_step.here
        ended = np.sum((alive - here.state.get(ALIVE, alive)) * here.state.weight, axis=1)
        for trade in np.flatnonzero(ended > 1e-9).tolist():
            counts[path_step.k, trade, "exercise"] += ended[trade]
        for options, taken in here.choices:
            for place, option in ((place, x) for place, x in enumerate(options) if x.pay or x.sets):
                own = np.sum((taken == place) * alive[list(option.trades)] * here.state.weight, axis=1)
                for trade, count in zip(option.trades, own.tolist(), strict=True):
                    counts[path_step.k, trade, option.name] += count
        alive = here.state.get(ALIVE, alive)
    return counts


def decisions_by_trade(result: Result, paths: int, seed: int, threads: int) -> dict[str, list[Any]]:
    """A row for each time, trade and exercise or option that any path takes. Idle options have none."""
    assert result.equation.book
    names = result.equation.book.names
    batches = result.own_batches(seed, DECIDING, paths)
    counts = defaultdict[tuple[int, int, str], float](float)
    for block in parallel_map(_counted, batches, threads):
        for key, count in block.items():
            counts[key] += count
    times = result.grid.times.tolist()
    total = sum(batch.paths for batch in batches)
    return _columns(
        [
            (times[k], result.equation.date_of(times[k]), f"{option} {names[trade]}", float(count / total))
            for (k, trade, option), count in sorted(counts.items())
            if count
        ]
    )


def _mapped(result: Result, found: list[tuple[Decision, dict[str, Array]]]) -> dict[str, Any]:
    """Each cell of a map holds the option that is taken most there, or -1."""
    found = [found[i] for i in np.unique(np.linspace(0, len(found) - 1, _TIMES).round().astype(int))]
    first = found[0][0]
    maps = []
    for name in found[0][1]:
        values = np.hstack([axes[name][x.weight > 0] for x, axes in found] + [found[0][1][name][:1]])
        if len(levels := np.unique(values)) <= 2 * _BINS:
            gap = np.diff(levels).min(initial=np.inf) if len(levels) > 1 else 1.0
            edges = np.concatenate(
                [levels[:1] - gap / 2, (levels[1:] + levels[:-1]) / 2, levels[-1:] + gap / 2]
            )
        else:
            low, high = np.quantile(values, [0.003, 0.997])
            edges = np.linspace(low, high + 1e-9, _BINS + 1)
        bins = (edges, np.arange(len(first.options) + 1))
        cells = []
        for decision, axes in found:
            counts = np.histogram2d(axes[name], decision.taken, bins, weights=decision.weight)[0]
            cells.append(np.where(counts.any(axis=1), counts.argmax(axis=1), -1).tolist())
        maps.append({"axis": name, "edges": edges.tolist(), "cells": cells})
    times = [float(result.grid.times[x.k]) for x, _ in found]
    return {"title": first.title, "options": first.options, "idle": first.idle, "t": times, "maps": maps}
