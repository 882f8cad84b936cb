"""Array types. Paths run along the last axis: a scalar is [path], a vector [component, path]."""

from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]

Point: TypeAlias = dict[str, Any]
"""Where some paths stand at one time: `t`, and an array for each state and path functional.

Names with a # are not the user's. `#inside` is the middle of the step that follows. At a time with events,
`#before` is the point before them and `#cash` what they paid. `#paid` is what jumps paid in the last step.
"""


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


def dot(a: Array, b: Array) -> Array:
    """Of two [row, path], for each path."""
    return np.einsum("nm,nm->m", a, b)


def squared(a: Array) -> Array:
    return dot(a, a)


def nearest(rising: Array, values: Array) -> Array:
    """For each value, the place of the entry that is closest to it."""
    return np.searchsorted((rising[1:] + rising[:-1]) / 2, values)


def select(point: Point, paths: Array | slice) -> Point:
    """The same point for some of its paths, which may repeat."""
    return {name: _selected(value, paths) for name, value in point.items()}


def _selected(value: Any, paths: Array | slice) -> Any:
    if isinstance(value, dict):
        return select(value, paths)
    if not np.ndim(value):
        return value
    return np.ascontiguousarray(value[..., paths]) if isinstance(paths, slice) else value.take(paths, axis=-1)


def joined(points: list[Point]) -> Point:
    """The paths of several points at one time, side by side."""
    return {
        name: np.concatenate([point[name] for point in points], axis=-1) if np.ndim(value) else value
        for name, value in points[0].items()
    }
