"""The arrays of a fit under flat names, as a stored solution holds them."""

from collections.abc import Mapping, Sequence

import numpy as np

from .arrays import Array


def pack(steps: Sequence[Mapping[str, Array]]) -> dict[str, Array]:
    """The arrays of all steps, which may differ in shape, as two flat arrays a key."""
    packed = {}
    for key in steps[0]:
        packed[key] = np.concatenate([step[key].ravel() for step in steps])
        packed[f"{key}.shape"] = np.array([step[key].shape for step in steps])
    return packed


def unpack(packed: Mapping[str, Array]) -> list[dict[str, Array]]:
    columns = {}
    for key in (name.removesuffix(".shape") for name in packed if name.endswith(".shape")):
        shapes = packed[f"{key}.shape"]
        pieces = np.split(packed[key], np.cumsum(shapes.prod(axis=1))[:-1])
        columns[key] = [piece.reshape(shape) for piece, shape in zip(pieces, shapes, strict=True)]
    return [dict(zip(columns, step, strict=True)) for step in zip(*columns.values(), strict=True)]


def group(arrays: Mapping[str, Array], prefix: str) -> dict[str, Array]:
    return {name.removeprefix(prefix): x for name, x in arrays.items() if name.startswith(prefix)}
