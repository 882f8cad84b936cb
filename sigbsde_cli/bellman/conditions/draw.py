"""Random numbers that an event draws at a fixed time. The event's payment and move follow, and read them."""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ...paths.dynamics import Transition
from ...paths.events import Events
from ...paths.state import NOTHING, Payments, State
from ...paths.strata import one_each, scores_within
from ...problem.measure import Measure
from ...problem.terms import Event
from ..condition import Condition, Continuation
from ..estimate import Estimate
from ..outcome import Outcome
from .transfers import Transfer


@dataclass(frozen=True, eq=False)
class Draw(Condition):
    """Y(x) = measure( continuation(x, J) ), over strata of the law of J.

    So whoever may stop just before does not know J. The paths go on from one value each, and may next stop
    a step later.
    """

    events: Events
    event: Event
    measure: Measure
    strata: Array
    """[stratum, 2], as `strata.strata` gives them."""

    def apply(self, state: State, continuation: Continuation) -> Outcome:
        transition = continuation.transition
        rng = transition.rng
        if rng is None:
            return continuation(self.events.drawn(self.event, state, None))
        count = self.events.paths(state)
        stratum, paths = np.divmod(np.arange(len(self.strata) * count), count)
        scores = scores_within(self.strata[stratum], rng)
        every = continuation(self.events.drawn(self.event, state.select(paths), rng, scores))
        chances = np.repeat(self.strata[:, :1] - self.strata[:, 1:], count, axis=1)
        value, risk_weights = self.measure.mix(state, every.continuation.reshape(chances.shape), chances)
        z = (every.z.reshape(len(every.z), *chances.shape) * chances).sum(axis=1)
        if transition.scores is None:
            one = every.take(one_each(risk_weights if continuation.girsanov else chances, rng.random))
        else:
            one = continuation(self.events.drawn(self.event, state, rng, transition.scores))
        return replace(
            one, continuation=value, value=value, exercise_values={}, estimate_before=Estimate(value, z)
        )


@dataclass(frozen=True, eq=False)
class DrawOnce(Transfer):
    """A time's further draws have one value on each path, since strata would multiply."""

    events: Events
    event: Event

    def happen(self, state: State, transition: Transition) -> tuple[State, Payments]:
        return self.events.drawn(self.event, state, transition.rng), NOTHING
