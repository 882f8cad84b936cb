"""What a formula does in time alone: where it switches, and where it changes too fast for an even grid."""

import itertools
from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .expr import INSIDE, TIME, ZERO, Expr, apply, ordered, rewritten, substitute, take
from .operations import COMPARISONS
from .program import Program

_JUMPS = (*COMPARISONS, "floor", "sign", "row")
_BENDS = ("abs", "max", "min")
_SAMPLES = 2**14
_SPANS = 32  # an even grid of this many steps is taken to be the coarsest in use
_SPIKE = 1e-4
_RAMP = 5e-4  # the share of a formula's area that one step may miss
_FINER = 100  # times less, once a span is being refined, since the misses of many steps add up
_ROUND_OFF = 1e-11
_MAX_EXTRA = 2000
_AN_OCTAVE = 48  # samples of a spike, each time that the distance from its centre doubles


SHARP_MISS = _RAMP / _FINER
"""The share of a formula's area that each of the `sharp_times` may still miss."""


def _timed(node: Expr) -> bool:
    return node.names == TIME.names


def _is_switch(node: Expr) -> bool:
    return _timed(node) and node.op in (*_JUMPS, "due")


def within_steps(expr: Expr) -> Expr:
    """For a rate of change: each switch is read from inside the step, never at the switch itself."""
    return substitute(expr, {node: frozen_in_time(node) for node in ordered([expr]) if _is_switch(node)})


def frozen_in_time(expr: Expr) -> Expr:
    return substitute(expr, {TIME: INSIDE})


def at_instants(expr: Expr) -> Expr:
    """For a value at one time: round-off in t does not decide a switch, so t * 365 == 44 holds on its day."""

    def snapped(x: Expr, to: Expr) -> Expr:
        near = apply("le", apply("abs", x - to), _ROUND_OFF * (1 + apply("abs", to)))
        return apply("where", near, to, x)

    def rule(old: Expr, new: Expr) -> Expr:
        if not _timed(new) or new.op not in _JUMPS or new.op == "row":  # `lookup` allows for it itself
            return new
        x = new.args[0]
        if new.op in COMPARISONS:
            return apply(new.op, snapped(x, new.args[1]), new.args[1])
        return apply(new.op, snapped(x, apply("floor", x + 0.5) if new.op == "floor" else ZERO))

    return rewritten(expr, rule)


def _sampler(expr: Expr) -> Callable[[Array], Array]:
    """[component, time]"""
    program = Program([expr])
    return lambda t: np.broadcast_to(program({"t": t})[0], (max(expr.size, 1), len(t)))


def _crossings(gap: Expr, level: Callable[[Array], Array], samples: Array, limit: int) -> Array:
    """The times at which `level` of a gap changes, by bisection between the samples."""
    found = [np.empty(0)]
    for first in range(0, max(gap.size, 1), 256):
        sample = _sampler(take(gap, range(first, min(first + 256, gap.size))))
        values = np.nan_to_num(level(sample(samples)))
        if np.abs(np.diff(values)).sum() > 4 * limit:
            raise InputError(f"it switches at more than the limit of {limit:,} times.")
        rows, cells = np.nonzero(np.diff(values))
        low = samples[cells]
        high = samples[cells + 1]
        last = values[rows, cells + 1]
        while len(rows):  # a cell may hold several
            start = np.nan_to_num(level(sample(low)[rows, np.arange(len(rows))]))
            before = low
            after = high
            for _ in range(52):
                middle = (before + after) / 2
                same = np.nan_to_num(level(sample(middle)[rows, np.arange(len(rows))])) == start
                before = np.where(same, middle, before)
                after = np.where(same, after, middle)
            found.append(after)
            low = np.minimum(after + 1e-9 * samples[-1], high)
            more = np.nan_to_num(level(sample(low)[rows, np.arange(len(rows))])) != last
            rows = rows[more]
            low = low[more]
            high = high[more]
            last = last[more]
    return np.concatenate(found)


def _gap(node: Expr) -> Expr:
    if node.op == "row":
        return node
    return node.args[0] - node.args[1] if node.args[1:] else node.args[0]


def _around(times: Array, horizon: float, an_octave: int = 1) -> Array:
    """Even samples, and closer ones at every scale around these times."""
    offsets = horizon * 2.0 ** -np.linspace(10, 30, 20 * an_octave + 1)
    near = times[:200, None] + np.concatenate([-offsets, offsets])
    beside = times[:, None] + np.array([-1, 1]) * offsets[-1]
    even = np.linspace(0, horizon, _SAMPLES + 1)
    return np.unique(np.concatenate([even, near.ravel(), beside.ravel()]).clip(0, horizon))


def _centres(nodes: list[Expr], horizon: float) -> Array:
    """Where a difference such as t - 0.3 is 0: a feature too narrow for even samples is built around one."""
    gaps = [node for node in nodes if node.op in ("add", "sub") and not node.size][:50]
    coarse = np.linspace(0, horizon, 257)
    return np.concatenate([np.empty(0), *(_crossings(gap, np.sign, coarse, _SAMPLES) for gap in gaps)])


def switch_times(expr: Expr, horizon: float, limit: int) -> Array:
    """When a test, floor, abs, max or the like of t alone switches."""
    nodes = [node for node in ordered([expr]) if _timed(node)]
    switches = [node for node in nodes if node.op in (*_JUMPS, *_BENDS)]
    found = np.empty(0)
    if not switches:
        return found
    with np.errstate(all="ignore"):
        centres = _centres(nodes, horizon)
        for node in switches:  # inner ones first, since an outer one may turn at their times
            level = np.floor if node.op in ("floor", "row") else np.sign
            samples = _around(np.append(centres, found), horizon)
            found = np.append(found, _crossings(_gap(node), level, samples, limit))
    return found


def _smooth_parts(expr: Expr) -> list[Expr]:
    """Its largest parts that read t alone."""
    nodes = ordered([expr], within=lambda node: not _timed(node))
    parts = [node for node in nodes if _timed(node) and node is not TIME and node.size < 64]
    return [part for part in parts if "due" not in {node.op for node in ordered([part])}]


def sharp_times(expr: Expr, switches: Array, horizon: float) -> tuple[Array, bool]:
    """Further times that resolve the smooth spikes and ramps of a formula, and whether they suffice."""
    parts = _smooth_parts(expr)
    extra: list[float] = []
    if not parts:
        return np.array(extra), True
    with np.errstate(all="ignore"):
        centres = _centres([node for node in ordered(parts) if _timed(node)], horizon)
        samples = _around(centres, horizon, _AN_OCTAVE)
        values = np.nan_to_num(np.vstack([_sampler(part)(samples) for part in parts]), posinf=0, neginf=0)
    area = np.trapezoid(np.abs(values), samples) + 1e-300
    edges = np.union1d(np.linspace(0, horizon, _SPANS + 1), switches)
    waiting = [(a, b, 0) for a, b in itertools.pairwise(edges)]
    while waiting and len(extra) < _MAX_EXTRA:
        a, b, depth = waiting.pop(0)
        inner = slice(*np.searchsorted(samples, [a + 2e-10 * horizon, b - 2e-10 * horizon]))
        is_end = not depth and (a == 0 or b == horizon)
        scale = area / _FINER if depth else area
        if _is_missed(samples[inner], values[:, inner], scale, is_end):
            extra += [a, (a + b) / 2, b]
            waiting += [(a, (a + b) / 2, depth + 1), ((a + b) / 2, b, depth + 1)]
    return np.unique(extra), not waiting


def _is_missed(t: Array, values: Array, area: Array, is_end: bool) -> bool:
    """Whether a straight line misses a part of the area that matters. A root at 0 or T is no spike."""
    if len(t) < 3:
        return False
    chord = values[:, :1] + (values[:, -1:] - values[:, :1]) * (t - t[0]) / (t[-1] - t[0])
    changes = np.diff(values)
    is_monotone = (changes >= 0).all(axis=1) | (changes <= 0).all(axis=1)
    allowed = np.where(is_monotone, np.inf if is_end else _RAMP, _SPIKE) * area
    return bool((np.trapezoid(np.abs(values - chord), t) > allowed).any())


def is_switching(expr: Expr) -> bool:
    return any(map(_is_switch, ordered([expr])))
