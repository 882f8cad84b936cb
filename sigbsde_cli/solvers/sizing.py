"""The M and N that suit a problem, where the user sets none."""

import numpy as np

from ..formula.calculus import gradient
from ..formula.expr import apply, var
from ..formula.program import Program, zero_where_undefined
from ..paths.forward import Forward
from ..paths.schemes import shape
from ..problem.model import Equation


def fastest_rate(equation: Equation) -> float:
    """The quickest of the states' own rates at the start: mean reversion, or variance over level squared."""
    start = Forward(equation, 1, euler=True).start(1)
    rates = [0.0]
    for state in equation.states:
        x, form = state.variable, shape(state)
        slopes = [gradient(apply("sum", f.expr), x) for f in (state.drift, *state.diffusion.values())]
        pull, *noises = (np.abs(zero_where_undefined(value)).max() for value in Program(slopes)(start))
        rates += [pull, sum(noise**2 for noise in noises)]
        if form.root and form.line:  # it may start at 0, where its slope is infinite
            level = np.maximum(
                state.start.number, form.line[0].number * equation.horizon / (1 + pull * equation.horizon)
            )
            rates[-1] = sum(np.max(zero_where_undefined(c.number**2 / level)) for c in form.root.values())
    return float(max(rates))


def is_wide(equation: Equation) -> bool:
    """Whether a path costs so much that fewer must do."""
    return equation.width > 12


def suited(equation: Equation) -> tuple[int, int]:
    """Paths and steps."""
    paths, steps = (16384, 40) if is_wide(equation) else (32768, 100)
    start = Forward(equation, 1, euler=True).start(1)
    inputs = start | {"y": np.ones(1), "z": np.zeros((equation.noise, 1) if equation.noise > 1 else 1)}
    (slope,) = Program([gradient(equation.driver.expr, var("y"))])(inputs)
    # The trapezoidal rule misses a discount of exp(-d) by a share d³/(12N²).
    discount = min(np.abs(zero_where_undefined(slope)).max() * equation.horizon, 1e3)
    wanted = max(5 * fastest_rate(equation) * equation.horizon, 20 * discount**1.5)
    return paths, int(np.clip(wanted, steps, 5 * steps))


def pilot_steps(equation: Equation, steps: int) -> int:
    """Few steps, but enough for the forward scheme to be stable."""
    return int(min(steps, 16 + 5 * fastest_rate(equation) * equation.horizon))
