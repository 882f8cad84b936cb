"""Running a sweep's stored jobs, with the settings of Hydra's launcher."""

import logging
from collections.abc import Mapping
from concurrent.futures import as_completed
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from .. import own_code
from ..machine import cores, memory_limit
from ..solvers.method import method
from ..store import storage
from ..study.job import Job
from ..study.pool import worker_pool
from . import cluster
from .composition import composed
from .config import hydra_words
from .messages import progress_bar
from .running import run_job

log = logging.getLogger(__name__)
_ROUNDS = 2  # of jobs on every core; fewer jobs go one at a time, each with all cores


def _side_by_side(jobs: list[Job], total: int) -> int:
    """How many jobs run at once."""
    if len(jobs) < _ROUNDS * total or not all(method(x.settings).runs_in_parallel(x.settings) for x in jobs):
        return 1
    memory = max(method(job.settings).memory(job.problem.equation, job.settings) for job in jobs)
    return max(min(total, int(memory_limit() // memory)), 1)


def _here(folders: list[Path], jobs: list[Job], total: int) -> None:
    at_once = _side_by_side(jobs, total)
    if at_once == 1:
        for folder in folders:
            run_job(folder, total, own_code.allowed())
        return
    from ..report.warming import warm_up

    warm_up()  # once, for the workers to inherit
    with worker_pool(at_once) as pool, progress_bar("The sweep", len(folders), "jobs") as advance:
        futures = [pool.submit(run_job, x, total // at_once, own_code.allowed(), True) for x in folders]
        for done, future in enumerate(as_completed(futures), 1):
            future.result()
            advance(done)


def _by_joblib(folders: list[Path], settings: Any, total: int) -> None:
    from joblib import Parallel, delayed

    at_once = min(settings["n_jobs"] if settings["n_jobs"] > 0 else total, len(folders))
    for key in ("pre_dispatch", "batch_size", "max_nbytes"):
        settings[key] = int(settings[key]) if str(settings[key]).isdigit() else settings[key]
    del settings["_target_"]
    parallel = Parallel(**settings | {"n_jobs": at_once, "backend": "loky"})
    parallel(delayed(run_job)(folder, max(total // at_once, 1), own_code.allowed()) for folder in folders)


def launch(folder: Path, jobs: Mapping[int, Job], hydras: Mapping[str, str], workers: int | None) -> None:
    """Hydra sees nothing of the jobs, and so nothing of a problem file."""
    words = hydra_words({**hydras, "hydra.sweep.dir": str(folder.resolve()).replace("${", "\\${")})
    config = composed(words)
    launcher = config.hydra.launcher
    total = workers or cores()
    try:
        storage.write_text(folder / "multirun.yaml", OmegaConf.to_yaml(config))
        numbers = cluster.not_queued(folder, list(jobs))
        folders = [folder.resolve() / str(number) for number in numbers]
        if numbers and "submitit" in launcher._target_:
            cluster.submit(folder, numbers, config.hydra, total)
        elif numbers and "joblib" in launcher._target_:
            _by_joblib(folders, OmegaConf.to_container(launcher, resolve=True), total)
        elif numbers:
            _here(folders, [jobs[number] for number in numbers], total)
        cluster.wait(folder)
    except Exception as error:
        log.error("The launcher failed: %s", " ".join(str(error).split())[:400] or repr(error))
    except KeyboardInterrupt:
        cluster.cancel(folder)
        raise
