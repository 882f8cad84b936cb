"""Y0 of `sig` with its defaults, each run a whole process, on problems with independent answers."""

from typing import Any

from .catalogue import CASES, GROUPS, Case, chosen
from .harness import arguments, run, show, worst


def row(case: Case, seeds: range) -> list[Any]:
    runs = [run(f"problem={case.source}", f"seed={seed}") for seed in seeds]
    values = [each.output["y0"] for each in runs]
    error = "diverged" if None in values else f"{worst(values, case.y0):+.3%}"
    warned = "; ".join({warning[:40] for each in runs for warning in each.output["warnings"]}) or None
    wall, megabytes = max(each.wall for each in runs), max(each.megabytes for each in runs)
    return [case.name, f"{case.y0:.7g}", f"{case.aim:.2%}", error, wall, round(megabytes), warned]


if __name__ == "__main__":
    names, seeds = arguments(__doc__, GROUPS, seeds=3, further=CASES)
    columns = ["problem", "Y0", "aim", "worst error", "longest s", "peak MB", "warnings"]
    show(columns, (row(case, seeds) for case in chosen(names)))
