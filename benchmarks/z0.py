"""How often `z0_error` holds the true Z0, on random problems of the gauntlet."""

import argparse
from typing import Any

import numpy as np

from sigbsde_cli import load_problem, solve
from sigbsde_cli.arrays import Array
from sigbsde_cli.formula.expr import item
from sigbsde_cli.paths.exposures import Exposures

from .gauntlet import FAMILIES
from .gauntlet.attempts import written
from .gauntlet.draws import Case
from .harness import scratch, show

_NAMES = ("one_state", "sums", "basket", "baskets", "made_to_measure")
_NUDGE = 0.01  # of a state's deviation over a year


def true_z0(case: Case, solution: Any) -> Array:
    """By central differences of the known answer, along each Brownian motion."""
    equation = solution._result.equation
    start = solution._result.dynamics.start(1)
    nudge = _NUDGE * min(equation.horizon, 1) ** 0.5
    moves = {}
    for process in equation.processes:
        parts = [item(process.variable, i) for i in range(max(process.variable.size, 1))]
        exposures = Exposures(equation, parts)(start)[1][..., 0].T
        moves[process.name] = nudge * (exposures if process.variable.size else exposures[:, 0])
    up, down = (
        case.value(0.0, {name: start[name].T + sign * move for name, move in moves.items()})
        for sign in (1, -1)
    )
    return (up - down) / (2 * nudge)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=20)
    args = parser.parse_args()

    def row(name: str) -> list[Any]:
        held = []
        widths = []
        for number in range(args.first, args.first + args.count):
            with scratch() as folder:
                case = written(FAMILIES[name], number, folder)
                solution = solve(load_problem(folder / "problem.yaml"), seed=number)
            true = true_z0(case, solution)
            assert solution.z0_error is not None
            held.append(np.abs(solution.z0 - true) <= solution.z0_error + 1e-4 * np.abs(true))
            widths.append(solution.z0_error.max() / np.linalg.norm(true))
        entries = f"{np.concatenate(held).mean():.1%}"
        return [name, len(held), sum(x.all() for x in held), entries, f"{np.median(widths):.1%}"]

    show(["family", "draws", "all of Z0 held", "entries held", "median bar"], map(row, _NAMES))


if __name__ == "__main__":
    main()
