"""A sweep's jobs through submitit, with the settings of Hydra's launcher.

The launcher itself stops waiting at the first job that fails, and forgets what it has queued. Here the queue
is written to the sweep's folder, so that Ctrl-C can cancel it and `resume` can wait for it.
"""

import logging
import math
import os
import signal
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from .. import own_code
from ..machine import MEMORY_SHARE
from ..solvers.method import method
from ..store import storage
from ..store.locks import release
from ..study.job import Job
from ..study.study import Study
from ..study.sweep import Entry, record_failure
from . import slurm
from .running import run_job

log = logging.getLogger(__name__)

_QUEUE = "submitted.json"
_COMMON = (
    "timeout_min",
    "cpus_per_task",
    "gpus_per_node",
    "tasks_per_node",
    "mem_gb",
    "nodes",
    "name",
    "stderr_to_stdout",
)
_OWN_MEMORY = 1e9  # bytes of the interpreter and its libraries
_UNLISTED = 600  # seconds for which accounting may not know a new job
_LONGEST_PAUSE = 30


class _Job:
    def __init__(self) -> None:
        self._solvers = own_code.allowed()

    def __call__(self, folder: Path, workers: int) -> None:
        os.environ["MPLBACKEND"] = "agg"
        run_job(folder, workers, self._solvers)

    def checkpoint(self, folder: Path, workers: int) -> Any:
        """A job that is preempted, or may time out again, is queued anew to do the missing runs."""
        from submitit.helpers import DelayedSubmission

        release(folder)
        return DelayedSubmission(self, folder, workers)


def _gigabytes(folders: Sequence[Path], workers: int) -> int:
    """For the largest job.

    Runs side by side are planned within the limit, and refinement needs room to grow.
    """

    def needed(job: Job) -> float:
        run = method(job.settings).memory(job.problem.equation, job.settings) * (
            4 if job.options.tolerance else 1
        )
        return min(workers, job.options.runs) * (run / MEMORY_SHARE + _OWN_MEMORY)

    return math.ceil(max(needed(Study(folder).job) for folder in folders) / 2**30)


def _has_memory(settings: dict[str, Any]) -> bool:
    """Whether the user has said how much a job gets."""
    is_set = any(settings.get(key) for key in ("mem_gb", "mem_per_cpu", "mem_per_gpu"))
    return is_set or any(key.startswith("mem") for key in settings["additional_parameters"])


def submit(folder: Path, jobs: list[int], hydra: DictConfig, cores: int) -> None:
    import submitit

    settings: Any = OmegaConf.to_container(hydra.launcher, resolve=True)
    kind = "slurm" if settings.pop("_target_").endswith("SlurmLauncher") else "local"
    folders = [folder.resolve() / str(job) for job in jobs]
    each = settings["cpus_per_task"] or 1
    if kind == "slurm" and not _has_memory(settings):
        settings["mem_gb"] = _gigabytes(folders, each)
    logs = settings.pop("submitit_folder")
    again = {"slurm_max_num_timeout": settings.pop("max_num_timeout")} if kind == "slurm" else {}
    executor = submitit.AutoExecutor(logs, kind, **again)
    executor.update_parameters(
        **{key if key in _COMMON else f"{kind}_{key}": x for key, x in settings.items()}
    )
    if kind == "local":
        _run_here(executor, folders, each, max(cores // each, 1))
        return
    clusters = slurm.clusters(settings["additional_parameters"])
    for place in folders:
        record_failure(place, None)
    for first in range(0, len(jobs), slurm.LARGEST_ARRAY):
        some = slice(first, first + slurm.LARGEST_ARRAY)
        with _uninterrupted():
            queued = executor.map_array(_Job(), folders[some], [each] * len(folders[some]))
            new = {
                str(job): {"id": sent.job_id, "logs": logs, "at": time.time(), "clusters": clusters}
                for job, sent in zip(jobs[some], queued, strict=True)
            }
            storage.write_json(folder / _QUEUE, {"jobs": _queue(folder) | new})
    log.info("Submitted %d job(s) to Slurm. Ctrl-C cancels them.", len(jobs))


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Ctrl-C waits until what was queued is written down."""
    caught: list[int] = []
    before = {
        number: signal.signal(number, lambda got, _: caught.append(got))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
    if caught:
        raise KeyboardInterrupt


def _run_here(executor: Any, folders: list[Path], each: int, at_once: int) -> None:
    running: list[Any] = []
    try:
        while folders or running:
            running = [job for job in running if not job.done()]
            if folders and len(running) < at_once:
                running.append(executor.submit(_Job(), folders.pop(0), each))
            time.sleep(0.1)
    finally:
        for job in running:
            job.cancel(check=False)


def _queue(folder: Path) -> dict[str, Any]:
    return storage.read_json(folder / _QUEUE)["jobs"] if (folder / _QUEUE).exists() else {}


def _by_clusters(queue: dict[str, Any]) -> dict[str | None, list[str]]:
    """The ids of the jobs, by where they were sent."""
    found: dict[str | None, list[str]] = {}
    for entry in queue.values():
        found.setdefault(entry.get("clusters"), []).append(entry["id"])
    return found


def _active(folder: Path) -> dict[int, str]:
    """The states of the queued jobs that have not ended. One that ended without a result gets its cause."""
    if not (queue := _queue(folder)):
        return {}

    import submitit

    states = {clusters: slurm.states(ids, clusters) for clusters, ids in _by_clusters(queue).items()}
    active = {}
    for number, entry in queue.items():
        job = submitit.SlurmJob(entry["logs"], entry["id"])
        state = states[entry.get("clusters")][entry["id"]]
        is_forgotten = state == slurm.UNLISTED and time.time() > entry["at"] + _UNLISTED
        # A result file says only that the job has ended: one that failed leaves one too.
        if state in slurm.ENDED or is_forgotten or job.paths.result_pickle.exists():
            _close(folder / number, job, state)
        else:
            active[int(number)] = state
    if len(active) < len(queue):
        _keep(folder, {str(number): queue[str(number)] for number in active})
    return active


def _close(place: Path, job: Any, state: str) -> None:
    release(place)
    if Study(place).is_complete or Entry(place, {}).failure:
        return
    how = f" as {state}" if state in slurm.ENDED and state not in (slurm.GONE, "COMPLETED") else ""
    record_failure(
        place,
        f"Slurm ended job {job.job_id}{how} before its runs were done; its log is {job.paths.stderr}. "
        "Give it more time or memory, and resume.",
    )


def _keep(folder: Path, queue: dict[str, Any]) -> None:
    if queue:
        storage.write_json(folder / _QUEUE, {"jobs": queue})
    else:
        (folder / _QUEUE).unlink(missing_ok=True)


def not_queued(folder: Path, jobs: list[int]) -> list[int]:
    if active := _active(folder):
        log.info("%d job(s) are still with Slurm, and are not submitted again.", len(active))
    return [job for job in jobs if job not in active]


def wait(folder: Path) -> None:
    """For every job, however the others end."""
    pause = 0.5
    was_heard = True
    while active := _active(folder):
        if not (is_heard := slurm.UNHEARD not in active.values()) and was_heard:
            log.warning("Neither squeue nor sacct answers. The wait goes on, since the jobs may be running.")
        was_heard = is_heard
        time.sleep(pause := min(1.2 * pause, _LONGEST_PAUSE))


def cancel(folder: Path) -> None:
    if not (queue := _queue(folder)):
        return
    cancelled = [slurm.cancel(ids, clusters) for clusters, ids in _by_clusters(queue).items()]
    if all(cancelled):
        _keep(folder, {})
        log.info("Cancelled %d job(s) in Slurm.", len(queue))
    else:
        log.error("scancel failed, so %d job(s) may still be queued; `resume` waits for them.", len(queue))
