"""The keys `maximise` and `minimise` of an event. Each option becomes an event of its own."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..errors import InputError, brief, within
from ..formula.expr import Expr, apply, const, rewritten
from ..formula.operations import COMPARISONS
from ..formula.parse import canonical
from .keys import fixed_keys, mapping
from .reader import FormulaReader, Reader
from .terms import Option

MAX_OPTIONS = 1000
SENSES = {"maximise": 1, "minimise": -1}
_KEYS = ("name", "if", "pay", "set", "end", "over")
_ROUND_OFF = 1e-10


def options_of(
    reader: Reader, key: str, spec: dict[str, Any], read: FormulaReader
) -> Iterator[tuple[str, Option, dict[str, Any]]]:
    """Each one's key, and its `pay` and `set`. While it is being read, its values of `over` are in scope."""
    word, *other = (word for word in SENSES if word in spec)
    if other:
        raise InputError(f"{key}: give only one of `maximise` and `minimise`. Two choosers need two events.")
    for name in {"rate", "draw", "pay", "set"} & spec.keys():
        raise InputError(
            f"{key}: an event with `{word}` has `at` and no `{name}`. Put that in an event of its own."
        )
    key = f"{key}.{word}"
    families = _families(key, spec[word])
    overs = [
        _over(reader, f"{key}.{number}.over", own.get("over", {})) for number, own in enumerate(families)
    ]
    if sum(math.prod(map(len, over.values())) for over in overs) > MAX_OPTIONS:
        raise InputError(f"{key}: there are more than the limit of {MAX_OPTIONS:,} options.")
    for number, (own, over) in enumerate(zip(families, overs, strict=True)):
        place = f"{key}.{number}"
        for values in itertools.product(*over.values()):
            named = dict(zip(over, values, strict=True))
            with reader.scope.also({name: const(value) for name, value in named.items()}):
                option = _option(read, place, own, _label(own, named) or f"option {number + 1}", SENSES[word])
                yield place, option, {name: own[name] for name in ("pay", "set") if name in own}


def _families(key: str, spec: Any) -> list[dict[str, Any]]:
    """Each stands for as many options as its `over` has values."""
    entries = spec if isinstance(spec, list) else [spec]
    if not entries:
        raise InputError(f"{key}: the list of options is empty.")
    families = []
    for number, entry in enumerate(entries[: MAX_OPTIONS + 1]):
        with within(f"{key}.{number}"):
            families.append(fixed_keys({} if entry is None else entry, _KEYS))
            mapping(families[-1].get("set", {}))
    return families


def _label(spec: dict[str, Any], values: dict[str, float]) -> str:
    words = [f"{name}={value:.10g}" for name, value in values.items()]
    return ", ".join([str(spec["name"]), *words] if "name" in spec else words)


def _option(read: FormulaReader, key: str, spec: dict[str, Any], name: str, sense: int) -> Option:
    if not isinstance(ends := spec.get("end", False), bool):
        raise InputError(f"{key}.end: expected true or false; got {brief(ends)}.")
    if spec.get("if", True) is True:
        return Option(name, sense, None, ends)
    test = read(f"{key}.if", spec["if"], None)
    return Option(name, sense, test.with_expr(_lenient(test.expr)), ends)


def _over(reader: Reader, key: str, spec: Any) -> dict[str, list[float]]:
    with within(key):
        names = [canonical(str(name)) for name in mapping(spec)]
    for name in names:
        reader.require_free(f"{key}.{name}", name)
    return {
        name: np.ravel(reader.constants(f"{key}.{name}", x).value).tolist()
        for name, x in zip(names, spec.values(), strict=True)
    }


def _lenient(test: Expr) -> Expr:
    """Round-off closes no option: 0.1 + 0.2 <= 0.3 holds."""

    def rule(old: Expr, new: Expr) -> Expr:
        if new.op not in COMPARISONS or (new.op == "ne" and new.args[0].op in (*COMPARISONS, "mul", "max")):
            return new
        gap = new.args[0] - new.args[1]
        slack = _ROUND_OFF * (1 + apply("abs", new.args[1]))
        if new.op in ("eq", "ne"):
            return apply("le" if new.op == "eq" else "gt", apply("abs", gap), slack)
        return apply(new.op, gap, slack if new.op in ("le", "gt") else -slack)

    return rewritten(test, rule)
