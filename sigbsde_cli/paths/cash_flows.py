"""Which variables of a scenario file are cash flows that another program computed from the others.

A variable's innovation is its change less a linear forecast, and serves as a control variate. For a cash flow
the true forecast is the very thing sought, so that control would hand the fit a crude forecast of itself.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..formula.calculus import gradient
from ..formula.expr import apply, is_zero
from ..problem.caching import once_an_equation
from ..problem.model import Equation
from ..problem.terms import Process

_PATHS = 20_000
_STEPS = 8  # on which a forecast is tested
_CLEAR = 5.0  # standard errors
_BUMPS = np.array([-1.0, 0.0, 1.0])  # their centres, in deviations
_SHARP = 3.0
_ROUND_OFF = 1e-6


class CashFlows(NamedTuple):
    """Each is [variable]."""

    is_sparse: Array
    """Whether it is the same on all paths at most times, as a yearly payment is on a monthly grid."""
    is_recurring: Array
    """Or else, whether it is paid as it is and has a mean that no line foretells."""

    @property
    def either(self) -> Array:
        return self.is_sparse | self.is_recurring


@once_an_equation
def cash_flows(equation: Equation) -> CashFlows:
    """There are none, unless some other variable is left."""
    assert equation.scenarios
    file = equation.scenarios
    some = slice(None, None, -(-file.count // _PATHS))
    columns = [x[..., some].reshape(len(x), -1, len(range(file.count)[some])) for x in file.values]
    is_sparse = np.concatenate([_is_sparse(x) for x in columns])
    is_recurring = _is_paid(equation) & ~is_sparse
    if is_recurring.any():
        weights = np.ones(file.count) if file.weights is None else file.weights
        is_recurring &= _has_nonlinear_mean(columns, weights[some])
    has_others = not (is_sparse | is_recurring).all()
    return CashFlows(is_sparse & has_others, is_recurring & has_others)


def _is_sparse(levels: Array) -> Array:
    """Whether all paths agree at most times before the last at which they differ."""
    varies = np.ptp(levels, axis=-1) > 0
    span = len(varies) - varies[::-1].argmax(axis=0)
    return varies.any(axis=0) & (2 * varies.sum(axis=0) < span)


def _is_paid(equation: Equation) -> Array:
    """Whether some payment is proportional to it, and neither a bound nor the driver reads it."""
    payments = [apply("sum", x.expr) for x in (equation.terminal, *(e.pay for e in equation.events)) if x]
    elsewhere = {name for formula in (equation.driver, *equation.limits) for name in formula.expr.names}

    def is_paid(process: Process) -> bool:
        slopes = [gradient(x, process.variable) for x in payments if process.name in x.names]
        is_linear = any(process.name not in x.names and not is_zero(x) for x in slopes)
        return is_linear and process.name not in elsewhere

    return np.array([is_paid(own) for own in equation.given for _ in own.component_names])


def _has_nonlinear_mean(columns: list[Array], weights: Array) -> Array:
    """Whether a bump in some variable foretells what a linear forecast of it leaves, over several steps."""
    steps = len(columns[0]) - 1
    statistics = []
    for k in np.unique(np.linspace(steps - 1, 0, _STEPS, endpoint=False).astype(int)):
        now = np.vstack([x[k] for x in columns])
        later = np.vstack([x[k + 1] for x in columns])
        statistics.append(_t_statistics(now, later, weights))
    pooled = np.sum(statistics, axis=0) / len(statistics) ** 0.5
    return np.abs(pooled).max(axis=1) > _CLEAR


def _t_statistics(now: Array, later: Array, weights: Array) -> Array:
    """[variable, bump], in standard errors that allow for noise of unequal size."""
    deviations = np.where(np.ptp(now, axis=1) > 0, now.std(axis=1), np.inf)
    standard = (now - now.mean(axis=1, keepdims=True)) / deviations[:, None]
    root = np.sqrt(weights)
    lines = np.vstack([np.ones(len(weights)), standard]) * root

    def residuals(rows: Array) -> Array:
        rows = rows * root
        rest = rows - np.linalg.lstsq(lines.T, rows.T)[0].T @ lines
        rest[rest.std(axis=1) < _ROUND_OFF * np.abs(rows).mean(axis=1)] = 0
        return rest

    innovations = residuals(later)
    bumps = residuals(np.vstack([np.exp(-_SHARP * (standard - centre) ** 2) for centre in _BUMPS]))
    variances = np.square(innovations) @ np.square(bumps).T
    return innovations @ bumps.T / np.sqrt(variances.clip(1e-300))
