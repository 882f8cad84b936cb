"""Words over the letters 0 .. width-1, in the order in which a signature holds them.

In a time-augmented path, letter 0 is time.
"""

import itertools
from functools import cache

import numpy as np

from ..arrays import Array

Word = tuple[int, ...]


def word_count(width: int, depth: int) -> int:
    """The length of a signature, the empty word included."""
    return sum(width**level for level in range(depth + 1))


@cache
def words(width: int, depth: int) -> list[Word]:
    return [word for level in range(depth + 1) for word in itertools.product(range(width), repeat=level)]


@cache
def independent_rows(width: int, depth: int) -> Array:
    """The rows of the words that do not end in time. At a fixed time they and 1 span all words."""
    return np.array([row for row, word in enumerate(words(width, depth)) if word and word[-1]], np.int64)


@cache
def reduction(width: int, depth: int) -> tuple[Array, Array]:
    """Matrices A and P such that, at time t, all words = (A * t**P) @ independent words + constants."""
    every = words(width, depth)
    free = [every[row] for row in independent_rows(width, depth)]
    column = {word: j for j, word in enumerate(free)}

    @cache
    def expand(word: Word) -> Array:
        row = np.zeros(len(free))
        if word in column:
            row[column[word]] = 1
        elif any(word):
            # t times the word without its last letter is the sum over all ways to insert a time letter.
            head = word[:-1]
            stem = max(i for i, letter in enumerate(head) if letter) + 1
            others = sum(expand((*head[:i], 0, *head[i:])) for i in range(stem))
            row = (expand(head) - others) / (len(word) - stem)
        return row

    powers = np.subtract.outer([len(word) for word in every], [len(word) for word in free])
    return np.array([expand(word) for word in every]), np.maximum(powers, 0)
