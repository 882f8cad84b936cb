"""Reading a YAML file as plain data: mappings, lists, numbers and text, and nothing else."""

import itertools
import re
from functools import lru_cache
from pathlib import Path
from typing import Any

import yaml

from ..errors import InputError, within
from ..files import read_text
from ..sheets.dates import MONTH_NAME

MAX_BYTES = 256 * 1024
MAX_NESTING = 8
MAX_VALUES = 60_000

_TYPOGRAPHY = str.maketrans({"\xa0": " ", "\u200b": None})


def read_document(path: Path) -> dict[str, Any]:
    with within(path):
        document = _parse(read_text(path, MAX_BYTES))
        if not isinstance(document, dict):
            raise InputError("expected lines of the form `key: value`.")
        return document


def read_value(text: str) -> Any:
    """A value typed on the command line, read as it would be in a file."""
    return _parse(text) if text.startswith(("[", "{")) else _scalar(text)


def _parse(text: str) -> Any:
    return (root := _composed(text)) and _Reader().value(root, 0)


@lru_cache(maxsize=16)
def _composed(text: str) -> yaml.Node | None:
    """A run reads the shipped defaults several times."""
    text = text.translate(_TYPOGRAPHY).expandtabs(4)
    try:
        _screen(text)
        return yaml.compose(text, yaml.BaseLoader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        line = f"line {mark.line + 1}: " if mark else ""
        cause = getattr(error, "problem", None) or str(error).splitlines()[0]
        raise InputError(
            f"{line}not valid YAML: {cause}. Check the indentation, and quote text with ':' or '['."
        ) from None


def _screen(text: str) -> None:
    """Refuse tags and deep nesting while the text is still a flat stream of events."""
    depth = 0
    for event in yaml.parse(text, yaml.BaseLoader):
        depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
        line = event.start_mark.line + 1 if event.start_mark else 0
        if getattr(event, "tag", None):
            raise InputError(f"line {line}: YAML tags are not allowed. Write a plain value.")
        if depth > MAX_NESTING:
            raise InputError(f"line {line}: nested deeper than the limit of {MAX_NESTING} levels.")


class _Reader:
    """Counts values as it copies them, because aliases can multiply a small file."""

    def __init__(self) -> None:
        self.count = 0

    def value(self, node: yaml.Node, depth: int) -> Any:
        self.count += 1
        if self.count > MAX_VALUES or depth > MAX_NESTING:
            raise InputError(f"beyond the limit of {MAX_VALUES:,} values or {MAX_NESTING} levels.")
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, depth)
        if isinstance(node, yaml.SequenceNode):
            return [self.value(child, depth + 1) for child in _rejoin(node.value, node.flow_style)]
        with within(f"line {node.start_mark.line + 1}"):
            return node.value if getattr(node, "style", None) else _scalar(node.value)

    def _mapping(self, node: yaml.MappingNode, depth: int) -> dict[str, Any]:
        pairs: list[list[yaml.Node]] = []
        for key, child in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise InputError(f"line {key.start_mark.line + 1}: a key must be a plain name.")
            last = pairs[-1][1] if pairs and node.flow_style and child.value == "" else None
            if last and (_is_open(last) or _is_decimal(last, key)):
                pairs[-1][1] = _joined(last, key)
            else:
                pairs.append([key, child])
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key, child in pairs:
            if key.value in own:
                raise InputError(f"line {key.start_mark.line + 1}: '{key.value}' is given twice.")
            value = self.value(child, depth + 1)
            if key.value == "<<" and isinstance(value, dict):
                merged |= value
            else:
                own[key.value] = value
        return merged | own


# Inside {...} or [...], YAML cuts `max(x, 0)`, `May 5, 2027` and `0,5` at the comma. The next four mend that.
def _is_open(node: yaml.Node) -> bool:
    if not isinstance(node.value, str):
        return False
    return node.value.count("(") > node.value.count(")") or bool(
        re.fullmatch(rf"{MONTH_NAME}\.? \d\d?", node.value)
    )


def _is_decimal(whole: yaml.Node, digits: yaml.Node) -> bool:
    touching = whole.end_mark.index + 1 == digits.start_mark.index
    return touching and bool(re.fullmatch(r"[-+]?\d+,\d+", f"{whole.value},{digits.value}"))


def _joined(left: yaml.Node, right: yaml.Node) -> yaml.Node:
    apart = (
        left.end_mark.index + 1 < right.start_mark.index and f"{left.value[-1:]}{right.value[:1]}".isdigit()
    )
    return yaml.ScalarNode(
        left.tag, f"{left.value},{' ' * apart}{right.value}", left.start_mark, right.end_mark
    )


def _rejoin(nodes: list[yaml.Node], flow: bool | None) -> list[yaml.Node]:
    whole: list[yaml.Node] = []
    for node in nodes:
        cut = flow and whole and _is_open(whole[-1]) and isinstance(node, yaml.ScalarNode)
        whole.append(_joined(whole.pop(), node) if cut else node)
    spaced = any(
        left.end_mark.index + 1 < right.start_mark.index for left, right in itertools.pairwise(whole)
    )
    for left, right in itertools.pairwise(whole if flow and spaced else ()):
        if _is_decimal(left, right):
            raise InputError(
                f"line {left.start_mark.line + 1}: '{left.value},{right.value}' is ambiguous. For one number "
                f"write {left.value}.{right.value}; for two write {left.value}, {right.value}."
            )
    return whole


def _scalar(text: str) -> Any:
    """YAML's own typing is not used: it reads 010 as 8, `no` as false and 1e-3 as text."""
    if text.lower() in ("", "~", "null", "true", "false"):
        return {"true": True, "false": False}.get(text.lower())
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", text):
        plain = text.replace(",", "")
        decimal = text.replace(",", ".")
        raise InputError(f"'{text}' is ambiguous. Write {plain} or {decimal}.")
    if re.fullmatch(r"[-+]?\d{1,18}", text):
        return int(text)
    if re.fullmatch(r"[-+]?(\d{1,30}([.,]\d{0,30})?|\.\d{1,30})([eE][-+]?\d{1,2})?", text):
        return float(text.replace(",", "."))
    return text
