"""One kernel that takes blocks of paths through a list of operations, without the interpreter's lock."""

import math

import numpy as np

from ..arrays import Array
from .elementary import exp_into, log_into, wave_into
from .jit import helper, kernel

OPERATIONS = (
    *("add", "sub", "mul", "div", "max", "min", "lt", "le", "eq", "ne", "where", "neg", "abs", "sqrt"),
    *("sign", "floor", "exp", "log", "sin", "cos", "pow", "growth", "normal_cdf", "load", "store"),
)
(ADD, SUB, MUL, DIV, MAX, MIN, LT, LE, EQ, NE, WHERE, NEG, ABS, SQRT) = range(14)
(SIGN, FLOOR, EXP, LOG, SIN, COS, POW, GROWTH, NORMAL_CDF, LOAD, STORE) = range(14, 25)


@helper
def _slowly(op: int, x: Array, y: Array, out: Array) -> None:
    """With the C library, which knows every corner."""
    for i in range(len(x)):
        if op == POW:
            out[i] = x[i] ** y[i]
        elif op == GROWTH:
            out[i] = math.expm1(x[i]) / x[i] if x[i] else 1.0
        elif op == NORMAL_CDF:
            out[i] = math.erfc(-x[i] * 0.5**0.5) / 2
        elif op in (EXP, LOG):
            out[i] = math.exp(x[i]) if op == EXP else np.log(x[i])
        else:
            out[i] = math.sin(x[i]) if op == SIN else math.cos(x[i])


@kernel("void(u8[:, ::1], f8[::1], f8[:, ::1], f8[:, ::1], f8[:, ::1])", reorder=False)
def interpret(code: Array, constants: Array, inputs: Array, outputs: Array, r: Array) -> None:
    """A row of `code` is an operation, its result's register and its arguments'. `r` is [register, path].

    The first registers hold the constants. As in NumPy, a NaN never hides in a maximum or a condition.
    """
    for j in range(len(constants)):
        for i in range(r.shape[1]):
            r[j, i] = constants[j]
    for first in range(0, inputs.shape[1], max(r.shape[1], 1)):
        start, n = np.uint64(first), np.uint64(min(r.shape[1], inputs.shape[1] - first))
        for line in range(len(code)):
            op, o, a, b, c = code[line, 0], code[line, 1], code[line, 2], code[line, 3], code[line, 4]
            if op == MUL:
                for i in range(n):
                    r[o, i] = r[a, i] * r[b, i]
            elif op == ADD:
                for i in range(n):
                    r[o, i] = r[a, i] + r[b, i]
            elif op == SUB:
                for i in range(n):
                    r[o, i] = r[a, i] - r[b, i]
            elif op == DIV:
                for i in range(n):
                    r[o, i] = r[a, i] / r[b, i]
            elif op == LOAD:
                for i in range(n):
                    r[o, i] = inputs[a, start + i]
            elif op == STORE:
                for i in range(n):
                    outputs[o, start + i] = r[a, i]
            elif op in (MAX, MIN):
                for i in range(n):
                    x, y = r[a, i], r[b, i]
                    r[o, i] = x if ((x > y) if op == MAX else (x < y)) | (x != x) else y
            elif op <= NE:
                for i in range(n):
                    x, y = r[a, i], r[b, i]
                    holds = (
                        ((x < y) & (op != EQ)) | ((x == y) & (op != LT) & (op != NE)) | ((x > y) & (op == NE))
                    )
                    r[o, i] = np.nan if (x != x) | (y != y) else 1.0 if holds else 0.0
            elif op == WHERE:
                for i in range(n):
                    x, y, z = r[a, i], r[b, i], r[c, i]
                    r[o, i] = x if x != x else y if x != 0 else z
            elif op == SQRT:
                for i in range(n):
                    r[o, i] = math.sqrt(r[a, i])
            elif op <= FLOOR:
                for i in range(n):
                    x = r[a, i]
                    sign = 1.0 if x > 0 else -1.0 if x < 0 else x
                    r[o, i] = (
                        -x if op == NEG else abs(x) if op == ABS else sign if op == SIGN else np.floor(x)
                    )
            else:
                values, out = r[a, :n], r[o, :n]
                if op == EXP:
                    left = exp_into(values, out)
                elif op == LOG:
                    left = log_into(values, out)
                else:
                    left = wave_into(values, out, 0.5 * (op == COS)) if op <= COS else 1
                if left:
                    _slowly(op, values, r[b, :n], out)
