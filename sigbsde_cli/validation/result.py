"""What a solver returns: a value function, what its training measured, and what its validation found."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from ..arrays import Array
from ..bellman.estimate import Estimate
from ..bellman.model import Model
from ..bellman.value_function import ValueFunction
from ..paths.dynamics import Dynamics
from ..paths.grid import TimeGrid
from ..paths.state import State
from ..problem.driver import Driver
from ..problem.model import Equation
from ..sampling.sampler import Sampler, SimulatedSampler, ValidationBatch
from .inner_samples import PLAIN, VarianceReduction
from .tallies import PathTotals

_SIDE_WORK = 1e7  # about half a second


@dataclass(frozen=True, eq=False)
class Training:
    """What a solver measured on its training paths, beside the value function."""

    seen: Mapping[str, Array] = field(default_factory=dict)
    """The range [time, low or high, ...] of each coordinate."""
    reach: float = 0.0
    """A size of Y beyond all that the payments explain."""
    variances: Array | None = None
    """Of each step's residual."""
    errors: Mapping[str, float] = field(default_factory=dict)
    """Parts of the error bar that only training shows: `policy`, since a worst case is only fitted."""
    importance: Array | None = None
    """Drifts [noise, drift] of the Brownian motions towards a rare event that decides Y0."""
    has_heavy_weights: bool = False
    """Whether the weights of validation paths will have a long tail."""


@dataclass(frozen=True, eq=False)
class Validation:
    """What out-of-sample paths say about a value function."""

    y0: float
    """Corrected by their residuals."""
    standard_error: float
    errors: Mapping[str, float]
    """Bounds on the parts of the error of Y0 on this grid."""
    bounds: tuple[float, float] | None
    """Where anyone decides: the value of the fitted policy, widened by the duality gap of each side."""
    paths: int
    replayed: int
    """These with their inner samples, and those that only served the bounds."""
    variance_reduction: VarianceReduction
    first: PathTotals
    """Of the first batch."""
    has_drifted: bool
    """Whether its paths took another law than the model's."""
    z0_error: Array | None = None
    """[noise]: a 95% bound."""
    trade_values: Array | None = None
    """[value or standard error, trade], where each trade is valued by itself."""


@dataclass(frozen=True, eq=False)
class Result:
    value_function: ValueFunction
    y0: float
    z0: Array
    training: Training = field(default_factory=Training)
    sampler: Sampler = field(default_factory=SimulatedSampler)
    validation: Validation | None = None
    sampling_error: float | None = None
    """The standard error of y0, where one run can tell."""
    settings: Any = None
    """Its solver's, where the result may serve as a valuation."""
    facts: Mapping[str, Any] = field(default_factory=dict)
    """What the solver adds to the summary."""
    warnings: tuple[str, ...] = ()
    curves: Mapping[str, Array] = field(default_factory=dict)
    """Training curves, if it has any."""
    work: float = 0.0
    """What it took, in path steps of a one-state problem, if the solver counts that."""
    work_a_path: float = 0.0
    """What one more validation path takes."""

    @classmethod
    def of(cls, value_function: ValueFunction, **fields: Any) -> Self:
        """With the Y0 and Z0 that the value function itself gives."""
        return cls(value_function, *value_function.today(), **fields)

    @property
    def equation(self) -> Equation:
        return self.value_function.equation

    @property
    def grid(self) -> TimeGrid:
        return self.value_function.grid

    @property
    def model(self) -> Model:
        return self.value_function.model

    @property
    def dynamics(self) -> Dynamics:
        return self.value_function.dynamics

    @property
    def driver(self) -> Driver:
        return self.value_function.driver

    @property
    def variance_reduction(self) -> VarianceReduction:
        return self.validation.variance_reduction if self.validation else PLAIN

    @property
    def changes_measure(self) -> bool:
        """Whether a replay for Y0 shifts or weights its paths."""
        return self.driver.uses_z or self.driver.measure.charges_jumps or self.training.importance is not None

    def at(self, k: int, state: State) -> Estimate:
        return self.value_function.at(k, state)

    def affordable(self, paths: int, fewest: int) -> int:
        """This many paths for a side result, or down to `fewest` where each is dear."""
        return min(paths, max(int(_SIDE_WORK / (self.work_a_path or 1)), fewest))

    def batches(
        self, seed: int, stream: int, paths: int, first: int = 0, largest: int = 0
    ) -> list[ValidationBatch]:
        """Paths for a validation: each block comes with a value function that has not seen it."""
        return self.sampler.batches(self.value_function, seed, stream, paths, first, largest)

    def further_batches(
        self, seed: int, stream: int, paths: int, first: int, largest: int = 0
    ) -> list[ValidationBatch]:
        """Beyond the `first` blocks, if the sampler has any."""
        return self.sampler.further_batches(self.value_function, seed, stream, paths, first, largest)

    def own_batches(self, seed: int, stream: int, paths: int, first: int = 0) -> list[ValidationBatch]:
        """The same paths with this very value function, to show what it does."""
        batches = self.batches(seed, stream, paths, first)
        return [batch._replace(value_function=self.value_function) for batch in batches]
