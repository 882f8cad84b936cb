"""Which value function, targets and refinements a problem gets."""

from collections.abc import Sequence

from ....arrays import Array
from ....bellman.model import Model
from ..regression.basis import Basis
from .backward import Scheme
from .baseline import BaselineNewton, baseline_targets
from .parameter_axes import axes_of
from .refinements import AdaptSmoothing, Refinement, Refit
from .targets import form_targets
from .value_function import Predictor, SigValueFunction, Stabilisation
from .worst_case import PolicyIteration, WorstCaseValueFunction


def unfitted(model: Model, basis: Basis, truncation: Array | None) -> SigValueFunction:
    predictor = Predictor(model, basis, truncation)
    if model.equation.uncertain_parameters:
        return WorstCaseValueFunction(model, predictor, {}, axes_of(model.equation))
    return SigValueFunction(model, predictor, {})


def scheme_for(
    model: Model, basis: Basis, stabilisation: Stabilisation, of_paths: Sequence[Refinement]
) -> Scheme:
    """`of_paths` are the last refinements. On simulated paths they are `Newton` and `InnerSamples`."""
    value_function = unfitted(model, basis, stabilisation.truncation)
    grid = model.grid
    of_controls: list[Refinement] = []
    refit = Refit(grid.events if grid.choices else ())
    if isinstance(value_function, WorstCaseValueFunction):
        of_controls = [PolicyIteration()]
        refit = Refit(range(grid.steps), keeps_frame=True)
    if basis.has_baseline:
        newton = BaselineNewton(2 if basis.is_steep else 1)
        return Scheme(value_function, baseline_targets, (*of_controls, newton), stabilisation)
    return Scheme(
        value_function, form_targets, (*of_controls, AdaptSmoothing(), refit, *of_paths), stabilisation
    )
