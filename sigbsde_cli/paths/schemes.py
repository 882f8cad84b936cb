"""One step of the states, written as formulas of the current state and the step's noise.

`#dt` is the step's length, `#dB` holds the Brownian increments, and `#extra` further standard normals, if the
scheme wants any. A coefficient is read at the middle of the step, so one that depends on t is a constant
there.
"""

import itertools
import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..formula.calculus import affine, cofactor
from ..formula.clock import frozen_in_time, within_steps
from ..formula.expr import INSIDE, ZERO, Expr, apply, const, is_zero, item, ordered, substitute, total, var
from ..formula.forms import is_positive, pools
from ..formula.history import EXTREMES
from ..formula.program import Formula, Program
from ..problem.caching import once_an_equation
from ..problem.model import Equation
from ..problem.terms import Process
from .window import next_name

DT = var("#dt")
_ROOT_DT = apply("sqrt", DT)
_CLOSE = 0.25  # a step's variance over its squared mean, from which 0 is within reach
_MAX_CROSSED = 12  # Platen's cross terms grow as the square of the number of noises


def increment(motions: range, name: str = "#dB") -> Expr:
    """The variable that stands for these rows of the noise."""
    return var(f"{name}{motions.start}", len(motions) if len(motions) > 1 else 0)


def shock(process: Process, name: str = "#dB") -> Expr:
    return total(sigma.expr * increment(motions, name) for motions, sigma in process.diffusion.items())


def euler(process: Process) -> Expr:
    return process.variable + process.drift.expr * DT + shock(process)


@dataclass(frozen=True, eq=False)
class Shape:
    """A state in the coordinate that suits it: its logarithm, if it is proportional to itself."""

    variable: Expr
    drift: Expr
    diffusion: dict[range, Expr]
    logarithmic: bool
    root: dict[range, Expr] | None
    """The constants c with diffusion = c·√x, for a square-root state."""
    line: tuple[Expr, Expr] | None = None
    """The constants a and b with drift = a + b·x."""

    def moved(self, by: Expr) -> Expr:
        if self.logarithmic:
            return self.variable * apply("exp", by)
        return apply("max", self.variable + by, 0) if self.root else self.variable + by


@once_an_equation
def shapes(equation: Equation) -> dict[str, Shape]:
    """Of the states without a kernel."""
    return {process.name: _shape(equation, process) for process in equation.processes if not process.kernel}


def _is_steady(equation: Equation, expr: Expr) -> bool:
    """Whether it is constant within a step."""
    return expr.names <= INSIDE.names | equation.controls | {
        process.name for process in equation.processes if process.is_still
    }


def _shape(equation: Equation, process: Process) -> Shape:
    rough = {other.name for other in equation.processes if other.kernel}

    def read(formula: Formula) -> Expr:
        """A state with memory is read at the step's start, and t must match it."""
        return formula.expr if formula.expr.names & rough else frozen_in_time(formula.expr)

    x = process.variable
    drift = read(process.drift)
    diffusion = {on: read(sigma) for on, sigma in process.diffusion.items() if not is_zero(sigma.expr)}
    rate = cofactor(drift, x)
    volatility = {on: factor for on, sigma in diffusion.items() if (factor := cofactor(sigma, x))}
    if rate and diffusion and len(volatility) == len(diffusion):
        return Shape(x, rate - total(c**2 for c in volatility.values()) / 2, volatility, True, None)
    line = affine(drift, x)
    is_line = line and all(_is_steady(equation, part) for part in line)
    return Shape(
        x, drift, diffusion, False, _root(equation, process, line, diffusion), line if is_line else None
    )


def _root(
    equation: Equation, process: Process, line: tuple[Expr, Expr] | None, diffusion: dict[range, Expr]
) -> dict[range, Expr] | None:
    """The factors of √x in its diffusion, if that is all of it and the drift points inward at 0."""
    factors = {on: _root_factor(sigma, process.variable) for on, sigma in diffusion.items()}
    root = {on: factor for on, factor in factors.items() if factor and _is_steady(equation, factor)}
    if not (line and _is_steady(equation, line[0]) and 0 < len(root) == len(diffusion)):
        return None
    return root if min(_least(equation, line[0]), np.min(process.start.value)) >= 0 else None


def _least(equation: Equation, steady: Expr) -> float:
    starts = {process.name: process.start.number for process in equation.processes}
    edges = np.union1d(np.linspace(0, equation.horizon, 65), equation.timing.marks)
    starts["#inside"] = (edges[1:] + edges[:-1]) / 2
    corners = (
        {own.name: own.between(np.full((1, 1), share)) for own in equation.uncertain_parameters}
        for share in (0, 1)
    )
    return min(np.min(Program([steady])(starts | corner)[0]) for corner in corners)


@lru_cache(maxsize=8)
def positive_variables(equation: Equation, between_events: bool = False) -> frozenset[Expr]:
    """Those that stay above 0 on every path; or, `between_events`, wherever an event left them above it."""
    found = {
        process.variable
        for process in equation.source.with_dynamics(equation.processes)
        if (process.is_still or (not process.kernel and shapes(equation)[process.name].logarithmic))
        and np.min(process.start.value) > 0
    }
    for event in () if between_events else equation.events * 2:  # twice, since one may be set from another
        found -= {
            x for x in found if x.value in event.sets and not is_positive(event.sets[x.value].expr, found)
        }
    for f in equation.tracked:
        if f.kind in EXTREMES and is_positive(f.argument, found):
            found.add(f.variable)
    return frozenset(found)


def floored_states(equation: Equation) -> set[str]:
    """Those that cannot pass 0, since their diffusion vanishes there and their drift does not point down."""
    found = set()
    for process in (process for process in equation.processes if process.diffusion and not process.kernel):
        x = process.variable
        drift, *sigmas = (substitute(f.expr, {x: 0 * x}) for f in process.coefficients)
        is_held = drift.op == "const" and min(np.min(drift.value), np.min(process.start.value)) >= 0
        if is_held and all(map(is_zero, sigmas)) and not shapes(equation)[process.name].logarithmic:
            found.add(process.name)
    return found


def is_exact(equation: Equation) -> bool:
    """Whether the states' law on the grid is the true one: they are Brownian or geometric, piece by piece."""
    smooth = any("t" in f.expr.names for process in equation.processes for f in process.coefficients)
    parts = [x for form in shapes(equation).values() for x in (form.drift, *form.diffusion.values())]
    has_kernel = len(shapes(equation)) < len(equation.processes)
    return not smooth and not has_kernel and all(_is_steady(equation, part) for part in parts)


def _root_factor(sigma: Expr, x: Expr) -> Expr | None:
    guards = (apply("max", x, 0), apply("max", 0, x), apply("abs", x))
    plain = substitute(sigma, dict.fromkeys(guards, x))
    root = var("#root", x.size)
    scales = {node: cofactor(node.args[0], x) for node in ordered([plain]) if node.op == "sqrt"}
    roots = {node: apply("sqrt", scale) * root for node, scale in scales.items() if scale}
    return cofactor(substitute(plain, roots), root)


@once_an_equation
def accurate(equation: Equation) -> tuple[dict[str, Expr], int]:
    """The next value of each state without a kernel, and how many extra normals they need.

    Brownian, geometric and Ornstein-Uhlenbeck states step exactly in law. Square-root states take
    Andersen's quadratic-exponential step. All others take Platen's explicit scheme of weak order 2, but
    Andersen's close to a 0 that they cannot pass, and beside a variance that reaches 0.
    """
    platen = _Platen(equation)
    steps = {}
    floored = floored_states(equation)
    for name, process in shapes(equation).items():
        if process.line and process.root:
            steps[name] = _square_root(process, process.root, *process.line)
        elif process.line and all(_is_steady(equation, sigma) for sigma in process.diffusion.values()):
            level, slope = process.line
            spread = apply("sqrt", apply("growth", 2 * slope * DT))
            noise = total(spread * sigma * increment(on) for on, sigma in process.diffusion.items())
            steps[name] = _mean(process.variable, level, slope) + noise
        elif name in floored:
            steps[name] = _floored(process, process.moved(platen.change(process)))
        else:
            steps[name] = process.moved(platen.change(process))
    for name, process in shapes(equation).items():
        if driven := _with_variance(equation, process, steps):
            steps[name] = driven
    return steps, platen.extra.size if any("#extra" in step.names for step in steps.values()) else 0


def areas(equation: Equation, steps: dict[str, Expr]) -> dict[range, Expr]:
    """Increments that would move the states as the Lévy areas in `steps` do, by forward substitution.

    Each state solves for a motion that no earlier one has, damped where its coefficient is close to 0.
    """
    platen = _Platen(equation)
    found = dict[range, Expr]()
    for name, process in sorted(shapes(equation).items(), key=lambda pair: len(pair[1].diffusion)):
        free = [on for on in process.diffusion if on not in found and len(on) == (process.variable.size or 1)]
        if free and all(len(on) in (1, process.variable.size) for on in process.diffusion):
            moved, swing = platen.by_areas(process) if "#extra" in steps[name].names else (ZERO, ZERO)
            moved -= total(sigma * found.get(on, ZERO) for on, sigma in process.diffusion.items())
            sigma = process.diffusion[free[0]]
            found |= dict.fromkeys(free, ZERO) | {free[0]: moved * sigma / (sigma**2 + swing + 1e-300)}
    return {on: x for on, x in found.items() if "#extra" in x.names and (x.size or 1) == len(on)}


def _growth(rate: Expr) -> Expr:
    """The integral of exp(rate·s) over the step."""
    return apply("growth", rate * DT) * DT


def _mean(x: Expr, level: Expr, slope: Expr) -> Expr:
    return x * apply("exp", slope * DT) + level * _growth(slope)


def _square_root(process: Shape, root: dict[range, Expr], level: Expr, slope: Expr) -> Expr:
    """A non-negative step with the exact conditional mean and variance, increasing in the noise."""
    square = total(c**2 for c in root.values())
    square = square if square.op == "const" else apply("max", square, 1e-60)  # it may be 0 for a while
    u = total(c / apply("sqrt", square * DT) * increment(on) for on, c in root.items())
    growth = _growth(slope)
    mean = apply("max", _mean(process.variable, level, slope), 1e-150)
    variance = square * growth * (mean - level * growth / 2)
    is_far = not (level.names or square.names) and np.all(3 * level.number >= square.number)
    return _matched(mean, variance, u, bool(is_far))


def _with_variance(equation: Equation, process: Shape, steps: dict[str, Expr]) -> Expr | None:
    """Andersen's step for a state with the diffusion g·√v, where v is a square-root state that reaches 0.

    There the step of v is far from normal, so the part of the noise that both share is read off that step.
    """
    found = [x for x in shapes(equation).values() if x.root and x.line and reaches_zero(x.root, x.line[0])]
    for variance in found:
        if (step := _step_beside(equation, process, variance, steps)) is not None:
            return step
    return None


def _step_beside(equation: Equation, process: Shape, variance: Shape, steps: dict[str, Expr]) -> Expr | None:
    """None unless this variance drives the process."""
    assert variance.root and variance.line
    v = variance.variable
    factors = {on: _root_factor(sigma, v) for on, sigma in process.diffusion.items()}
    loadings = {on: g for on, g in factors.items() if g and _is_steady(equation, g) and len(on) == 1}
    drift = affine(substitute(process.drift, {apply("sqrt", v) ** 2: v}), v)
    is_steady = drift and all(_is_steady(equation, part) for part in drift)
    if v.size or process is variance or not (is_steady and 0 < len(loadings) == len(factors)):
        return None
    assert drift
    later = steps[v.value]
    usual = (v + later) / 2
    level, slope = variance.line
    share = _covariance(equation, loadings, variance.root) / _covariance(
        equation, variance.root, variance.root
    )
    independent = _noise(loadings) - share * _noise(variance.root)
    shared = share * (later - v - (level + slope * usual) * DT)
    return process.moved((drift[0] + drift[1] * usual) * DT + shared + apply("sqrt", usual) * independent)


def reaches_zero(root: dict[range, Expr], level: Expr) -> bool:
    """Whether Feller's condition fails so far that Andersen's step has a mass at 0."""
    square = total(c**2 for c in root.values())
    return not (level.names or square.names) and bool(np.any(3 * level.number < square.number))


def _noise(loadings: dict[range, Expr]) -> Expr:
    return total(loading * increment(on) for on, loading in loadings.items())


def _covariance(equation: Equation, first: dict[range, Expr], second: dict[range, Expr]) -> Expr:
    correlation = np.eye(equation.noise) if equation.mixing is None else equation.mixing @ equation.mixing.T
    pairs = itertools.product(first.items(), second.items())
    return total(a * b * float(correlation[on.start, other.start]) for (on, a), (other, b) in pairs)


def _matched(mean: Expr, variance: Expr, u: Expr, is_far: bool = False) -> Expr:
    """Andersen's function of a normal u with this mean and variance. Far from 0, variance / mean² ≤ 3/2."""
    ratio = 2 * mean**2 / variance
    shift = ratio - 1 + apply("sqrt", ratio * (ratio - 1))
    quadratic = mean / (1 + shift) * (apply("sqrt", shift) + u) ** 2
    if is_far:
        return quadratic
    alive = 2 * ratio / (2 + ratio)
    exponential = mean / alive * apply("max", apply("log", alive / apply("normal_cdf", -u)), 0)
    return apply("where", apply("ge", ratio, 4 / 3), quadratic, exponential)


def _floored(process: Shape, usual: Expr) -> Expr:
    """Cutting the usual step off at 0 would add to its mean, so close to 0 the moments are matched."""
    mean = apply("max", process.variable + process.drift * DT, 1e-150)
    variance = total(sigma**2 for sigma in process.diffusion.values()) * DT + 1e-305
    u = total(sigma * increment(on) for on, sigma in process.diffusion.items()) / apply("sqrt", variance)
    is_close = apply("gt", variance, _CLOSE * mean**2)
    return apply(
        "where", is_close, _matched(mean, variance, u), apply("max", usual, apply("min", process.variable, 0))
    )


class _Platen:
    """Kloeden and Platen's derivative-free scheme; the extra normals stand in for Lévy areas."""

    def __init__(self, equation: Equation) -> None:
        self.shapes = list(shapes(equation).values())
        self.noises = list(dict.fromkeys(on for process in self.shapes for on in process.diffusion))
        self.extra = var("#extra", len(self.noises))
        self.correlation = None if equation.mixing is None else equation.mixing @ equation.mixing.T
        integrals = [functional for functional in equation.tracked if functional.kind == "integral"]
        self.later = {f.variable: f.variable + within_steps(f.argument) * DT for f in integrals}
        delays = [functional for functional in equation.tracked if functional.kind == "delayed"]
        self.later |= {f.variable: var(next_name(f.name), f.variable.size) for f in delays}

    def _at(self, expr: Expr, shocks: dict[range, Expr], later: bool) -> Expr:
        """`expr` after the noises moved by `shocks`, and the drift too if `later`."""
        moves = dict(self.later) if later else {}
        for process in self.shapes:
            if process.variable.value in expr.names:
                noise = total(sigma * shocks[on] for on, sigma in process.diffusion.items() if on in shocks)
                by = noise + process.drift * DT if later else noise
                moves[process.variable] = process.variable if is_zero(by) else process.moved(by)
        return substitute(expr, moves)

    def _pair(self, sigma: Expr, noise: range, later: bool) -> tuple[Expr, Expr]:
        up, down = (self._at(sigma, {noise: sign * _ROOT_DT}, later) for sign in (1, -1))
        return up, down

    def change(self, process: Shape) -> Expr:
        predicted = self._at(process.drift, {on: increment(on) for on in self.noises}, later=True)
        terms = [(process.drift + predicted) * (DT / 2)]
        for on, sigma in process.diffusion.items():
            db = increment(on)
            up, down = self._pair(sigma, on, later=True)
            terms.append((up + down + 2 * sigma) / 4 * db)
            if up is not down:
                terms.append((up - down) * (db**2 - DT) / (4 * _ROOT_DT))
            terms += [self._cross(process, on, other) for other in self.noises]
        return total(terms)

    def _swing(self, process: Shape, on: range, other: range) -> tuple[Expr, Expr] | None:
        """The coefficient of the noise `on`, after the noise `other` has gone up and down."""
        sigma = process.diffusion[on]
        if on == other or not sigma.names or len(self.noises) > _MAX_CROSSED:
            return None
        up, down = self._pair(sigma, other, later=False)
        if up is down or (len(other) > 1 and (len(other) != process.variable.size or pools(sigma))):
            return None
        return up, down

    def _area(self, on: range, other: range) -> tuple[Expr, Expr | float]:
        """Twice Lévy's area, and the covariation of the two noises."""
        j = self.noises.index(on)
        r = self.noises.index(other)
        area = item(self.extra, j) * item(self.extra, r) * (math.copysign(1, j - r) * DT)
        if self.correlation is None:
            return area, 0.0
        pairs = self.correlation[list(on), list(other)]
        rho = const(pairs if len(pairs) > 1 else pairs[0])
        return area * apply("sqrt", apply("max", 1 - rho**2, 0)), rho * DT

    def _cross(self, process: Shape, on: range, other: range) -> Expr:
        """What the noise `other` adds through the coefficient of the noise `on`."""
        if not (swing := self._swing(process, on, other)):
            return ZERO
        up, down = swing
        area, covariation = self._area(on, other)
        product = increment(on) * increment(other) + area - covariation
        return (up + down - 2 * process.diffusion[on]) / 4 * increment(on) + (up - down) * product / (
            4 * _ROOT_DT
        )

    def by_areas(self, process: Shape) -> tuple[Expr, Expr]:
        """How far they move it, and the square of how far its coefficients swing in a step."""
        pairs = itertools.product(process.diffusion, self.noises)
        swings = {pair: (x[0] - x[1]) / 4 for pair in pairs if (x := self._swing(process, *pair))}
        moved = total(swing * self._area(*pair)[0] for pair, swing in swings.items()) / _ROOT_DT
        return moved, total(swing**2 for swing in swings.values())
