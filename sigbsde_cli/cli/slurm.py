"""What Slurm says of some jobs. The queue is asked first, since many clusters keep no accounts."""

import os
import subprocess
from collections.abc import Mapping, Sequence
from typing import Any

GONE = "GONE"
"""Neither the queue nor the accounts know it any more."""
UNLISTED = "UNLISTED"
"""The accounts do not know it, perhaps not yet, and the queue did not answer."""
UNHEARD = "UNHEARD"
"""Nothing answered, so it may well be running."""
ENDED = (
    *("COMPLETED", "FAILED", "CANCELLED", "TIMEOUT", "OUT_OF_MEMORY", "NODE_FAIL", "BOOT_FAIL", "DEADLINE"),
    *("PREEMPTED", "REVOKED", GONE),  # one that is queued again after a preemption is PENDING
)
LARGEST_ARRAY = 1000  # jobs; Slurm's MaxArraySize is 1,001 by default
_PATIENCE = 60  # seconds


def clusters(parameters: Mapping[str, Any]) -> str | None:
    """Where sbatch sends jobs with these options, if not to the local cluster."""
    return parameters.get("clusters") or parameters.get("cluster") or os.environ.get("SBATCH_CLUSTERS")


def _on(clusters: str | None) -> list[str]:
    return [f"--clusters={clusters}"] if clusters else []


def cancel(jobs: Sequence[str], clusters: str | None) -> bool:
    try:
        return subprocess.run(["scancel", *_on(clusters), *jobs], check=False).returncode == 0
    except OSError:
        return False


def _ask(*command: str) -> dict[str, str] | None:
    """None if there is no answer."""
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=_PATIENCE, check=False)
    except (OSError, subprocess.TimeoutExpired):
        return None
    if done.returncode and "Invalid job id" not in done.stderr:
        return None
    rows = [line.replace("|", " ").split() for line in done.stdout.splitlines()]
    return {row[0].partition("[")[0]: row[1].upper() for row in rows if row[1:]}  # 7_[2-9] have not begun


def states(jobs: Sequence[str], clusters: str | None) -> dict[str, str]:
    arrays = ",".join(dict.fromkeys(job.partition("_")[0] for job in jobs))
    which = [f"--jobs={arrays}", *_on(clusters)]
    queue = _ask("squeue", "--noheader", "--array", "--states=all", "--format=%i|%T", *which)
    accounts = None
    if queue is None or not queue.keys() >= set(jobs):
        accounts = _ask("sacct", "--parsable2", "--allocations", "--format=JobID,State", *which)

    def state(job: str) -> str:
        told = (accounts or {}).get(job) or (accounts or {}).get(job.partition("_")[0] + "_")
        if queue is not None:
            return queue.get(job) or (told if told in ENDED else GONE)
        return told or (UNHEARD if accounts is None else UNLISTED)

    return {job: state(job) for job in jobs}
