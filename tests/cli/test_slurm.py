"""Against stand-ins for Slurm's commands, which keep a queue in files."""

import os
import pickle
import re
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
from conftest import rows_of

from sigbsde_cli.cli import cluster

SWEEP = "run -m seed=0,1 M=64 N=2 hydra/launcher=submitit_slurm hydra.sweep.dir=s"
SCRIPTS = {
    "sbatch": 'cat "$1" >> "$SLURM/submitted"; echo "Submitted batch job 7"',
    "sacct": 'echo "JobID|State|NodeList"; cat "$SLURM/states"',
    "scancel": 'echo "$@" >> "$SLURM/cancelled"',
    "squeue": 'cat "$SLURM/queue"',
    "srun": "exit 1",
}


@pytest.fixture
def slurm(tmp_path, monkeypatch):
    """Call it with what happens while the command waits, one action for each pause."""
    for name, text in SCRIPTS.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("SLURM", str(tmp_path))
    states("PENDING", "PENDING", folder=tmp_path)

    def meanwhile(*actions):
        waiting = list(actions)
        monkeypatch.setattr(
            cluster, "time", SimpleNamespace(time=time.time, sleep=lambda pause: waiting.pop(0)())
        )
        return waiting

    return meanwhile


def states(*words, folder=Path()):
    (folder / "states").write_text("".join(f"7_{i}|{word}|node\n" for i, word in enumerate(words)))


def run_queued(number):
    """What the node would do with the job that submitit left for it."""
    (path,) = Path("s/.submitit").rglob(f"7_{number}_submitted.pkl")
    pickle.loads(path.read_bytes()).result()


def interrupt():
    raise KeyboardInterrupt


def test_jobs_ask_for_memory_and_a_time_out_ends_no_wait(cli, slurm):
    left = slurm(
        lambda: states("TIMEOUT", "PENDING"), lambda: run_queued(1), lambda: states("TIMEOUT", "COMPLETED")
    )
    assert (cli(SWEEP).code, left) == (1, [])
    assert [(row["status"], "TIMEOUT" in row["message"]) for row in rows_of("s/results.csv")] == [
        ("failed", True),
        ("ok", False),
    ]
    assert re.search(r"--mem=[12]GB", Path("submitted").read_text())


def test_without_accounts_the_queue_tells_and_a_silence_abandons_nothing(cli, slurm):
    Path("sacct").write_text("#!/bin/sh\necho 'Slurm accounting storage is disabled' >&2; exit 1\n")
    queue = Path("queue")
    queue.write_text("7_0|RUNNING\n7_1|PENDING\n")
    left = slurm(queue.unlink, lambda: run_queued(1), lambda: queue.write_text("7_0|PREEMPTED\n"))
    result = cli(SWEEP)
    assert (result.code, left, result.err.count("sacct")) == (1, [], 1)
    assert [row["status"] for row in rows_of("s/results.csv")] == ["failed", "ok"]


def test_ctrl_c_cancels_the_queue(cli, slurm):
    slurm(interrupt)
    assert cli(SWEEP, "hydra.launcher.mem_gb=9").code == 1
    assert Path("cancelled").read_text().split() == ["7_0", "7_1"]
    assert "--mem=9GB" in Path("submitted").read_text()


def test_resume_waits_for_what_is_still_queued(cli, slurm):
    Path("scancel").write_text("#!/bin/sh\nexit 1\n")
    slurm(interrupt)
    assert "may still be queued" in cli(SWEEP).err
    submitted = Path("submitted").read_text()
    slurm(lambda: run_queued(0), lambda: run_queued(1), lambda: states("COMPLETED", "COMPLETED"))
    assert cli("resume s hydra/launcher=submitit_slurm").code == 0
    assert Path("submitted").read_text() == submitted


def test_a_sweep_past_the_largest_array_goes_in_several(cli, slurm, monkeypatch):
    monkeypatch.setattr(cluster.slurm, "LARGEST_ARRAY", 2)
    Path("sbatch").write_text(
        '#!/bin/sh\ncat "$1" >> submitted\necho "Submitted batch job $(grep -c array= submitted)"\n'
    )
    slurm(interrupt)
    cli(SWEEP.replace("0,1", "0,1,2,3"))
    assert re.findall(r"--array=(\d+-\d+)", Path("submitted").read_text()) == ["0-1", "0-1"]
    assert Path("cancelled").read_text().split() == ["1_0", "1_1", "2_0", "2_1"]


def test_every_query_goes_to_the_cluster_of_the_jobs(cli, slurm):
    for name in ("squeue", "sacct"):
        Path(name).write_text(Path(name).read_text().replace("\n", f'\necho "$@" > asked_{name}\n', 1))
    slurm(interrupt)
    cli(SWEEP, "+hydra.launcher.additional_parameters.clusters=far")
    for name in ("submitted", "asked_squeue", "asked_sacct", "cancelled"):
        assert "--clusters=far" in Path(name).read_text()


def test_the_result_file_of_a_failed_job_is_no_success(cli, slurm):
    def fail():
        (path,) = Path("s/.submitit").rglob("7_0_submitted.pkl")
        path.with_name("7_0_0_result.pkl").write_bytes(pickle.dumps(("error", "Traceback")))
        states("FAILED", "RUNNING")

    slurm(fail, lambda: run_queued(1), lambda: states("FAILED", "COMPLETED"))
    assert cli(SWEEP).code == 1
    first, second = rows_of("s/results.csv")
    assert (first["status"], second["status"]) == ("failed", "ok")
    assert "as FAILED" in first["message"]
