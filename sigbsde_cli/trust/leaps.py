"""Whether a payoff jumps, which no error bound covers under a volatility in doubt.

Just before T the worst volatility then changes within less than a spline's width of the jump.
"""

import numpy as np

from ..arrays import Array, spread
from ..formula.expr import Expr, apply
from ..formula.program import Program
from ..problem.model import Equation
from ..solvers import sizing

_HALVINGS = 24
_LEAP = 0.02  # of the payoff's range


def leap_warnings(equation: Equation) -> list[str]:
    spreading = {name for state in equation.states for f in state.diffusion.values() for name in f.expr.names}
    if not spreading & {own.name for own in equation.in_doubt}:
        return []
    payments = [equation.terminal, *(event.pay for event in equation.events if event.pay)]
    if not any(_leaps(equation, payment.expr) for payment in payments):
        return []
    return [
        "The payoff jumps and a volatility is in doubt, so Y0 may be a few per cent too low, beyond its "
        "error bar. A very narrow spread in its place may be as far off, without this warning."
    ]


def _leaps(equation: Equation, payment: Expr) -> bool:
    """Between pairs of paths, the half with the larger change is kept until no width is left."""
    first = sizing.pilot_paths(equation)[-1].onward()
    if not payment.names <= first.keys():  # it reads a draw, which smooths it
        return False
    paths, program = equation.paths(first), Program([apply("sum", payment)])
    second = first.select(np.roll(np.arange(paths), 1))
    moving = [state.name for state in equation.states if state.diffusion]

    def paid(share: Array) -> Array:
        between = first | {x: first[x] + share * (second[x] - first[x]) for x in moving}
        return spread(program(between)[0], paths)

    low, high = np.zeros(paths), np.ones(paths)
    at_low, at_high = paid(low), paid(high)
    size = np.ptp(at_low)
    for _ in range(_HALVINGS):
        at_middle = paid(middle := (low + high) / 2)
        is_early = np.abs(at_middle - at_low) > np.abs(at_high - at_middle)
        low, at_low = np.where(is_early, [low, at_low], [middle, at_middle])
        high, at_high = np.where(is_early, [middle, at_middle], [high, at_high])
    return bool(np.abs(at_high - at_low).max() > _LEAP * size > 0)
