"""One step of the states, written as formulas of the current point and the step's noise.

`dB` holds the Brownian increments; `#extra` holds further standard normals, if the scheme wants any.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..formula.calculus import affine, cofactor
from ..formula.expr import TIME, ZERO, Expr, apply, const, is_zero, item, ordered, substitute, total, var
from ..problem.model import Equation, State

_MAX_CROSSED = 12  # Platen's cross terms grow as the square of the number of noises


def increment(motions: range) -> Expr:
    """The variable that stands for these rows of dB."""
    return var(f"#dB{motions.start}", len(motions) if len(motions) > 1 else 0)


def euler(equation: Equation, dt: float) -> list[Expr]:
    return [
        state.variable
        + state.drift.expr * dt
        + total(sigma.expr * increment(motions) for motions, sigma in state.diffusion.items())
        for state in equation.states
    ]


@dataclass(frozen=True)
class Shape:
    """A state in the coordinate that suits it: its logarithm, if it is proportional to itself."""

    variable: Expr
    drift: Expr
    diffusion: dict[range, Expr]
    logarithmic: bool
    root: dict[range, Expr] | None
    """The constants c with diffusion = c·√x, for a square-root state."""

    def moved(self, by: Expr) -> Expr:
        if self.logarithmic:
            return self.variable * apply("exp", by)
        return apply("max", self.variable + by, 0) if self.root else self.variable + by

    @property
    def line(self) -> tuple[Expr, Expr] | None:
        """The constants a and b with drift = a + b·x."""
        line = None if self.logarithmic else affine(self.drift, self.variable)
        return line if line and all(part.op == "const" for part in line) else None


def shape(state: State) -> Shape:
    x, drift = state.variable, state.drift.expr
    diffusion = {on: sigma.expr for on, sigma in state.diffusion.items() if not is_zero(sigma.expr)}
    rate = cofactor(drift, x)
    volatility = {on: factor for on, sigma in diffusion.items() if (factor := cofactor(sigma, x))}
    if rate and diffusion and len(volatility) == len(diffusion):
        return Shape(x, rate - total(c**2 for c in volatility.values()) / 2, volatility, True, None)
    root = {on: factor for on, sigma in diffusion.items() if (factor := _root_factor(sigma, x))}
    (at_zero, _) = affine(drift, x) or (const(-1), ZERO)
    inward = all(part.op == "const" and np.min(part.value) >= 0 for part in (at_zero, state.start))
    return Shape(
        x, drift, diffusion, False, root if inward and root and len(root) == len(diffusion) else None
    )


def _root_factor(sigma: Expr, x: Expr) -> Expr | None:
    guards = (apply("max", x, 0), apply("max", 0, x), apply("abs", x))
    plain, root = substitute(sigma, dict.fromkeys(guards, x)), var("#root", x.size)
    scales = {node: cofactor(node.args[0], x) for node in ordered([plain]) if node.op == "sqrt"}
    roots = {node: apply("sqrt", scale) * root for node, scale in scales.items() if scale}
    factor = cofactor(substitute(plain, roots), root)
    return factor if factor and factor.op == "const" else None


def accurate(equation: Equation, dt: float) -> tuple[list[Expr], int]:
    """The next states, and how many extra normals they need.

    Brownian, geometric and Ornstein-Uhlenbeck states step exactly in law. Square-root states take
    Andersen's quadratic-exponential step. All others take Platen's explicit scheme of weak order 2.
    """
    shapes = [shape(state) for state in equation.states]
    platen = _Platen(equation, shapes, dt)
    steps = []
    for state in shapes:
        if state.line and state.root:
            steps.append(_square_root(state, state.root, *state.line, dt))
        elif state.line and all(sigma.op == "const" for sigma in state.diffusion.values()):
            level, slope = state.line
            noise = total(sigma * increment(on) for on, sigma in state.diffusion.items())
            steps.append(
                _mean(state.variable, level, slope, dt) + apply("sqrt", _growth(2 * slope, dt) / dt) * noise
            )
        else:
            steps.append(state.moved(platen.change(state)))
    return steps, platen.extra.size if any("#extra" in step.names for step in steps) else 0


def _growth(rate: Expr, dt: float) -> Expr:
    """The integral of exp(rate·s) over the step."""
    r = np.asarray(rate.value)
    return const(np.where(r == 0, dt, np.expm1(r * dt) / np.where(r == 0, 1, r)))


def _mean(x: Expr, level: Expr, slope: Expr, dt: float) -> Expr:
    return x * apply("exp", slope * dt) + level * _growth(slope, dt)


def _square_root(state: Shape, root: dict[range, Expr], level: Expr, slope: Expr, dt: float) -> Expr:
    """A non-negative step with the exact conditional mean and variance, increasing in the noise."""
    square = total(c**2 for c in root.values())
    u = total(c / apply("sqrt", square * dt) * increment(on) for on, c in root.items())
    growth = _growth(slope, dt)
    mean = apply("max", _mean(state.variable, level, slope, dt), 1e-150)
    variance = square * growth * (mean - level * growth / 2)
    ratio = 2 * mean**2 / variance
    shift = ratio - 1 + apply("sqrt", ratio * (ratio - 1))
    quadratic = mean / (1 + shift) * (apply("sqrt", shift) + u) ** 2
    if np.all(3 * level.number >= square.number):  # then variance / mean² never exceeds 3/2
        return quadratic
    alive = 2 * ratio / (2 + ratio)
    exponential = mean / alive * apply("max", apply("log", alive / apply("normal_cdf", -u)), 0)
    return apply("where", apply("ge", ratio, 4 / 3), quadratic, exponential)


class _Platen:
    """Kloeden and Platen's derivative-free scheme; the extra normals stand in for Lévy areas."""

    def __init__(self, equation: Equation, shapes: list[Shape], dt: float) -> None:
        self.shapes, self.dt, self.root_dt = shapes, dt, math.sqrt(dt)
        self.noises = list(dict.fromkeys(on for state in shapes for on in state.diffusion))
        self.extra = var("#extra", len(self.noises))
        self.later = {TIME: TIME + dt}
        for functional in equation.tracked:
            if functional.kind == "integral":
                self.later[functional.variable] = functional.variable + functional.argument * dt

    def _at(self, expr: Expr, shocks: dict[range, Expr], later: bool) -> Expr:
        """`expr` after the noises moved by `shocks`, and the drift and the clock too if `later`."""
        moves = dict(self.later) if later else {}
        for state in self.shapes:
            if state.variable.value in expr.names:
                noise = total(sigma * shocks[on] for on, sigma in state.diffusion.items() if on in shocks)
                by = noise + state.drift * self.dt if later else noise
                moves[state.variable] = state.variable if is_zero(by) else state.moved(by)
        return substitute(expr, moves)

    def _pair(self, sigma: Expr, noise: range, later: bool) -> tuple[Expr, Expr]:
        up, down = (self._at(sigma, {noise: const(sign * self.root_dt)}, later) for sign in (1, -1))
        return up, down

    def change(self, state: Shape) -> Expr:
        predicted = self._at(state.drift, {on: increment(on) for on in self.noises}, later=True)
        terms = [(state.drift + predicted) * (self.dt / 2)]
        for on, sigma in state.diffusion.items():
            db = increment(on)
            up, down = self._pair(sigma, on, later=True)
            terms.append((up + down + 2 * sigma) / 4 * db)
            if up is not down:
                terms.append((up - down) * (db**2 - self.dt) / (4 * self.root_dt))
            if sigma.names and len(self.noises) <= _MAX_CROSSED:
                terms += [self._cross(state, on, other) for other in self.noises if other != on]
        return total(terms)

    def _cross(self, state: Shape, on: range, other: range) -> Expr:
        """What the noise `other` adds through the coefficient of the noise `on`."""
        sigma = state.diffusion[on]
        up, down = self._pair(sigma, other, later=False)
        if up is down or (len(other) > 1 and (len(other) != state.variable.size or _pools(sigma))):
            return ZERO
        j, r = self.noises.index(on), self.noises.index(other)
        area = item(self.extra, j) * item(self.extra, r) * math.copysign(self.dt, j - r)
        product = increment(on) * increment(other) + area
        return (up + down - 2 * sigma) / 4 * increment(on) + (up - down) * product / (4 * self.root_dt)


def _pools(expr: Expr) -> bool:
    """Whether it mixes the components of a vector."""
    return any(not node.size and any(arg.size for arg in node.args) for node in ordered([expr]))
