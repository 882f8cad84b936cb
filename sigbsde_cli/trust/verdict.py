"""What a result is worth, in one word, and what to change where it is not sound."""

from ..solvers.method import method
from .bound import Rung

WORDS = ("sound", "rough", "unreliable")
_SOUND = 0.01  # of Y's size
_GIVEN = 3.0  # times what sampling the given scenarios leaves
_POOR = 0.1
_REMEDY = "Raise solver.M and the size of the basis, or name better solver.indices"
_CAUSES = {
    "sampling": "Most of it is sampling. Raise solver.M or solver.fresh",
    "time_step": "The time step is long for this problem. Raise solver.N",
    "basis": "Most of it is what the driver makes of the fit's errors. Raise solver.N and solver.M",
    "values": "Most of it comes from the errors of `values`. Raise solver.M",
    "policy": "Most of it is what a better fit of the hedge or the worst case may change. Raise solver.M",
    "exercise": "Most of it is what a better rule of exercise may add. Raise solver.M and solver.knots",
}


def verdict(rung: Rung | None, doubts: list[str]) -> tuple[str | None, list[str]]:
    """The word, which a run without a bar lacks, and its warnings. `doubts` are about the bar itself."""
    warnings = _misses(rung) if rung else []
    if doubts:
        return "unreliable", doubts + warnings
    return None if rung is None else "rough" if warnings else "sound", warnings


def _misses(rung: Rung) -> list[str]:
    warnings = []
    is_given = not rung.fit.dynamics.is_simulated
    bar = rung.bound
    more = ", or `budget`." if method(rung.settings).may_refine(rung.settings) else "."
    cause = _CAUSES[max(rung.parts, key=rung.parts.__getitem__)] + more
    cause = "Use more scenarios." if is_given else cause
    if bar > abs(rung.fit.y0):
        warnings.append(f"Y0 is smaller than its error bar of {bar:.2g}, so even its sign is open. {cause}")
    elif bar > max(_SOUND * rung.size_of_y, _GIVEN * rung.parts["sampling"] * is_given):
        warnings.append(f"Y0 is rough: its error bar is {bar / rung.size_of_y:.1%} of the size of Y. {cause}")
    if (error := rung.along.error) > max(_SOUND, _GIVEN * rung.along.sampling):
        remedy = cause if is_given else _REMEDY + more
        if rung.fit.importance is not None:
            remedy = f"It rests on a rare event, which few paths come near. {remedy}"
        warnings.append(
            f"{'The fit is poor. ' * (error > _POOR)}Y along paths is rough: it is off by about {error:.1%} "
            f"of its size. Y0 is corrected on fresh paths, and its error bar holds. {remedy}"
        )
    return warnings
