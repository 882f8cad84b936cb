"""The runs of a job, spread over the cores."""

import json
import logging
import multiprocessing
import sys
from collections.abc import Generator, Iterator
from concurrent.futures import Executor, as_completed
from contextlib import contextmanager

import numpy as np

from .. import own_code
from ..machine import memory_limit
from ..paths.grid import grid_for
from ..sampling.processes import end_with_parent
from ..solvers.method import method
from .job import Job
from .runner import RunOutcome, Watcher, attempt, job_from_text
from .scoring import reference_for


def outcomes(
    job: Job, runs: list[int], kept: int, workers: int, watcher: Watcher
) -> Generator[RunOutcome, None, None]:
    """As they finish. `watcher` hears of a run's progress only where one is done at a time."""
    text = json.dumps(job.to_plain())
    job_from_text.cache_clear()  # the files that an earlier job read may have changed
    fitting = int(memory_limit() // method(job.settings).memory(job.problem.equation, job.settings))
    on_cpu = method(job.settings).runs_in_parallel(job.settings)
    processes = max(min(workers, len(runs), fitting if on_cpu else 1), 1)
    if processes == 1:
        yield from (attempt(text, run, run == kept, workers, watcher) for run in runs)
        return

    if not job.options.tolerance:
        with np.errstate(all="ignore"):
            problem = job_from_text(text).problem  # its reference is made once, for the workers to inherit
            reference_for(problem, job.settings, grid_for(problem.equation, job.settings.N))
    with worker_pool(processes) as pool:
        futures = [pool.submit(attempt, text, run, run == kept, workers // processes) for run in runs]
        for outcome in (future.result() for future in as_completed(futures)):
            if outcome.files and watcher.preview:
                watcher.preview(outcome.files["paths.npz"], outcome.record)
            yield outcome


@contextmanager
def worker_pool(processes: int) -> Iterator[Executor]:
    """Its workers are ended at once if the parent is interrupted."""
    from concurrent.futures import ProcessPoolExecutor

    # A fork costs no imports, but is safe on Linux only.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(processes, context, _serve_parent, (own_code.allowed(),)) as pool:
        try:
            yield pool
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.kill()
            raise


def _serve_parent(solvers: dict[str, str]) -> None:
    """A worker leaves the log to its parent."""
    own_code.allow_again(solvers)
    logging.disable(logging.INFO)
    end_with_parent()
