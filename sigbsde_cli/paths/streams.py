"""The random numbers of a run. Each purpose and each block of paths has a stream of its own."""

import numpy as np

FITTING, FRESH, CHECKING, TRAINING, ATTRIBUTING, BOUNDING, LOSING, DECIDING, INNER, DEFAULTING = range(10)
"""The streams of one seed."""


def generator(seed: int, stream: int, block: int = 0) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64([seed, stream, block]))
