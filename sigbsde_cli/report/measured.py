"""What the jobs of a sweep measured, as the figures and the typeset table take it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..study.sweep import Entry


class Measured(NamedTuple):
    """One job. Arrays have an entry for each run that ended well."""

    values: dict[str, Any]
    y0: Array
    bar: float | None
    """Of one run's Y0."""
    error: Array
    """It is empty where nothing is known to compare with."""
    seconds: Array
    diverged: int
    is_in_sample: bool

    @property
    def problem(self) -> tuple[str, ...]:
        """Jobs that share it solve the same equation."""
        return tuple(str(x) for key, x in sorted(self.values.items()) if key.startswith("problem"))


class Rate(NamedTuple):
    slope: float
    half_width: float
    """Of its 95% confidence interval."""


def measured(entries: Sequence[Entry]) -> tuple[list[Measured], str]:
    """With the name of the error: ERL² if every job has one, else the distance of Y0 from a known one."""
    studies = [(entry, entry.study) for entry in entries if entry.study and entry.study.records]
    has_erl2 = all(run["erl2"] is not None for _, study in studies for run in study.good)
    has_erl2 |= all(entry.summary.get("reference_y0") is None for entry, _ in studies)
    found = []
    for entry, study in studies:
        summary = entry.summary
        y0, erl2, seconds = (
            np.array([run[key] for run in study.good], float) for key in ("y0", "erl2", "seconds")
        )
        error = erl2 if has_erl2 else np.abs(y0 - np.array(summary.get("reference_y0"), float))
        is_in_sample = summary.get("scored") == "in sample"
        error = error[np.isfinite(error)]
        found.append(
            Measured(entry.values, y0, summary["y0_error"], error, seconds, summary["diverged"], is_in_sample)
        )
    return found, "ERL²" if has_erl2 else "error of Y₀"


def rate(sizes: Sequence[float], errors: Sequence[Array]) -> Rate | None:
    """The slope of log error in log size, over all runs. Fewer than three sizes show no rate."""
    from scipy.special import stdtrit

    x = np.repeat(sizes, [len(own) for own in errors])
    y = np.concatenate(errors)
    x, y = np.log([x[y > 0], y[y > 0]])
    if len(set(x)) < 3:
        return None
    x = x - x.mean()
    slope = x @ y / (x @ x)
    variance = np.sum((y - y.mean() - slope * x) ** 2) / (len(x) - 2) / (x @ x)
    return Rate(float(slope), float(stdtrit(len(x) - 2, 0.975) * variance**0.5))
