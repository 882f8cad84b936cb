"""The M and N that suit a problem, where the user sets none."""

from functools import lru_cache

import numpy as np

from ..formula.calculus import gradient
from ..formula.expr import Expr, apply, var
from ..formula.program import Program, zero_where_undefined
from ..paths.dynamics import Dynamics
from ..paths.given import dynamics_for
from ..paths.grid import grid_for, rough_grid
from ..paths.jumps import require_few_jumps
from ..paths.schemes import is_exact, reaches_zero, shapes
from ..paths.state import State
from ..problem.driver import Driver
from ..problem.model import Equation

_STRIDES = 25


@lru_cache(maxsize=8)
def _start(equation: Equation) -> State:
    return dynamics_for(equation, rough_grid(equation, 1)).start(1)


def _peak(equation: Equation, expr: Expr) -> float:
    """Of a formula's size at the start."""
    rest = {"y": np.ones(1), "z": np.zeros((equation.noise, 1) if equation.noise > 1 else 1)}
    return float(np.abs(zero_where_undefined(Program([expr])(_start(equation) | rest)[0])).max())


@lru_cache(maxsize=8)
def fastest_rate(equation: Equation) -> float:
    """The quickest of the states' own rates at the start: mean reversion, or variance over level squared."""
    rates = [0.0]
    horizon = equation.horizon
    for process in (process for process in equation.processes if not process.kernel):
        x = process.variable
        form = shapes(equation)[process.name]
        pull, *noises = (_peak(equation, gradient(apply("sum", f.expr), x)) for f in process.coefficients)
        rates += [pull, sum(noise**2 for noise in noises)]
        if form.root and form.line:  # it may start at 0, where its slope is infinite
            level = apply("max", process.start, form.line[0] * (horizon / (1 + pull * horizon)))
            rates[-1] = sum(_peak(equation, c**2 / level) for c in form.root.values())
            if reaches_zero(form.root, form.line[0]):  # its step is then made for long strides
                rates[-1] = min(rates[-1], _STRIDES / horizon)
    return float(max(rates))


@lru_cache(maxsize=8)
def expected_jumps(equation: Equation) -> float:
    """On one path, if the states stayed where they start. Too many are refused."""
    grid = grid_for(equation, 16)
    found = 0.0
    clock = {"t": grid.inside[:-1], "#inside": grid.inside[:-1]}
    for event in equation.jumps:
        assert event.rate
        found += float(np.sum(Program([event.rate.expr])(_start(equation) | clock)[0] * grid.lengths))
        require_few_jumps(found, event.key)
    return found


def is_wide(equation: Equation) -> bool:
    """Whether a path costs so much that fewer must do."""
    return equation.width > 12


def pilot(equation: Equation, steps: int) -> Dynamics:
    """For a first look: few steps, but enough for the forward scheme to be stable."""
    return dynamics_for(
        equation, rough_grid(equation, int(min(steps, 16 + 5 * fastest_rate(equation) * equation.horizon)))
    )


@lru_cache(maxsize=2)
def pilot_paths(equation: Equation) -> list[State]:
    return pilot(equation, 100).sample(256, 0, overdispersed=True)


def is_exact_in_time(equation: Equation) -> bool:
    """Whether out-of-sample paths have the true law on any grid, under the driver's change of measure too."""
    flows = equation.jumps or equation.lags or any(f.kind == "integral" for f in equation.functionals)
    if flows or equation.uncertain_parameters or not (is_exact(equation) and _has_exact_step(equation)):
        return False
    if not equation.is_continuous:
        return True
    watched = [f.argument for f in equation.extremes]
    is_bridged = len(watched) <= 1 and all(x.op == "var" and "#" not in x.value for x in watched)
    return is_bridged and not equation.limits


def _has_exact_step(equation: Equation) -> bool:
    driver = Driver(equation)
    read = equation.driver.expr.names
    return (driver.has_fixed_slopes and read <= {"y", "z"}) or (
        bool(driver.measure.aversion) and read <= {"z"}
    )


def least_steps(equation: Equation) -> float:
    """What the speed of the states, the discount and the jumps asks for."""
    # The trapezoidal rule misses a discount of exp(-d) by a share d³/(12N²).
    discount = min(_peak(equation, gradient(equation.driver.expr, var("y"))) * equation.horizon, 1e3)
    return max(
        5 * fastest_rate(equation) * equation.horizon,
        20 * discount**1.5,
        min(8 * expected_jumps(equation), 100),
    )
