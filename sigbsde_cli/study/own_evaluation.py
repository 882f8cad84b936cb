"""Y and Z along observed paths, from a solver of the user's own, which takes whole paths on its grid.

Each row gives two such paths. One reaches the row's state at the grid time before it, the other at the one
after, and both then stand still. So no row sees a later one.
"""

import numpy as np

from ..arrays import Array
from ..bellman.model import Model
from ..errors import InputError
from ..formula.expr import item
from ..paths.exposures import Exposures
from ..paths.state import State
from ..problem.inventory_grid import rows_of
from ..sheets.prices import Observed
from ..solvers.own.paths import Sample
from ..solvers.own.solver import OwnValueFunction
from .evaluation import Evaluation, by_row, dates_of, places_of

_AT_ONCE = 2**21  # path steps


def _on_grid(model: Model, observed: Observed, name: str, rows: Array, stops: Array) -> Array:
    """[time, component, point]: straight between the rows, and each row's own state from its stop on."""
    values = observed.values[name].reshape(len(observed.t), -1, observed.paths)
    places = np.interp(model.grid.times, observed.t, np.arange(len(observed.t)))
    below = places.astype(int)
    share = (places - below)[:, None, None]
    past = (1 - share) * values[below] + share * values[np.minimum(below + 1, len(values) - 1)]
    is_past = np.arange(len(places))[:, None, None, None] < stops[:, None]
    whole = np.where(is_past, past[:, :, None], values[rows].swapaxes(0, 1))
    return whole.reshape(*whole.shape[:2], -1)


def _increments(model: Model, before: State, after: State) -> Array:
    """The ΔB that explains a step best, by Euler's scheme."""
    equation = model.equation
    variables = tuple(process.variable for process in equation.processes)
    parts = [item(x, i) for x in variables for i in range(max(x.size, 1))]
    expected = {s.name: before[s.name] + s.drift(before) * (after.t - before.t) for s in equation.processes}
    surprise = rows_of(variables, after) - rows_of(variables, expected)
    inverse = np.linalg.pinv(np.moveaxis(Exposures(equation, parts)(before)[1], -1, 0))
    return np.einsum("pns,sp->np", inverse, surprise)


def _sample(model: Model, observed: Observed, rows: Array, stops: Array) -> Sample:
    dynamics = model.dynamics
    given = {name: _on_grid(model, observed, name, rows, stops) for name in observed.values}
    origin = dynamics.origin(len(rows) * observed.paths)

    def seen(k: int) -> dict[str, Array]:
        return {name: values[k].reshape(origin[name].shape) for name, values in given.items()}

    origin = dynamics.origin(len(rows) * observed.paths, seen(0))
    sample = Sample([dynamics.events.by_chance(0, origin) | seen(0)], [origin], [])
    for k, t in enumerate(model.grid.times[1:], 1):
        last = sample.states[-1]
        before = dynamics.remember(last, dynamics.tracker.extend(last, last.onward() | seen(k) | {"t": t}, k))
        sample.before.append(before)
        sample.states.append(dynamics.events.by_chance(k, before) | seen(k))
        sample.increments.append(_increments(model, last, before))
    return sample


def evaluate_own(value_function: OwnValueFunction, observed: Observed) -> Evaluation:
    value_function = value_function.with_fit()
    model = value_function.model
    steps = model.grid.steps
    places = places_of(model.grid, observed.t)
    if places[0] > 0 and model.equation.functionals:
        raise InputError("this solution depends on the whole path so far. Add the rows from t = 0.")
    pieces = min(-(-len(places) * observed.paths * steps // _AT_ONCE), len(places))
    found = []
    for rows in np.array_split(np.arange(len(places)), pieces):
        share = np.repeat(places[rows] % 1, observed.paths)
        sides = []
        for stops in (np.floor(places[rows]).astype(int), np.ceil(places[rows]).astype(int)):
            y, z = value_function.along(_sample(model, observed, rows, stops))
            k = np.repeat(stops, observed.paths)
            points = np.arange(len(k))
            sides.append(np.vstack([y[points, k], z[points, np.minimum(k, steps - 1)].T]))
        found.append((1 - share) * sides[0] + share * sides[1])
    both = np.hstack(found)
    dates = dates_of(observed, observed.origin or model.equation.today)
    return Evaluation(
        observed.t, by_row(both[0], observed), by_row(both[1:], observed), observed.warnings, dates
    )
