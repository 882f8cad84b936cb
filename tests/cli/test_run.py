import csv
import errno
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import yaml
from conftest import BROWNIAN, SIGBSDE, hear_interrupts, summary

from sigbsde_cli import solve
from sigbsde_cli.store.folders import new_folder
from sigbsde_cli.store.locks import locked


def numbers(folder):
    with open(f"{folder}/runs.csv") as file:
        return [{key: x for key, x in row.items() if key != "seconds"} for row in csv.DictReader(file)]


def test_a_run_writes_the_contracts_files(cli):
    result = cli("run problem=linear M=512 N=8 runs=3 seed=7")
    (folder,) = Path("outputs").glob("*/*")
    found = summary(folder)
    assert (result.code, found["runs"], found["diverged"], found["reference"]) == (0, 3, 0, "exact")
    assert found["y0"] == pytest.approx(np.mean([float(row["y0"]) for row in numbers(folder)]))
    assert abs(found["y0"] - np.exp(0.16)) < found["y0_error"] < 0.01
    assert found["z0"] == pytest.approx(0.4 * np.exp(0.16), rel=0.02)
    assert found["erl2_z_mean"] < 0.05
    assert f"{found['y0']:.7g}" in result.out
    assert "cubic splines in x" in result.err
    with np.load(folder / "paths.npz") as paths:
        assert [paths[key].shape for key in ("t", "y", "z", "state_x")] == [
            (9,),
            (256, 9),
            (256, 8, 1),
            (256, 9),
        ]
    assert yaml.safe_load((folder / ".hydra/config.yaml").read_text())["solver"]["M"] == 512
    assert float(numbers(folder)[0]["y0"]) == solve("linear", seed=7, M=512, N=8).y0

    (folder / "histogram.png").unlink()
    assert cli("report", [str(folder)]).out == result.out
    assert {"paths.png", "histogram.png", "solution.npz"} <= {path.name for path in folder.iterdir()}


def test_workers_change_no_number(cli):
    for workers in (1, 2):
        cli(f"run problem=cir M=256 N=5 runs=4 workers={workers} hydra.run.dir=w{workers}")
    assert numbers("w1") == numbers("w2")
    assert len({row["y0"] for row in numbers("w1")}) == 4


def test_blow_ups_are_counted_and_left_out(cli):
    result = cli("run solver=sig_paper M=512 N=40 runs=12 seed=1 hydra.run.dir=some")
    good = [float(row["erl2"]) for row in numbers("some") if row["status"] == "ok"]
    assert 0 < summary("some")["diverged"] == 12 - len(good) < 12
    assert summary("some")["erl2_mean"] == pytest.approx(np.mean(good))
    assert (result.code, "solver.centred=true" in result.err, Path("some/solution.npz").exists()) == (
        0,
        True,
        True,
    )
    assert cli("run solver=sig_paper M=64 N=200 hydra.run.dir=all").code == 3
    assert summary("all")["y0"] is None


@pytest.mark.parametrize(
    ("words", "path", "expected"),
    [
        (["solver.M=2**13"], "solver.M", 8192),
        (["M=2^13"], "solver.M", 8192),
        (["N=1e2"], "solver.N", 100),
        (["D=2"], "solver.D", 2),
        (["λ=0.5"], "solver.ridge", 0.5),
        (["lambda=1e-3"], "solver.ridge", 0.001),
        (["+problem.position=max(x, 0)^2"], "problem.position", "max(x, 0)^2"),
        (["problem.risk='ambiguous_rate(0, 1)'"], "problem.risk", "ambiguous_rate(0, 1)"),
        (["problem.driver=0"], "problem.driver", 0),
        (["solver.indices=[max(x, 0),x]"], "solver.indices", ["max(x,0)", "x"]),
        (["runs=range(3,4)", "-m", "seed=1"], "runs", 3),
    ],
)
def test_overrides_as_people_type_them(cli, words, path, expected):
    value = yaml.safe_load(cli("run --cfg job", words).out)
    for key in path.split("."):
        value = value[key]
    assert value == expected


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("run problem=entropik", "Did you mean 'entropic'"),
        ("run solver=sigpaper", "Did you mean 'sig_paper'"),
        ("run solver.rigde=1", "Did you mean 'solver.ridge'"),
        ("run rusn=2", "Did you mean 'runs'"),
        ("run theta=0.1", "Did you mean 'problem.params.theta'"),
        ("run problem.params.thetta=1", "Did you mean 'theta'"),
        ("run experiment=fig33", "Did you mean 'fig3'"),
        ("run solver.centred=true", "belongs to sig_paper"),
        ("run problem=missing.yaml", "no such file"),
        ("run M=12.5", "solver.M: expected a whole number"),
        ("run M=9**9**9**9", "solver.M"),
        ("run M=1e8 N=1e5", "memory"),
        ("run runs=0", "runs"),
        ("run M=64,128", "Add -m"),
        ("run -m M=-1,-2", "solver.M"),
        ("run hydra.run.dirr=x", "dirr"),
        ("run entropic", "KEY=VALUE"),
        ("run problem.position=log(x) M=64 N=2", "gives NaN"),
        ("rnu", "Did you mean 'run'"),
        ("report nowhere", "no such folder"),
        ("evaluate", "required"),
    ],
)
def test_a_mistake_gets_a_short_message_and_leaves_nothing(cli, words, message):
    result = cli(words)
    assert (result.code, result.out) == (2, "")
    assert message in result.err.splitlines()[-1]
    assert not list(Path().glob("outputs/*/*"))


def test_a_problem_file_reads_no_environment_variable(cli, monkeypatch):
    monkeypatch.setenv("PRIVATE", "swordfish")
    Path("my file (1).yaml").write_text(
        BROWNIAN + "description: ${oc.env:PRIVATE}\nterminal: x\ndriver: 0\nexact: {y: x}"
    )
    result = cli("run M=64 N=2", ["problem=my file (1).yaml", "hydra.run.dir=résultats (a, b)"])
    stored = b"".join(path.read_bytes() for path in Path("résultats (a, b)").rglob("*.*") if path.is_file())
    assert result.code == 0
    assert b"swordfish" not in stored + (result.out + result.err).encode()


def test_no_run_overwrites_another_unasked(cli):
    cli("run M=64 N=2 runs=2 hydra.run.dir=r")
    Path("r/notes.txt").write_text("mine")
    refused = cli("run M=64 N=2 hydra.run.dir=r")
    assert (refused.code, "overwrite=true" in refused.err, summary("r")["runs"]) == (2, True, 2)
    with locked(Path("r")):
        assert "in use" in cli("run M=64 N=2 hydra.run.dir=r overwrite=true").err
    cli("run M=64 N=2 hydra.run.dir=r overwrite=true")
    assert (summary("r")["runs"], Path("r/histogram.png").exists(), Path("r/notes.txt").exists()) == (
        1,
        False,
        True,
    )
    assert len({new_folder(Path("outputs/same-second")) for _ in range(3)}) == 3


def test_a_full_disk_and_an_unwritable_folder_get_a_message(cli, monkeypatch):
    Path("file").write_text("")
    assert "Cannot write file/r" in cli("run hydra.run.dir=file/r").err

    def full(file, **arrays):
        file.write(b"half")
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(np, "savez", full)
        result = cli("run M=64 N=2 hydra.run.dir=r")
    assert (result.code, "No space left" in result.err) == (1, True)
    assert {path.name for path in Path("r").iterdir()} == {".hydra", "job.json"}
    assert cli("resume r").code == 0


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_study_resumes_to_the_same_numbers(cli, stop):
    study = "run problem=cir solver=sig_paper M=1024 N=100 runs=60 workers=2"
    with subprocess.Popen(
        [SIGBSDE, *study.split(), "hydra.run.dir=cut"],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=hear_interrupts,
    ) as process:
        while not Path("cut/runs.csv").exists() and process.poll() is None:
            time.sleep(0.005)
        process.send_signal(stop)
        errors = process.stderr.read()  # ends only when the workers have gone too
    assert "Traceback" not in errors
    assert 0 < len(numbers("cut")) < 60
    assert cli("resume cut").code == 0
    cli(study, "hydra.run.dir=whole")
    assert numbers("cut") == numbers("whole")


@pytest.mark.parametrize(
    ("word", "shown"), [("--help", "evaluate"), ("list", "hjb_100"), ("--version", "sigbsde 0")]
)
def test_light_commands_import_nothing_heavy(word, shown):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", SIGBSDE, word], capture_output=True, text=True, check=True
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert shown in done.stdout
    assert not imported & {"numba", "torch", "pandas", "matplotlib"}


def test_the_first_run_says_that_it_compiles_and_the_second_does_not(tmp_path):
    code = "import logging; logging.basicConfig(level='INFO'); import sigbsde_cli.signature.chen"
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    runs = [
        subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, text=True)
        for _ in range(2)
    ]
    assert ["Compiling" in done.stderr for done in runs] == [True, False]


def test_the_figure_that_is_drawn_ahead_is_that_of_the_stored_result(tmp_path):
    def figure(*words):
        subprocess.run([SIGBSDE, *words], cwd=tmp_path, capture_output=True, check=True)
        return (tmp_path / "r/paths.png").read_bytes()

    first = figure("run", "problem=cir", "M=256", "N=4", "tolerance=1e-3", "hydra.run.dir=r")
    (tmp_path / "r/paths.png").unlink()
    assert first == figure("report", "r")
