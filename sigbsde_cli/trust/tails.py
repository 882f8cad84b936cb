"""Signs that a result rests on a moment that is infinite, or on a few paths.

A sample alone cannot tell a heavy tail from a large bounded one, so each alarm also needs a cause that the
formulas show: growth far out in the noise, or a pole.
"""

import math
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..formula.expr import Expr, ordered
from ..formula.forms import is_positive, is_random, value_range
from ..formula.program import Program
from ..paths.grid import rough_grid
from ..paths.schemes import positive_variables
from ..paths.simulated import SimulatedDynamics
from ..problem.laws import LAWS, Draw
from ..problem.model import Equation
from ..validation.importance import pareto_shape
from ..validation.result import Result
from ..validation.tallies import PathTotals

_STRESSES = np.array([0.0, 20, 30, 40])  # standard deviations of B_T
_REACHES = (2000, 500, 125, 37, 12)  # and of a draw: the furthest is tried first
_DIRECTIONS = 8
_FEW = 50
_REACHED = 0.03  # a relative standard error which shows that importance sampling has reached a rare event
_CAP = "Cap the {}, for instance with clip."


def tail_warnings(result: Result, fresh: PathTotals, paths: float) -> list[str]:
    """`paths` is the number of training paths."""
    equation = result.equation
    is_given = bool(equation.scenarios)
    warnings = [] if is_given else _growth(result) or _large_draws(result)
    if any(event.rate or event.draws for event in equation.events):  # their rare outcomes are all visited
        return warnings
    if result.training.importance is not None and (result.sampling_error or math.inf) < _REACHED * abs(
        result.y0
    ):
        return warnings
    # With exercise or events, the terminal value is only a part of the result.
    paid = fresh.loss if equation.limits or equation.events else fresh.terminal
    sizes = np.abs(paid - np.median(paid))
    if not sizes.any():
        return warnings + _never_differs(result, paid, paths)
    sizes /= sizes.max()
    warnings = warnings or _heavy_tail(equation, sizes, is_given)
    warnings += _few_paths(result, sizes, paths)
    return warnings + _few_weights(result.driver.measure.aversion, fresh) if is_given else warnings


def _never_differs(result: Result, paid: Array, paths: float) -> list[str]:
    equation = result.equation
    scatters = any(np.ptp(ranges[-1], axis=0).any() for ranges in result.training.seen.values())
    if not (scatters and paths < np.inf and is_random(equation.terminal.expr)) or equation.bounds:
        return []
    return [
        f"The terminal value is {paid[0]:.6g} on all of {len(paid):,} out-of-sample paths. If it "
        "differs in a rare event, few or no paths carry that part of Y0. Raise solver.M."
    ]


def _heavy_tail(equation: Equation, sizes: Array, is_given: bool) -> list[str]:
    index = _tail_index(sizes)
    if index >= 2 or not _may_be_unbounded(equation, is_given):
        return []
    return [
        f"The terminal value has a heavy tail (index about {index:.1f}), so its "
        f"{'mean' if index < 1.2 else 'variance'} seems infinite, and Y0 and its error bar are "
        f"unreliable. {_CAP.format('payoff')}"
    ]


def _few_paths(result: Result, sizes: Array, paths: float) -> list[str]:
    carrying = sizes.sum() ** 2 / (sizes @ sizes) / len(sizes)
    if not (carrying * paths < _FEW and carrying < 0.05):
        return []
    return [
        "A few paths carry the result, so Y0 and its error bar are unreliable: "
        f"in effect {max(carrying * paths, 1):.0f} of {paths:,}. {result.sampler.remedy('Raise solver.M.')}"
    ]


def _few_weights(theta: float, fresh: PathTotals) -> list[str]:
    """Paths that cannot take Girsanov's drift carry it as weights."""
    weights = np.exp(theta * fresh.loss - np.max(theta * fresh.loss)) * fresh.weight
    effective = weights.sum() ** 2 / (weights @ weights)
    if not (theta and effective < _FEW < len(weights) / 4):
        return []
    return [
        f"A few paths carry the result: under this risk aversion, in effect {effective:.0f} of "
        f"{len(weights):,}. Y0 is likely too low, and its error bar too narrow. Use more scenarios."
    ]


def _tail_index(sizes: Array) -> float:
    """Hill's estimate of the order from which moments are infinite."""
    ranked = np.sort(sizes[sizes > 0])
    shape = pareto_shape(ranked[-(len(ranked) // 64) :]) if len(ranked) >= 64 * 20 else 0
    return 1 / shape if shape else np.inf


def _may_be_unbounded(equation: Equation, is_given: bool) -> bool:
    """Whether the payoffs have a pole.

    Growth far out is `_growth`'s to find, where the dynamics are known.
    """
    positive = {x.value: (0.0, math.inf) for x in positive_variables(equation)}
    payoffs = [equation.terminal.expr, *(event.pay.expr for event in equation.events if event.pay)]
    if all(np.isfinite(value_range(payoff, positive)).all() for payoff in payoffs):
        return False
    nodes = ordered([*payoffs, *(f.argument for f in equation.functionals)])
    has_pole = any(_divides_by_zero(equation, node, positive) for node in nodes)
    return has_pole or is_given or any(node.op == "tan" for node in ordered(payoffs))


def _divides_by_zero(equation: Equation, node: Expr, ranges: dict[str, tuple[float, float]]) -> bool:
    is_power = node.op == "pow" and value_range(node.args[1], ranges)[0] < 0
    if not (node.op == "div" or is_power):
        return False
    below = node.args[0 if is_power else 1]
    low, high = value_range(below, ranges)
    return is_random(below) and low <= 0 <= high and not is_positive(below, positive_variables(equation))


def _outgrows(logarithm: Array, scores: Array) -> bool:
    """Whether some row of values at these scores rises at least as fast as the normal density falls."""
    weight = logarithm.clip(-1e300, 1e300) - scores**2 / 2
    rising = (weight[:, 2] >= weight[:, 1] - 1) & (weight[:, 3] >= weight[:, 2] - 1) & (logarithm[:, 3] > 0)
    return bool((rising | np.isposinf(logarithm[:, 3])).any())


def _infinite_premium(theta: float, cause: str) -> list[str]:
    return [
        f"E[exp({theta:g}·ξ)] seems infinite, because {cause}. The true Y0 is then infinite, and the one "
        f"shown reflects only the paths that were drawn. {_CAP.format('position')}"
    ]


def _growth(result: Result) -> list[str]:
    """Drive the Brownian motions far out along straight lines, and see whether ξ outgrows their density."""
    equation = result.equation
    theta = result.driver.measure.aversion
    if not equation.noise:
        return []
    calm = replace(
        equation, events=tuple(event for event in equation.events if not (event.rate or event.draws))
    )
    forward = SimulatedDynamics(calm, rough_grid(calm, min(result.grid.steps, 100)))
    lines = np.vstack([np.eye(equation.noise)[:_DIRECTIONS], np.ones(equation.noise), result.z0 + 1e-300])
    lines /= np.abs(lines).max(axis=1, keepdims=True)
    lines /= np.linalg.norm(lines, axis=1, keepdims=True)
    ends = (np.vstack([lines, -lines])[:, None] * _STRESSES[:, None]).reshape(-1, equation.noise).T
    noise = np.zeros((forward.draws, ends.shape[1]))
    state = forward.start(ends.shape[1])
    paid = 0.0
    try:
        for k, dt in enumerate(forward.grid.lengths):
            noise[: equation.noise] = ends * dt / equation.horizon**0.5
            state = forward.advance(k, state, noise)
            paid = paid + state.paid.total
    except InputError:  # the dynamics are not defined that far out
        return []
    loss = paid + Program([equation.terminal.expr])(state)[0]
    if theta and (holding := result.model.holding) and (held := forward.levels(0)) and held.is_continuous:
        # The gains of a hedge may match the loss.
        moves = holding.prices(state) - holding.prices(forward.start(1))
        loss = loss - 2 * np.abs(held.values).max(axis=1) @ np.abs(moves)
    payoff = np.broadcast_to(loss, ends.shape[1]).reshape(-1, len(_STRESSES))
    if theta and _outgrows(theta * payoff, _STRESSES):
        return _infinite_premium(theta, "the terminal value ξ grows too fast in a tail")
    size = np.where(np.isinf(payoff), np.inf, 2 * np.log(np.abs(payoff).clip(1e-300, 1e308)))
    if _outgrows(size, _STRESSES):
        return [
            "The terminal value grows so fast in a tail that its variance, and perhaps its mean, seems "
            f"infinite. Y0 and its error bar are unreliable. {_CAP.format('payoff')}"
        ]
    return []


def _large_draws(result: Result) -> list[str]:
    """Let one event draw ever further out, and see whether the loss outgrows its law."""
    equation = result.equation
    theta = result.driver.measure.aversion
    if not theta or not equation.measure.charges_jumps:
        return []
    for number in {event.number: number for number, event in enumerate(equation.events)}.values():
        for draw in equation.events[number].draws:
            for reach in (reach for reach in _REACHES if reach <= LAWS[draw.law].reach):
                scores = _STRESSES * (reach / _STRESSES[-1])
                try:
                    loss = _loss_after(result, number, draw, np.append(scores, -scores))
                except InputError:  # a value overflowed
                    continue
                if _outgrows(theta * loss.reshape(2, -1), scores):
                    cause = f"the law of {draw.key} has too heavy a tail for this risk aversion"
                    return _infinite_premium(theta, cause)
                break
    return []


def _loss_after(result: Result, number: int, draw: Draw, scores: Array) -> Array:
    """All that is paid if one event happens at once, with a draw at these scores, and nothing diffuses."""
    equation = result.equation
    grid = result.grid
    events = list(result.equation.events)
    others = (other for other in events[number].draws if other is not draw)
    events[number] = replace(events[number], draws=(draw, *others))
    probe = SimulatedDynamics(replace(equation, events=tuple(events)), grid)
    state = probe.events.happen(events[number], probe.start(len(scores)).onward(), None, scores)
    for k in sorted(grid.events.keys() - {0}):
        state = probe.events.by_chance(k, state | {"t": grid.times[k]})
    terminal = Program([equation.terminal.expr])(state | {"t": equation.horizon})[0]
    return np.broadcast_to(state.paid.total + terminal, len(scores))
