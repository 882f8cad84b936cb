"""Words of one and two letters across variables, whose first letter has a fading memory.

    (a; λ)      F = Σ exp(-λ·age)·Δa
    (a, b; λ)   Σ F·Δb, with F from before each step

With λ = 0 they are the terms of depth 1 and 2 of the signature, in Itô's form.
Lévy's area is (a, b) - (b, a).
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array

_PREFIX = "#word:"


class Word(NamedTuple):
    first: int
    rate: float
    second: int | None = None

    @property
    def stem(self) -> "Word":
        return Word(self.first, self.rate)

    @property
    def name(self) -> str:
        """Of its variable. It says all, so a stored fit needs no more."""
        return f"{_PREFIX}{self.first}:{self.rate!r}:{'' if self.second is None else self.second}"

    @classmethod
    def named(cls, name: str) -> "Word | None":
        if not name.startswith(_PREFIX):
            return None
        first, rate, second = name.removeprefix(_PREFIX).split(":")
        return cls(int(first), float(rate), int(second) if second else None)

    def label(self, letters: Sequence[str]) -> str:
        memory = f" fading in {1 / self.rate:.2g} years" if self.rate else ""
        if self.second is None:
            return f"({letters[self.first]}{memory})" if self.rate else letters[self.first]
        return f"({letters[self.first]}{memory}, {letters[self.second]})"


def extended(
    words: Sequence[Word], before: Mapping[str, Array], change: Array, dt: float
) -> dict[str, Array]:
    """By their names, after a step. The stem of each is among them."""
    found = {}
    for word in words:
        if word.second is None:
            found[word.name] = np.exp(-word.rate * dt) * before[word.name] + change[word.first]
        else:
            found[word.name] = before[word.name] + before[word.stem.name] * change[word.second]
    return found


def slopes(words: Sequence[Word], values: Mapping[str, Array], letters: int) -> Array:
    """[word, letter, path]: how each moves with the next step's changes."""
    found = np.zeros((len(words), letters, len(values[words[0].name])))
    for own, word in zip(found, words, strict=True):
        if word.second is None:
            own[word.first] = 1
        else:
            own[word.second] = values[word.stem.name]
    return found


def every_word(changes: Array, lengths: Array, rates: Array) -> tuple[list[Word], Array]:
    """And their values [word, path] after these changes [step, letter, path]."""
    _, letters, paths = changes.shape
    stems = np.zeros((len(changes) + 1, paths, letters, len(rates)), np.float32)
    for k, (change, dt) in enumerate(zip(changes, lengths, strict=True)):
        stems[k + 1] = stems[k] * np.exp(-rates * dt) + change.T[:, :, None]
    flat = stems.reshape(len(stems), paths, -1)
    pairs = flat[:-1].transpose(1, 2, 0) @ changes.transpose(2, 0, 1).astype(np.float32)
    singles = [Word(a, float(rate)) for a in range(letters) for rate in rates]
    words = singles + [stem._replace(second=b) for stem in singles for b in range(letters)]
    return words, np.hstack([flat[-1], pairs.reshape(paths, -1)]).T.astype(float)
