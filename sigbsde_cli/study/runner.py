"""One run of a job: solved, scored and, if it is the one that is kept, checked."""

import json
import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from ..arrays import Array
from ..errors import DivergedError
from ..paths.state import State
from ..problem.model import Equation
from ..sampling.context import Context
from ..solvers.method import method
from ..solvers.settings import plain
from ..trust.bound import RefinementLevel
from ..trust.checks import check
from ..trust.refinement import refine
from ..trust.verdict import verdict
from ..validation.confidence import NORMAL_95
from ..validation.result import Result
from .attribution import Kept, attribution, errors_of
from .hedged import with_holdings, with_wider_holdings
from .iterated import closing_of, with_iteration_error
from .job import Job
from .nested import Nested
from .scoring import Scorer
from .second_opinion import bar_from_sig
from .solution import Solution, make_solution, to_arrays

if TYPE_CHECKING:
    from ..solvers.feedback.iteration import Closing

log = logging.getLogger(__name__)

_RANGES = 4  # of a hedge's holdings, each three to five times the last


Record = dict[str, Any]
"""What is known of one run, as JSON data."""


@dataclass
class RunOutcome:
    record: Record
    files: dict[str, dict[str, Array]] = field(default_factory=dict)
    """The arrays of the kept run, by file name."""


class Watcher(NamedTuple):
    """Who hears of a run in this process while it goes on."""

    progress: Callable[[float], None] = lambda share: None
    preview: Callable[[dict[str, Array], Record], None] | None = None
    """Given the kept paths, and the `y0`, `erl2` and `reference` that the record will likely have."""


_NOBODY = Watcher()


@contextmanager
def _overflow_is_divergence() -> Iterator[None]:
    """NumPy's infinities are found by the solvers' own checks. Python's floats raise instead."""
    try:
        with np.errstate(all="ignore"):
            yield
    except OverflowError:
        raise DivergedError("a number overflowed") from None


def solve_once(
    job: Job, run: int, keep: bool, threads: int, watcher: Watcher = _NOBODY
) -> tuple[RunOutcome, Solution | None]:
    """Raises DivergedError on a blow-up. Only a kept run has a Solution."""
    # BLAS on one thread gives the same sums on any number of cores, which go to blocks of paths instead.
    with _overflow_is_divergence(), _blas().limit(limits=1, user_api="blas"):
        seed = job.seed_of(run)
        started = time.perf_counter()
        closing = closing_of(job.problem.equation, job.settings.N, seed)
        if closing:
            job = _closed(job, closing)
        nested = Nested(job.problem.equation, job.settings, seed, job.options.budget, threads)
        job, result, level, scorer = _within_range(job, nested.equation, seed, keep, threads, watcher)
        if level and closing:
            level = with_iteration_error(level, closing)
            result = replace(result, facts={**result.facts, "passes": closing.passes})
        if level and nested.levels:
            level = replace(level, parts=level.parts | {"values": nested.error(result)})
            result = replace(result, facts={**result.facts, "values": nested.figures()})
        seconds = time.perf_counter() - started - scorer.seconds(threads)
        if not np.isfinite([result.y0, *result.z0]).all():
            raise DivergedError("Y0 or Z0 is not finite")

        record: Record = {"run": run, "seed": seed, "status": "ok", "y0": result.y0, "z0": result.z0.tolist()}
        record |= scorer.scores() | {
            "seconds": seconds,
            "standard_error": result.sampling_error,
            "y0_error": None,
        }
        record["warnings"] = list(result.warnings)
        for note in scorer.notes if keep else ():
            log.info("%s", note)
        if level:
            job = replace(job, settings=level.settings)
            _add_bound(record, job, level)
        if method(job.settings).has_bar_from_sig(job.settings):
            record |= bar_from_sig(job.problem.equation, result.y0, job.options.budget)
        if not keep:
            _add_verdict(record, level, _caveats(job))
            return RunOutcome(record), None

        _add_checks(record, job, result, level, seed, threads)
        record["details"] |= attribution(Kept(job, result, level, nested, seed, threads))
        return _kept(record, job, result, level, scorer)


def _within_range(
    job: Job, equation: Equation, seed: int, keep: bool, threads: int, watcher: Watcher
) -> tuple[Job, Result, RefinementLevel | None, Scorer]:
    """One solve, unless a hedge on dates presses against the range of its holdings."""
    equation = with_holdings(equation, job.settings, threads)
    for _ in range(_RANGES):
        job = replace(job, problem=replace(job.problem, equation=equation))
        result, level, scorer = _solve(job, seed, keep, threads, watcher)
        if not (wider := with_wider_holdings(result)):
            return job, result, level, scorer
        equation = wider
    raise DivergedError("the best hedge outgrew each range of holdings that was tried")


def _closed(job: Job, closing: "Closing") -> Job:
    equation = closing.equation
    caveats = (*equation.timing.caveats, *filter(None, [closing.caveat]))
    equation = replace(equation, timing=replace(equation.timing, caveats=caveats))
    settings = replace(job.settings, refine=False) if closing.caveat else job.settings  # type: ignore[call-arg]
    return replace(job, problem=replace(job.problem, equation=equation), settings=settings)


def _add_checks(
    record: Record, job: Job, result: Result, level: RefinementLevel | None, seed: int, threads: int
) -> None:
    fresh = Scorer(job.problem, job.settings)
    fresh.begin(result.grid)
    checked = check(job.settings, result, seed, fresh if fresh.reference else None, threads)
    record["warnings"] += checked.warnings
    _add_verdict(record, level, _caveats(job) + checked.caveats)
    record["details"] = {
        "settings": plain(job.settings),
        "steps": result.grid.steps,
        **result.facts,
        **({"y0_error_parts": level.parts} if level else {}),
        **checked.figures,
    }
    record["details"] |= {key: record.get(key) for key in ("trust", "erl2_estimate", "z0_error")}
    record["details"]["erl2_out_of_sample"] = fresh.scores()["erl2"]


def _kept(
    record: Record, job: Job, result: Result, level: RefinementLevel | None, scorer: Scorer
) -> tuple[RunOutcome, Solution]:
    errors = (
        (level.bound, errors_of(level).along) if level else (NORMAL_95 * (result.sampling_error or 0), 0.0)
    )
    kept = scorer.paths(result.y0, *errors)
    solution = make_solution(job, result, record, kept["profile"])
    files = {"paths.npz": kept, "solution.npz": to_arrays(solution), "curves.npz": dict(result.curves)}
    return RunOutcome(record, {name: arrays for name, arrays in files.items() if arrays}), solution


@cache
def _blas() -> Any:
    """Finding the libraries takes longer than a small run."""
    return ThreadpoolController()


def _solve(
    job: Job, seed: int, keep: bool, threads: int, watcher: Watcher
) -> tuple[Result, RefinementLevel | None, Scorer]:
    equation = job.problem.equation
    settings = job.settings
    options = job.options
    scorers: dict[Context, Scorer] = {}

    def new_context() -> Context:
        scorer = Scorer(job.problem, settings, keep)
        before = len(scorers)

        def observe(k: int, block: int, state: State, y: Array, z: Array | None) -> None:
            scorer(k, block, state, y, z)
            if block == 0:  # each further refinement level takes half of what is left
                watcher.progress(1 - 0.5**before * (1 + k / scorer.grid.steps) / 2)

        def solved(y0: float) -> None:
            if keep and watcher.preview:
                watcher.preview(scorer.paths(y0, 0.0, 0.0), {"y0": y0, **scorer.scores()})

        scorers[context := Context(threads, observe, scorer.begin, solved)] = scorer
        return context

    if options.tolerance or method(settings).bounds_itself:
        level = refine(equation, settings, seed, options.tolerance, options.budget, new_context)
        return level.result, level, scorers[level.context]
    return method(settings).solve(equation, settings, seed, context := new_context()), None, scorers[context]


def _caveats(job: Job) -> list[str]:
    """What no error bound can see."""
    return [
        f"{caveat} Y0 may be wrong beyond its error bar." for caveat in job.problem.equation.timing.caveats
    ]


def _add_verdict(record: Record, level: RefinementLevel | None, caveats: list[str]) -> None:
    record["trust"], warnings = verdict(level, caveats)
    record["erl2_estimate"] = level.along.error if level else None
    record["warnings"] += warnings


def _add_bound(record: Record, job: Job, level: RefinementLevel) -> None:
    record["y0_error"] = level.bound
    validation = level.result.validation
    if validation and validation.z0_error is not None and method(job.settings).bounds_itself:
        record["z0_error"] = validation.z0_error.tolist()
    if job.options.tolerance:
        target = job.options.tolerance * level.size
        record["tolerance_reached"] = level.bound <= target and not _caveats(job)
        if level.bound > target:
            record["warnings"].append(
                f"The tolerance was not reached within the budget: the error bound is {level.bound:.2g}, "
                f"and {target:.2g} was wanted. Raise `budget`, or loosen `tolerance`."
            )


@lru_cache(maxsize=1)
def job_from_text(text: str) -> Job:
    """Jobs travel to workers as JSON. Forked workers find them here already built."""
    return Job.from_plain(json.loads(text))


def attempt(text: str, run: int, keep: bool, threads: int, watcher: Watcher = _NOBODY) -> RunOutcome:
    """Like `solve_once`, but a blow-up is an outcome too."""
    job = job_from_text(text)
    started = time.perf_counter()
    try:
        return solve_once(job, run, keep, threads, watcher)[0]
    except DivergedError as error:
        seconds = time.perf_counter() - started
        return RunOutcome(
            {
                "run": run,
                "seed": job.seed_of(run),
                "status": "diverged",
                "seconds": seconds,
                "cause": str(error),
            }
        )
