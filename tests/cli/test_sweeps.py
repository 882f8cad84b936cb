import csv
import re
import subprocess
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from conftest import BROWNIAN, SIGBSDE, summary
from matplotlib.figure import Figure

from sigbsde_cli import load_solution
from sigbsde_cli.cli import running
from sigbsde_cli.files import shipped
from sigbsde_cli.report import convergence


def results(folder):
    with open(f"{folder}/results.csv") as file:
        return list(csv.DictReader(file))


def test_every_launcher_gives_the_same_numbers(cli):
    sweep = "run problem=cir -m solver.M=2^6,256 N=4 runs=2"
    assert cli(sweep, "hydra.sweep.dir=basic").code == 0
    expected = [(row["solver.M"], row["status"], row["y0"], row["erl2_mean"]) for row in results("basic")]
    assert [row[:2] for row in expected] == [("64", "ok"), ("256", "ok")]
    assert all(
        Path("basic", name).stat().st_size for name in ("convergence.png", "results.md", "results.tex")
    )
    for name in ("joblib", "submitit_local"):
        subprocess.run(
            [SIGBSDE, *sweep.split(), f"hydra/launcher={name}", f"hydra.sweep.dir={name}"], check=True
        )
        assert [
            (row["solver.M"], row["status"], row["y0"], row["erl2_mean"]) for row in results(name)
        ] == expected


def test_a_failed_job_loses_no_other(cli):
    Path("=nan.yaml").write_text(BROWNIAN + "terminal: log(x)\ndriver: 0")
    result = cli("run -m problem==nan.yaml,nothing,linear M=64 N=2 hydra.sweep.dir=s")
    rows = results("s")
    assert (result.code, [row["status"] for row in rows]) == (1, ["failed", "failed", "ok"])
    assert "gives NaN" in rows[0]["message"]
    assert rows[0]["problem"] == "'=nan.yaml"


def test_an_interrupted_sweep_is_marked_and_resumed(cli, monkeypatch):
    real = running.run_study

    def interrupt_the_second(study, *rest):
        if study.folder.name == "1":
            raise KeyboardInterrupt
        real(study, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(running, "run_study", interrupt_the_second)
        result = cli("run -m solver=sig,sig_paper solver.knots=4 M=256 N=2 hydra.sweep.dir=s")
    assert (result.code, [row["status"] for row in results("s")]) == (1, ["ok", "interrupted"])
    before = summary("s/0")
    assert cli("resume s").code == 0
    assert ([row["status"] for row in results("s")], summary("s/0")) == (["ok", "ok"], before)


def test_every_preset_runs_at_a_small_size(cli):
    small = "M=256 N=4 runs=1 solver.iterations=2 solver.batches=2 solver.epochs=40 solver.points=101"
    assert cli("run experiment=figures hydra.run.dir=f", small).code == 0
    html = Path("f/index.html").read_text()
    for name in shipped("experiment").keys() - {"figures"}:
        suffixes = ("csv", "md", "tex") if name == "table" else ("csv", "png", "pdf")
        assert all(Path(f"f/{name}.{suffix}").stat().st_size > 50 for suffix in suffixes)
        assert f"sigbsde run experiment={name} M=256" in html
    assert re.findall(r'src="(.{5})', html) == ["data:"] * 10
    assert len(results("f")) == 16  # 4 examples by 3 solvers, air, and 3 fixed rates: nothing twice


def test_sizes_at_which_every_run_diverged_stay_in_the_convergence_plot():
    good = {"problem": "p", "y0": 1.0, "erl2_mean": 0.1, "diverged": 0}
    lost = {"problem": "p", "y0": None, "erl2_mean": None, "diverged": 2}
    entries = [
        SimpleNamespace(values={"solver": name, "solver.M": paths}, summary=figures)
        for name, figures in (("a", good), ("b", lost))
        for paths in (64, 256)
    ]
    convergence.draw(figure := Figure(), entries, ["solver", "solver.M"])
    (axes,) = figure.axes
    assert "ERL²" in axes.get_ylabel()
    assert "b: every run diverged" in [text.get_text() for text in axes.get_legend().get_texts()]


def cut(path):
    path.write_bytes(path.read_bytes()[:200])


def flip(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 0xFF
    path.write_bytes(content)


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("solution.npz", flip),
        ("solution.npz", Path.unlink),
        ("paths.npz", cut),
        ("summary.json", cut),
        ("records.json", flip),
    ],
)
def test_what_is_damaged_blocks_no_report_and_is_made_again(cli, name, damage):
    Path("plain.yaml").write_text(BROWNIAN + "terminal: x^2\ndriver: 0")
    assert (
        cli(
            "run -m problem=plain.yaml solver=sig_paper solver.centred=true,false",
            "M=64 N=2 hydra.sweep.dir=s",
        ).code
        == 0
    )
    before = [row["y0"] for row in results("s")]
    damage(Path("s/1", name))
    reported = cli("report s")
    assert reported.code == 0
    assert name in reported.err or name.endswith(".json")
    assert cli("resume s").code == 0
    assert [row["y0"] for row in results("s")] == before
    assert load_solution("s/1").y0 == summary("s/1")["y0"] == float(before[1])
    assert np.load("s/1/paths.npz")["y"].shape == (64, 3)
