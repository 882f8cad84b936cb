"""The variables of a basis whose primary one is learned, by `regression.network`."""

from ....formula.expr import apply, item
from ....formula.show import show
from ....paths.schemes import positive_variables
from ....paths.state import State
from ....problem.model import Equation
from .finder import evened, names_of, smoothed_further
from .tables import split_of
from .variables import LEARNED, RegressionVariables

MOST_COORDINATES = 24  # beyond them, the weights would be too many for the paths
_SECONDARY = 2
_WIDER = 1.2  # in deviations: a smoothed kink beyond the usual ones, which shows the components that trail


def can_learn(equation: Equation) -> bool:
    """A network gives one number, so it serves no inventory's levels, no worst case and no book's tables."""
    is_plain = not (equation.controls or equation.is_by_periods or split_of(equation))
    return is_plain and equation.noise > 0 and equation.dimension > 2


def with_inputs(equation: Equation, usual: RegressionVariables, pilot: list[State]) -> RegressionVariables:
    """The inputs are the usual variables, the first kink smoothed further, and each coordinate."""
    primary = usual.formulas[usual.leading[0]]
    labels = {primary: usual.labels[usual.leading[0]]}
    coordinates = [item(x, i) for x in equation.coordinates for i in range(max(x.size, 1))]
    even = evened(equation, pilot[-1], ())
    logarithmic = {x.value for x in positive_variables(equation)}
    plain = {x: apply("log", x) if x.names <= logarithmic else even.get(x, x) for x in coordinates}
    for formula, label in zip(usual.formulas, usual.labels, strict=True):
        labels.setdefault(plain.get(formula, formula), label)
    labels |= smoothed_further(equation, pilot, _WIDER)
    for x in coordinates if len(coordinates) <= MOST_COORDINATES else ():
        labels.setdefault(plain[x], show(x, names_of(equation)))
    secondary = tuple(range(1, 1 + min(_SECONDARY, len(labels))))
    return RegressionVariables(
        (primary, *labels), (LEARNED, *labels.values()), (0,), secondary, usual.regime, own_shocks=True
    )
