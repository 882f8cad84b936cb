"""The words across variables that a payment rests on, found by what they explain on held-out paths.

A payment has next to no noise one step before it is made, so that is where words are chosen. A small
network is fitted to it on the words so far. The next word is the one that its residual follows best: alone,
squared, or times the network's slope. So a word that enters through a cosine is found too.
"""

import numpy as np

from ....arrays import Array
from ....paths.cash_flows import cash_flows
from ....paths.given import GivenDynamics
from ....paths.grid import TimeGrid
from ....paths.streams import FITTING, generator
from ....signature.across import Word, every_word
from ..regression.basis import inverse_deviation
from ..regression.frame import tame
from ..regression.network import trained

_PATHS = 8000
_CELLS = 3e7  # steps times paths times stems, that are held at once
_MOST_LETTERS = 12  # the others are those that the payment follows least
_RATES = np.array([0, 1, 2.5, 6, 15])  # times 1/T
_MOST_WORDS = 10  # for one payment
_PAYMENTS = 3
_UNITS = 8
_GAIN = 0.95  # of the held-out error: a word must leave less
_PATIENCE = 2  # words that may gain nothing, since some help only together
_WORTH = 0.8  # of the held-out error of the variables' levels: the words together must leave less


def chosen_words(dynamics: GivenDynamics) -> list[Word]:
    """With the stem of each. None at all, unless the past explains clearly more than the present does."""
    count = min(dynamics.file.count, _PATHS)
    count = min(count, int(_CELLS / (dynamics.grid.steps * len(_RATES) * min(dynamics.draws, _MOST_LETTERS))))
    rows = np.sort(generator(0, FITTING).permutation(dynamics.file.count)[:count])
    levels = np.concatenate([x[..., rows].reshape(len(x), -1, count) for x in dynamics.file.values], axis=1)
    levels[:, cash_flows(dynamics.equation).either] = 0  # an earlier payment would stand in for its own words
    found = [
        word
        for k, paid in _payments(dynamics, rows)
        for word in _for_payment(dynamics.grid, levels[:k], paid)
    ]
    words = list(dict.fromkeys(own for word in found for own in (word.stem, word)))
    if all(word.second is None and not word.rate for word in words):
        return []
    letters = {letter for word in words for letter in (word.first, word.second) if letter is not None}
    return list(dict.fromkeys([*(Word(letter, 0.0) for letter in sorted(letters)), *words]))


def _payments(dynamics: GivenDynamics, rows: Array) -> list[tuple[int, Array]]:
    """A few that vary, each with its time."""
    state = dynamics.start(len(rows), rows)
    found = []
    for k in range(1, dynamics.grid.steps + 1):
        state = dynamics.advance(k - 1, state, np.empty((0, len(rows))))
        paid = state.paid.total + (dynamics.equation.terminal(state) if k == dynamics.grid.steps else 0)
        if k > 2 and np.ptp(paid):
            found.append((k, paid))
    return (
        [
            found[i]
            for i in np.unique(np.linspace(len(found) - 1, 0, _PAYMENTS, endpoint=False).round().astype(int))
        ]
        if found
        else []
    )


def _standard(values: Array) -> Array:
    centred = values - values.mean(axis=-1, keepdims=True)
    return centred * inverse_deviation(
        centred.std(axis=-1, keepdims=True), values.mean(axis=-1, keepdims=True)
    )


def _for_payment(grid: TimeGrid, levels: Array, paid: Array) -> list[Word]:
    """`levels` [time, letter, path] end one step before it."""
    paid = _standard(paid)
    last = tame(_standard(levels[-1]))
    following = (
        (last @ paid) ** 2 + (_standard(last**2) @ paid) ** 2 + (_standard(last**2) @ _standard(paid**2)) ** 2
    )
    letters = [int(a) for a in np.argsort(-following)[:_MOST_LETTERS] if np.ptp(levels[:, a])]
    if not letters:
        return []
    words, values = every_word(
        np.diff(levels[:, letters], axis=0), grid.lengths[: len(levels) - 1], _RATES / grid.times[-1]
    )
    values = _standard(values)
    _, of_levels = _selected(values[: len(letters) * len(_RATES) : len(_RATES)], paid)
    places, of_words = _selected(values, paid)
    if of_words > _WORTH * of_levels:
        return []
    return [
        Word(letters[a], rate, None if b is None else letters[b]) for a, rate, b in (words[j] for j in places)
    ]


def _selected(values: Array, paid: Array) -> tuple[list[int], float]:
    """The places of some rows of `values`, and the share of variance that they leave on held-out paths."""
    training = len(paid) * 3 // 4
    rest = values.copy()
    residual = paid
    slope = np.zeros(len(paid))
    places: list[int] = []
    best: tuple[list[int], float] = [], 1.0
    while len(places) < min(_MOST_WORDS, len(values)) and len(places) - len(best[0]) <= _PATIENCE:
        places.append(int(_scores(rest[:, :training], residual[:training], slope[:training]).argmax()))
        unit = _standard(rest[places[-1]])
        rest -= np.outer(rest @ unit / len(unit), unit)
        inputs = values[places]
        network = trained(None, _UNITS, inputs[:, :training], paid[:training], generator(0, FITTING))
        units = network.units(inputs)
        residual = paid - network.output(inputs, units)
        gradient = network.gradient(units)
        slope = _standard(gradient[gradient.var(axis=1).argmax()])
        if (error := float(np.mean(residual[training:] ** 2))) < _GAIN * best[1]:
            best = list(places), error
    return best


def _scores(rest: Array, residual: Array, slope: Array) -> Array:
    """`rest` is what the words so far leave of each. Each term is a squared correlation."""
    variances = np.einsum("wm,wm->w", rest, rest) / len(residual)
    is_new = variances > 1e-6
    standard = tame(rest / np.sqrt(np.where(is_new, variances, 1))[:, None])
    residual = residual - residual.mean()
    linear = (standard @ residual) ** 2 + (standard @ (slope * residual)) ** 2
    return np.where(is_new, linear + (np.square(standard) @ residual) ** 2 / 2, -1)
