"""Evaluation of formulas: in one kernel, or else as a straight list of array operations."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from ..arrays import Array, Variables, is_plain
from ..errors import InputError
from ..kernels.reductions import count_infinite
from .calls import evaluated
from .expr import Expr, ordered
from .forms import is_random
from .fused import Shapes, fused, split
from .operations import NUMPY, PICKING, TABULAR, Operations

_CACHED = 2**15  # numbers in one intermediate result
_FLOATS = {float, np.float64}
_NARROW = 8
_STEADY = 8192  # times, for which the parts that no path changes are kept
_FUSED = 512  # paths, from which the kernel serves


def _piece(nodes: Sequence[Expr], roots: int) -> int:
    """How many paths at a time keep the intermediate results in the cache; 0 for all."""
    widths = [node.size for node in nodes if node.args and is_random(node) and node.size > _NARROW]
    is_worthwhile = len(widths) > 2 * roots or max(widths, default=0) > 256
    return max(_CACHED // max(widths), 16) if is_worthwhile else 0


def _function(node: Expr, operations: Operations) -> Callable[..., Any]:
    if node.op == "call":
        if operations is not NUMPY:
            raise InputError(f"{node.value.key}: this solver cannot call a Python function. Use solver=sig.")
        return partial(evaluated, node.value)
    return partial(PICKING[node.op], _setting(node)) if node.op in PICKING else operations[node.op]


def _steps(
    slot: dict[Expr, int], outputs: list[int], operations: Operations
) -> list[tuple[int, Any, list[int], list[int]]]:
    """For each operation: its slot, its function, the slots of its arguments, and those that it uses last."""
    last_use = {slot[arg]: i for node, i in slot.items() for arg in node.args}
    steps = []
    for node, i in slot.items():
        if node.args:
            function = _function(node, operations)
            args = [slot[arg] for arg in node.args]
            steps.append((i, function, args, [j for j in args if last_use[j] == i and j not in outputs]))
    return steps


class Program:
    """Several formulas evaluated together, each shared part once."""

    def __init__(
        self, roots: Sequence[Expr], operations: Operations = NUMPY, lift: Callable[[Any], Any] | None = None
    ) -> None:
        nodes = ordered(roots)
        slot = {node: i for i, node in enumerate(nodes)}
        self._outputs = [slot[root] for root in roots]
        self._inputs = [(slot[node], node.value) for node in nodes if node.op == "var"]
        self._slots: list[Any] = [None] * len(nodes)
        self._piece = 0 if lift else _piece(nodes, len(roots))
        self._roots = tuple(roots)
        self._plans: dict[Any, Callable[[Variables], list[Any]]] = {}
        self._last: tuple[Any, Callable[[Variables], list[Any]]] = None, self._in_pieces
        for i, node in enumerate(nodes):
            if node.op == "const":
                self._slots[i] = lift(node.number) if lift else node.number
        self._steps = _steps(slot, self._outputs, operations)
        self._may_fuse = lift is None and operations is NUMPY and len(self._steps) > 2

    def __call__(self, point: Variables) -> list[Any]:
        point = getattr(point, "variables", point)  # a plain dict is read sooner
        if not self._may_fuse:
            return self._in_pieces(point)
        shapes = tuple([getattr(point[name], "shape", ()) for _, name in self._inputs])
        if (last := self._last)[0] != shapes:
            paths = max([shape[-1] for shape in shapes if shape], default=0)
            kinds = tuple([(*shape[:-1], -1) if shape[-1:] == (paths,) else shape for shape in shapes])
            if paths >= _FUSED and kinds not in self._plans:
                self._plans[kinds] = self._plan(point, kinds)
            last = self._last = shapes, self._plans[kinds] if paths >= _FUSED else self._in_pieces
        return last[1](point)

    def _plan(self, point: Variables, shapes: Shapes) -> Callable[[Variables], list[Any]]:
        """What varies from path to path goes to the kernel, if that knows its operations. -1 is the paths."""
        along = frozenset(name for (_, name), x in zip(self._inputs, shapes, strict=True) if -1 in x)
        if max(map(len, shapes)) > 2 or not (parts := split(self._roots, along)):
            return self._in_pieces
        names = [x.value for x in parts[0]]
        steady = Program(parts[1])
        own = [np.shape(x) for x in (*(point[name] for name in names), *steady._run(point))]
        if any(shape[-1:] not in ((), (1,)) for shape in own[len(names) :]):
            return self._in_pieces
        kernel = fused(self._roots, along, tuple(shape[:-1] for shape in own))
        numbers = [name for _, name in steady._inputs]

        def constants(*values: Any) -> tuple[list[Any], Array]:
            found = steady._run(dict(zip(numbers, values, strict=True)))
            return found, np.concatenate([np.empty(0), *found], axis=None, dtype=float)

        recalled = lru_cache(_STEADY)(constants)

        def run(point: Variables) -> list[Any]:
            values = [point[name] for name in numbers]
            are_times = _FLOATS.issuperset(map(type, values))
            return kernel([point[name] for name in names], *(recalled if are_times else constants)(*values))

        return run

    def _in_pieces(self, point: Variables) -> list[Any]:
        """Wide formulas go over the paths in pieces, so that their intermediate results stay in the cache."""
        paths = max((np.shape(point[name]) or (0,))[-1] for _, name in self._inputs) if self._piece else 0
        if paths < 2 * self._piece or not self._piece:
            return self._run(point)
        inputs = {name: point[name] for _, name in self._inputs}
        outputs = list[Any]()
        for first in range(0, paths - self._piece + 1, self._piece):
            span = slice(first, first + self._piece if first + 2 * self._piece <= paths else paths)
            values = self._run({name: _cut(x, span) for name, x in inputs.items()})
            is_long = [np.shape(x)[-1:] == (span.stop - first,) for x in values]
            outputs = outputs or [
                np.empty((*x.shape[:-1], paths)) if long else x
                for x, long in zip(values, is_long, strict=True)
            ]
            for whole, part in itertools.compress(zip(outputs, values, strict=True), is_long):
                whole[..., span] = part
        return outputs

    def _run(self, point: Variables) -> list[Any]:
        slots = self._slots.copy()
        for i, name in self._inputs:
            slots[i] = point[name]
        for i, function, args, spent in self._steps:
            slots[i] = function(*[slots[j] for j in args])
            for j in spent:  # so that the next result reuses memory that is still in the cache
                slots[j] = None
        return [slots[i] for i in self._outputs]


def _setting(node: Expr) -> Any:
    return (
        np.array(node.value)
        if node.op in TABULAR or (node.op in ("take", "due") and node.size)
        else node.value
    )


class Formula:
    """A formula of a problem file, which names itself when it is not finite."""

    def __init__(self, key: str, text: object, expr: Expr) -> None:
        self.label = f"{key} `{text}`"
        self.expr = expr

    @cached_property
    def _program(self) -> Program:
        return Program([self.expr])

    def __call__(self, point: Variables, where: Array | None = None, otherwise: Any = 0.0) -> Any:
        """With `where`, only those paths count, and the others get `otherwise`."""
        if where is not None and self.expr.names and 4 * len(few := np.flatnonzero(where)) < len(where):
            value = np.empty(
                np.broadcast_shapes(
                    np.shape(otherwise), (*([self.expr.size] if self.expr.size else []), len(where))
                )
            )
            value[...] = otherwise
            value[..., few] = self(
                {x: point[x][..., few] if np.ndim(point[x]) else point[x] for x in ("t", *self.expr.names)}
            )
            return value
        (value,) = self._program(point)
        value = value if where is None else np.where(where, value, otherwise)
        if not is_finite(value):
            raise InputError(self.complaint(value, point))
        return value

    def with_expr(self, expr: Expr) -> "Formula":
        """Another formula that goes by this one's name."""
        if expr is self.expr:
            return self
        other = Formula("", "", expr)
        other.label = self.label
        return other

    def complaint(self, value: Any, point: Variables) -> str:
        """Names the first path on which `value` is not finite."""
        values = np.atleast_1d(value)
        place = tuple(np.argwhere(~np.isfinite(values))[0])
        kind = "NaN" if np.isnan(values[place]) else "infinity"
        return (
            f"{self.label} gives {kind} at {on_path(point, place[-1])}. "
            "Keep its arguments in range, for instance with max(x, 0) or clip."
        )


def is_finite(value: Any) -> bool:
    if is_plain(value):
        return not count_infinite(value.ravel())
    return math.isfinite(value) if isinstance(value, float) else bool(np.isfinite(value).all())


def zero_where_undefined(value: Any) -> Any:
    """A slope that does not exist, such as that of a root at 0, counts as 0."""
    return value if is_finite(value) else np.nan_to_num(value, nan=0.0, posinf=0.0, neginf=0.0)


def on_path(point: Variables, path: int) -> str:
    """The time and the states, for a message."""
    shown = [name for name in point if not name.startswith("#")][:12]
    return ", ".join(f"{name} = {_on_path(point[name], path)}" for name in shown)


def _on_path(value: Array | float, path: int) -> str:
    here = np.asarray(value)[..., path] if np.ndim(value) else np.asarray(value)
    return np.array2string(here, threshold=6, edgeitems=2, formatter={"float_kind": "{:.6g}".format})


def _cut(values: Any, span: slice) -> Any:
    return np.ascontiguousarray(values[..., span]) if np.ndim(values) else values
