"""Running a sweep's stored jobs through a Hydra launcher."""

import json
import logging
from collections.abc import Mapping
from pathlib import Path

from hydra import initialize_config_dir
from hydra.core.global_hydra import GlobalHydra
from omegaconf import DictConfig

from .. import own_code
from ..files import CONF
from ..machine import cores
from . import cluster
from .composition import composed
from .config import hydra_words
from .running import run_job

log = logging.getLogger(__name__)


def _task(config: DictConfig) -> None:
    root, solvers = json.loads(bytes.fromhex(config.root[1:]))
    run_job(Path(root, str(config.job)), config.workers, solvers)


def _sharing(launcher: DictConfig, jobs: int, total: int) -> list[str]:
    """Overrides that give each job its cores, and no more jobs at once than there are cores for."""
    if not launcher._target_.endswith("JoblibLauncher"):
        return [f"workers={total}"]
    at_once = min(launcher.n_jobs if launcher.n_jobs > 0 else total, jobs)
    return [f"hydra.launcher.n_jobs={at_once}", f"workers={max(total // at_once, 1)}"]


def _multirun(words: list[str]) -> None:
    """What `hydra.main` does, without its argument parser, which Python 3.14 refuses to build."""
    with initialize_config_dir(str(CONF), version_base="1.3", job_name="sigbsde"):
        runner = GlobalHydra.instance().hydra
        assert runner
        runner.multirun("config", _task, words)


def launch(folder: Path, jobs: list[int], hydras: Mapping[str, str], workers: int | None) -> None:
    """Hydra sweeps over the jobs' numbers, so it sees nothing of a problem file."""
    words = hydra_words({**hydras, "hydra.sweep.dir": str(folder.resolve()).replace("${", "\\${")})
    config = composed(words).hydra
    total = workers or cores()
    try:
        jobs = cluster.not_queued(folder, jobs)
        if jobs and "submitit" in config.launcher._target_:
            cluster.submit(folder, jobs, config, total)
        elif jobs:
            words += [*_sharing(config.launcher, len(jobs), total), "hydra.output_subdir=null"]
            root = json.dumps([str(folder.resolve()), own_code.allowed()]).encode().hex()
            _multirun([*words, f"+root=x{root}", f"+job={','.join(map(str, jobs))}"])
        cluster.wait(folder)
    except Exception as error:
        log.error("The launcher failed: %s", " ".join(str(error).split())[:400] or repr(error))
    except KeyboardInterrupt:
        cluster.cancel(folder)
        raise
