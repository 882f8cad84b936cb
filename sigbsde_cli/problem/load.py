"""Loading a problem by name or path, with overrides."""

import copy
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..errors import InputError, suggest, within
from ..files import locate
from .document import read_document
from .inputs import Inputs
from .keys import tidy
from .model import Problem
from .schema import build_problem

_TWINS = {"terminal": "position", "position": "terminal", "driver": "risk", "risk": "driver"}
# What each kind of known answer survives. `exact` is a formula in T and the params.
_SURVIVES = {"exact": {"T", "params", "reference"}, "reference": {"exact"}}
_HARMLESS = {"description", "capital", "credit", "currency"}


def load_problem(source: str | Path, overrides: Mapping[str, Any] | None = None) -> Problem:
    """Load a built-in problem by name, or a problem file by path.

    `overrides` holds dotted keys, such as {"params.theta": 0.1}; None removes a key. An `exact` or
    `reference` that the overrides outdate is dropped, and `Problem.notes` says so.
    """
    path = locate("problem", source)
    raw = read_document(path)
    with within(source):
        original = tidy(raw)
        document = copy.deepcopy(original)
        for key, value in (overrides or {}).items():
            _override(document, key, value)
            if key in _TWINS and value is not None and _TWINS[key] not in (overrides or {}):
                document.pop(_TWINS[key], None)
        document = tidy(document)
        notes = _drop_stale(original, document)
        problem = build_problem(path.stem, document, Inputs(path.parent))
    problem.notes.extend(notes)
    return problem


def _override(document: Any, key: str, value: Any) -> None:
    *parents, last = key.split(".")
    if parents == ["params"] and last not in document.get("params", {}):
        raise InputError(f"unknown param '{last}'. {suggest(last, document.get('params', {}))}")
    if parents[:1] == ["state"] and parents[1:] and parents[1] not in document.get("state", {}):
        raise InputError(f"unknown state '{parents[1]}'. {suggest(parents[1], document.get('state', {}))}")
    for parent in parents:
        document = (
            document[_place(key, document, parent)]
            if isinstance(document, list)
            else document.setdefault(parent, {})
        )
        if not isinstance(document, dict | list):
            raise InputError(f"cannot set {key}: '{parent}' holds a value, not keys.")
    place = _place(key, document, last) if isinstance(document, list) else last
    document[place] = _as_data(value)
    if value is None and (isinstance(document, list) or parents[-1:] in (["position"], ["set"], ["draw"])):
        del document[place]


def _place(key: str, entries: list[Any], number: str) -> int:
    if not number.isdecimal() or int(number) >= len(entries):
        raise InputError(f"cannot set {key}: expected a place in the list, from 0 to {len(entries) - 1}.")
    return int(number)


def _as_data(value: Any) -> Any:
    """Python's arrays, tuples and dates, as a file would hold them."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        return {key: _as_data(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_as_data, value))
    return value.isoformat() if hasattr(value, "isoformat") else value


def _drop_stale(original: dict[str, Any], document: dict[str, Any]) -> list[str]:
    changed = {key for key in original | document if original.get(key) != document.get(key)}
    notes = []
    for key, harmless in _SURVIVES.items():
        causes = ", ".join(sorted(changed - harmless - _HARMLESS - {key}))
        if not causes or key not in original or key not in document:
            continue
        renewed = {part: value for part, value in document[key].items() if original[key].get(part) != value}
        if renewed.keys() & {"y", "y0"}:
            document[key] = renewed
        else:
            del document[key]
            notes.append(f"`{key}` is dropped, because an override changed the problem ({causes}).")
    return notes
