import argparse
import errno
import os
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest
from conftest import ROOT, SIGBSDE, summary

from sigbsde_cli import InputError, solve
from sigbsde_cli.cli.messages import start_logging
from sigbsde_cli.machine import cores, memory_limit
from sigbsde_cli.store.locks import locked

SMALL = "run M=64 N=2"


def test_a_failed_overwrite_keeps_the_old_results(cli):
    cli(SMALL, "hydra.run.dir=r")
    before = summary("r")
    assert cli(SMALL, "problem.position=log(x) hydra.run.dir=r overwrite=true").code == 2
    assert cli("run solver=sig_paper M=64 N=200 hydra.run.dir=r overwrite=true").code == 3
    assert summary("r") == before
    assert cli(SMALL, "seed=1 hydra.run.dir=r overwrite=true").code == 0
    assert (summary("r")["seed"], Path("r/.pending").exists()) == (1, False)


def test_overwrite_takes_only_what_a_run_wrote(cli):
    cli(SMALL, "hydra.run.dir=r")
    for name in ("results.csv", "fig1.png", "allocation.csv"):
        Path("r", name).write_text("mine")
    assert cli(SMALL, "hydra.run.dir=r overwrite=true").code == 0
    refused = cli("run -m M=64,128 N=2 hydra.sweep.dir=r overwrite=true")
    assert (refused.code, "results.csv is not the result of a run" in refused.err) == (2, True)
    assert {Path("r", name).read_text() for name in ("results.csv", "fig1.png", "allocation.csv")} == {"mine"}


def test_a_sweep_replaces_a_longer_one_whole(cli):
    cli("run -m seed=0,1,2 M=64 N=2 hydra.sweep.dir=s")
    assert cli("run -m seed=5,6 M=64 N=2 hydra.sweep.dir=s overwrite=true").code == 0
    assert ([summary(f"s/{job}")["seed"] for job in (0, 1)], Path("s/2").exists()) == ([5, 6], False)


def test_a_closed_pipe_in_a_notebook_costs_no_result_and_is_no_success(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    env = os.environ | {"MPLBACKEND": "module://matplotlib_inline.backend_inline"}
    words = [SIGBSDE, "run", "solver=sig_paper", "M=256", "N=4", "runs=6", f"hydra.run.dir={tmp_path}"]
    assert subprocess.run(words, stdout=writer, stderr=writer, env=env, check=False).returncode == 1
    assert (summary(tmp_path)["runs"], (tmp_path / "paths.png").exists()) == (6, True)


def test_a_log_gets_plain_lines(cli, monkeypatch):
    monkeypatch.setattr("sigbsde_cli.cli.messages._PAUSE", 0)
    log = cli(SMALL, "runs=2 workers=1").err
    assert "2 of 2 runs done" in log
    assert not set(log) & set("\r█")


def test_a_line_of_the_log_is_written_in_one_piece(monkeypatch):
    pieces = []
    stream = SimpleNamespace(write=pieces.append, flush=lambda: None, isatty=lambda: False)
    monkeypatch.setattr("sys.stderr", stream)
    start_logging().warning("job 3: The fit is poor.")
    assert pieces == ["warning: job 3: The fit is poor.\n"]


def test_sweeps_work_under_python_3_14s_check_of_help_strings(cli, monkeypatch):
    add = argparse.ArgumentParser.add_argument

    def checked(parser, *names, **options):
        if not isinstance(options.get("help", ""), str):
            raise ValueError("badly formed help string")
        return add(parser, *names, **options)

    monkeypatch.setattr(argparse.ArgumentParser, "add_argument", checked)
    assert cli("run -m M=64,128 N=2").code == 0


@pytest.mark.parametrize(
    "files",
    [
        {
            "proc/self/cgroup": "0::/job/step",
            "proc/self/mountinfo": "1 1 0:1 / /sys/fs/cgroup rw - cgroup2 cgroup2 rw",
            "sys/fs/cgroup/job/memory.max": "200000000",
            "sys/fs/cgroup/job/step/memory.max": "max",
            "sys/fs/cgroup/job/cpu.max": "50000 100000",
        },
        {
            "proc/self/cgroup": "4:memory:/docker/a\n3:cpu,cpuacct:/docker/a",
            "proc/self/mountinfo": "1 1 0:1 /docker/a /m rw - cgroup cgroup rw,memory\n"
            "2 1 0:2 /docker/a /c rw - cgroup cgroup rw,cpu,cpuacct",
            "m/memory.limit_in_bytes": "200000000",
            "c/cpu.cfs_quota_us": "100000",
            "c/cpu.cfs_period_us": "100000",
        },
    ],
    ids=["v2", "v1"],
)
def test_the_control_group_sets_the_limits(tmp_path, monkeypatch, files):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr("sigbsde_cli.machine._ROOT", tmp_path)
    assert (memory_limit(), cores()) == (1.5e8, 1)
    with pytest.raises(InputError, match="memory"):
        solve("cir", M=2**20)


def test_memory_is_planned_within_the_address_space(monkeypatch):
    monkeypatch.setattr("resource.getrlimit", lambda kind: (2**30, 2**30))
    with pytest.raises(InputError, match="what this process may use"):
        solve("entropic", M=2**22)


def test_a_disk_without_locks_still_holds_a_folder(tmp_path, monkeypatch):
    def refuse(*args):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", refuse)
    with locked(tmp_path), pytest.raises(InputError, match="in use"), locked(tmp_path):
        pass
    with locked(tmp_path):
        assert (tmp_path / ".lock").exists()
    assert not list(tmp_path.iterdir())


def test_make_run_installs_no_extra():
    def planned(target):
        return subprocess.run(
            ["make", "-Bn", "--no-print-directory", target],
            cwd=ROOT,
            capture_output=True,
            text=True,
            check=True,
        ).stdout

    assert ("[" in planned("run"), "[deep]" in planned("fig3"), "[deep]" in planned("fig2")) == (
        False,
        False,
        True,
    )
