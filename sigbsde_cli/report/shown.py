"""The part of a run's kept paths that its figure shows."""

from collections.abc import Mapping

from ..arrays import Array

_PATHS = 4


def shown(kept: Mapping[str, Array]) -> dict[str, Array]:
    names = (name for name in ("y", "z", "y_reference", "z_reference") if name in kept)
    return {"t": kept["t"]} | {name: kept[name][:_PATHS] for name in names}
