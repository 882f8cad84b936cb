"""Loading a problem by name or path, with overrides."""

import copy
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .. import own_code
from ..errors import InputError, suggest, within
from ..files import locate
from .document import read_document
from .functions import Kept, as_data, from_file, from_mapping
from .inputs import Inputs
from .keys import tidy
from .model import Problem
from .schema import build_problem

_TWINS = {"terminal": "position", "position": "terminal", "driver": "risk", "risk": "driver"}
# What each kind of known answer survives. `exact` is a formula in T and the params.
_SURVIVES = {"exact": {"T", "params", "reference"}, "reference": {"exact"}}
_HARMLESS = {"description", "capital", "credit", "currency"}


def load_problem(
    source: str | Path | Mapping[str, Any], overrides: Mapping[str, Any] | None = None
) -> Problem:
    """Load a built-in problem by name, a problem file by path, or a mapping with the keys of a file.

    In a mapping, and in the `PROBLEM` of a .py file, any formula may be a function whose parameters are named
    for what it reads. It gets arrays [path] or [path, component], and params and t as they are.

    `overrides` holds dotted keys, such as {"params.theta": 0.1}; None removes a key. An `exact` or
    `reference` that the overrides outdate is dropped, and `Problem.notes` says so.

    Examples:
        >>> state = {"x": {"start": 0, "drift": 0, "diffusion": 1}}
        >>> load_problem({"T": 1, "state": state, "terminal": lambda x: x**2, "driver": 0})
        Problem('problem')
    """
    if not isinstance(source, Mapping):
        own_code.allow_also(source)
    return read_problem(source, overrides or {})


def read_problem(source: str | Path | Mapping[str, Any], overrides: Mapping[str, Any]) -> Problem:
    """The same, but a .py file must have been named already."""
    is_mapping = isinstance(source, Mapping)
    path = Path("problem") if isinstance(source, Mapping) else locate("problem", source)
    is_code = is_mapping or own_code.is_own(source)
    raw = {} if is_code else read_document(path)
    functions: Kept = {}
    with within("" if is_mapping else source):
        if is_code:
            raw, functions = from_mapping(source) if is_mapping else from_file(str(source))
        original = tidy(raw)
        document = copy.deepcopy(original)
        for key, value in overrides.items():
            _override(document, key, as_data(value, key, functions))
            if key in _TWINS and value is not None and _TWINS[key] not in overrides:
                document.pop(_TWINS[key], None)
        document = tidy(document)
        notes = _drop_stale(original, document)
        inputs = Inputs(path.parent, {"functions": functions} if functions else None, is_confined=not is_code)
        problem = build_problem(path.stem, document, inputs)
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
    document[place] = value
    if value is None and (isinstance(document, list) or parents[-1:] in (["position"], ["set"], ["draw"])):
        del document[place]


def _place(key: str, entries: list[Any], number: str) -> int:
    if not number.isdecimal() or int(number) >= len(entries):
        raise InputError(f"cannot set {key}: expected a place in the list, from 0 to {len(entries) - 1}.")
    return int(number)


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
