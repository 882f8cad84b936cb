"""A user's Python function as an operation, where it cannot be traced. Its slopes are finite differences.

A graph holds only the function's name, so a stored one imports nothing.
"""

import traceback
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import InputError

_NUDGE = 1e-5  # of an argument's size

known: dict[str, Callable[..., Any]] = {}
"""The functions that this process has been given, by name."""


class Call(NamedTuple):
    """The value of such a node. Its arguments are the function's, and then a weight for each of `slopes`."""

    function: str
    key: str
    parameters: tuple[str, ...]
    sizes: tuple[int, ...]
    size: int
    """Of the function's result."""
    per_path: tuple[str, ...]
    """The parameters that get an array over the paths. The others are constants, or the time."""
    slopes: tuple[int, ...] = ()
    """The arguments in which the weighted sum of the result is differentiated, in turn."""


def _fault(key: str, cause: str) -> InputError:
    """While the file is read, the key is added by the reader."""
    return InputError(f"{key}: {cause}" if key else cause)


def called(name: str, key: str, arguments: dict[str, Any]) -> Any:
    if name not in known:
        raise InputError(
            f"{key} is the Python function {name}, and code runs only if the command names its file. "
            "Add problem=FILE.py, with the file as it was for the run."
        )
    try:
        return known[name](**arguments)
    except Exception as error:
        frames = error.__traceback__ and error.__traceback__.tb_next
        shown = "".join(traceback.format_exception(type(error), error, frames)).rstrip()
        raise _fault(key, f"the function failed:\n{shown}") from error


def as_numbers(key: str, result: Any) -> Array:
    found = np.asarray(result)
    if found.dtype.kind not in "biuf":
        raise _fault(key, f"the function must return real numbers; got {type(result).__name__}.")
    return found.astype(float)


def arguments_for(call: Call, values: Sequence[Any], paths: int) -> dict[str, Any]:
    """As the function gets them: its own copies, with the paths along the first axis."""
    arguments: dict[str, Any] = {}
    for name, size, x in zip(call.parameters, call.sizes, values, strict=True):
        if name in call.per_path or (np.ndim(x) and np.shape(x)[-1] > 1):
            arguments[name] = np.broadcast_to(x, (size, paths) if size else paths).T.copy()
        else:
            arguments[name] = np.ravel(x).copy() if size else float(np.ravel(x)[0])
    return arguments


def evaluated(call: Call, *values: Any) -> Any:
    """As for any operation, the paths run along the last axis."""
    if call.slopes:
        return _slope(call, *values)
    is_wide = any(
        np.ndim(x) and (not size or np.shape(x)[-1] > 1) for x, size in zip(values, call.sizes, strict=True)
    )
    paths = max([np.shape(x)[-1] for x in values if np.ndim(x)], default=1)
    result = as_numbers(call.key, called(call.function, call.key, arguments_for(call, values, paths)))
    shape = (paths, call.size) if call.size else (paths,)
    if result.shape not in (shape, shape[1:], ()):
        raise _fault(call.key, f"the function must return the shape {shape}; got {result.shape}.")
    result = np.ascontiguousarray(np.broadcast_to(result, shape).T)
    return result if is_wide or call.size else result[0]


def _slope(call: Call, *values: Any) -> Any:
    *arguments, weight = values
    *earlier, place = call.slopes
    inner = call._replace(slopes=tuple(earlier))
    x = np.asarray(arguments[place], float)
    size = sizes_of(inner)[place]
    nudge = _NUDGE ** (1 / len(call.slopes)) * (np.abs(x) + np.abs(x).mean() + (not x.any()))

    def moved(by: Array) -> Any:
        found = weight * evaluated(inner, *arguments[:place], x + by, *arguments[place + 1 :])
        return found.sum(axis=0) if np.ndim(found) == 2 else found

    if not size:
        return (moved(nudge) - moved(-nudge)) / (2 * nudge)
    units = np.eye(size)[:, :, None]
    rows = [(moved(nudge * unit) - moved(-nudge * unit)) / (2 * nudge[j]) for j, unit in enumerate(units)]
    return np.array(rows)


def sizes_of(call: Call) -> list[int]:
    """Of the arguments of its node, and then of the node itself."""
    sizes = [*call.sizes, call.size]
    for place in call.slopes:
        sizes.append(sizes[place])
    return sizes
