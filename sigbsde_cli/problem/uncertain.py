"""The key `uncertain`: params that may change at any moment within their bounds, for the worse."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError, brief, within
from ..formula.expr import ONE, ZERO, Expr, apply, const, is_zero, total, var
from ..formula.parse import canonical
from ..formula.program import Formula, Program, on_path
from .clashes import refuse_clashes
from .keys import fixed_keys, need
from .model import Equation
from .reader import Reader, check_formula
from .terms import Process, UncertainParameter

MAX_UNCERTAIN = 200
"""Components in all."""
MAX_CORRELATED = 20
_CORNERS = 1024


def _parameter(reader: Reader, name: str, spec: Any) -> UncertainParameter:
    key = f"uncertain.{name}"
    with within(key):
        if isinstance(spec, list) and len(spec) == 2:
            spec = {"low": spec[0], "high": spec[1]}
        if not isinstance(spec, dict):
            raise InputError(f"expected [low, high], or `size`, `low` and `high`; got {brief(spec)}.")
        spec = fixed_keys(spec, ("size", "low", "high"))
    ends = [reader.constants(f"{key}.{end}", need(spec, end, f"{key}.")) for end in ("low", "high")]
    size = (
        reader.whole(f"{key}.size", spec["size"], MAX_UNCERTAIN)
        if "size" in spec
        else max(x.size for x in ends)
    )
    for end in ends:
        check_formula(key, end, size)
    low, high = (np.broadcast_to(end.value, size or 1) for end in ends)
    for i in np.flatnonzero(low > high)[:1]:
        raise InputError(f"{key}: the bounds are the wrong way round: {low[i]:g} is above {high[i]:g}.")
    return UncertainParameter(var(canonical(name), size), low, high)


def read_uncertain(reader: Reader, specs: dict[str, Any]) -> tuple[UncertainParameter, ...]:
    """One with equal bounds is defined as a plain param."""
    found = []
    for name, spec in specs.items():
        own = _parameter(reader, name, spec)
        found.append(own)
        fixed = const(own.low if own.variable.size else own.low[0])
        reader.define("uncertain", name, own.variable if own.is_open else fixed)
    if sum(len(own.low) for own in found) > MAX_UNCERTAIN:
        raise InputError(f"uncertain: there are more than the limit of {MAX_UNCERTAIN} numbers.")
    return tuple(found)


def _out_of_bounds(equation: Equation) -> list[Formula]:
    """The formulas that may read none of them."""
    formulas = [
        equation.terminal,
        *equation.limits,
        *(f for event in equation.events for f in event.formulas),
    ]
    formulas += [test for option in equation.options for test in option.tests]
    formulas += [Formula("the argument of", f.kind, f.argument) for f in equation.tracked]
    formulas += [
        Formula(x.key, "", argument)
        for event in equation.events
        for x in event.draws
        for argument in x.arguments
    ]
    return formulas


def require_in_place(equation: Equation) -> None:
    """They belong in drifts, diffusions, the correlation and the driver."""
    names = {own.name for own in equation.uncertain_parameters}
    for formula in _out_of_bounds(equation):
        for name in sorted(formula.expr.names & names):
            raise InputError(
                f"{formula.label} reads uncertain.{name}, which may change at any moment. It can stand only "
                "in a drift, a diffusion, `correlation` and the driver."
            )
    for value in equation.values:
        for name in sorted(names & {name for expr in value.equation.formulas for name in expr.names}):
            raise InputError(f"values.{value.name}: a valuation cannot rest on uncertain.{name}.")
    for name in sorted(names):
        refuse_clashes("uncertain", equation, f"uncertain.{name}")


def correlated(
    states: Sequence[Process], shared: int, matrix: list[list[Expr]], uncertain: Sequence[UncertainParameter]
) -> tuple[Process, ...]:
    """With an uncertain correlation, each diffusion is written out over independent motions."""
    if len(matrix) > MAX_CORRELATED:
        raise InputError(
            f"one that is uncertain can join up to the limit of {MAX_CORRELATED} motions; got {len(matrix)}."
        )
    _require_possible(matrix, uncertain)
    lower = [[ZERO] * len(matrix) for _ in matrix]
    for i, j in itertools.combinations_with_replacement(range(len(matrix)), 2):
        left = matrix[j][i] - total(lower[j][m] * lower[i][m] for m in range(i))
        lower[j][i] = apply("sqrt", apply("max", left, 1e-14)) if i == j else left / lower[i][i]

    def over_independent(process: Process) -> Process:
        diffusion = {}
        for on, sigma in process.diffusion.items():
            if on.start < shared:
                return process
            for j in range(len(matrix)):
                column = [lower[i - shared][j] for i in on]
                parts = (x * const([x is y for y in column]) if on[1:] else x for x in dict.fromkeys(column))
                if not is_zero(loading := total(parts)):
                    diffusion[range(shared + j, shared + j + 1)] = sigma.with_expr(sigma.expr * loading)
        return replace(process, diffusion=diffusion)

    return tuple(map(over_independent, states))


def _require_possible(matrix: list[list[Expr]], uncertain: Sequence[UncertainParameter]) -> None:
    """At the corners of the bounds, or at many of them, and at as many points within."""
    rng = np.random.default_rng(0)
    point = {}
    for own in uncertain:
        shares = np.hstack(
            [rng.integers(0, 2, (len(own.low), _CORNERS)), rng.random((len(own.low), _CORNERS))]
        )
        shares[:, :2] = [0, 1]
        point[own.name] = own.between(shares)
    entries = [x for row in matrix for x in row]
    if unknown := {name for x in entries for name in x.names} - point.keys():
        raise InputError(f"it can read params and uncertain ones, but not {min(unknown)}.")
    values = np.array([np.broadcast_to(x, 2 * _CORNERS) for x in Program(entries)(point)]).T.reshape(
        -1, len(matrix), len(matrix)
    )
    if any(matrix[i][j] is not (ONE if i == j else matrix[j][i]) for i, j in np.ndindex(values.shape[1:])):
        raise InputError("the matrix must be symmetric, with 1 along its diagonal.")
    if (least := np.linalg.eigvalsh(np.nan_to_num(values, nan=2))[:, 0]).min() < -1e-8:
        read = {name: x for name, x in point.items() if any(name in entry.names for entry in entries)}
        raise InputError(
            f"these are not possible together at {on_path(read, int(least.argmin()))}. Narrow the bounds."
        )
