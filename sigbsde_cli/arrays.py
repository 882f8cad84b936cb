"""Array types. Paths run along the last axis: a scalar is [path], a vector [component, path]."""

from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]

Point: TypeAlias = dict[str, Any]
"""Where some paths stand at one time: `t`, and an array for each state and path functional."""


def is_plain(value: Any) -> bool:
    """Whether a kernel can take it as it is: a writable contiguous array of doubles."""
    return isinstance(value, np.ndarray) and value.dtype == float and value.flags.carray


def spread(value: Any, *shape: int) -> Array:
    """`value` as a writable contiguous array of this shape; a formula may give a mere constant."""
    if is_plain(value) and value.shape == shape:
        return value
    full = np.empty(shape)
    full[...] = value
    return full
