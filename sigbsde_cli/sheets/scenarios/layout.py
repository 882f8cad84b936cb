"""What the user says of their files, and what one file is found to hold."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple

from ...arrays import Array
from ...errors import InputError

MAX_UNPACKED = 2 * 1024**3
MAX_VARIABLES = 200
MAX_TIMES = 25_000
MIN_PATHS = 100
HOLDS = ("levels", "factors", "returns", "log_returns")


class Variable(NamedTuple):
    file: str
    sheet: str | None = None
    column: str | None = None
    start: float | list[float] | None = None
    holds: str = "levels"


@dataclass(frozen=True, eq=False)
class Layout:
    file: str | None
    after: Callable[[str, Array], Array]
    """The years that so many periods, such as `1 month`, take from today."""
    today: datetime | None = None
    sheet: str | None = None
    scenario: str | None = None
    time: str | None = None
    step: str | None = None
    weights: str | list[float] | None = None
    variables: dict[str, Variable] = field(default_factory=dict)
    """If there are none, all that `file` holds."""
    notes: list[str] = field(default_factory=list)


class Times(NamedTuple):
    t: Array
    origin: datetime | None = None
    rounding: float = 0.0
    """How far the file's own times lay from these."""


@dataclass
class Content:
    """Of one file or sheet."""

    times: Times | None
    """None if it only has steps."""
    values: dict[str, Array]
    """[time, path], or [time, component, path]. A file of one unnamed variable has it under ""."""
    labels: Sequence[Any] | None = None
    """Of the paths."""
    listed: Sequence[Any] | None = None
    """The same, as the file first names them."""
    weights: Array | None = None


class Paths(NamedTuple):
    times: Times
    values: dict[str, Array]
    """[time, path], or [time, component, path]"""
    weights: Array | None
    """[path], of mean 1"""
    notes: list[str]


def require_small(size: float) -> None:
    if size > MAX_UNPACKED:
        raise InputError(
            f"it unpacks to {size / 2**20:,.0f} MB, over the limit of {MAX_UNPACKED >> 20:,} MB."
        )


def require_few(variables: int = 0, times: int = 0) -> None:
    for count, limit, what in ((variables, MAX_VARIABLES, "variables"), (times, MAX_TIMES, "times")):
        if count > limit:
            raise InputError(f"{count:,} {what} are over the limit of {limit:,}.")
