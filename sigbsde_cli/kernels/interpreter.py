"""One kernel that takes blocks of paths through a list of operations, without the interpreter's lock."""

import numpy as np

from ..arrays import Array
from .borrowing import borrowed
from .elementary import FUNCTIONS, apply_into
from .jit import inline, kernel

OPERATIONS = (
    *("add", "sub", "mul", "div", "max", "min", "lt", "le", "eq", "ne", "where", "sqrt"),
    *("copy", "neg", "abs", "sign", "floor", *FUNCTIONS),
)
ADD, SUB, MUL, DIV, MAX, MIN, LT, LE, EQ, NE, WHERE, SQRT, COPY, NEG, ABS, SIGN, FLOOR = range(17)
ARRAYS = 8
"""The registers, the outputs, and then inputs. An operand is ARRAYS·row + array."""
REGISTERS, OUTPUTS, INPUTS = range(3)


@inline
def _operand(arrays: tuple[Array, ...], code: int, paths: int, block: int, first: int) -> Array:
    array = code & (ARRAYS - 1)
    row = code // ARRAYS
    return arrays[array][row * block if array == REGISTERS else row * paths + first :]


@kernel(f"void(i8[:, ::1], f8[::1], i8, i8, UniTuple(f8[::1], {ARRAYS}))", reorder=False)
def interpret(code: Array, constants: Array, paths: int, block: int, arrays: tuple[Array, ...]) -> None:  # noqa: C901
    """A row of `code` is an operation, its result and its arguments. Each array is [row, path], flattened.

    The first registers hold the constants. As in NumPy, a NaN never hides in a maximum or a condition.
    """
    arrays = borrowed(arrays)
    for j in range(len(constants)):
        register = arrays[REGISTERS][j * block :]
        for i in range(block):
            register[i] = constants[j]
    for first in range(0, paths, max(block, 1)):
        n = min(block, paths - first)
        for line in range(len(code)):
            op = code[line, 0]
            out = _operand(arrays, code[line, 1], paths, block, first)
            a = _operand(arrays, code[line, 2], paths, block, first)
            b = _operand(arrays, code[line, 3], paths, block, first)
            if op == MUL:
                for i in range(n):
                    out[i] = a[i] * b[i]
            elif op == ADD:
                for i in range(n):
                    out[i] = a[i] + b[i]
            elif op == SUB:
                for i in range(n):
                    out[i] = a[i] - b[i]
            elif op == DIV:
                for i in range(n):
                    out[i] = a[i] / b[i]
            elif op == MAX:
                for i in range(n):
                    x = a[i]
                    y = b[i]
                    out[i] = x if (x > y) | (x != x) else y
            elif op == MIN:
                for i in range(n):
                    x = a[i]
                    y = b[i]
                    out[i] = x if (x < y) | (x != x) else y
            elif op <= NE:
                for i in range(n):
                    x = a[i]
                    y = b[i]
                    holds = (
                        ((x < y) & (op != EQ)) | ((x == y) & (op != LT) & (op != NE)) | ((x > y) & (op == NE))
                    )
                    out[i] = np.nan if (x != x) | (y != y) else 1.0 if holds else 0.0
            elif op == WHERE:
                c = _operand(arrays, code[line, 4], paths, block, first)
                for i in range(n):
                    x = a[i]
                    y = b[i]
                    z = c[i]
                    out[i] = x if x != x else y if x != 0 else z
            elif op == SQRT:
                for i in range(n):
                    out[i] = np.sqrt(a[i])
            elif op <= ABS:
                for i in range(n):
                    x = a[i]
                    out[i] = -x if op == NEG else abs(x) if op == ABS else x
            elif op <= FLOOR:
                for i in range(n):
                    x = a[i]
                    out[i] = np.floor(x) if op == FLOOR else 1.0 if x > 0 else -1.0 if x < 0 else x
            else:
                apply_into(op - FLOOR - 1, a[:n], b[:n], out[:n])
