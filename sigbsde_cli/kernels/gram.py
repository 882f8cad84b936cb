"""The lower triangle of a Gram matrix, in tiles whose sums stay in registers."""

from ..arrays import Array
from .jit import kernel


@kernel("void(f8[:, ::1], i8[::1], i8, f8[:, ::1])")
def add_gram(columns: Array, rows: Array, count: int, out: Array) -> None:
    """out += C @ C.T for C = columns[rows, :count], on and below the diagonal. Above it, `out` is scratch."""
    last = len(rows) - 1
    for a in range(0, last + 1, 3):
        x0 = columns[rows[a]]
        x1 = columns[rows[min(a + 1, last)]]
        x2 = columns[rows[min(a + 2, last)]]
        for b in range(0, a + 1, 3):
            y0 = columns[rows[b]]
            y1 = columns[rows[min(b + 1, last)]]
            y2 = columns[rows[min(b + 2, last)]]
            s00 = s01 = s02 = s10 = s11 = s12 = s20 = s21 = s22 = 0.0
            for i in range(count):
                s00 = s00 + x0[i] * y0[i]
                s01 = s01 + x0[i] * y1[i]
                s02 = s02 + x0[i] * y2[i]
                s10 = s10 + x1[i] * y0[i]
                s11 = s11 + x1[i] * y1[i]
                s12 = s12 + x1[i] * y2[i]
                s20 = s20 + x2[i] * y0[i]
                s21 = s21 + x2[i] * y1[i]
                s22 = s22 + x2[i] * y2[i]
            tile = ((s00, s01, s02), (s10, s11, s12), (s20, s21, s22))
            for row in range(3):
                for column in range(3):
                    if max(a + row, b + column) <= last:
                        out[a + row, b + column] += tile[row][column]
