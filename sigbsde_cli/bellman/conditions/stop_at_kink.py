"""A contract that is best ended just as a state touches a kink of its bound, as a capped call is at its cap.

Looking at the grid's times alone would miss that by the order √Δt. So each step has the chance that the
Brownian bridge between its ends touched the kink.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays import Array, spread
from ...formula.calculus import gradient
from ...formula.expr import Expr, apply, total
from ...formula.forms import is_random, linear_terms
from ...formula.program import Formula, Program
from ...paths.exposures import volatility
from ...paths.state import State
from ...problem.model import Equation
from ..condition import Condition, Continuation
from ..outcome import Outcome, Touch

_NEGLIGIBLE = 1e-4  # a chance


def peaks(expr: Expr, sign: float = 1.0) -> Iterator[Expr]:
    """What is 0 at each concave kink. At a convex one, waiting always gains."""
    for weight, term in linear_terms(expr):
        if term.size or weight.size or not is_random(term):
            continue
        own = sign * np.sign(weight.value)
        args = term.args
        if (term.op == "min" and own > 0) or (term.op in ("max", "abs") and own < 0):
            yield args[0] - args[1] if args[1:] else args[0]
        if term.op in ("min", "max") or (term.op == "mul" and not all(map(is_random, args))):
            yield from (gap for arg in args for gap in peaks(arg, own))


class Kink:
    def __init__(self, equation: Equation, gap: Expr, speed: Callable[[State], Any]) -> None:
        moving = [s.variable for s in equation.processes if s.diffusion and s.name in gap.names]
        slopes = [gradient(gap, x) for x in moving]
        square = total(apply("sum", slope**2 + 0 * x) for x, slope in zip(moving, slopes, strict=True))
        self.gap = Program([gap])
        self.speed = speed
        self._names = [x.value for x in moving]
        self._across = Program([slope / square for slope in slopes])

    def moved(self, state: State, by: Array) -> State:
        """The nearest state at which the gap is this much larger."""
        steps = zip(self._names, self._across(state), strict=True)
        return state | {name: state[name] + np.nan_to_num(by * step) for name, step in steps}


class StopAtKink(Condition):
    def __init__(self, equation: Equation, sense: int, bound: Formula) -> None:
        bound = bound.with_expr(sense * bound.expr)  # a ceiling is an obstacle for -Y
        gaps = dict.fromkeys(peaks(bound.expr))
        self._sense = sense
        self.kinks = [Kink(equation, x, speed) for x in gaps if (speed := volatility(equation, x))][:4]
        self._bound = bound
        self._paths = equation.paths

    def apply(self, state: State, continuation: Continuation) -> Outcome:
        outcome = continuation(state)
        start = continuation.transition.start
        if start is None or continuation.lookup.is_blind:
            return outcome
        chance, paid = self._touched(start, state, lambda moved: self._sense * continuation.elsewhere(moved))
        paid = self._sense * paid
        if later := outcome.touch:
            paid = paid + (1 - chance) * later.paid
            chance = 1 - (1 - chance) * (1 - later.chance)
        return replace(outcome, touch=Touch(chance, paid))

    def _touched(self, earlier: State, before: State, value: Callable[[State], Array]) -> Touch:
        """`value` gives Y at the step's end. Outcomes with a jump, which come last, touch nothing."""
        count = self._paths(earlier)
        dt = before.t - earlier.t
        chance, paid = np.zeros((2, self._paths(before)))
        calm = before.select(slice(count))
        for kink in self.kinks:
            first, last = (spread(kink.gap(x)[0], count) for x in (earlier, calm))
            variance = spread(kink.speed(earlier) * kink.speed(calm) * dt + 1e-300, count)
            own = np.exp(np.minimum(-2 * first * last / variance, 0))
            if not len(near := np.flatnonzero(own > np.maximum(chance[:count], _NEGLIGIBLE))):
                continue
            state = calm.select(near)
            deviation = np.sqrt(variance[near])
            there = spread(self._bound(kink.moved(state, -last[near])), len(near))
            # At the kink itself Y is the bound either way, so its two sides tell whether to end there.
            ends = (
                there > sum(value(kink.moved(state, side * deviation - last[near])) for side in (1, -1)) / 2
            )
            chance[near[ends]] = own[near[ends]]
            paid[near[ends]] = (own[near] * there)[ends]
        return Touch(chance, paid)
