"""The value function at one time, on some paths."""

from __future__ import annotations

from collections.abc import Mapping
from types import MappingProxyType

from ..arrays import Array, dot


class Estimate:
    """`y` [path] is the continuation value, and `z` is [noise, path]."""

    controls: Mapping[str, Array] = MappingProxyType({})
    """The worst values of the uncertain parameters, for the step from here."""
    regret: Array | float = 0.0
    """How much faster Y grows at those than at the values that the paths came with."""

    def __init__(self, y: Array, z: Array) -> None:
        self.y = y
        self.z = z

    def hedge(self, db: Array) -> Array:
        """Z·ΔB."""
        return dot(self.z, db)

    def martingale(self, db: Array) -> Array:
        """The fitted change of Y over the step that has conditional mean 0."""
        return self.hedge(db)

    def z_end(self, db: Array, following: Estimate | None) -> Array:
        """Z at the end of the step."""
        return self.z

    def take(self, paths: Array) -> Estimate:
        return Estimate(self.y[paths], self.z[:, paths])
