"""Which trades carry a book's expected shortfall: each one's mean loss on the paths of the book's tail.

The paths that gave the tail are taken again, a block at a time, so only sums over them are held.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..validation.confidence import NORMAL_95
from .journey import ItemisedJourney, trade_values
from .outlook import outlook_of
from .sample import Cut


def shortfall_by_trade(
    journeys: Iterable[ItemisedJourney], cuts: Mapping[int, Sequence[Cut]], y0: float
) -> Array:
    """[mean loss, its standard error or its root mean square; horizon and level; trade].

    `cuts` has the tail of each level, by the horizon's place in the grid.
    """
    sums: Any = sum(_sums(journey, cuts, y0) for journey in journeys)
    mass, first, second, noisy_mass, noisy_first, noisy_second = np.moveaxis(sums, 1, 0)
    mean = first / mass
    variance = (noisy_second - 2 * mean * noisy_first + mean**2 * noisy_mass).clip(0) / mass**2
    return np.array([mean, np.sqrt(variance), np.sqrt(second / mass)])


def _sums(journey: ItemisedJourney, cuts: Mapping[int, Sequence[Cut]], y0: float) -> Array:
    """[horizon and level; moment; trade]. The losses' powers 0 to 2, by the weights and by their squares."""
    today = trade_values(journey.begin(), journey.model) + journey.paid_by_trade
    found = []
    for k in range(1, max(cuts) + 1):
        outcome = journey.advance(is_valued=k in cuts)
        for cut in cuts.get(k, ()):
            weight = journey.weight * cut.membership(outlook_of(journey).loss - y0)
            tail = np.flatnonzero(weight)
            discount = np.broadcast_to(journey.discount, weight.shape)[tail]
            remaining = trade_values(outcome, journey.model)[:, tail]
            loss = journey.paid_by_trade[:, tail] + discount * remaining - today[:, tail]
            found.append([loss**power @ weight[tail] ** order for order in (1, 2) for power in range(3)])
    return np.array(found)


def columns_by_trade(
    book: Mapping[str, list[Any]], names: Sequence[str], moments: Array
) -> dict[str, list[Any]]:
    """Those of capital_by_trade.csv, given those of capital.csv.

    The book's figure has been corrected by revaluation. The trades take up that correction, and its error,
    by the size of their losses.
    """
    mean, noise, size = moments
    shares = size / size.sum(axis=1, keepdims=True).clip(1e-300)
    moved = shares * (np.array(book["es"]) - mean.sum(axis=1))[:, None]
    # Errors of separate fits partly cancel in the book's, so each may be larger than its share of that.
    fit_error = (
        np.array(book["es_error"])[:, None] * size / np.linalg.norm(size, axis=1, keepdims=True).clip(1e-300)
    )
    return {
        **{key: [x for x in book[key] for _ in names] for key in ("t", "date", "level")},
        "name": list(names) * len(mean),
        "es": (mean + moved).ravel().tolist(),
        "es_error": (np.hypot(NORMAL_95 * noise, fit_error) + np.abs(moved)).ravel().tolist(),
    }
