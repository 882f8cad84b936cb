"""Formulas as code for the interpreting kernel. Each component of each node is one value, in one register."""

from collections.abc import Sequence
from functools import lru_cache, partial, reduce
from typing import Any

import numpy as np

from ..arrays import Array
from ..kernels.interpreter import LOAD, OPERATIONS, STORE, interpret
from .expr import Expr, ordered

_FOLDS = {"sum": "add", "prod": "mul", "amax": "max", "amin": "min"}
_MIRRORED = {"gt": "lt", "ge": "le"}
_KNOWN = {*OPERATIONS, *_FOLDS, *_MIRRORED, "var", "square", "frozen", "item", "take"}
_MOST = 20_000  # operations on components
_CACHED = 2**15  # numbers in all registers

Shapes = tuple[tuple[int, ...], ...]


@lru_cache(maxsize=256)
def split(roots: tuple[Expr, ...], along: frozenset[str]) -> tuple[list[Expr], list[Expr]] | None:
    """The variables that run `along` the paths, and the largest steady parts. None leaves it to NumPy."""
    moving = [node for node in ordered(roots) if node.names & along]
    inputs, inner = [node for node in moving if not node.args], [node for node in moving if node.args]
    work = sum(max(1, *(x.size for x in (node, *node.args))) for node in inner if node.op != "item")
    copied = sum(max(node.size, 1) for node in (*inputs, *roots))
    if not 2 * copied < work < _MOST or any(node.op not in _KNOWN for node in moving):
        return None
    steady = (x for x in (*roots, *(arg for node in inner for arg in node.args)) if not x.names & along)
    return inputs, list(dict.fromkeys(steady))


class Fused:
    """For inputs of these shapes, less the paths' axis."""

    def __init__(self, roots: Sequence[Expr], inputs: list[Expr], steady: list[Expr], shapes: Shapes) -> None:
        self._lines: list[tuple[int, ...]] = []
        given, values, counts = [*inputs, *steady], dict[Expr, Array](), [int(np.prod(x)) for x in shapes]
        self._rows, self._constants = sum(counts[: len(inputs)]), sum(counts[len(inputs) :])
        # Inputs are numbered first, then constants, and then the result of each line.
        for node, shape, end, count in zip(given, shapes, np.cumsum(counts), counts, strict=True):
            values[node] = np.arange(end - count, end).reshape(shape)
        along = {node.value for node in inputs}
        for node in ordered(roots):
            if node.args and node.names & along:
                values[node] = np.asarray(self._value(node, [values[arg] for arg in node.args]))
        stored, self._places = list[int](), list[Any]()
        for root in roots:
            if root in given:
                self._places.append(given.index(root))
            else:
                first, stored = len(stored), stored + values[root].ravel().tolist()
                self._places.append((slice(first, len(stored)) if values[root].ndim else first,))
        self._stored, (self._code, self._registers) = len(stored), self._allocated(stored)

    def _value(self, node: Expr, args: list[Array]) -> Any:
        if node.op in ("item", "take"):
            return args[0][np.array(node.value)]
        if node.op in _FOLDS:
            return reduce(partial(self._line, _FOLDS[node.op]), args[0].ravel().tolist())
        if node.op == "frozen":
            return args[0]
        op, args = ("mul", args * 2) if node.op == "square" else (node.op, args)
        op, args = (_MIRRORED[op], args[::-1]) if op in _MIRRORED else (op, args)
        each = np.broadcast(*args)
        return np.reshape([self._line(op, *map(int, own)) for own in each], each.shape)

    def _line(self, op: str, *args: int) -> int:
        self._lines.append((OPERATIONS.index(op), *args))
        return self._rows + self._constants + len(self._lines) - 1

    def _allocated(self, stored: list[int]) -> tuple[Array, int]:
        """Depth first from the results, so that few values are alive at once, and few registers serve."""
        first, order, seen = self._rows + self._constants, list[int](), set[int]()
        args = {first + number: line[1:] for number, line in enumerate(self._lines)}
        waiting = [(value, False) for value in stored]
        while waiting:
            value, is_ready = waiting.pop()
            if is_ready:
                order.append(value)
            elif value not in seen and not self._rows <= value < first:
                seen.add(value)
                waiting += [(value, True), *((arg, False) for arg in args.get(value, ())[::-1])]
        last = {arg: value for value in order for arg in args.get(value, ())}
        register = {self._rows + j: j for j in range(self._constants)}
        code, free, count = list[Sequence[int]](), list[int](), self._constants
        rows = dict[int, list[int]]()
        for row, value in enumerate(stored):
            rows.setdefault(value, []).append(row)
        for value in order:
            register[value], count = (free.pop(), count) if free else (count, count + 1)
            own = [register[arg] for arg in args[value]] if value in args else [value]
            op = self._lines[value - first][0] if value in args else LOAD
            code += [(op, register[value], *own, 0, 0)[:5]]
            code += [(STORE, row, register[value], 0, 0) for row in rows.get(value, ())]
            free += [register[x] for x in {*args.get(value, ()), value} & seen if last.get(x, x) == value]
        return np.array(code, np.uint64).reshape(-1, 5), count

    def __call__(self, inputs: list[Array], steady: list[Any]) -> list[Any]:
        paths, given = inputs[0].shape[-1], [*inputs, *steady]
        rows = np.concatenate(inputs, axis=None, dtype=float).reshape(-1, paths)
        constants = np.concatenate([np.empty(0), *steady], axis=None, dtype=float)
        out, block = np.empty((self._stored, paths)), min(max(_CACHED // self._registers // 64, 2), 8) * 64
        interpret(self._code, constants, rows, out, np.empty((self._registers, block)))
        return [out[place] if isinstance(place, tuple) else given[place] for place in self._places]


@lru_cache(maxsize=256)
def fused(roots: tuple[Expr, ...], along: frozenset[str], shapes: Shapes) -> Fused:
    parts = split(roots, along)
    assert parts
    return Fused(roots, *parts, shapes)
