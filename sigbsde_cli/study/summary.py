"""The runs of a job, summed up."""

import contextlib
import os
import platform
import re
import sys
from typing import Any

import numpy as np

from ..solvers.method import method
from ..solvers.settings import plain
from ..trust.bound import half_width
from ..trust.verdict import WORDS
from .job import Job
from .runner import Record

_PACKAGES = ("sigbsde", "numpy", "scipy", "numba", "hydra-core", "scikit-learn", "esig", "torch")
_METADATA = re.compile(r"(\w+)-(\d[^-]*)(-py[\d.]+)?\.(dist|egg)-info")
TABLES = ("allocation", "sensitivities", "capital", "capital_by_trade", "exposure", "credit", "decisions")
"""The details that have a file of their own."""
DRAWN = ("histograms", "loss_histogram", "maps", "bands", "policy")
"""And those that only the page shows."""
_CHECKED = ("hedging_error", "hedging_error_relative", "erl2_out_of_sample", "y0_lower", "y0_upper")


def summarise(job: Job, records: list[Record]) -> dict[str, Any]:
    """The content of summary.json. Means are over the runs that ended well."""
    good = [record for record in records if record["status"] == "ok"]

    def column(key: str) -> list[Any]:
        return [record[key] for record in good if record.get(key) is not None]

    def mean(key: str) -> Any:
        return np.mean(column(key), axis=0).tolist() if column(key) else None

    def deviation(key: str) -> float | None:
        return float(np.std(column(key), ddof=1)) if len(column(key)) > 1 else None

    def like_z0(key: str) -> Any:
        found = mean(key)
        return found[0] if found and len(found) == 1 else found

    return {
        "problem": job.problem.name,
        "solver": job.settings.name,
        "runs": len(records),
        "diverged": len(records) - len(good),
        "y0": mean("y0"),
        "z0": like_z0("z0"),
        "z0_error": like_z0("z0_error"),
        "y0_error": mean("y0_error"),
        "y0_sampling_error": half_width(column("y0"), [r["standard_error"] for r in good]) if good else None,
        "y0_std": deviation("y0"),
        "tolerance": job.options.tolerance,
        "tolerance_reached": all(column("tolerance_reached")) if column("tolerance_reached") else None,
        "erl2_mean": mean("erl2"),
        "erl2_std": deviation("erl2"),
        "l2_mean": mean("l2"),
        "erl2_z_mean": mean("erl2_z"),
        "reference": good[0]["reference"] if good else None,
        "reference_y0": job.problem.reference_y0,
        **dict.fromkeys(_CHECKED),
        "settings": plain(job.settings),
        **{
            key: x
            for key, x in (good[0].get("details", {}) if good else {}).items()
            if key not in (*TABLES, *DRAWN, "z0_error")
        },
        "trust": max(column("trust"), key=WORDS.index, default=None),
        "erl2_estimate": mean("erl2_estimate"),
        "seed": job.options.seed,
        "seconds": sum(record["seconds"] for record in records),
        "seconds_per_run": mean("seconds"),
        "warnings": _warnings(job, records),
        "versions": _versions(),
    }


def _warnings(job: Job, records: list[Record]) -> list[str]:
    warnings = list(job.problem.notes)
    if causes := [record["cause"] for record in records if record["status"] != "ok"]:
        warnings.append(
            f"{len(causes)} of {len(records)} runs diverged and are left out of every mean "
            f"(the first: {causes[0]}). {method(job.settings).remedy}"
        )
    if len(records) < job.options.runs:
        warnings.append(
            f"Only {len(records)} of {job.options.runs} runs are done. `sigbsde resume` does the rest."
        )
    found = [warning for record in records for warning in record.get("warnings", ())]
    # Runs word the same warning with different figures; the first one stands for them all.
    by_kind = {"".join(filter(str.isalpha, warning))[:40]: warning for warning in reversed(found)}
    return warnings + [warning for warning in dict.fromkeys(found) if warning in by_kind.values()]


def _versions() -> dict[str, str]:
    """From the names of the packages' folders of metadata. Reading those takes a fiftieth of a run."""
    found: dict[str, str] = {}
    for folder in reversed(sys.path):
        with contextlib.suppress(OSError):
            matches = map(_METADATA.fullmatch, os.listdir(folder or "."))
            found |= {match[1].lower().replace("_", "-"): match[2] for match in matches if match}
    return {"python": platform.python_version()} | {name: found[name] for name in _PACKAGES if name in found}
