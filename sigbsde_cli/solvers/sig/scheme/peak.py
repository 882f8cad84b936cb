"""The peak of a curve that is known at even places, on each path."""

from ....arrays import Array
from ....kernels.jit import inline, kernel


@inline
def _parabola(gains: Array, path: int, near: int) -> tuple[int, float, float, float]:
    """Through the three values about this place: the middle place, and the value, slope and bend there."""
    middle = min(max(near, 1), len(gains) - 1)
    left = gains[middle - 2, path] if middle > 1 else 0.0
    centre = gains[middle - 1, path]
    right = gains[middle, path]
    return middle, centre, (right - left) / 2, left + right - 2 * centre


@kernel("void(f8[:, ::1], f8, f8, f8[::1], f8[::1])")
def peak(gains: Array, low: float, high: float, values: Array, regret: Array) -> None:
    """Moves `values` to the peak, and adds what that gains to `regret`, unless a value was NaN.

    The curve is 0 at `low`, and `gains` [place, path] has the rest, up to `high`.
    """
    width = (high - low) / len(gains)
    for i in range(len(values)):
        best = 0
        most = 0.0
        for j in range(len(gains)):
            if gains[j, i] > most:
                best = j + 1
                most = gains[j, i]
        middle, centre, slope, bend = _parabola(gains, i, best)
        off = min(max(-slope / bend, -1.0), 1.0) if bend < 0 else float(best - middle)
        held = (values[i] - low) / width
        values[i] = low + (middle + off) * width
        if held == held:
            regret[i] += centre + off * (slope + off * bend / 2)
            middle, centre, slope, bend = _parabola(gains, i, int(held + 0.5))
            regret[i] -= centre + (held - middle) * (slope + (held - middle) * bend / 2)
