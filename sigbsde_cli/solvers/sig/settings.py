"""The keys of conf/solver/sig.yaml."""

from dataclasses import dataclass
from typing import Annotated

from ..settings import Between, Knots, RegressionSettings


@dataclass(frozen=True)
class SigSettings(RegressionSettings):
    knots: Knots
    units: Annotated[int, Between(0, 128)]
    indices: tuple | None
    words: bool | None
    joint: bool
    refine: bool | None
    aim: Annotated[float, Between(1e-12, 1)] | None
    fresh: Annotated[float, Between(0, 1024)] | None
