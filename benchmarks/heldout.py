"""`sig` with its defaults on problems of other shapes and scales than the built-in ones."""

from collections.abc import Iterator
from typing import Any

from sigbsde_cli import load_problem

from .answers import ANSWERS, PROBLEMS
from .harness import arguments, run, show, worst


def rows(names: list[str], seeds: range) -> Iterator[list[Any]]:
    for name in names:
        (source, answer), path = ANSWERS[name], PROBLEMS / f"{name}.yaml"
        true, summary = answer(), run(f"problem={path}", f"runs={len(seeds)}").output
        values = [record["y0"] for record in summary["records"] if record["status"] == "ok"]
        aim = "0.2%" if load_problem(path).equation.dimension <= 2 else "0.5%"
        error = f"{summary['diverged']} diverged" if summary["diverged"] else f"{worst(values, true):+.3%}"
        warned = "; ".join(warning[:40] for warning in summary["warnings"]) or None
        yield [name, f"{true:.7g}", source, aim, error, summary["seconds_per_run"], warned]


if __name__ == "__main__":
    columns = ["problem", "Y0", "source", "aim", "worst error", "s on one core", "warnings"]
    show(columns, rows(*arguments(__doc__, ANSWERS, seeds=2)))
