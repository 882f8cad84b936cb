"""Running stored jobs: one in this process, or a sweep's through a Hydra launcher."""

import contextlib
import importlib
import logging
import os
import sys
import traceback
from collections.abc import Iterator, Mapping
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path

import hydra
from omegaconf import DictConfig

from ..errors import InputError
from ..files import CONF
from ..machine import cores
from ..store.folders import locked
from ..study.study import Study
from ..study.sweep import record_failure
from .config import composed, hydra_words
from .messages import progress_bar, start_logging

log = logging.getLogger(__name__)


def run_study(study: Study, workers: int | None, title: str = "") -> None:
    """Do what is missing, log what was found, and draw the figures."""
    job = study.job
    with progress_bar(f"{title}{job.problem.name}, {job.settings.name}", job.options.runs) as advance:

        def progress(done: float) -> None:
            advance(done)
            if done >= 1:  # matplotlib loads while the workers are busy, not while all cores wait for it
                importlib.import_module("..report.build", __package__)

        try:
            study.run(workers, progress)
        except BrokenProcessPool:
            raise ChildProcessError(
                "A worker was killed, perhaps for lack of memory. The finished runs are kept; go on with "
                f"`sigbsde resume {study.folder} workers=1`."
            ) from None
    summary = study.summary()
    if "features" in summary:
        log.info("Features: %s.", summary["features"])
    for warning in summary["warnings"]:
        log.warning("%s", warning)

    from ..report.build import report_study

    report_study(study)


def _task(config: DictConfig) -> None:
    """One job, perhaps on another machine. Its failure goes to its folder and stops no other job."""
    start_logging()
    folder = Path(os.fsdecode(bytes.fromhex(config.root[1:]))) / str(config.job)
    try:
        with locked(folder, wait=True):
            record_failure(folder, None)
            run_study(Study(folder), config.workers, f"job {config.job}: ")
    except Exception as error:
        expected = isinstance(error, InputError | OSError)
        log.error("job %s: %s", config.job, error if expected else traceback.format_exc())
        with contextlib.suppress(OSError):
            record_failure(folder, str(error) if expected else repr(error))


def _sharing(launcher: DictConfig, jobs: int, workers: int | None) -> list[str]:
    """Overrides that give each job its cores, and no more jobs at once than there are cores for."""
    kind, total = launcher._target_.rpartition(".")[2], workers or cores()
    if kind == "JoblibLauncher":
        at_once = min(launcher.n_jobs if launcher.n_jobs > 0 else total, jobs)
        return [f"hydra.launcher.n_jobs={at_once}", f"workers={max(total // at_once, 1)}"]
    if kind == "BasicLauncher":
        return [f"workers={total}"]
    each = launcher.cpus_per_task or 1
    batches = [f"hydra.sweeper.max_batch_size={max(total // each, 1)}"] if kind == "LocalLauncher" else []
    return [f"workers={each}", *batches]


@contextlib.contextmanager
def _as_command_line(words: list[str]) -> Iterator[None]:
    """`hydra.main` reads sys.argv, and raises errors instead of exiting only if the environment says so."""
    argv, sys.argv = sys.argv, ["sigbsde", "--multirun", *words]
    os.environ["HYDRA_FULL_ERROR"] = "1"
    try:
        yield
    finally:
        sys.argv = argv


def launch(folder: Path, jobs: list[int], hydras: Mapping[str, str], workers: int | None) -> None:
    """Hydra sweeps over the jobs' numbers, so it sees nothing of a problem file."""
    words = hydra_words({**hydras, "hydra.sweep.dir": str(folder.resolve()).replace("${", "\\${")})
    words += _sharing(composed(words).hydra.launcher, len(jobs), workers)
    words += [f"+root=x{os.fsencode(folder.resolve()).hex()}", f"+job={','.join(map(str, jobs))}"]
    with _as_command_line([*words, "hydra.output_subdir=null"]):
        try:
            hydra.main(str(CONF), "config", version_base="1.3")(_task)()
        except Exception as error:
            log.error("The launcher failed: %s", " ".join(str(error).split())[:400] or repr(error))
    for job in jobs:  # a launcher that gave up may have left jobs running
        with locked(folder / str(job), wait=True):
            pass
