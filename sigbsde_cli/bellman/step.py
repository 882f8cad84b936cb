"""The Bellman step. Every solver, the replay and `evaluate` go through it.

    Y_k = conditions_k( best over controls of  measure( Y_{k+1}(X_{k+1}) | X_k ) )

`one_step` gives the inner term, Y_{k+1}(X_{k+1}), on each path. The backward pass regresses it on X_k, and a
replay compares it with the value function at X_k.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array, dot
from ..paths.dynamics import Transition
from ..paths.state import State
from ..paths.strata import one_each
from ..problem.driver import Driver
from .condition import Condition, Continuation
from .estimate import Estimate, Estimator
from .lookup import Lookup
from .model import Model
from .outcome import Outcome


@dataclass(frozen=True, eq=False)
class Step:
    """What a transition is worth at its end."""

    outcome: Outcome
    """With jumps it holds all outcomes of each path, side by side."""
    value: Array
    """[path]: of those together. It is their mean, or their risk if the measure charges for jumps."""
    chances: Array | None = None
    """[outcome, path]"""
    risk_weights: Array | None = None
    """The chances under the risk measure's change of measure."""

    def mean(self, values: Any) -> Any:
        """Over the outcomes of each path."""
        if self.chances is None or not np.ndim(values):
            return values
        return dot(self.chances, values.reshape(self.chances.shape))

    def mean_z(self) -> Array:
        z = self.outcome.estimate.z
        return z if self.chances is None else np.array([self.mean(row) for row in z])

    def driven(self, driver: Driver, z: Array | None = None, slopes: int = 0) -> list[Any]:
        """The mean of f at the end, and of ∂f/∂y if asked for. Z is each outcome's own unless it is given."""
        outcome = self.outcome
        if z is None:
            z = outcome.estimate.z
        elif self.chances is not None:
            z = np.tile(z, len(self.chances))
        return [self.mean(x) for x in driver.with_slopes(outcome.before, outcome.value, z, slopes)]

    def followed(self, uniform: Callable[[int], Array], girsanov: bool) -> Outcome:
        """One outcome for each path, to go on from."""
        chances = self.risk_weights if girsanov else self.chances
        return self.outcome if chances is None else self.outcome.take(one_each(chances, uniform))


def one_step(
    model: Model,
    at: Estimator | None,
    transition: Transition,
    known: Estimate | None = None,
    girsanov: bool = False,
) -> Step:
    """`at` is the value function at the transition's end. Training paths may have it `known` already."""
    for control in model.controls:
        transition = control.charged(transition)
    continuation = Continuation(
        model.conditions[transition.k], _lookup(model, at, transition.k), transition, known, girsanov
    )
    outcome = replace(continuation(transition.end), before=transition.end)
    values = outcome.worth
    for control in model.controls:
        values = control.improved(values, transition, outcome)
    chances = transition.chances
    if chances is None or transition.start is None:
        return Step(outcome, values)
    value, weights = model.driver.measure.mix(transition.start, values.reshape(chances.shape), chances)
    return Step(outcome, value, chances, weights)


def at_instant(model: Model, at: Estimator, k: int, before: State) -> Outcome:
    """For paths that are put just before the conditions of time k: today's, a mesh or a user's row."""
    return one_step(model, at, Transition.instant(k, before)).outcome


def through_events(
    model: Model, at: Estimator, transition: Transition, forced: Mapping[Condition, int] | None = None
) -> Outcome:
    """For a contract that is not stopped on arrival.

    It takes the best options, but for those that are `forced`.
    """
    k = transition.k
    continuation = Continuation(model.events[k], _lookup(model, at, k), transition, forced=forced or {})
    return replace(continuation(transition.end), before=transition.end)


def _lookup(model: Model, at: Estimator | None, k: int) -> Lookup:
    return Lookup(partial(model.estimate, at, k) if at else None, model.dynamics, k)
