"""The steps of a fit as arrays, and back, from this format or an earlier one."""

import re
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import NamedTuple

import numpy as np

from ....arrays import Array
from ....packing import pack, unpack
from . import splines
from .frame import Frame


class StepFit(NamedTuple):
    """The regression of one step."""

    frame: Frame
    coefficients: Array
    gains: Array | None = None
    """The coefficients of what Y gains at other values of the uncertain parameters."""


_EARLIER = {"steer": "loadings", "surprises.": "innovations.", "parts.leans": "parts.is_anchored"}


def renamed(arrays: Mapping[str, Array]) -> dict[str, Array]:
    """With today's names for those of formats 1 and 2."""
    pattern = re.compile("^(" + "|".join(map(re.escape, _EARLIER)) + ")")
    return {pattern.sub(lambda old: _EARLIER[old[0]], name): x for name, x in arrays.items()}


def packed(steps: Mapping[int, StepFit]) -> dict[str, Array]:
    return pack([_named(steps[k]) for k in sorted(steps)])


def _named(step: StepFit) -> dict[str, Array]:
    named = {own.name: getattr(step.frame, own.name) for own in fields(step.frame)}
    named["coefficients"] = step.coefficients
    if step.gains is not None:
        named["worst.gains"] = step.gains
    return named


def unpacked(arrays: Mapping[str, Array]) -> dict[int, StepFit]:
    own = {name: x for name, x in arrays.items() if not name.startswith(("innovations.", "trades."))}
    steps = {}
    for k, step in enumerate(unpack(own)):
        coefficients = step.pop("coefficients")
        gains = step.pop("worst.gains", None)
        is_gated = "edges" not in step and step["structure"][1]
        lacking = {"bend": np.empty(0), "edges": np.empty(0), "ends": np.array([0, len(step["knots"])])}
        frame = Frame(**(lacking | step))
        steps[k] = _as_regimes(frame, coefficients) if is_gated else StepFit(frame, coefficients, gains)
    return steps


def _as_regimes(frame: Frame, coefficients: Array) -> StepFit:
    """Formats 1 and 2 had each local column twice, times a gate and times 1 - gate. That is two regimes."""
    columns = frame.layout
    count = splines.count(frame.knots)
    local, plain = np.split(coefficients, [2 * count * len(columns.local)])
    terms = columns.local[:, 1]
    intact = np.arange(len(terms)) + np.searchsorted(terms, terms)
    sides = [local.reshape(count, -1)[:, places] for places in (intact + np.bincount(terms)[terms], intact)]
    knots = frame.knots if len(frame.knots) else np.array([-1.0, 1.0])
    sides = [np.broadcast_to(side, (splines.count(knots), len(terms))).ravel() for side in sides]
    frame = replace(frame, knots=np.tile(knots, 2), edges=np.array([0.5]), ends=len(knots) * np.arange(3))
    shared = np.where(columns.plain[:, 0] > 0, plain, 0)
    return StepFit(frame, np.concatenate([*sides, shared, plain]))
