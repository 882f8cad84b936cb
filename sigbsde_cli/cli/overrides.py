"""KEY=VALUE as people type it, turned into plain keys and values."""

import itertools
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..errors import InputError, brief, within
from ..files import shipped
from ..problem.document import read_value

SHORT = {
    **{key: f"solver.{key}" for key in ("M", "N", "D", "ridge")},
    **{f"{prefix}{name}": "solver.ridge" for prefix in ("", "solver.") for name in ("λ", "lambda")},
}
_VERBATIM = ("problem", "solver", "experiment", "problem.description", "problem.reference.source")
_DEPTHS = dict.fromkeys("([{", 1) | dict.fromkeys(")]}", -1)


def parse(words: Sequence[str]) -> tuple[dict[str, list[Any]], dict[str, str]]:
    """The values of each key of ours, and Hydra's own keys with their text untouched."""
    ours: dict[str, list[Any]] = {}
    hydras: dict[str, str] = {}
    for word in words:
        key, equals, text = (part.strip() for part in word.partition("="))
        if key.startswith("~problem."):
            key = key[1:]
            equals = "="
            text = "null"
        if not equals or not key:
            raise InputError(
                f"Expected KEY=VALUE; got {brief(word)}. Write no spaces around =, and put a formula "
                "in one pair of quotes, as in 'problem.terminal=max(x, 0)'."
            )
        if re.match(r"\+*hydra[./]", key):
            hydras[key] = text
            continue
        key = SHORT.get(key.lstrip("+"), key.lstrip("+"))
        with within(key):
            if not text:
                raise InputError("the value is missing.")
            ours[key] = _values(key, text)
    return ours, hydras


def _values(key: str, text: str) -> list[Any]:
    if key in _VERBATIM and (key.count(".") or Path(text[:250]).is_file()):
        return [_unquoted(text)]
    if re.match(r"(range|choice|glob|sort|shuffle)\(", text):
        return _expanded(key, text)
    pieces = _split(text)
    return [_unquoted(piece) if key in _VERBATIM else read_value(_unquoted(piece)) for piece in pieces]


def _unquoted(text: str) -> str:
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"" else text


def _split(text: str) -> list[str]:
    """At the commas outside brackets and quotes."""
    pieces = [""]
    depth = 0
    quote = ""
    for letter in text:
        if quote or letter in "'\"":
            quote = "" if letter == quote else quote or letter
        elif letter == "," and depth <= 0:
            pieces.append("")
            continue
        else:
            depth += _DEPTHS.get(letter, 0)
        pieces[-1] += letter
    if not all(piece.strip() for piece in pieces):
        raise InputError(f"a value is missing beside a comma in {brief(text)}.")
    return [piece.strip() for piece in pieces]


def _expanded(key: str, text: str) -> list[Any]:
    """Hydra's sweep functions, such as range(1, 5) and glob(*_100)."""
    from hydra.core.override_parser.overrides_parser import OverridesParser
    from hydra.core.override_parser.types import Glob
    from hydra.errors import HydraException

    try:
        override = OverridesParser.create().parse_override(f"key={text}")
        value = override.value()
        if isinstance(value, Glob):
            values: list[Any] = value.filter(list(shipped(key))) if key in _VERBATIM[:3] else []
        else:
            values = [getattr(x, "text", x) for x in itertools.islice(override.sweep_iterator(), 10**5)]
    except HydraException as error:
        raise InputError(f"cannot read {brief(text)}: {str(error).splitlines()[0]}") from None
    if not values:
        raise InputError(f"{brief(text)} gives no values.")
    return values
