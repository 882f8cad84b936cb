"""Typed settings with ranges. Their defaults and meanings are in conf/."""

import dataclasses
import json
import typing
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, TypeVar

from ..errors import InputError, brief, suggest, within
from ..formula.parse import constant

MAX_PATHS = 2**27
MAX_STEPS = 100_000


@dataclass(frozen=True)
class Between:
    low: float
    high: float


Paths = Annotated[int, Between(2, MAX_PATHS)]
Steps = Annotated[int, Between(1, MAX_STEPS)]
Depth = Annotated[int, Between(1, 12)]
Ridge = Annotated[float, Between(0, 1e12)]
Knots = Annotated[int, Between(0, 200)]
LayerCount = Annotated[int, Between(1, 20)]
Width = Annotated[int, Between(1, 1024)]
Count = Annotated[int, Between(1, 10**6)]
Names = bool | tuple
"""All of some things, none, or those named."""
Rate = Annotated[float, Between(1e-9, 10)]


@dataclass(frozen=True)
class Settings:
    """An M or N of None is chosen by the solver's `plan`."""

    name: str
    M: Paths
    N: Steps


@dataclass(frozen=True)
class RegressionSettings(Settings):
    D: Depth
    ridge: Ridge


@dataclass(frozen=True)
class OwnSettings(Settings):
    """Of a solver in a file of the user's own."""

    own: dict[str, Any]

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> "OwnSettings":
        shared = typed(Settings, {key: values[key] for key in ("name", "M", "N")}, "solver.")
        return cls(**vars(shared), own={key: x for key, x in values.items() if key not in vars(shared)})


def like(default: Any, value: Any) -> Any:
    """A value of the default's type, as JSON data."""
    if type(default) in (int, float) and value is not None:
        number = _number(float, Between(-1e300, 1e300), value)
        return int(number) if type(default) is int and number == int(number) else number
    try:
        return json.loads(
            json.dumps(_convert(bool, value) if type(default) is bool else value, allow_nan=False)
        )
    except (TypeError, ValueError):
        raise InputError(f"expected a number, a text, true, false or a list; got {brief(value)}.") from None


T = TypeVar("T")


def typed(kind: type[T], values: Mapping[str, Any], prefix: str = "", automatic: set[str] | None = None) -> T:
    """A dataclass from untyped values. The keys in `automatic` may be None whatever their type."""
    hints = typing.get_type_hints(kind, include_extras=True)
    for key in values.keys() - hints.keys():
        raise InputError(f"Unknown key '{prefix}{key}'. {suggest(prefix + key, [prefix + h for h in hints])}")
    checked = {}
    for key, value in values.items():
        with within(prefix + key):
            checked[key] = None if value is None and key in (automatic or ()) else _convert(hints[key], value)
    return kind(**checked)


def plain(settings: Any) -> dict[str, Any]:
    """A dataclass of settings as JSON data."""
    values = {key: list(x) if isinstance(x, tuple) else x for key, x in dataclasses.asdict(settings).items()}
    own: Any = values.pop("own", {})
    return values | own


def _convert(hint: Any, value: Any) -> Any:
    if hint is Names:
        return bool(value) if value is None or isinstance(value, bool) else _convert(tuple, value)
    if type(None) in typing.get_args(hint):
        return None if value is None else _convert(typing.get_args(hint)[0], value)
    kind, allowed = typing.get_args(hint) or (hint, None)
    if kind is tuple:
        return tuple(map(str, value if isinstance(value, list | tuple) else [value]))
    if kind in (int, float):
        return _number(kind, allowed, value.item() if hasattr(value, "item") else value)
    if not isinstance(value, kind):
        raise InputError(f"expected {'true or false' if kind is bool else 'text'}; got {brief(value)}.")
    if allowed and value not in allowed:
        raise InputError(f"unknown value {brief(value)}. {suggest(value, allowed)}")
    return value


def _number(kind: type, allowed: Between, value: Any) -> Any:
    try:
        number = value if type(value) in (int, float) else constant(value)
    except InputError:
        number = float("nan")
    if not allowed.low <= number <= allowed.high or (kind is int and number != int(number)):
        noun = "a whole number" if kind is int else "a number"
        raise InputError(
            f"expected {noun} from {allowed.low:,} to the limit of {allowed.high:,}; got {brief(value)}."
        )
    return kind(number)
