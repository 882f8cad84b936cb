"""What each of `controls` does at two times, against the state that it follows most closely."""

from typing import Any

import numpy as np

from ..arrays import Array, spread
from ..formula.expr import Expr, item
from ..formula.program import Program
from ..problem.inventory_grid import rows_of
from ..problem.model import Equation
from ..validation.result import Result

_PATHS = 2048
_BINS = 24
_SHOWN = 4  # components
_WHEN = (0.25, 0.8)  # shares of the steps
_BAND = (0.1, 0.9)
_STILL = 0.02  # of its size: a control that differs less between paths is drawn against time


def _controls(equation: Equation) -> dict[str, Expr]:
    """Each component's formula."""
    assert equation.feedback
    formulas = {}
    for control in equation.feedback.controls:
        size = control.variable.size
        for row in range(max(size, 1)):
            name = f"{control.name}[{row}]" if size else control.name
            formulas[name] = item(equation.feedback.formulas[control.variable], row)
    return formulas


def policy(result: Result, seed: int) -> list[dict[str, Any]]:
    """Each entry is a band that holds most paths. One with the `axis` "t" has no time of its own."""
    equation = result.equation
    formulas = _controls(equation)
    names = list(formulas)[:_SHOWN]
    program = Program([formulas[name] for name in names])
    states = result.dynamics.sample(_PATHS, seed)[:-1]
    controls = np.array([[spread(x, _PATHS) for x in program(state)] for state in states])
    variables = tuple(process.variable for process in equation.processes)
    axes = [name for process in equation.processes for name in process.component_names]
    places = sorted({int(share * len(states)) for share in _WHEN})
    rows = [rows_of(variables, states[k]) for k in places]
    found = []
    for name, values in zip(names, controls.swapaxes(0, 1), strict=True):
        if values.std(axis=1).max() <= _STILL * np.abs(values).mean():
            low, high = np.quantile(values, _BAND, axis=1).tolist()
            times = result.grid.times[:-1].tolist()
            found.append({"control": name, "axis": "t", "t": None, "x": times, "low": low, "high": high})
            continue
        axis = int(np.argmax([_closeness(row, values[places[0]]) for row in rows[0]]))
        for k, own in zip(places, rows, strict=True):
            about = {"control": name, "axis": axes[axis], "t": float(result.grid.times[k])}
            found.append(about | _band(own[axis], values[k]))
    return found


def _closeness(x: Array, y: Array) -> float:
    return abs(float(np.cov(x, y)[0, 1])) / (x.std() or np.inf)


def _band(x: Array, y: Array) -> dict[str, list[float]]:
    bins = np.array_split(np.argsort(x), _BINS)
    low, high = np.transpose([np.quantile(y[paths], _BAND) for paths in bins]).tolist()
    return {"x": [float(np.median(x[paths])) for paths in bins], "low": low, "high": high}
