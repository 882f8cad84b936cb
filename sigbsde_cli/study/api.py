"""Solving from Python."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

from .. import own_code
from ..errors import DivergedError
from ..machine import cores, keep_freed_memory
from ..problem.load import load_problem
from ..problem.model import Problem
from ..solvers.method import load_settings, method
from .job import Job, load_options
from .runner import solve_once
from .solution import Solution


def solve(
    problem: Problem | str | Path | Mapping[str, Any],
    solver: str | Path | ModuleType = "sig",
    *,
    seed: int = 0,
    tolerance: float | None = None,
    sensitivities: bool | Sequence[str] = False,
    **settings: Any,
) -> Solution:
    """Solve a problem once, with the numbers of the command line's first run.

    `solver` may be a file or a module of your own. `settings` are the solver's keys, such as M=8192.
    Raises InputError on bad input, and DivergedError if the run blows up.
    """
    keep_freed_memory()
    loaded = problem if isinstance(problem, Problem) else load_problem(problem)
    own_code.allow([solver])
    name = own_code.allow_module(solver) if isinstance(solver, ModuleType) else str(solver)
    job = Job(
        loaded,
        load_settings(name, settings),
        load_options({"seed": seed, "tolerance": tolerance, "sensitivities": sensitivities}),
    ).planned()
    try:
        _, solution = solve_once(job, 0, keep=True, threads=cores())
    except DivergedError as error:
        raise DivergedError(f"The run diverged: {error}. {method(job.settings).remedy}") from None
    assert solution is not None
    return solution
