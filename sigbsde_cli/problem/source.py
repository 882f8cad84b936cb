"""Where the paths come from, as the keys of a problem see it."""

from collections.abc import Callable, Iterable, Sequence

from ..arrays import Array
from ..formula.history import TICK
from .terms import Process


class Source:
    """By itself it is simulation, which knows every time and refuses nothing. `ScenarioFile` is the other."""

    def tick_within(self, horizon: float) -> float:
        """How near two times must be to count as one."""
        return TICK * horizon

    def known_times(self, key: str, times: Array, advice: str = "") -> Array:
        """Those that stand for these. It refuses any at which the paths are not known."""
        return times

    def extra_times(self, wanted: Callable[[], Iterable[float]]) -> list[float]:
        """Those that a grid gains. They would make a result finer, but it can do without them."""
        return list(wanted())

    def grid_times(self, chosen: Callable[[], Array]) -> Array:
        """Of a run, which would choose these."""
        return chosen()

    def blind_spots(self, breaks: Array, sharp: Sequence[float]) -> list[str]:
        """Caveats on formulas that switch, or change fast, at these times."""
        return []

    def with_dynamics(self, processes: Sequence[Process]) -> Sequence[Process]:
        """Those whose paths follow from their formulas, from any start."""
        return processes

    def require_dynamics(self, what: str, advice: str = "") -> None:
        """`what` begins the refusal."""

    def require_tail(self, key: str, level: float) -> None:
        """Refuses a level that too few paths lie beyond."""


SIMULATION = Source()
