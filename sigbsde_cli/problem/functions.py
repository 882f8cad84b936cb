"""Python functions in place of formulas.

In the document each is replaced by a name. One that is made of NumPy's usual operations is traced, and then
kept as a formula with the job. Any other is called as it is, and needs its file again in another process.
"""

import contextlib
import hashlib
import inspect
import secrets
from collections.abc import Callable, Mapping
from pathlib import PurePath
from typing import Any

import numpy as np

from .. import own_code
from ..arrays import Array
from ..errors import InputError, brief, within
from ..formula import calls
from ..formula.calls import Call
from ..formula.expr import CLOCK, Expr, call, from_plain, ordered, substitute, to_plain, var
from ..formula.forms import is_random
from ..formula.parse import Scope
from ..formula.program import Program
from ..formula.tracing import Traced, expr_of

MAX_DEPTH = 8
_PROBES = 37  # paths; a prime, so that a result with its axes swapped seldom fits
_NEAR = 0.01  # of the start: how far the paths of a first call lie apart
_FAR = 0.7  # and those on which a traced formula is checked

Kept = dict[str, dict[str, Any]]
"""By a function's name: its `key`, its `file` if it has one, and what its first call showed."""


def from_mapping(problem: Any, file: str | None = None) -> tuple[dict[str, Any], Kept]:
    """The problem as a file would hold it. Its functions become known to this process."""
    if not isinstance(problem, Mapping):
        raise InputError(f"expected a mapping with the keys of a problem file; got {brief(problem)}.")
    kept: Kept = {}
    return as_data(problem, "", kept, file), kept


def from_file(name: str) -> tuple[dict[str, Any], Kept]:
    module = own_code.module(name, "problem")
    if not hasattr(module, "PROBLEM"):
        raise InputError("it needs `PROBLEM`, a mapping with the keys of a problem file.")
    return from_mapping(module.PROBLEM, name)


def as_data(value: Any, key: str, kept: Kept, file: str | None = None) -> Any:
    """Python's arrays, tuples, dates and functions, as a file would hold them."""
    if key.count(".") > MAX_DEPTH:
        raise InputError(f"{key}: it nests deeper than the limit of {MAX_DEPTH}.")
    if callable(value):
        return _named(value, key, kept, file)
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return {str(name): as_data(x, f"{key}.{name}".lstrip("."), kept, file) for name, x in value.items()}
    if isinstance(value, list | tuple | range):
        return [as_data(x, f"{key}.{place}", kept, file) for place, x in enumerate(value)]
    if hasattr(value, "isoformat"):
        return value.isoformat()
    if not isinstance(value, str | int | float | PurePath | None):
        raise InputError(f"{key}: expected a number, a formula or a function; got {brief(value)}.")
    return str(value) if isinstance(value, PurePath) else value


def _named(function: Callable[..., Any], key: str, kept: Kept, file: str | None) -> str:
    """A file's functions are told by its content, so that an edited one is never taken for the old."""
    version = hashlib.sha256(own_code.file_of(file, "problem").read_bytes()).hexdigest() if file else None
    name = f"<{key} in Python, {(version or secrets.token_hex())[:10]}>"
    calls.known[name] = function
    kept[name] = {"key": key, "file": file}
    return name


def load_if_named(kept: Kept) -> None:
    """For a stored problem: its file is read again only if this command names it."""
    for name, entry in kept.items():
        is_wanted = "call" in entry and name not in calls.known
        if is_wanted and entry["file"] and own_code.is_named(entry["file"]):
            from_file(entry["file"])


def require_known(kept: Kept) -> None:
    load_if_named(kept)
    for name, entry in kept.items():
        if "call" in entry and name not in calls.known:
            advice = (
                f"Add problem={entry['file']}, as it was for the run." if entry["file"] else "Solve it again."
            )
            raise InputError(f"{entry['key']} is Python code, which no stored folder can run. {advice}")


def formula_of(name: str, entry: dict[str, Any], scope: Scope) -> Expr:
    if "reads" not in entry:
        entry |= _examined(name, entry["key"], scope)
    arguments = [scope.parse(parameter) for parameter in entry["reads"]]
    if "call" in entry:
        fields = (tuple(x) if isinstance(x, list) else x for x in entry["call"])
        return call(Call(*fields), *arguments)  # type: ignore[arg-type]
    (graph,) = from_plain(entry["graph"])
    places = map(_stand_in, entry["reads"], arguments)
    return substitute(graph, dict(zip(places, arguments, strict=True)))


def _stand_in(parameter: str, argument: Expr) -> Expr:
    return var(f"#argument:{parameter}", argument.size)


def _arguments(name: str, scope: Scope) -> dict[str, Expr]:
    try:
        parameters = inspect.signature(calls.known[name]).parameters.values()
    except ValueError:
        raise InputError(
            "the function's parameters have no names. Wrap it, as in `lambda x: f(x)`."
        ) from None
    found = {}
    for parameter in parameters:
        if parameter.kind not in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY):
            raise InputError(f"name each parameter of the function for what it reads; got `{parameter}`.")
        if parameter.default is parameter.empty or parameter.name in scope.names:
            with within("a parameter of the function"):
                found[parameter.name] = scope.parse(parameter.name)
    return found


def _examined(name: str, key: str, scope: Scope) -> dict[str, Any]:
    arguments = _arguments(name, scope)
    near, far = (_probes(arguments, scope, scatter) for scatter in (_NEAR, _FAR))
    random = tuple(parameter for parameter, x in arguments.items() if is_random(x))
    timed = tuple(parameter for parameter, x in arguments.items() if x.names)
    sizes = tuple(x.size for x in arguments.values())
    with np.errstate(all="ignore"):
        try:
            found = _shaped(Call(name, "", tuple(arguments), sizes, 0, random), near)
        except InputError:  # it may want an array of times
            found = _shaped(Call(name, "", tuple(arguments), sizes, 0, timed), near)
        graph = _traced(found, arguments, near, far)
        if graph is None:
            _require_each_path_alone(found, near)
    kept = {"call": list(found._replace(key=key))} if graph is None else {"graph": to_plain([graph])}
    return {"reads": list(arguments), **kept}


def _probes(arguments: Mapping[str, Expr], scope: Scope, scatter: float) -> list[Any]:
    """The arguments on some paths around the start, in the middle of the horizon."""
    rng = np.random.default_rng(0)
    horizon = scope.names["T"].value if "T" in scope.names else 1.0
    point: dict[str, Any] = dict.fromkeys(CLOCK, horizon / 2)
    lowered = [scope.lower(x) for x in arguments.values()]
    for variable in (node for node in ordered(lowered) if node.op == "var"):
        start = scope.starts.get(variable.value, 1.0)
        noise = rng.standard_normal((variable.size, _PROBES) if variable.size else _PROBES)
        point.setdefault(variable.value, start + (np.abs(start) + (start == 0)) * scatter * noise)
    return Program(lowered)(point)


def _shaped(found: Call, values: list[Any]) -> Call:
    """With the size of its result."""
    result = calls.as_numbers(
        "", calls.called(found.function, "", calls.arguments_for(found, values, _PROBES))
    )
    if result.shape in ((), (_PROBES,)):
        return found
    if result.ndim == 2 and len(result) == _PROBES:
        return found._replace(size=result.shape[1])
    if result.ndim == 1 and not found.per_path:
        return found._replace(size=len(result))
    raise InputError(
        f"the function must return the shape [path] or [path, component]; on {_PROBES} paths it gave "
        f"{result.shape}."
    )


def _traced(found: Call, arguments: Mapping[str, Expr], near: list[Any], far: list[Any]) -> Expr | None:
    places = {parameter: _stand_in(parameter, x) for parameter, x in arguments.items()}
    with contextlib.suppress(Exception):  # whatever it does that a formula cannot
        graph = expr_of(calls.known[found.function](**{name: Traced(x) for name, x in places.items()}))
        program = Program([graph])

        def agrees(values: list[Any]) -> bool:
            (ours,) = program({x.value: value for x, value in zip(places.values(), values, strict=True)})
            return _are_close(ours, calls.evaluated(found, *values))

        if graph.size in (0, found.size) and agrees(near) and agrees(far):
            return graph
    return None


def _require_each_path_alone(found: Call, values: list[Any]) -> None:
    few = [x[..., :2] if np.shape(x)[-1:] == (_PROBES,) else x for x in values]
    whole = calls.evaluated(found, *values)
    if np.ndim(whole) and not _are_close(whole[..., :2], calls.evaluated(found, *few)):
        raise InputError(
            "the function's result on one path changes with the other paths, or by chance. Sum over "
            "components with axis=1, and use `expect` or `draw` in a formula."
        )


def _are_close(a: Array, b: Array) -> bool:
    size = np.abs(b).max(initial=0, where=np.isfinite(b))
    return bool(np.allclose(a, b, rtol=1e-7, atol=1e-9 * size, equal_nan=True))
