"""How often `y0_error` holds the true error, and how often the tolerance is reached."""

from collections.abc import Iterator
from statistics import mean
from typing import Any

from sigbsde_cli import load_problem
from sigbsde_cli.files import shipped
from sigbsde_cli.paths.forward import Forward
from sigbsde_cli.paths.grid import even_grid

from .harness import arguments, run, show


def known_y0(name: str) -> float | None:
    problem = load_problem(name)
    return (
        float(problem.exact_y(Forward(problem.equation, even_grid(problem.equation, 1)).start(1))[0])
        if problem.exact_y
        else problem.reference_y0
    )


def rows(names: list[str], seeds: range) -> Iterator[list[Any]]:
    all_inside = all_reached = 0
    for name in names:
        true = known_y0(name) or float("nan")
        records = run(f"problem={name}", "tolerance=3e-3", f"runs={len(seeds)}").output["records"]
        good = [record for record in records if record["status"] == "ok"]
        errors, bounds = (
            [abs(record["y0"] - true) for record in good],
            [record["y0_error"] for record in good],
        )
        inside = sum(error <= bound for error, bound in zip(errors, bounds, strict=True))
        reached = sum(record["tolerance_reached"] for record in good)
        all_inside, all_reached = all_inside + inside, all_reached + reached
        relative = [f"{mean(values) / abs(true):.4%}" for values in (errors, bounds)]
        yield [name, *relative, inside, reached, mean(record["seconds"] for record in good)]
    yield [f"all, of {len(names) * len(seeds)}", None, None, all_inside, all_reached, None]


if __name__ == "__main__":
    chosen = arguments(__doc__, (name for name in shipped("problem") if known_y0(name) is not None))
    show(["problem", "mean error", "mean bound", "inside", "reached", "s on one core"], rows(*chosen))
