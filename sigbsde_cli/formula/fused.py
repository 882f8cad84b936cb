"""Formulas as code for the interpreting kernel. Each component of each node is one value, in one register."""

from collections.abc import Sequence
from functools import lru_cache, partial, reduce
from typing import Any

import numpy as np

from ..arrays import Array, is_plain
from ..kernels.interpreter import ARRAYS, COPY, INPUTS, OPERATIONS, OUTPUTS, REGISTERS, interpret
from .expr import Expr, ordered

_FOLDS = {"sum": "add", "prod": "mul", "amax": "max", "amin": "min"}
_MIRRORED = {"gt": "lt", "ge": "le"}
_KNOWN = {*OPERATIONS, *_FOLDS, *_MIRRORED, "var", "square", "frozen", "item", "take"}
_MOST = 20_000  # operations on components
_APART = ARRAYS - INPUTS  # inputs that are read in place; further ones are joined to the last
_CACHED = 2**15  # numbers in all registers

Shapes = tuple[tuple[int, ...], ...]


@lru_cache(maxsize=256)
def split(roots: tuple[Expr, ...], along: frozenset[str]) -> tuple[list[Expr], list[Expr]] | None:
    """The variables that run `along` the paths, and the largest steady parts. None leaves it to NumPy."""
    moving = [node for node in ordered(roots) if node.names & along]
    inputs = [node for node in moving if not node.args]
    inner = [node for node in moving if node.args]
    work = sum(map(_components, inner))
    if not 1 < work < _MOST or any(node.op not in _KNOWN for node in moving):
        return None
    steady = (x for x in (*roots, *(arg for node in inner for arg in node.args)) if not x.names & along)
    return inputs, list(dict.fromkeys(steady))


def _components(node: Expr) -> int:
    """How many operations on single numbers it takes."""
    return 0 if node.op == "item" else max(1, *(x.size for x in (node, *node.args)))


class Fused:
    """For inputs of these shapes, less the paths' axis."""

    def __init__(self, roots: Sequence[Expr], inputs: list[Expr], steady: list[Expr], shapes: Shapes) -> None:
        self._lines: list[tuple[int, ...]] = []
        given = [*inputs, *steady]
        values = dict[Expr, Array]()
        counts = [int(np.prod(x)) for x in shapes]
        self._rows = sum(counts[: len(inputs)])
        self._constants = sum(counts[len(inputs) :])
        # Inputs are numbered first, then constants, and then the result of each line.
        for node, shape, end, count in zip(given, shapes, np.cumsum(counts), counts, strict=True):
            values[node] = np.arange(end - count, end).reshape(shape)
        along = {node.value for node in inputs}
        for node in ordered(roots):
            if node.args and node.names & along:
                values[node] = np.asarray(self._value(node, [values[arg] for arg in node.args]))
        stored = list[int]()
        self._places = list[Any]()
        for root in roots:
            if root in given:
                self._places.append(given.index(root))
            else:
                first = len(stored)
                stored = stored + values[root].ravel().tolist()
                self._places.append((slice(first, len(stored)) if values[root].ndim else first,))
        self._stored = len(stored)
        self._code, self._registers = self._allocated(stored, counts[: len(inputs)])
        self._block = min(max(_CACHED // self._registers // 64, 2), 8) * 64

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

    def _order(self, stored: list[int], args: dict[int, tuple[int, ...]]) -> list[int]:
        """Depth first from the results, so that few values are alive at once."""
        order = list[int]()
        seen = set[int]()
        waiting = [(value, False) for value in stored]
        while waiting:
            value, is_ready = waiting.pop()
            if is_ready:
                order.append(value)
            elif value not in seen and value in args:
                seen.add(value)
                waiting += [(value, True), *((arg, False) for arg in args[value][::-1])]
        return order

    def _fixed_places(self, stored: list[int], sizes: list[int]) -> dict[int, int]:
        """Of the inputs, the constants and the results."""
        first = self._rows + self._constants
        sizes = [*sizes[: _APART - 1], sum(sizes[_APART - 1 :])]
        given = [ARRAYS * row + array for array, size in enumerate(sizes, INPUTS) for row in range(size)]
        place = dict(enumerate(given + [ARRAYS * j + REGISTERS for j in range(self._constants)]))
        return place | {value: ARRAYS * row + OUTPUTS for row, value in enumerate(stored) if value >= first}

    def _allocated(self, stored: list[int], sizes: list[int]) -> tuple[Array, int]:
        """The code, and how many registers it needs. One is free again after its value's last use."""
        first = self._rows + self._constants
        args = {first + number: line[1:] for number, line in enumerate(self._lines)}
        order = self._order(stored, args)
        last = {arg: value for value in order for arg in args[value]}
        place = self._fixed_places(stored, sizes)
        code = list[Sequence[int]]()
        free = list[int]()
        count = max(self._constants, 1)
        for value in order:
            if value not in place and not free:
                free.append(ARRAYS * count + REGISTERS)
                count += 1
            if value not in place:
                place[value] = free.pop()
            operands = map(place.__getitem__, args[value])
            code.append((self._lines[value - first][0], place[value], *operands, 0, 0)[:5])
            for arg in set(args[value]):
                if arg >= first and last[arg] == value and place[arg] % ARRAYS == REGISTERS:
                    free.append(place[arg])
        for row, value in enumerate(stored):
            if (to := ARRAYS * row + OUTPUTS) != place[value]:
                code.append((COPY, to, place[value], 0, 0))
        return np.array(code, np.int64).reshape(-1, 5), count

    def __call__(self, inputs: list[Array], steady: list[Any], constants: Array) -> list[Any]:
        """`constants` are the numbers of `steady`, in a row."""
        paths = inputs[0].shape[-1]
        given = [*inputs, *steady]
        flat = [x.ravel() if is_plain(x) else x.astype(float).ravel() for x in inputs]
        if len(flat) > _APART:
            flat[_APART - 1 :] = [np.concatenate(flat[_APART - 1 :])]
        out = np.empty((self._stored, paths))
        registers = np.empty(self._registers * self._block)
        unused = [registers] * (_APART - len(flat))
        interpret(self._code, constants, paths, self._block, (registers, out.ravel(), *flat, *unused))
        return [out[place] if isinstance(place, tuple) else given[place] for place in self._places]


@lru_cache(maxsize=256)
def fused(roots: tuple[Expr, ...], along: frozenset[str], shapes: Shapes) -> Fused:
    parts = split(roots, along)
    assert parts
    return Fused(roots, *parts, shapes)
