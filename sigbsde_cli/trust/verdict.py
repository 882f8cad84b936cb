"""What a result is worth, in one word, and what to change where it is not sound."""

from ..solvers.method import method
from .bound import RefinementLevel

WORDS = ("sound", "rough", "unreliable")
_SOUND = 0.01  # of Y's size
_POOR = 0.1
_REMEDY = "Raise solver.M and the size of the basis, or name better solver.indices"
_CAUSES = {
    "sampling": "Most of it is sampling. Raise solver.M or solver.fresh",
    "time_step": "The time step is long for this problem. Raise solver.N",
    "basis": "Most of it is what the driver makes of the fit's errors. Raise solver.N and solver.M",
    "iteration": "Most of it is how far the iteration and the last solve disagree. Raise solver.N",
    "values": "Most of it comes from the errors of `values`. Raise solver.M",
    "policy": "Most of it is what a better fit of the hedge or the worst case may change. Raise solver.M",
    "exercise": "Most of it is what a better rule of exercise may add. Raise solver.M and solver.knots",
}


def verdict(level: RefinementLevel | None, caveats: list[str]) -> tuple[str | None, list[str]]:
    """The word, which a run without a bar lacks, and its warnings. `caveats` are about the bar itself."""
    warnings = _misses(level) if level else []
    if caveats:
        return "unreliable", caveats + warnings
    return None if level is None else "rough" if warnings else "sound", warnings


def _misses(level: RefinementLevel) -> list[str]:
    warnings = []
    sampler = level.result.sampler
    bar = level.bound
    more = ", or `budget`." if method(level.settings).may_refine(level.settings) else "."
    cause = sampler.remedy(_CAUSES[max(level.parts, key=level.parts.__getitem__)] + more)
    if bar > abs(level.result.y0):
        warnings.append(f"Y0 is smaller than its error bar of {bar:.2g}, so even its sign is open. {cause}")
    elif bar > max(_SOUND * level.size_of_y, sampler.unavoidable(level.parts["sampling"])):
        warnings.append(
            f"Y0 is rough: its error bar is {bar / level.size_of_y:.1%} of the size of Y. {cause}"
        )
    error = level.along.error
    if error > max(_SOUND, sampler.unavoidable(level.along.sampling)):
        remedy = sampler.remedy(_REMEDY + more)
        if level.result.training.importance is not None:
            remedy = f"It rests on a rare event, which few paths come near. {remedy}"
        assurance = " Y0 is corrected on out-of-sample paths, and its error bar holds." * _is_checked(level)
        warning = f"Y along paths is rough: it is off by about {error:.1%} of its size.{assurance} {remedy}"
        warnings.append(f"The fit is poor. {warning}" if error > _POOR else warning)
    return warnings


def _is_checked(level: RefinementLevel) -> bool:
    """Whether the bar is one of sampling alone, and so rests on no extrapolation and on no fit."""
    result = level.result
    is_unbiased = result.model.is_exact and method(level.settings).is_exact_in_time(result.equation)
    return bool(result.validation) and is_unbiased and not result.training.has_heavy_weights
