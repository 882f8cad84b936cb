"""One run of a job: solved, scored and, if it is the one that is kept, checked."""

import json
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..arrays import Array, Point
from ..errors import DivergedError
from ..solvers.fit import Context, Fit
from ..solvers.method import method
from ..solvers.settings import plain
from ..trust import tolerance
from ..trust.checks import check
from .job import Job
from .scoring import Scorer, reference_for
from .solution import Solution, make_solution, to_arrays

Record = dict[str, Any]
"""What is known of one run, as JSON data."""


@dataclass
class Outcome:
    record: Record
    files: dict[str, dict[str, Array]] = field(default_factory=dict)
    """The arrays of the kept run, by file name."""


@contextmanager
def _overflow_is_divergence() -> Iterator[None]:
    """NumPy's infinities are found by the solvers' own checks. Python's floats raise instead."""
    try:
        with np.errstate(all="ignore"):
            yield
    except OverflowError:
        raise DivergedError("a number overflowed") from None


def solve_once(
    job: Job, run: int, keep: bool, threads: int, progress: Callable[[float], None] | None = None
) -> tuple[Outcome, Solution | None]:
    """Raises DivergedError on a blow-up. Only a kept run has a Solution."""
    # BLAS on one thread gives the same sums on any number of cores, which go to blocks of paths instead.
    with _overflow_is_divergence(), threadpool_limits(1, "blas"):
        options, equation, seed = job.options, job.problem.equation, job.seed_of(run)
        started, refinement = time.perf_counter(), None
        if options.tolerance:
            refinement = tolerance.refine(
                equation, job.settings, seed, options.tolerance, options.budget, threads
            )
            job = replace(job, settings=refinement.settings)
        seconds = time.perf_counter() - started

        reference, notes = reference_for(job.problem, job.settings)
        scorer, seen = Scorer(job.problem, job.settings.N, reference, keep), set()

        def observe(k: int, block: int, point: Point, y: Array, z: Array | None) -> None:
            scorer(k, block, point, y, z)
            if progress and k not in seen:
                seen.add(k)
                progress(len(seen) / (job.settings.N + 2))

        started = time.perf_counter()
        fit = method(job.settings).solve(
            equation, job.settings, seed, Context(threads, observe, scorer.restart)
        )
        seconds += time.perf_counter() - started - scorer.seconds
        if not np.isfinite([fit.y0, *fit.z0]).all():
            raise DivergedError("Y0 or Z0 is not finite")

        record: Record = {"run": run, "seed": seed, "status": "ok", "y0": fit.y0, "z0": fit.z0.tolist()}
        record |= scorer.scores() | {
            "seconds": seconds,
            "standard_error": fit.sampling_error,
            "y0_error": None,
        }
        record |= {"reference": reference and reference.kind, "warnings": notes + fit.warnings}
        if refinement:
            _add_bound(record, fit, refinement)
        if not keep:
            return Outcome(record), None

        fresh = Scorer(job.problem, job.settings.N, reference)
        figures, warnings = check(job.settings, fit, seed, fresh if reference else None, threads)
        figures["erl2_out_of_sample"] = fresh.scores()["erl2"]
        record["warnings"] += warnings
        record["details"] = {"settings": plain(job.settings), **fit.facts, **figures}
        solution = make_solution(job, fit, record)
        files = {"paths.npz": scorer.paths(), "solution.npz": to_arrays(solution), "curves.npz": fit.curves}
        return Outcome(record, {name: arrays for name, arrays in files.items() if arrays}), solution


def _add_bound(record: Record, fit: Fit, refinement: tolerance.Refinement) -> None:
    values = [*refinement.values, fit.y0]
    record["y0"] = fit.y0 = float(np.mean(values))
    record["standard_error"] = refinement.parts["sampling"] / 1.96
    record["y0_error"], record["tolerance_reached"] = refinement.bound, refinement.bound <= refinement.target
    fit.facts["y0_error_parts"] = refinement.parts
    if not record["tolerance_reached"]:
        record["warnings"].append(
            f"The tolerance was not reached within the budget: the error bound is {refinement.bound:.2g}, "
            f"and {refinement.target:.2g} was wanted. Raise `budget`, or loosen `tolerance`."
        )


@lru_cache(maxsize=1)
def job_from_text(text: str) -> Job:
    """Jobs travel to workers as JSON. Forked workers find them here already built."""
    return Job.from_plain(json.loads(text))


def attempt(
    text: str, run: int, keep: bool, threads: int, progress: Callable[[float], None] | None = None
) -> Outcome:
    """Like `solve_once`, but a blow-up is an outcome too."""
    job, started = job_from_text(text), time.perf_counter()
    try:
        return solve_once(job, run, keep, threads, progress)[0]
    except DivergedError as error:
        seconds = time.perf_counter() - started
        return Outcome(
            {
                "run": run,
                "seed": job.seed_of(run),
                "status": "diverged",
                "seconds": seconds,
                "cause": str(error),
            }
        )
