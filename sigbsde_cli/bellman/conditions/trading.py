"""The best holdings to trade to, given Y after the trade at each level of the holdings."""

import numpy as np

from ...arrays import Array
from ...kernels.borrowing import borrowed
from ...kernels.jit import inline, kernel

_SWEEPS = 60


@inline
def _parabola(y: Array, nodes: Array, strides: Array, at: Array, slope: Array, bend: Array) -> None:
    """The slopes and the second derivatives of Y at an inner node."""
    here = 0
    for i in range(len(at)):
        here += at[i] * strides[i]
    for i in range(len(at)):
        below = nodes[i, at[i]] - nodes[i, at[i] - 1]
        above = nodes[i, at[i] + 1] - nodes[i, at[i]]
        left = (y[here] - y[here - strides[i]]) / below
        right = (y[here + strides[i]] - y[here]) / above
        slope[i] = (left * above + right * below) / (below + above)
        bend[i, i] = 2 * (right - left) / (below + above)
        for j in range(i):
            up = here + strides[i]
            down = here - strides[i]
            twist = y[up + strides[j]] - y[up - strides[j]] - y[down + strides[j]] + y[down - strides[j]]
            bend[i, j] = bend[j, i] = twist / ((below + above) * (nodes[j, at[j] + 1] - nodes[j, at[j] - 1]))


@inline
def _descend(
    nodes: Array, at: Array, slope: Array, bend: Array, charges: Array, held: Array, x: Array
) -> None:
    """To the least of that parabola plus the cost, within the nodes next to `at`."""
    for _ in range(_SWEEPS if len(at) > 1 else 1):
        moved = 0.0
        for i in range(len(at)):
            centre = nodes[i, at[i]]
            pull = slope[i]
            curve = max(bend[i, i], 1e-200)
            for j in range(len(at)):
                if j != i:
                    pull += bend[i, j] * (x[j] - nodes[j, at[j]])
            buy = centre - (pull + charges[i]) / curve
            sell = centre - (pull - charges[i]) / curve
            low = nodes[i, at[i] - 1]
            high = nodes[i, at[i] + 1]
            best = min(max(min(max(held[i], buy), sell), low), high)
            moved = max(moved, abs(best - x[i]) / (high - low))
            x[i] = best
        if moved < 1e-4:
            break


@kernel(
    "void(f8[:, ::1], f8[:, ::1], i8[::1], f8[:, ::1], f8[:, :, ::1], i8[:, ::1], f8[:, ::1], f8[:, :, ::1])"
)
def _walk(
    table: Array,
    nodes: Array,
    counts: Array,
    charges: Array,
    held: Array,
    starts: Array,
    scratch: Array,
    out: Array,
) -> None:
    """From each path's start, it goes from node to node while the best holding lies nearer another."""
    table, nodes, counts, charges, held = borrowed((table, nodes, counts, charges, held))
    starts, scratch, out = borrowed((starts, scratch, out))
    size = len(counts)
    strides = starts[-1]
    slope = scratch[0]
    x = scratch[1]
    bend = scratch[2:]
    for path in range(len(table)):
        at = starts[path]
        for i in range(size):
            x[i] = nodes[i, at[i]]
        _parabola(table[path], nodes, strides, at, slope, bend)
        for start in range(held.shape[1]):
            last = 0
            for _ in range(2 * size * nodes.shape[1]):
                _descend(nodes, at, slope, bend, charges[path], held[path, start], x)
                step = 0
                for i in range(size):
                    side = 1 if x[i] > nodes[i, at[i]] else -1
                    is_nearer = 2 * abs(x[i] - nodes[i, at[i]]) > abs(
                        nodes[i, at[i] + side] - nodes[i, at[i]]
                    )
                    if is_nearer and 0 < at[i] + side < counts[i] - 1:
                        at[i] = at[i] + side
                        step = step + side * strides[i]
                if step:
                    _parabola(table[path], nodes, strides, at, slope, bend)
                if step == 0 or step == -last:
                    break
                last = step
            for i in range(size):
                out[path, start, i] = x[i]


def best_holdings(table: Array, nodes: Array, counts: Array, charges: Array, held: Array) -> Array:
    """[path, start, instrument], like `held`. `table` is [path, level], and `charges` [path, instrument]."""
    strides = counts.prod() // counts.cumprod()
    least = (table.argmin(axis=1)[:, None] // strides % counts).clip(1, counts - 2)
    scratch = np.empty((2 + len(counts), len(counts)))
    out = np.empty(held.shape)
    _walk(table, nodes, counts, charges, held, np.vstack([least, strides]), scratch, out)
    return out
