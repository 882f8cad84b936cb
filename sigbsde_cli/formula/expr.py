"""Formulas as graphs. Equal subformulas are one node, and constants are folded as they meet."""

from __future__ import annotations

import threading
import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from .calls import Call, evaluated, known, sizes_of
from .operations import NUMPY, PICKING, REDUCTIONS, TABULAR


@dataclass(frozen=True, eq=False, repr=False)
class Expr:
    """A node: `const`, `var`, one that `picked` makes, or an operation. Build it with the functions below."""

    op: str
    args: tuple[Expr, ...]
    value: Any  # a constant's number or tuple, a variable's name, what is picked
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

    def __reduce__(self) -> tuple[Any, ...]:
        """Nodes are compared by identity, so a copy must be the same node."""
        return _revived, (to_plain([self]),)


_nodes: weakref.WeakValueDictionary[Any, Expr] = weakref.WeakValueDictionary()
_making = threading.RLock()


def _node(op: str, args: tuple[Expr, ...], value: Any, size: int) -> Expr:
    key = (op, tuple(map(id, args)), value, size)
    if (known := _nodes.get(key)) is not None:
        return known
    names = frozenset([value]) if op == "var" else frozenset()
    for arg in args:
        names = arg.names if names <= arg.names else names | arg.names
    with _making:  # or two threads could each make the same node
        return _nodes.setdefault(key, Expr(op, args, value, size, names))


def const(value: Any) -> Expr:
    if isinstance(value, float | int):
        return _node("const", (), float(value), 0)
    array = np.asarray(value, dtype=float)
    if array.ndim:
        return _node("const", (), tuple(array.ravel().tolist()), array.size)
    return _node("const", (), float(array), 0)


def var(name: str, size: int = 0) -> Expr:
    return _node("var", (), name, size)


ZERO = const(0)
ONE = const(1)
TIME = var("t")
INSIDE = var("#inside")
"""The middle of the step that is being taken."""
CLOCK = TIME.names | INSIDE.names


def item(vector: Expr, position: int) -> Expr:
    if not vector.size:
        return vector
    return const(vector.value[position]) if vector.op == "const" else _node("item", (vector,), position, 0)


def picked(op: str, argument: Expr, value: Any, size: int) -> Expr:
    """An operation of `PICKING`, which `value` configures."""
    if argument.op == "const":
        found = PICKING[op](value, argument.number)
        return const(found if size else np.ravel(found)[0])
    return _node(op, (argument,), value, size)


def call(function: Call, *args: Expr) -> Expr:
    """A Python function of these."""
    size = sizes_of(function)[-1]
    if function.function in known and all(arg.op == "const" for arg in args):
        with np.errstate(all="ignore"):
            found = evaluated(function, *(arg.number for arg in args))
        return const(found if size else np.ravel(found)[0])
    return _node("call", args, function, size)


def take(vector: Expr, positions: Iterable[int]) -> Expr:
    """These components of a vector. The work before it is done for them alone."""
    rows = tuple(map(int, positions))
    if not vector.size or rows == tuple(range(vector.size)):
        return vector
    new: dict[Expr, Expr] = {}
    for node in ordered([vector], within=lambda node: bool(node.size) and node.op in (*NUMPY, *TABULAR)):
        if not node.size:
            new[node] = node
        elif node.op in NUMPY or node.op in TABULAR:
            new[node] = _rebuild(node.op, [new[arg] for arg in node.args], node.value, len(rows))
        elif node.op == "const":
            new[node] = const([node.value[row] for row in rows])
        elif node.op == "take":
            new[node] = take(node.args[0], [node.value[row] for row in rows])
        else:
            new[node] = picked("take", node, rows, len(rows))
    return new[vector]


def widened(expr: Expr, size: int) -> Expr:
    """One number as a vector of so many copies. A vector stays as it is."""
    return expr + const(np.zeros(size)) if size and not expr.size else expr


def cumsum(vector: Expr) -> Expr:
    return picked("cumsum", vector, 0, vector.size) if vector.size else vector


def component(vector: Expr, position: int) -> Expr:
    """Like `item`, but the other components are not computed."""
    return item(take(vector, [position]), 0)


def apply(op: str, *operands: Expr | float) -> Expr:
    args = tuple([arg if isinstance(arg, Expr) else const(arg) for arg in operands])
    size = 0
    is_constant = True
    for arg in args:
        if size and arg.size not in (0, size):
            raise InputError(
                f"vectors of sizes {min(size, arg.size)} and {max(size, arg.size)} cannot be combined."
            )
        size = size or arg.size
        is_constant = is_constant and arg.op == "const"
    if op in REDUCTIONS and not size:
        return args[0]
    if is_constant:
        with np.errstate(all="ignore"):
            value = NUMPY[op](*(arg.number for arg in args))
        return const(value.item() if op in REDUCTIONS else value)
    shorter = _shortcut(op, *args)
    return shorter or _node(op, args, None, 0 if op in REDUCTIONS else size)


def _shortcut(op: str, a: Expr, b: Expr | None = None, c: Expr | None = None) -> Expr | None:
    """A simpler formula with the same value and size, if there is one."""
    if b is None:
        return a.args[0] if op == "neg" and a.op == "neg" else None
    if c is None:
        return _power(a, b) if op == "pow" else _neutral(op, a, b)
    if op == "where" and a.op == "const" and not a.size and b.size == c.size:
        return b if a.value else c
    return None


def _neutral(op: str, a: Expr, b: Expr) -> Expr | None:
    if (op in ("add", "sub") and b is ZERO) or (op in ("mul", "div") and b is ONE):
        return a
    if (op == "add" and a is ZERO) or (op == "mul" and a is ONE):
        return b
    if op == "mul" and ZERO in (a, b):
        size = max(a.size, b.size)
        return const(np.zeros(size)) if size else ZERO
    return None


def _power(base: Expr, exponent: Expr) -> Expr | None:
    if exponent is ONE:
        return base
    if exponent is ZERO:
        return widened(ONE, base.size)
    if exponent.op != "const":
        return None
    if exponent.value == 0.5:
        return apply("sqrt", base)
    if exponent.value in (2, 3, 4):
        square = apply("square", base)
        return square * {2: ONE, 3: base, 4: square}[int(exponent.value)]
    return None


def is_zero(expr: Expr) -> bool:
    return expr.op == "const" and not np.any(expr.value)


def total(terms: Iterable[Expr]) -> Expr:
    return sum(terms, ZERO)


def ordered(roots: Iterable[Expr], within: Callable[[Expr], bool] | None = None) -> list[Expr]:
    """Every node under the roots once, arguments first. With `within`, only its nodes are looked into."""
    done: dict[Expr, None] = {}
    opened: list[Expr] = []
    stack: list[Expr | None] = list(roots)
    stack.reverse()
    while stack:
        node = stack.pop()
        if node is None:  # the arguments of the next one are done
            done[opened.pop()] = None
        elif node not in done:
            if node.args and (within is None or within(node)):
                opened.append(node)
                stack.append(None)
                stack.extend(node.args[::-1])
            else:
                done[node] = None
    return list(done)


def substitute(expr: Expr, replacements: Mapping[Expr, Expr]) -> Expr:
    if not replacements:
        return expr
    return rewritten(expr, lambda old, new: replacements.get(old, new), lambda node: node not in replacements)


def rewritten(
    expr: Expr, rule: Callable[[Expr, Expr], Expr], within: Callable[[Expr], bool] | None = None
) -> Expr:
    """From the leaves up, `rule` is given each node as it was and with its arguments rewritten."""
    new: dict[Expr, Expr] = {}
    for node in ordered([expr], within):
        args = tuple([new.get(arg, arg) for arg in node.args])
        closed = args == node.args or (within is not None and not within(node))
        new[node] = rule(node, node if closed else _rebuild(node.op, args, node.value, node.size))
    return new[expr]


def _rebuild(op: str, args: Sequence[Expr], value: Any, size: int) -> Expr:
    if op == "item":
        return item(args[0], value)
    if op == "call":
        return call(Call(*_frozen(list(value))), *args)
    if op == "take" and not args[0].size:
        return args[0]
    if op in PICKING:
        return picked(op, args[0], _frozen(value), args[0].size if op in TABULAR else size)
    return pending(op, *args) if op == "at" else apply(op, *args)


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


def pending(op: str, *args: Expr) -> Expr:
    """A node that cannot be evaluated, and that a later pass replaces."""
    return _node(op, args, None, max(arg.size for arg in args))


def _revived(plain: Mapping[str, Any]) -> Expr:
    return from_plain(plain)[0]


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
            nodes.append(_rebuild(op, [nodes[i] for i in args], value, size))
    return [nodes[i] for i in plain["roots"]]
