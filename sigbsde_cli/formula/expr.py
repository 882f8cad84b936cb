"""Formulas as graphs. Equal subformulas are one node, and constants are folded as they meet."""

from __future__ import annotations

import weakref
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from .operations import NUMPY, REDUCTIONS


@dataclass(frozen=True, eq=False, repr=False)
class Expr:
    """A node: `const`, `var`, `item` (x[i]), or an operation. Build it with the functions below."""

    op: str
    args: tuple[Expr, ...]
    value: Any  # a constant's number or tuple, a variable's name, an item's position
    size: int  # 0 for a scalar
    names: frozenset[str]  # the variables that it depends on

    def __add__(self, other: Expr | float) -> Expr:
        return apply("add", self, other)

    def __sub__(self, other: Expr | float) -> Expr:
        return apply("sub", self, other)

    def __rsub__(self, other: float) -> Expr:
        return apply("sub", other, self)

    def __mul__(self, other: Expr | float) -> Expr:
        return apply("mul", self, other)

    def __truediv__(self, other: Expr | float) -> Expr:
        return apply("div", self, other)

    def __rtruediv__(self, other: float) -> Expr:
        return apply("div", other, self)

    def __pow__(self, other: Expr | float) -> Expr:
        return apply("pow", self, other)

    def __neg__(self) -> Expr:
        return apply("neg", self)

    __radd__ = __add__
    __rmul__ = __mul__

    @property
    def number(self) -> Any:
        """A constant as a float, or as a column that broadcasts over paths."""
        return np.array(self.value)[:, None] if self.size else self.value


_nodes: weakref.WeakValueDictionary[Any, Expr] = weakref.WeakValueDictionary()


def _node(op: str, args: tuple[Expr, ...], value: Any, size: int) -> Expr:
    names = frozenset([value]) if op == "var" else frozenset().union(*(arg.names for arg in args))
    return _nodes.setdefault((op, tuple(map(id, args)), value, size), Expr(op, args, value, size, names))


def const(value: Any) -> Expr:
    array = np.asarray(value, dtype=float)
    if array.ndim:
        return _node("const", (), tuple(array.ravel().tolist()), array.size)
    return _node("const", (), float(array), 0)


def var(name: str, size: int = 0) -> Expr:
    return _node("var", (), name, size)


ZERO, ONE, TIME = const(0), const(1), var("t")


def item(vector: Expr, position: int) -> Expr:
    if not vector.size:
        return vector
    return const(vector.value[position]) if vector.op == "const" else _node("item", (vector,), position, 0)


def apply(op: str, *operands: Expr | float) -> Expr:
    args = tuple(arg if isinstance(arg, Expr) else const(arg) for arg in operands)
    sizes = {arg.size for arg in args} - {0}
    if len(sizes) > 1:
        raise InputError(f"vectors of sizes {min(sizes)} and {max(sizes)} cannot be combined.")
    size = max(sizes, default=0)
    if op in REDUCTIONS and not size:
        return args[0]
    if all(arg.op == "const" for arg in args):
        with np.errstate(all="ignore"):
            value = NUMPY[op](*(arg.number for arg in args))
        return const(value.item() if op in REDUCTIONS else value)
    shorter = _shortcut(op, *args)
    return shorter or _node(op, args, None, 0 if op in REDUCTIONS else size)


def _shortcut(op: str, a: Expr, b: Expr | None = None, c: Expr | None = None) -> Expr | None:
    """A simpler formula with the same value and size, if there is one."""
    if (op in ("add", "sub") and b is ZERO) or (op in ("mul", "div", "pow") and b is ONE):
        return a
    if (op == "add" and a is ZERO) or (op == "mul" and a is ONE):
        return b
    if op == "mul" and ZERO in (a, b):
        size = max(a.size, b.size if b else 0)
        return const(np.zeros(size)) if size else ZERO
    if op == "neg" and a.op == "neg":
        return a.args[0]
    if op == "pow" and b is not None and b.op == "const":
        if b.value == 0.5:
            return apply("sqrt", a)
        if b.value in (2, 3, 4):
            return apply("square", a) * {2: ONE, 3: a, 4: apply("square", a)}[int(b.value)]
    return None


def is_zero(expr: Expr) -> bool:
    return expr.op == "const" and not np.any(expr.value)


def total(terms: Iterable[Expr]) -> Expr:
    return sum(terms, ZERO)


def ordered(roots: Iterable[Expr]) -> list[Expr]:
    """Every node under the roots once, arguments first."""
    done: dict[Expr, None] = {}
    stack = list(roots)[::-1]
    while stack:
        waiting = [] if stack[-1] in done else [arg for arg in stack[-1].args if arg not in done]
        if waiting:
            stack.extend(reversed(waiting))
        else:
            done[stack.pop()] = None
    return list(done)


def substitute(expr: Expr, replacements: Mapping[Expr, Expr]) -> Expr:
    new = dict(replacements)
    for node in ordered([expr]):
        if node not in new:
            new[node] = _rebuild(node.op, [new[arg] for arg in node.args], node.value) if node.args else node
    return new[expr]


def _rebuild(op: str, args: Sequence[Expr], value: Any) -> Expr:
    return item(args[0], value) if op == "item" else apply(op, *args)


def to_plain(roots: Sequence[Expr]) -> dict[str, Any]:
    """Formulas as JSON data."""
    place = {node: i for i, node in enumerate(ordered(roots))}
    nodes = [[node.op, [place[arg] for arg in node.args], node.value, node.size] for node in place]
    return {"nodes": nodes, "roots": [place[root] for root in roots]}


def from_plain(plain: Mapping[str, Any]) -> list[Expr]:
    nodes: list[Expr] = []
    for op, args, value, size in plain["nodes"]:
        if op in ("const", "var"):
            nodes.append(const(value) if op == "const" else var(value, size))
        else:
            nodes.append(_rebuild(op, [nodes[i] for i in args], value))
    return [nodes[i] for i in plain["roots"]]
