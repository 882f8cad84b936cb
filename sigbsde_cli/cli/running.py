"""Running a stored job in this process."""

import contextlib
import logging
import traceback
from collections.abc import Callable
from concurrent.futures import BrokenExecutor
from functools import partial
from pathlib import Path

from .. import own_code
from ..errors import InputError, SolverError
from ..report.folder import draw_ahead, report_study
from ..store.locks import locked
from ..study.runner import Watcher
from ..study.study import Study
from ..study.sweep import record_failure
from .messages import progress_bar, start_logging

log = logging.getLogger(__name__)


def run_study(
    study: Study, workers: int | None, title: str | None = "", meanwhile: Callable[[], None] | None = None
) -> None:
    """Do what is missing, log what was found, and draw the figures. Without a title it shows no progress."""
    job = study.job
    shown = progress_bar(f"{title}{job.problem.name}, {job.settings.name}", job.options.runs)
    with contextlib.nullcontext(Watcher().progress) if title is None else shown as advance:
        try:
            study.run(workers, Watcher(advance, partial(draw_ahead, job)))
        except BrokenExecutor:
            raise ChildProcessError(
                "A worker was killed, perhaps for lack of memory. The finished runs are kept; go on with "
                f"`sigbsde resume {study.folder} workers=1`."
            ) from None
    summary = study.summary()
    if "features" in summary:
        log.info("Features: %s.", summary["features"])
    whose = f"job {study.folder.name}: " if title != "" else ""
    for warning in summary["warnings"]:
        log.warning("%s%s", whose, warning)

    report_study(study, meanwhile)


def run_job(folder: Path, workers: int | None, solvers: dict[str, str], is_quiet: bool = False) -> None:
    """One job of a sweep, perhaps on another machine.

    Its failure goes to its folder and stops no other job. `solvers` are the files that the command named.
    """
    start_logging()
    own_code.allow_again(solvers)
    try:
        with locked(folder, wait=True):
            record_failure(folder, None)
            run_study(Study(folder), workers, None if is_quiet else f"job {folder.name}: ")
    except Exception as error:
        expected = isinstance(error, InputError | SolverError | OSError)
        log.error("job %s: %s", folder.name, error if expected else traceback.format_exc())
        with contextlib.suppress(OSError):
            record_failure(folder, str(error) if expected else repr(error))
