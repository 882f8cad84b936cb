"""Says what kind of answer a run gave on a drawn problem."""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .draws import Case

AIM, WIDEST, ALONG = 0.002, 0.01, 0.01  # for Y0, its bar and Y along paths, relative to the size of Y
VERDICTS = {
    "right": "Y0, its bar and Y along paths are all within the aims, and nothing is warned of",
    "alarmed": "the same, but with a warning",
    "rough": "an aim is missed, but not by far, or the run says so",
    "warned": "Y0 is off by over twice its bar, and the run warns of Y0",
    "silent": "Y0 is off by over twice its bar, or the bar or Y along paths is useless, and nothing says so",
    "failed": "a refusal, a blow-up, a traceback or no answer",
}


class Judgement(NamedTuple):
    verdict: str
    remark: str
    covered: bool = False
    """Whether Y0 is inside its bar."""
    off: float = 0.0
    """The relative error of Y along paths."""
    estimate: float = 0.0
    """What the run itself said of that."""
    figures: tuple[tuple[str, bool, float], ...] = ()
    """Further ones: the name, whether its stated error holds, and that error as a share of it."""


def judged(case: Case, out: Path) -> Judgement:
    summary, paths = json.loads((out / "summary.json").read_text()), np.load(out / "paths.npz")
    t, states = (
        paths["t"],
        {key.partition("_")[2]: paths[key] for key in paths if key.startswith(("state_", "past_"))},
    )
    states |= {key: paths[key] for key in paths if key.startswith("hold_")}
    states |= case.derived(t, states)
    exercise = np.array([-1, *case.problem.get("dates", ())])
    free = np.flatnonzero(np.abs(t[:, None] - exercise).min(axis=1) > 1e-7)
    steps = [0, *(free[np.searchsorted(t[free], share * t[-1])] for share in (0.1, 0.3, 0.5, 0.7))]
    truth = np.array([case.value(t[k], {name: x[:, k] for name, x in states.items()}) for k in steps]).T
    y0, along = truth[0, 0], np.sqrt(np.mean(truth[:, 1:] ** 2))
    size = max(abs(y0), along / 2)
    error = max(abs(summary["y0"] - y0) - case.doubt, 0) / size
    bar, noise = summary["y0_error"] / size, case.noise / size
    off = np.sqrt(np.mean((paths["y"][:, steps[1:]] - truth[:, 1:]) ** 2)) / along
    aims = max(AIM, 3 * noise), max(WIDEST, 3 * noise), max(ALONG, 3 * case.noise / along)
    warns = any("Y0" in text and "error bar holds" not in text for text in summary["warnings"])
    if error > 2 * bar + 1e-5:
        verdict = "warned" if warns else "silent"
    elif (bar > 5 * aims[1] or off > aims[2] + 2 * ALONG) and not summary["warnings"]:
        verdict = "silent"
    elif all(x <= aim for x, aim in zip((error, bar, off), aims, strict=True)):
        verdict = "alarmed" if summary["warnings"] else "right"
    else:
        verdict = "rough"
    estimate = summary.get("erl2_estimate") or 0.0
    remark = (
        f"Y0 {summary['y0']:.6g} for {y0:.6g}: error {error:.1e}, bar {bar:.1e}, "
        f"along paths {off:.1e} (said {estimate:.1e}), {len(summary['warnings'])} warnings"
    )
    figures = tuple(
        (name, bool(abs(value - true) <= stated + case.doubt), stated / abs(true))
        for name, value, stated, true in case.stated(out)
    )
    return Judgement(verdict, remark, bool(error <= bar + 1e-5), float(off), estimate, figures)
