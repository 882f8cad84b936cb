"""The keys of a problem file, in their canonical spelling."""

from collections.abc import Iterable, Mapping
from typing import Any

from ..errors import InputError, brief, suggest, within

MAX_NAMES = 1000
KEYS = (
    *("description", "T", "params", "noise", "state", "let"),
    *("terminal", "driver", "position", "risk", "obstacle", "dates", "exact", "reference"),
    *("today", "events", "correlation", "table", "tables", "scenarios"),
    *(
        "capital",
        "currency",
        "values",
        "ceiling",
        "uncertain",
        "hedge",
        "credit",
        "curves",
        "trades",
        "controls",
    ),
)


_OF_MODELS = ("model", "curve", "reversion", "volatility", "domestic", "foreign")
SUBKEYS = {
    "state": ("size", "names", "start", "drift", "diffusion", "kernel", *_OF_MODELS),
    "events": ("name", "at", "periods", "only", "rate", "draw", "pay", "set", "maximise", "minimise"),
    "capital": ("horizon", "levels", "real_world"),
    "credit": ("counterparty", "hazard", "recovery", "threshold", "lag", "level"),
    "values": ("terminal", "position", "driver", "risk", "events", "obstacle", "ceiling", "dates"),
    "trades": (
        *("use", "description", "columns", "defaults", "table", "let", "state"),
        *("events", "position", "obstacle", "ceiling", "dates"),
    ),
    "hedge": ("with", "at", "cost"),
    "exact": ("y", "z"),
    "reference": ("y0", "source"),
}


def tidy(document: dict[str, Any]) -> dict[str, Any]:
    """The document with its fixed keys spelt canonically and its empty ones left out."""
    clean = fixed_keys(document, KEYS)
    for key in {"exact", "reference", "capital", "hedge", "credit"} & clean.keys():
        with within(key):
            clean[key] = fixed_keys(clean[key], SUBKEYS[key])
    if "real_world" in clean.get("capital", {}):
        with within("capital.real_world"):
            mapping(clean["capital"]["real_world"])
    for key in {
        "params",
        "let",
        "state",
        "tables",
        "values",
        "uncertain",
        "curves",
        "trades",
        "controls",
    } & clean.keys():
        with within(key):
            clean[key] = {name: value for name, value in mapping(clean[key]).items() if value is not None}
    for name, process in clean.get("state", {}).items():
        with within(f"state.{name}"):
            clean["state"][name] = fixed_keys(process, SUBKEYS["state"])
    for name, value in clean.get("values", {}).items():
        with within(f"values.{name}"):
            clean["values"][name] = _with_events(fixed_keys(value, SUBKEYS["values"]))
    for name, kind in clean.get("trades", {}).items():
        with within(f"trades.{name}"):
            clean["trades"][name] = tidy_kind(kind)
    return _with_events(clean)


def tidy_kind(spec: Any) -> dict[str, Any]:
    """The same for one of `trades`."""
    clean = fixed_keys(spec, SUBKEYS["trades"])
    for key in {"let", "state", "columns", "defaults"} & clean.keys():
        with within(key):
            clean[key] = {name: value for name, value in mapping(clean[key]).items() if value is not None}
    for name, process in clean.get("state", {}).items():
        with within(f"state.{name}"):
            clean["state"][name] = fixed_keys(process, ("start", "drift"))
    return _with_events(clean)


def _with_events(clean: dict[str, Any]) -> dict[str, Any]:
    if "events" in clean:
        events = clean["events"] if isinstance(clean["events"], list) else [clean["events"]]
        clean["events"] = [_event(i, event) for i, event in enumerate(events)]
    return clean


def _event(number: int, event: Any) -> dict[str, Any]:
    with within(f"events.{number}"):
        clean = fixed_keys(event, SUBKEYS["events"])
        for key in {"set", "draw"} & clean.keys():
            with within(key):
                mapping(clean[key])
        return clean


def mapping(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"expected `name: value` pairs; got {brief(value)}.")
    if len(value) > MAX_NAMES:
        raise InputError(f"more than the limit of {MAX_NAMES} names.")
    return value


def fixed_keys(given_keys: Any, known: Iterable[str]) -> dict[str, Any]:
    spelling = {key.lower(): key for key in known}
    clean = {}
    for given, value in mapping(given_keys).items():
        key = spelling.get(str(given).strip().lower().replace("imize", "imise"))
        if key is None:
            raise InputError(f"unknown key {brief(given)}. {suggest(given, known)}")
        if key in clean:
            raise InputError(f"'{key}' is given twice.")
        clean[key] = value
    return {key: value for key, value in clean.items() if value is not None}


def need(spec: Mapping[str, Any], key: str, prefix: str = "") -> Any:
    if key not in spec:
        raise InputError(f"{prefix}{key} is missing.")
    return spec[key]
