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

    `problem` is what `load_problem` takes or gives. `solver` is a name, or a file or a module of your own,
    and `settings` are its keys, such as `M=8192`. A `tolerance` refines until the error bar is that share of
    Y0. `sensitivities` names params and starts, or is True for all.

    It raises `InputError` on bad input, and `DivergedError` if the run blows up.

    Examples:
        >>> solution = solve("entropic", M=512, N=8)
        >>> round(solution.y0, 3), solution.z0.shape, solution.trust
        (0.15, (1,), 'sound')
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
