"""Passes forwards and backwards, until the paths and the solution that steers them agree.

That is done on two grids. Richardson's extrapolation of the two gives the formulas that close the equation.
"""

import logging
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array, nearest
from ...bellman.estimate import Estimate
from ...bellman.step import at_instant
from ...errors import DivergedError
from ...formula import tabular
from ...formula.expr import TIME, Expr, const, item, substitute, total
from ...paths.grid import TimeGrid
from ...paths.schemes import floored_states
from ...paths.state import State
from ...paths.streams import FITTING, TRAINING, generator
from ...problem.feedback import OWN_Y, with_formulas, within_bounds, z_of
from ...problem.inventory_grid import InventoryGrid
from ...problem.model import Equation
from ...problem.narrowing import as_scalar
from .. import sizing
from .surface import Surface
from .sweep import Stage, System
from .written import Written, written, written_vector

log = logging.getLogger(__name__)
_STEPS = 32  # of the coarser grid, at least
_A_YEAR = 8
_MOST_STEPS = 128  # unless the user's N asks for more
_PATHS = 8192  # forwards
_CLOUD = 1536  # of them, that a sweep takes
_AN_INPUT = 64  # more for each input
_WIDER = 0.6  # the scatter that a cloud adds to its paths, in their deviations at that time
_LEAST = 0.2  # and in those over all times
_MOST_PASSES = 16
_SETTLED = 3e-4  # of Y's size: a pass that moves Y0 and the expectations less is the last
_ROUGHLY = 3e-3  # the same where only the clouds move, which matters to second order
_HOPELESS = 0.02
_AMPLIFIED = 1e3
_REMEMBERED = 5  # passes, in Anderson's acceleration
_EXTRAPOLATION_ERROR = 0.25  # of what the extrapolation adds to Y0: a bound on what it leaves
_MOST_BETWEEN_GRIDS = 0.2  # of Y's size


class Closing(NamedTuple):
    equation: Equation
    """The plain one."""
    y0: float
    """By the sweeps. The plain equation's own must agree."""
    moved: float
    """How far the last pass moved it, and what the extrapolation may have left."""
    passes: int
    caveat: str | None


class _Pass(NamedTuple):
    times: Array
    stages: list[Stage]
    clouds: list[State]
    means: Array
    """[time, component of an expectation]"""
    y0: float
    moved: float
    is_settled: bool
    passes: int


def _forwards(
    system: System, stages: Callable[[float], Stage | None], seed: int
) -> tuple[list[State], Array]:
    """Some paths at each time, and the expectations over more of them, in antithetic pairs."""
    dynamics = system.dynamics
    rng = generator(seed, TRAINING)
    count = _PATHS if system.feedback.expectations else _cloud_size(system)
    state = dynamics.events.by_chance(0, system.informed(dynamics.origin(count), stages(0), None))
    states = []
    means = []
    for k, t in enumerate(system.grid.times):
        state = system.informed(state.onward(), stages(t), None)
        states.append(state.select(slice(_cloud_size(system))))
        means.append(np.hstack([[], *(state[x.value][..., 0] for x in system.feedback.expectations)]))
        if k < system.grid.steps:
            half = dynamics.draw(k, rng, count // 2)
            state = dynamics.advance(k, state, np.hstack([half, -half]))
    return states, np.array(means)


def _cloud_size(system: System) -> int:
    return _CLOUD + _AN_INPUT * len(system.inputs)


def _clouds(system: System, states: list[State], seed: int) -> list[State]:
    """The paths with some scatter, so that a state without noise has slopes too.

    What is never negative stays so.
    """
    inputs = np.array([system.inputs_of(state) for state in states])
    overall = inputs.std(axis=(0, 2))
    overall = np.where(overall > 1e-9 * np.abs(inputs).max(axis=(0, 2)), overall, np.abs(inputs[0, :, 0]) + 1)
    scatter = np.hypot(_WIDER * inputs.std(axis=2), _LEAST * overall)
    moved = inputs + scatter[:, :, None] * generator(seed, FITTING).standard_normal(inputs.shape[1:])
    floored = floored_states(system.feedback.open)
    is_floored = np.array([x.value in floored for x, _ in system.coordinates])
    moved = np.where(is_floored[:, None], np.abs(moved), moved)
    return [system.placed(state, own) for state, own in zip(states, moved, strict=True)]


def _by_name(system: System, means: Array) -> list[dict[str, Array]]:
    variables = tuple(system.feedback.expectations)
    if not variables:
        return [{} for _ in means]
    return [InventoryGrid(variables, row).named(row) for row in means]


def _backwards(system: System, clouds: list[State], means: Array) -> tuple[list[Stage], float]:
    named = _by_name(system, means)
    stages = [system.at_the_end(clouds[-1], named[-1])]
    for k in reversed(range(system.grid.steps)):
        stages.insert(0, system.stage(k, clouds[k], stages[0], named))
    stages[-1] = stages[-1]._replace(policy=stages[-2].policy)

    def at(_: int, state: State) -> Estimate:
        return Estimate(
            stages[0].values[OWN_Y](system.inputs_of(state)), np.zeros((system.feedback.open.noise, 1))
        )

    origin = system.informed(system.dynamics.origin(1), stages[0], named[0])
    return stages, float(at_instant(system.models[OWN_Y], at, 0, origin).value[0])


def _accelerated(tried: list[Array], found: list[Array]) -> Array:
    """Anderson's: the mixture of the last results whose residuals cancel best."""
    results = np.array([x.ravel() for x in found[-_REMEMBERED:]])
    residuals = results - np.array([x.ravel() for x in tried[-_REMEMBERED:]])
    weights = np.linalg.lstsq(np.diff(residuals, axis=0).T, residuals[-1], 1e-8)[0]
    return (results[-1] - weights @ np.diff(results, axis=0)).reshape(found[-1].shape)


def _steering(grid: TimeGrid, stages: list[Stage]) -> Callable[[float], Stage | None]:
    return lambda t: stages[int(nearest(grid.times, np.array(t)))]


def _steers(system: System) -> bool:
    """Whether the states' dynamics read the solution."""
    equation = system.feedback.open
    moving = {name for process in equation.processes for f in process.coefficients for name in f.expr.names}
    moving |= {name for event in equation.events for x in event.chance for name in x.names}
    return bool(moving & {x.value for x in system.feedback.formulas})


def _settled(system: System, start: Callable[[float], Stage | None], seed: int, is_warm: bool) -> _Pass:
    steers = _steers(system)
    states, means = _forwards(system, start, seed)
    tried: list[Array] = []
    found: list[Array] = []
    before = np.inf
    for count in range(1, _MOST_PASSES + 1):
        clouds = _clouds(system, states, seed)
        stages, y0 = _backwards(system, clouds, means)
        log.info("Pass %d on %d steps: Y0 = %.7g", count, system.grid.steps, y0)
        if not means.size and (is_warm or not steers):
            return _Pass(system.grid.times, stages, clouds, means, y0, 0.0, True, count)
        states, new = _forwards(system, _steering(system.grid, stages), seed)
        middle = system.grid.steps // 2
        size = max(
            abs(y0), float(stages[middle].values[OWN_Y](system.inputs_of(clouds[middle])).std()), 1e-300
        )
        moved = abs(y0 - before)
        shift = float((np.abs(new - means) / (np.abs(new).max(axis=0) + 1e-3 * size)).max(initial=0))
        if max(moved / size, shift) < (_SETTLED if means.size else _ROUGHLY):
            break
        tried.append(means)
        found.append(new)
        before = y0
        if count < _MOST_PASSES and means.size:
            means = _accelerated(tried, found)
    is_settled = max(moved / size, shift) < _HOPELESS and not _is_singular(tried, found, means)
    return _Pass(system.grid.times, stages, clouds, means, y0, moved, is_settled, count)


def _is_singular(tried: list[Array], found: list[Array], means: Array) -> bool:
    """Whether the expectations ended so far from their start, for what the first pass missed, that round-off
    may have decided them.
    """
    if not (tried and means.size):
        return False
    return bool(np.abs(means - tried[0]).max() > _AMPLIFIED * np.abs(found[0] - tried[0]).max())


def close(equation: Equation, steps: int, seed: int) -> Closing:
    """`steps` are those of the solve that will follow. After an overflow, the first guess stays in place."""
    wanted = max(sizing.least_steps(equation), _A_YEAR * equation.horizon, _STEPS)
    try:
        return _closed(equation, int(max(min(wanted, _MOST_STEPS), min(steps / 2, 4 * _MOST_STEPS))), seed)
    except DivergedError as error:
        caveat = (
            f"The iteration ran away ({error}), so the equation may have no solution. "
            "This is its first guess."
        )
        return Closing(equation, 0.0, 0.0, 0, caveat)


def _closed(equation: Equation, steps: int, seed: int) -> Closing:
    feedback = equation.feedback
    assert feedback
    coarse = System(feedback, steps)
    fine = System(feedback, steps, halves=True)
    rough = _settled(coarse, lambda t: None, seed, is_warm=False)
    smooth = _settled(fine, _steering(coarse.grid, rough.stages), seed, is_warm=True)
    formulas = _formulas(coarse, rough, smooth)
    marks = coarse.grid.times if feedback.expectations else ()
    moved = smooth.moved + (rough.moved if feedback.expectations else 0)
    moved += _EXTRAPOLATION_ERROR * abs(smooth.y0 - rough.y0)
    caveat = None
    if not (rough.is_settled and smooth.is_settled):
        caveat = "The iteration did not settle, so the equation may have no solution."
    elif abs(smooth.y0 - rough.y0) > _MOST_BETWEEN_GRIDS * max(abs(smooth.y0), _spread_of_y(fine, smooth)):
        caveat = f"Two grids give {rough.y0:.4g} and {smooth.y0:.4g}, so the solution may blow up."
    plain = with_formulas(equation, formulas, marks)
    return Closing(plain, 2 * smooth.y0 - rough.y0, moved, rough.passes + smooth.passes, caveat)


def _spread_of_y(system: System, found: _Pass) -> float:
    return float(found.stages[-1].values[OWN_Y](system.inputs_of(found.clouds[-1])).std())


def _formulas(system: System, rough: _Pass, smooth: _Pass) -> dict[Expr, Expr]:
    """`system` has the coarser grid."""
    feedback = system.feedback
    times = system.grid.times
    points = [system.inputs_of(cloud) for cloud in smooth.clouds[::2]]

    def extrapolated(fine: list[Surface], coarse: list[Surface]) -> Written:
        triples = zip(fine[::2], coarse, points, strict=True)
        surfaces = [Surface.fitted(x, 2 * a(x) - b(x), a.units, a) for a, b, x in triples]
        return written(surfaces, times, system.inputs)

    formulas = {}
    means = _by_name(system, 2 * smooth.means[::2] - rough.means)
    for variable in feedback.expectations:
        curves = np.array([np.ravel(own[variable.value]) for own in means])
        formulas[variable] = _sized(tabular.interp_rows(TIME, times, curves), variable)
    for control in feedback.controls:
        components = list(zip(*(stage.policy[control.name] for stage in smooth.stages), strict=True))
        vector = written_vector(components, smooth.times, system.inputs)
        formulas[control.variable] = within_bounds(control, _sized(vector, control.variable))
    slopes = {}
    for variable in feedback.valuations:
        z = z_of(variable, feedback.open.noise)
        if variable is OWN_Y or {variable.value, z.value} & system.read:
            both = ([stage.values[variable] for stage in each.stages] for each in (smooth, rough))
            formulas[variable], slopes[z] = extrapolated(*both)
    return formulas | {
        z: substitute(_z(system, own), formulas) for z, own in slopes.items() if z.value in system.read
    }


def _sized(vector: Expr, like: Expr) -> Expr:
    return vector if like.size else item(vector, 0)


def _z(system: System, slopes: Sequence[Expr]) -> Expr:
    """σᵀ∇, from the slopes in the inputs."""
    equation = system.feedback.open
    mixing = np.eye(equation.noise) if equation.mixing is None else equation.mixing
    processes = {process.variable: process for process in equation.processes}
    terms = []
    for (x, row), slope, is_log in zip(system.coordinates, slopes, system.in_logs, strict=True):
        for on, sigma in processes[x].diffusion.items() if x in processes else ():
            direction = mixing[on[row if on[1:] else 0]]
            own = slope * as_scalar(sigma.expr, [row]) / (item(x, row) if is_log else 1)
            terms.append(own * const(direction if equation.noise > 1 else direction[0]))
    return total(terms)
